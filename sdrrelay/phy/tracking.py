"""Gain, phase and noise along a burst, from its preamble and pilots.

The gain is a two-sided average of the pilots. Its length is the one that best predicts each
pilot from the others, so it is long on a steady channel and short under fading or phase noise.
Where another burst overlaps, pilots count for less and the symbols are marked as noisy.
"""

from typing import Any, NamedTuple

import numpy as np

from sdrrelay.jit import kernel
from sdrrelay.phy import simd
from sdrrelay.phy.layout import GROUP_DATA_SYMBOLS, GROUP_SYMBOLS
from sdrrelay.phy.timing import PREAMBLE_GROUPS
from sdrrelay.units import Floats, Samples

_DECAYS = np.exp(-1 / np.array([1.0, 2.5, 6.0, 12.0, 24.0, 48.0, 100.0, 300.0])).astype(np.float32)
_NOISE_DECAY = float(np.exp(-1 / 4))  # averages 16 pilots in effect
_STEADY_LOG_VARIANCE = 0.16  # that of such an average in steady noise is 0.065
_OUTLIER = 2.5
_OFFSET_GROUPS = 512  # further on, fading turns the phase more than the leftover offset does


class Tracked(NamedTuple):
    data: Samples
    """The data symbols at unit gain, without preamble and pilots."""
    snrs: Floats
    """Linear, one for each group of them."""
    offset_cps: float
    """What the preamble's estimate left over."""
    evm: float
    """RMS error of the known symbols over their RMS amplitude."""


def track(symbols: Samples, preamble: Samples, pilots: Samples, tx_image: complex) -> Tracked:
    """`symbols` has shape (groups, 32) and begins with the preamble."""
    return Tracked(*_track(symbols, preamble, pilots, tx_image, _DECAYS))


@kernel
def _leftover_turn(gains: Any, weights: Any, times: Any) -> float:
    """Radians per group, by Newton steps on ever longer stretches, so that it never aliases."""
    turn, count = 0.0, PREAMBLE_GROUPS
    while count < min(len(gains), _OFFSET_GROUPS):
        count = min(2 * count, len(gains))
        total = middle = 0.0
        for k in range(count):
            total += weights[k]
            middle += weights[k] * times[k]
        middle /= total
        mean, moment, spread = 0j, 0j, 0.0
        phasor, step = 1 + 0j, np.exp(-1j * turn)
        for k in range(count):
            if k == PREAMBLE_GROUPS:
                phasor = np.exp(-1j * turn * times[k])
            value = gains[k] * phasor * weights[k]
            mean += value
            moment += value * (times[k] - middle)
            spread += weights[k] * (times[k] - middle) ** 2
            phasor *= step
        change = (moment * np.conj(mean)).imag * total / (spread * (abs(mean) ** 2 + 1e-30))
        turn += min(max(change, -3 / count), 3 / count)
    return turn


@kernel
def _smooth(gains: Any, weights: Any, decays: Any) -> Any:
    """The smoothed gains, and the same with each one's own pilot left out."""
    count, choices = len(gains), len(decays)
    real = np.empty((count, choices), dtype=np.float32)
    imag, mass = np.empty_like(real), np.empty_like(real)
    running = np.zeros((3, choices), dtype=np.float32)
    errors = np.zeros(choices, dtype=np.float32)
    for k in range(count):
        weight = np.float32(weights[k])
        x, y = np.float32(gains[k].real), np.float32(gains[k].imag)
        for j in range(8):
            real[k, j], imag[k, j], mass[k, j] = running[0, j], running[1, j], running[2, j]
            running[0, j] = decays[j] * (running[0, j] + weight * x)
            running[1, j] = decays[j] * (running[1, j] + weight * y)
            running[2, j] = decays[j] * (running[2, j] + weight)
    running[:] = 0.0
    for k in range(count - 1, -1, -1):
        weight = np.float32(weights[k])
        x, y = np.float32(gains[k].real), np.float32(gains[k].imag)
        for j in range(8):
            total = mass[k, j] + running[2, j]
            others_x = (real[k, j] + running[0, j]) / total
            others_y = (imag[k, j] + running[1, j]) / total
            real[k, j], imag[k, j], mass[k, j] = others_x, others_y, total
            errors[j] += weight * ((x - others_x) ** 2 + (y - others_y) ** 2)
            running[0, j] = decays[j] * (running[0, j] + weight * x)
            running[1, j] = decays[j] * (running[1, j] + weight * y)
            running[2, j] = decays[j] * (running[2, j] + weight)
    best = np.argmin(errors)
    smoothed, predicted = np.empty_like(gains), np.empty_like(gains)
    for k in range(count):
        predicted[k] = complex(real[k, best], imag[k, best])
        share = weights[k] / (weights[k] + mass[k, best])
        smoothed[k] = predicted[k] + share * (gains[k] - predicted[k])
    return smoothed, predicted


