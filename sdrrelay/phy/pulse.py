"""The root-raised-cosine pulse, and the transmit filter."""

from typing import Any

import numpy as np

from sdrrelay.jit import kernel
from sdrrelay.phy import simd
from sdrrelay.phy.layout import PULSE_HALF_SAMPLES, waveform_samples
from sdrrelay.phy.mcs import SAMPLES_PER_SYMBOL
from sdrrelay.units import Floats, Samples

ROLL_OFF = 0.35
TAPS = 2 * PULSE_HALF_SAMPLES + 2
PHASES = 128


def root_raised_cosine(time_samples: Floats) -> Floats:
    """The pulse, with unit energy when it is taken at whole samples.

    This form, a sum of three sinc functions, has no singular points.
    """
    time = time_samples / SAMPLES_PER_SYMBOL
    flat = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * time)
    rising = np.cos(np.pi * (time + 0.25)) * np.sinc(ROLL_OFF * time + 0.25)
    falling = np.cos(np.pi * (time - 0.25)) * np.sinc(ROLL_OFF * time - 0.25)
    return np.asarray((flat + ROLL_OFF * (rising + falling)) / np.sqrt(SAMPLES_PER_SYMBOL))


def _bank(delay_samples: float) -> Floats:
    delays = np.arange(PHASES)[:, None] / PHASES + delay_samples
    return root_raised_cosine(np.arange(TAPS) - PULSE_HALF_SAMPLES - delays)


MATCHED_BANK = _bank(0.0).astype(np.float32)
"""Row k is the pulse delayed by k / PHASES of a sample."""
SLOPE_BANK = ((_bank(1e-3) - _bank(-1e-3)) / 2e-3).astype(np.float32)
"""The derivative of each row with respect to the delay."""
PULSE = np.append(MATCHED_BANK[0, :-1], np.float32(0.0))
"""The symmetric pulse that is sent."""


def shape(symbols: Samples) -> Samples:
    """The waveform of `symbols`, tails included, at a mean power of exactly one."""
    waveform: Samples = _shape(symbols, PULSE, waveform_samples(len(symbols)))
    return waveform


@kernel
def _shape(symbols: Any, pulse: Any, count: int) -> Any:
    history = TAPS // 2 - 1
    pairs = (count + 31) // 32 * 16
    padded = np.zeros(pairs + history, dtype=np.complex64)
    for k in range(len(symbols)):
        padded[np.uint64(history + k)] = symbols[k]
    waveform = np.empty(2 * pairs, dtype=np.complex64)
    energy = 0.0
    for pair in range(0, pairs, 16):
        even0 = even1 = odd0 = odd1 = simd.filled(padded, 0.0)
        for tap in range(history + 1):
            first = simd.load(padded, pair + history - tap)
            second = simd.load(padded, pair + history - tap + 8)
            even0, even1 = even0 + first * pulse[2 * tap], even1 + second * pulse[2 * tap]
            odd0, odd1 = odd0 + first * pulse[2 * tap + 1], odd1 + second * pulse[2 * tap + 1]
        power = simd.complex_sum(even0 * even0 + even1 * even1 + odd0 * odd0 + odd1 * odd1)
        energy += power.real + power.imag
        simd.store(waveform, 2 * pair, simd.zip_low(even0, odd0))
        simd.store(waveform, 2 * pair + 8, simd.zip_high(even0, odd0))
        simd.store(waveform, 2 * pair + 16, simd.zip_low(even1, odd1))
        simd.store(waveform, 2 * pair + 24, simd.zip_high(even1, odd1))
    scale = np.sqrt(count / energy)
    for at in range(0, 2 * pairs, 8):
        simd.store(waveform, at, simd.load(waveform, at) * scale)
    return waveform[:count]
