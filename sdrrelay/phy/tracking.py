"""Tracks gain, phase and noise along a burst, from its pilots and its opening known symbols.

The complex gain is a two-sided average of the pilots. The averaging length that best predicts each
pilot from the others is chosen, so it is long on a steady channel and short under fading or phase
noise. Where another burst overlaps, the pilots get less weight and the symbols get a lower SNR.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sdrrelay.jit import kernel
from sdrrelay.phy import simd
from sdrrelay.phy.layout import GROUP_DATA_SYMBOLS, GROUP_SYMBOLS
from sdrrelay.phy.sequences import PILOT_PERIOD
from sdrrelay.phy.timing import PREAMBLE_GROUPS
from sdrrelay.units import Floats, Samples

_AVERAGE_PILOTS = np.array([1.0, 2.5, 6.0, 12.0, 24.0, 48.0, 100.0, 300.0])  # on either side
_DECAYS = np.exp(-1 / _AVERAGE_PILOTS).astype(np.float32).repeat(2)
_SHORTER_PENALTY = 0.7  # in noise powers: a shorter average must do better than by chance
_NOISE_DECAY = float(np.exp(-1 / 4))  # averages 16 pilots in effect
_STEADY_LOG_VARIANCE = 0.16  # in steady noise, the log of that average has a variance of 0.065
_OUTLIER = 2.5
_OFFSET_GROUPS = 512  # further on, fading turns the phase more than the leftover offset does


class Tracked(NamedTuple):
    data: Samples
    """The data symbols at unit gain, without the opening and the pilots."""
    snrs: Floats
    """The linear SNR of each group of data symbols."""
    offset_cps: float
    """The carrier offset that remained after the preamble's estimate was removed."""
    evm: float
    """RMS error of the known symbols over their RMS amplitude."""
    gains: Samples
    """The raw gain measured on each group's known symbols, including the opening's groups."""
    smoothed: Samples


def track(
    symbols: Samples,
    opening: Samples,
    pilots: Samples,
    tx_image: complex,
    carrier: complex = 0j,
    *,
    is_tuned: bool = False,
) -> Tracked:
    """Track the channel over whole groups of `symbols`, which begin with the known `opening`.

    Set `is_tuned` if the carrier offset has already been removed exactly. No offset is then
    estimated, so a fade's turning phase cannot be mistaken for one.
    """
    if not carrier:
        return Tracked(*_track(symbols, opening, pilots, tx_image, is_tuned, _DECAYS))
    # The leaked carrier passes through the same channel, so add it to the known symbols.
    leak = np.complex64(carrier)
    tracked = Tracked(*_track(symbols, opening + leak, pilots + leak, tx_image, is_tuned, _DECAYS))
    np.subtract(tracked.data, leak, out=tracked.data)
    return tracked


@simd.inner
def _time(group: int, lead: int) -> float:
    """The time of a group's gain measurement, in groups from the middle of the first group.

    The `lead` groups of the opening are measured at their middle, and the others at their last
    symbol, the pilot.
    """
    return group + (0.0 if group < lead else GROUP_DATA_SYMBOLS / (2 * GROUP_SYMBOLS))


@simd.inner
def _remove_turn(gains: Any, weights: Any, lead: int) -> float:
    """Take a steady rotation out of the gains, and give it in radians per group.

    Newton steps on ever longer stretches estimate it, so that the phase never wraps within a step.
    """
    turn, count, done = 0.0, PREAMBLE_GROUPS, False
    while not done:
        done = count >= min(len(gains), _OFFSET_GROUPS)
        count = len(gains) if done else min(2 * count, len(gains))
        total = first = second = 0.0
        mean, moment = 0j, 0j
        phasor, step = 1 + 0j, simd.phasor(-turn)
        for k in range(count):
            time, weight = _time(k, lead), weights[k]
            if k == lead:
                phasor = simd.phasor(-turn * time)
            value = gains[k] * phasor
            phasor *= step
            if done:
                gains[k] = value
            total, first, second = (
                total + weight,
                first + weight * time,
                second + weight * time * time,
            )
            mean, moment = mean + value * weight, moment + value * (weight * time)
        if not done:
            spread = (second / total - (first / total) ** 2) * simd.power(mean) + 1e-30
            turn += min(max((moment * mean.conjugate()).imag / spread, -3 / count), 3 / count)
    return turn


