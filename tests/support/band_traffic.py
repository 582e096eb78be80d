"""Waveforms of common transmitters and of impulsive noise, each of about unit power while on."""

import numpy as np
from scipy import fft, ndimage, signal

from tests.support.sensing_signals import tone, white


def mask(spans, count):
    flags = np.zeros(count, bool)
    for start, end in spans:
        flags[start:end] = True
    return flags


def spans_of(periods, start=3000):
    """The on times of a sequence of (on, off) lengths, and the length of the whole."""
    spans = []
    for on, off in periods:
        spans.append((start, start + on))
        start += on + off
    return spans, start


def ofdm(rng, count, oversampling=1):
    """Symbols as in 802.11a: QPSK on 52 of 64 carriers, and a prefix of a quarter."""
    size = 64 * oversampling
    grid = np.zeros((count // size + 1, size), complex)
    grid[:, np.r_[-26:0, 1:27]] = 1j ** rng.integers(0, 4, (len(grid), 52))
    symbols = fft.ifft(grid) * size / 52**0.5
    return np.hstack([symbols[:, -size // 4 :], symbols]).ravel()[:count]


def gfsk(rng, count, symbol_samples, index=0.5):
    bits = np.repeat(rng.choice([-1.0, 1.0], count // symbol_samples + 1), symbol_samples)[:count]
    steps = ndimage.gaussian_filter1d(bits, 0.27 * symbol_samples) * index / symbol_samples
    return np.exp(1j * np.pi * np.cumsum(steps))


def qpsk(rng, count, symbol_samples):
    symbols = 1j ** rng.integers(0, 4, count // symbol_samples + 1)
    return signal.resample_poly(symbols, symbol_samples, 1)[:count]


def keyed_periods(rng, code, unit, bits=24):
    """The (on, off) lengths of one packet of a remote control."""
    ones = rng.integers(0, 2, bits)
    if code == "pulse width":
        return [(3 * unit, unit) if one else (unit, 3 * unit) for one in ones]
    if code == "pulse position":
        return [(unit, 8 * unit if one else 4 * unit) for one in ones]
    chips = np.r_[1, np.column_stack([ones, 1 - ones]).ravel(), 1, 0]  # Manchester
    lengths = np.diff(np.flatnonzero(np.diff(chips, prepend=0, append=1))) * unit
    return lengths.reshape(-1, 2).tolist()


def keyed_packets(rng, code, unit, frequency_cps=0.07):
    """Three packets, and their spans."""
    pulses, packets, count = [], [], 5000
    for _ in range(3):
        spans, end = spans_of(keyed_periods(rng, code, unit), count)
        pulses += spans
        packets.append((spans[0][0], spans[-1][1]))
        count = end + 8000
    return mask(pulses, count) * tone(count, frequency_cps), packets


def mode_s(rng, chip_samples):
    """The envelope of one ADS-B message, in which a chip lasts half a microsecond."""
    ones = rng.integers(0, 2, 112)
    preamble = mask([(0, 1), (2, 3), (7, 8), (9, 10)], 16)
    return np.repeat(np.r_[preamble, np.column_stack([ones, 1 - ones]).ravel()], chip_samples)


def spikes(rng, count, spacing, length, regular):
    """Impulses `spacing` apart on average, whose heights vary by 3 dB either way."""
    number = count // spacing
    if regular:
        starts = np.arange(number) * spacing + rng.integers(0, spacing // 8 + 1, number)
    else:
        starts = rng.integers(0, count, number)
    places = (starts[:, None] + np.arange(length)).ravel() % count
    heights = np.repeat(10 ** rng.uniform(-0.15, 0.15, number), length)
    samples = np.zeros(count, complex)
    np.add.at(samples, places, heights * white(rng, len(places)))
    return samples
