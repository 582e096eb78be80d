"""Signals that a virtual Pluto makes by itself: tones, test patterns and timestamps."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sdrrelay.radio.levels import FULL_SCALE_STEPS
from sdrrelay.units import Samples

SampleSource = Callable[[int, int], Samples]
"""Takes the index of the first sample and a count, and returns samples in units of full scale."""

_LARGEST = (FULL_SCALE_STEPS - 1) / FULL_SCALE_STEPS
_SEQUENCE_SAMPLES = 2**16 - 1


@dataclass
class Tone:
    """One of the four tone generators: the first two add up to I, the others to Q."""

    frequency_hz: float = 1e5
    phase_millidegrees: float = 0.0
    scale: float = 0.0


def generator_samples(tones: Sequence[Tone], rate_hz: float, first: int, count: int) -> Samples:
    times_s = np.arange(first, first + count) / rate_hz
    total = np.zeros(count, np.complex64)
    for index, tone in enumerate(tones):
        cycles = tone.frequency_hz * times_s + tone.phase_millidegrees / 360e3
        total += (1, 1j)[index // 2] * tone.scale * np.sin(2 * np.pi * cycles)
    return total


def silence(first: int, count: int) -> Samples:
    return np.zeros(count, np.complex64)


def repeating(loop: Samples) -> SampleSource:
    return lambda first, count: loop.take(np.arange(first, first + count) % len(loop))


def bist_tone(frequency_cps: float, attenuation_db: int) -> SampleSource:
    """The chip's test tone: 1 to 4 cycles in 32 samples, and 0 to 18 dB down in steps of 6."""
    cycles = min(max(round(32 * frequency_cps), 1), 4)
    amplitude = _LARGEST / 2 ** min(attenuation_db // 6, 3)
    tone = amplitude * np.exp(2j * np.pi * cycles / 32 * np.arange(32))
    return repeating(tone.astype(np.complex64))


@functools.cache
def bist_sequence() -> SampleSource:
    """Pseudo-random words over the whole scale. They are not the chip's own sequence."""
    words = np.random.default_rng(0).integers(
        -FULL_SCALE_STEPS, FULL_SCALE_STEPS, 2 * _SEQUENCE_SAMPLES
    )
    return repeating((words / FULL_SCALE_STEPS).astype(np.float32).view(np.complex64))


def with_timestamps(samples: Samples, first: int, interval_words: int) -> Samples:
    """After every `interval_words` 64-bit words, overwrite two samples with the sample count."""
    indexes = np.arange(first, first + len(samples), dtype="<i8")
    places = indexes % (2 * (interval_words + 1))
    stamped = np.flatnonzero(places < 2)
    halves = ((indexes - places)[stamped] >> (32 * places[stamped])).astype("<u4")
    result = samples.copy()
    result[stamped] = (halves.view("<i2") / np.float32(FULL_SCALE_STEPS)).view(np.complex64)
    return result