@simd.inner
def _smooth(gains: Any, weights: Any, decays: Any, smoothed: Any, errors: Any) -> None:
    """Fill in the smoothed gains, and each pilot's squared leave-one-out prediction error.

    The eight lengths of average run side by side in one vector.
    """
    count = len(gains)
    others = np.empty(8 * count + 8, dtype=np.complex64)
    masses = np.empty(8 * count, dtype=np.complex64)  # the same value in both parts
    decay, zero = simd.load(decays, 0), simd.filled(decays, 0.0)
    one = (simd.conjugate(zero + 1.0) + 1.0) * 0.5
    total = mass = zero
    for k in range(count):
        simd.store(others, 8 * k, total)
        simd.store(masses, 8 * k, mass)
        total = (total + simd.product(one, gains[k]) * weights[k]) * decay
        mass = (mass + weights[k]) * decay
    total = mass = loss = zero
    for k in range(count - 1, -1, -1):
        gain, both = simd.product(one, gains[k]), simd.load(masses, 8 * k) + mass
        predicted = (simd.load(others, 8 * k) + total) / both
        simd.store(others, 8 * k, predicted)
        simd.store(masses, 8 * k, both)
        loss = loss + (gain - predicted) * (gain - predicted) * weights[k]
        total, mass = (total + gain * weights[k]) * decay, (mass + weights[k]) * decay
    simd.store(others, 8 * count, loss)
    best, least = 0, 1e300
    for choice in range(8):
        parts = others[8 * count + choice]
        score = (parts.real + parts.imag) * (count + _SHORTER_PENALTY * (7 - choice))
        if score < least:
            best, least = choice, score
    for k in range(count):
        error = gains[k] - others[8 * k + best]
        rest = masses[8 * k + best].real
        smoothed[k] = gains[k] - error * (rest / (rest + weights[k]))
        errors[k] = simd.power(error)


@simd.inner
def _noise_profile(errors: Any, scatter: Any, noise: Any) -> tuple[float, bool]:
    """Fill in the noise power at each pilot; give its mean, and whether it is steady."""
    count, lead = len(errors), len(scatter)
    masses = np.empty(count, dtype=np.float64)
    total = mass = mean = 0.0
    for k in range(count):
        errors[k] = min(errors[k] + 1e-6 + (scatter[k] if k < lead else 0.0), 1e9)
        mean += errors[k] * _symbols_known(k, lead)
        noise[k] = total = _NOISE_DECAY * total + errors[k]
        masses[k] = mass = _NOISE_DECAY * mass + 1.0
    mean /= count + lead * GROUP_DATA_SYMBOLS
    total = mass = first = second = highest = 0.0
    for k in range(count - 1, -1, -1):
        both = (noise[k] + total) / (masses[k] + mass)
        # Next to strong interference, only the average on the side away from it is right.
        before = noise[k] / masses[k] if masses[k] > 3.0 else both
        after = (total + errors[k]) / (mass + 1.0) if mass > 2.0 else both
        noise[k] = min(both, 2.0 * min(before, after))
        total, mass = _NOISE_DECAY * (total + errors[k]), _NOISE_DECAY * (mass + 1.0)
        level = math.log(np.float32(noise[k]))
        first, second, highest = first + level, second + level * level, max(highest, noise[k])
    if second / count - (first / count) ** 2 > _STEADY_LOG_VARIANCE:
        return mean, False
    for k in range(count):
        if noise[k] < _OUTLIER * mean:
            noise[k] = mean
    return mean, highest < 2 * _OUTLIER * mean