@kernel
def _noise_profile(errors: Any, counts: Any) -> Any:
    """Noise power at each pilot, its mean, and whether it is steady."""
    count = len(errors)
    local, mass = np.empty(count), np.empty(count)
    total = weight = 0.0
    for k in range(count):
        total, weight = _NOISE_DECAY * total + errors[k], _NOISE_DECAY * weight + 1.0
        local[k], mass[k] = total, weight
    total = weight = first = second = 0.0
    for k in range(count - 1, -1, -1):
        local[k] = (local[k] + total) / (mass[k] + weight)
        total, weight = _NOISE_DECAY * (total + errors[k]), _NOISE_DECAY * (weight + 1.0)
        level = np.log(np.float32(local[k]))
        first, second = first + level / count, second + level * level / count
    mean = np.sum(errors * counts) / np.sum(counts)
    if second - first * first > _STEADY_LOG_VARIANCE:
        return local, mean, False
    steady = local.max() < 2 * _OUTLIER * mean
    for k in range(count):
        if local[k] < _OUTLIER * mean:
            local[k] = mean
    return local, mean, steady


@kernel
def _track(symbols: Any, preamble: Any, pilots: Any, tx_image: complex, decays: Any) -> Any:
    count = len(symbols)
    powers = np.empty(count)
    for group in range(count):
        total = simd.filled(symbols, 0.0)
        for k in range(0, GROUP_SYMBOLS, 8):
            value = simd.load(symbols, group * GROUP_SYMBOLS + k)
            total = total + value * value
        parts = simd.complex_sum(total)
        powers[group] = (parts.real + parts.imag) / GROUP_SYMBOLS
    reference = powers[:PREAMBLE_GROUPS].mean() + 1e-30
    unit = 1 / np.sqrt(reference)

    # Each group of the preamble is one pilot of 32 times the weight, with a scatter of its own.
    gains = np.empty(count, dtype=np.complex128)
    scatter, counts, times = np.zeros(count), np.ones(count), np.arange(count) * 1.0
    for group in range(count):
        first = 0 if group < PREAMBLE_GROUPS else GROUP_DATA_SYMBOLS
        total_gain, total_power = 0j, 0.0
        for k in range(first, GROUP_SYMBOLS):
            if group < PREAMBLE_GROUPS:
                sent = preamble[group * GROUP_SYMBOLS + k] + 0j
            else:
                sent = pilots[(group - PREAMBLE_GROUPS) % len(pilots)] + 0j
            sent += tx_image * np.conj(sent)
            gain = symbols[group, k] * np.conj(sent) * (unit / (sent.real**2 + sent.imag**2 + 1e-9))
            total_gain += gain
            total_power += gain.real**2 + gain.imag**2
        counts[group] = GROUP_SYMBOLS - first
        gain = gains[group] = total_gain * (1 / counts[group])
        scatter[group] = max(total_power / counts[group] - gain.real**2 - gain.imag**2, 0.0)
        times[group] += first / (2 * GROUP_SYMBOLS)

    weights = counts / np.minimum(np.maximum(powers / reference, 0.25), 1e9)
    turn = _leftover_turn(gains, weights, times)
    phasor, step = 1 + 0j, np.exp(-1j * turn)
    for group in range(count):
        if group == PREAMBLE_GROUPS:
            phasor = np.exp(-1j * turn * times[group])
        gains[group] *= phasor
        phasor *= step

    errors = np.empty(count)
    for _ in range(3):
        smoothed, predicted = _smooth(gains, weights, decays)
        for group in range(count):
            error = gains[group] - predicted[group]
            errors[group] = min(error.real**2 + error.imag**2 + scatter[group] + 1e-6, 1e9)
        noise, mean_noise, steady = _noise_profile(errors, counts)
        if steady:
            break
        weights = counts / noise

    groups = count - PREAMBLE_GROUPS
    data = np.empty(groups * GROUP_DATA_SYMBOLS + 1, dtype=np.complex64)
    snrs = np.empty(groups)
    phasor, signal = np.exp(-1j * turn * PREAMBLE_GROUPS) * unit, 1e-30
    for group in range(PREAMBLE_GROUPS, count):
        gain = 0.5 * (smoothed[group - 1] + smoothed[group])
        power = gain.real**2 + gain.imag**2
        signal += power / groups
        # A symbol that is much stronger than its group's pilots explain is interference.
        excess = powers[group] / reference - 2.0 * power
        level = max(0.5 * (noise[group - 1] + noise[group]), 0.5 * excess)
        snrs[group - PREAMBLE_GROUPS] = power / level
        inverse = np.conj(gain) * phasor * (1 / (power + 1e-12))
        phasor *= step
        for k in range(0, GROUP_SYMBOLS, 8):  # the next group overwrites this one's pilot
            value = simd.product(simd.load(symbols, group * GROUP_SYMBOLS + k), inverse)
            value = value - simd.product(simd.conjugate(value), tx_image)
            simd.store(data, (group - PREAMBLE_GROUPS) * GROUP_DATA_SYMBOLS + k, value)
    offset_cps = turn / (2 * np.pi * 2 * GROUP_SYMBOLS)
    return data[:-1], snrs, offset_cps, np.sqrt(mean_noise / signal)