@simd.inner
def _symbols_known(group: int, lead: int) -> int:
    return GROUP_SYMBOLS if group < lead else 1


@kernel
def _track(
    symbols: Any, opening: Any, pilots: Any, tx_image: complex, is_tuned: bool, decays: Any
) -> Any:
    count, lead = len(symbols) // GROUP_SYMBOLS, len(opening) // GROUP_SYMBOLS
    powers = np.empty(count, dtype=np.float64)
    reference = 1e-30
    for group in range(count):
        total = simd.filled(symbols, 0.0)
        for k in range(0, GROUP_SYMBOLS, 8):
            value = simd.load(symbols, group * GROUP_SYMBOLS + k)
            total = total + value * value
        parts = simd.complex_sum(total)
        powers[group] = (parts.real + parts.imag) * (1 / GROUP_SYMBOLS)
        if group < lead:
            reference += powers[group] / lead
    unit = 1 / math.sqrt(reference)

    # Each group of the opening counts as one pilot with 32 times the weight. `scatter` is the noise
    # power measured within that group.
    gains = np.empty(count, dtype=np.complex64)
    weights = np.empty(count, dtype=np.float64)
    scatter = np.empty(lead, dtype=np.float64)
    for group in range(count):
        known = _symbols_known(group, lead)
        gain, energy = 0j, 1e-9
        for k in range((group + 1) * GROUP_SYMBOLS - known, (group + 1) * GROUP_SYMBOLS):
            sent = opening[k] if known > 1 else pilots[(group - PREAMBLE_GROUPS) % PILOT_PERIOD]
            mirrored = sent + tx_image * sent.conjugate()
            gain, energy = gain + symbols[k] * mirrored.conjugate(), energy + simd.power(mirrored)
        gains[group] = gain * (unit / energy)
        powers[group] /= reference
        weights[group] = known / min(max(powers[group], 0.25), 1e9)
        if known > 1:
            scatter[group] = max(
                powers[group] - simd.power(gain) / (reference * energy * known), 0.0
            )
    turn = 0.0 if is_tuned else _remove_turn(gains, weights, lead)

    smoothed = np.empty(count, dtype=np.complex64)
    errors, noise = np.empty(count, dtype=np.float64), np.empty(count, dtype=np.float64)
    for _ in range(3):
        _smooth(gains, weights, decays, smoothed, errors)
        mean_noise, steady = _noise_profile(errors, scatter, noise)
        if steady:
            break
        for group in range(count):
            weights[group] = _symbols_known(group, lead) / noise[group]

    groups = count - lead
    data = np.empty(groups * GROUP_DATA_SYMBOLS + 1, dtype=np.complex64)
    snrs = np.empty(groups, dtype=np.float64)
    phasor, step, signal = simd.phasor(-turn * lead) * unit, simd.phasor(-turn), 1e-30
    for group in range(lead, count):
        gain = 0.5 * (smoothed[group - 1] + smoothed[group])
        power = simd.power(gain)
        signal += power
        # A group that is far stronger than its pilots explain has interference between them.
        level = max(noise[group - 1] + noise[group], powers[group] - 2.0 * power) / 2
        snrs[group - lead] = power / level
        inverse = gain.conjugate() * phasor * (1 / (power + 1e-12))
        phasor *= step
        for k in range(0, GROUP_SYMBOLS, 8):  # the next group overwrites this one's pilot
            value = simd.product(simd.load(symbols, group * GROUP_SYMBOLS + k), inverse)
            if tx_image:
                value = value - simd.product(simd.conjugate(value), tx_image)
            simd.store(data, (group - lead) * GROUP_DATA_SYMBOLS + k, value)
    offset_cps = turn / (2 * np.pi * 2 * GROUP_SYMBOLS)
    return data[:-1], snrs, offset_cps, math.sqrt(mean_noise * groups / signal), gains, smoothed
