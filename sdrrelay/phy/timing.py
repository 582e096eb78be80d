"""Carrier-offset removal (tuning), the matched filter and symbol timing recovery.

Timing is acquired on the known symbols, and then tracked on the pilots. Tuned samples are stored as
two "lanes" in an array of shape (2, n): the even samples and the odd samples. Filters can then run
along consecutive symbols. A symbol's position is the index of the first sample under its pulse.
"""

from typing import Any, NamedTuple

import numpy as np

from sdrrelay.jit import kernel
from sdrrelay.phy import simd
from sdrrelay.phy.layout import GROUP_SYMBOLS, KNOWN_SYMBOLS
from sdrrelay.phy.pulse import MATCHED_BANK, PHASES, SLOPE_BANK, TAPS
from sdrrelay.phy.sequences import PILOT_PERIOD
from sdrrelay.units import Floats, Samples

PREAMBLE_GROUPS = KNOWN_SYMBOLS // GROUP_SYMBOLS
GROUP_SAMPLES = 2 * GROUP_SYMBOLS
LEAD_SAMPLES = 64
"""Tuning starts this far before the waveform, as a margin for timing and for the equaliser."""
CLOCK_LIMIT = 200e-6
"""The largest relative offset between two sample clocks that is followed."""

_CLOCK_PRIOR = 30e-6  # prior standard deviation of the relative sample-clock offset
# The Kalman filter's process noise, as variance per sample.
_DELAY_WANDER = 1e-9  # fading moves the mean delay
_CLOCK_WANDER = 1e-18  # temperature moves the crystals' frequencies
_PILOTS_PER_UPDATE = 16

# The pulse after the matched filter: its curvature at the peak, and the summed squares of its
# slopes at the other symbols.
_CURVATURE = float(np.sum(SLOPE_BANK[0] ** 2))
_LEAKAGE = float(np.sum(np.correlate(SLOPE_BANK[0], MATCHED_BANK[0], "full")[1::2] ** 2))


def _along_taps(bank: Any) -> Any:
    """Lay out each filter of a bank as four vectors that can multiply complex samples.

    The vectors hold the even taps below 16, the odd taps below 16, and then the remaining even and
    odd taps.
    """
    padded = np.pad(bank, ((0, 0), (0, 32 - TAPS))).reshape(PHASES, 2, 8, 2)
    return np.repeat(padded.transpose(0, 1, 3, 2).reshape(PHASES, 32), 2, axis=1)


_PILOT_BANKS = _along_taps(MATCHED_BANK), _along_taps(SLOPE_BANK)


class Lock(NamedTuple):
    """Fine synchronisation on the known symbols."""

    position: float
    """The first symbol's position, counted from LEAD_SAMPLES before the search's lag."""
    position_variance: float
    offset_cps: float
    mean: complex
    """The mean of the samples under the known symbols. It has been removed from `symbols`."""
    symbols: Samples
    mirrored: Samples
    """The symbols of the conjugated samples, which is the term that receiver IQ imbalance adds."""


class ClockOffset(NamedTuple):
    """What is known of the relative offset between two sample clocks."""

    value: float = 0.0
    """Positive if the sender's clock is the faster."""
    variance: float = _CLOCK_PRIOR**2


def lock(samples: Samples, lag: int, offset_cps: float, known: Samples) -> Lock:
    """Refine a peak of the search by Newton steps in time and frequency."""
    return Lock(*_lock(samples, lag, offset_cps, known, MATCHED_BANK, SLOPE_BANK))


def span_samples(groups: int) -> int:
    """How many samples `tune` takes for the preamble and that many groups after it."""
    nominal = (PREAMBLE_GROUPS + groups) * GROUP_SAMPLES
    return nominal + (3 + int(nominal * CLOCK_LIMIT) // GROUP_SAMPLES) * GROUP_SAMPLES


def tune(
    samples: Samples, lag: int, groups: int, offset_cps: float, dc: complex, image: complex
) -> Samples:
    """Remove DC, the receiver's IQ image and the carrier offset, and return the two lanes.

    Samples beyond the capture are zero.
    """
    lanes: Samples = _tune(
        samples, lag - LEAD_SAMPLES, span_samples(groups), offset_cps, dc, 1.0, -image
    )
    return lanes


def equalise(lanes: Samples, taps: Samples, lead: int) -> Samples:
    """Filter with symbol-spaced `taps`, of which `lead` come before the main one."""
    result: Samples = _equalise(lanes, taps, lead)
    return result


def track_clock(
    lanes: Samples, start: Lock, prior: ClockOffset, pilots: Samples, groups: int
) -> tuple[Floats, ClockOffset]:
    """Position of each group's first symbol, the preamble's included, and the clock offset.

    A Kalman filter runs forward over the pilots, and then back over the same measurements so
    that early groups gain from late ones.
    """
    known = (start.position, start.position_variance, -prior.value, prior.variance)
    positions, drift, variance = _track_clock(lanes, known, pilots, groups, *_PILOT_BANKS)
    return positions, ClockOffset(-drift, variance)


def matched_filter(lanes: Samples, positions: Floats) -> Samples:
    """The 32 symbols of each group."""
    symbols: Samples = _filter_groups(lanes, positions, MATCHED_BANK)
    return symbols


@kernel
def _tune(
    samples: Any,
    origin: int,
    count: int,
    offset_cps: float,
    dc: complex,
    direct: float,
    image: complex,
) -> Any:
    lanes = np.empty((2, count // 2), dtype=np.complex64)
    angle = -2 * np.pi * offset_cps
    turns, stride = simd.rotations(angle, GROUP_SAMPLES), simd.phasor(angle * GROUP_SAMPLES)
    edge = np.empty(GROUP_SAMPLES, dtype=np.complex64)
    for k in range(8):
        edge[k] = dc
    level = simd.load(edge, 0)
    phasor = 1 + 0j
    for at in range(0, count, GROUP_SAMPLES):
        first = origin + at
        inside = first >= 0 and first + GROUP_SAMPLES <= len(samples)
        if not inside:
            for k in range(GROUP_SAMPLES):
                edge[k] = samples[first + k] if 0 <= first + k < len(samples) else dc
        for k in range(0, GROUP_SAMPLES, 16):
            low = (simd.load(samples, first + k) if inside else simd.load(edge, k)) - level
            high = (simd.load(samples, first + k + 8) if inside else simd.load(edge, k + 8)) - level
            if image:
                low = low * direct + simd.product(simd.conjugate(low), image)
                high = high * direct + simd.product(simd.conjugate(high), image)
            low = simd.product(simd.product(low, simd.load(turns, k)), phasor)
            high = simd.product(simd.product(high, simd.load(turns, k + 8)), phasor)
            simd.store(lanes, (at + k) // 2, simd.evens(low, high))
            simd.store(lanes, (count + at + k) // 2, simd.odds(low, high))
        phasor *= stride
    return lanes


@kernel
def _equalise(lanes: Any, taps: Any, lead: int) -> Any:
    count = lanes.shape[1]
    result = np.empty((2, count), dtype=np.complex64)
    padded = np.zeros(count + len(taps), dtype=np.complex64)
    for lane in range(2):
        for at in range(0, count, 8):
            simd.store(padded, at + len(taps) - 1 - lead, simd.load(lanes, lane * count + at))
        for at in range(0, count, 8):
            real = imag = simd.filled(lanes, 0.0)
            for tap in range(len(taps)):
                value = simd.load(padded, at + len(taps) - 1 - tap)
                real, imag = real + value * taps[tap].real, imag + value * taps[tap].imag
            simd.store(result, lane * count + at, real + simd.times_j(imag))
    return result


@simd.inner
def _locate(count: int, position: float, symbols: int) -> tuple[int, int, int]:
    """Flat indexes of the samples under the first two taps, and the row of the bank.

    The position is clamped to the lanes, so that a timing loop fed with noise cannot read outside
    them.
    """
    steps = min(max(int(position * PHASES + 0.5), 0), (2 * (count - symbols) - TAPS) * PHASES)
    sample = steps // PHASES
    first = (sample & 1) * count + (sample >> 1)
    second = (~sample & 1) * count + ((sample + 1) >> 1)
    return first, second, steps % PHASES


@kernel
def _filter_groups(lanes: Any, positions: Any, bank: Any) -> Any:
    symbols = np.empty(len(positions) * GROUP_SYMBOLS, dtype=np.complex64)
    for group in range(len(positions)):
        first, second, phase = _locate(lanes.shape[1], positions[group], GROUP_SYMBOLS)
        sum0 = sum1 = sum2 = sum3 = simd.filled(lanes, 0.0)
        for tap in range(TAPS):
            at = (second if tap & 1 else first) + (tap >> 1)
            weight = bank[np.uint64(phase), tap]
            sum0 = sum0 + simd.load(lanes, at) * weight
            sum1 = sum1 + simd.load(lanes, at + 8) * weight
            sum2 = sum2 + simd.load(lanes, at + 16) * weight
            sum3 = sum3 + simd.load(lanes, at + 24) * weight
        simd.store(symbols, group * GROUP_SYMBOLS, sum0)
        simd.store(symbols, group * GROUP_SYMBOLS + 8, sum1)
        simd.store(symbols, group * GROUP_SYMBOLS + 16, sum2)
        simd.store(symbols, group * GROUP_SYMBOLS + 24, sum3)
    return symbols


@simd.inner
def _timing_error(values: Any, slopes: Any) -> tuple[float, float]:
    """Estimate the timing error and its variance from known symbols. Positive means sample later.

    The known symbols have been divided out of both arrays. At low SNR, the slope of the correlation
    peak gives the best estimate. At high SNR, the intersymbol interference does, even if the
    neighbouring symbols are unknown. The maximum-likelihood estimate weights the two by the noise
    and signal powers.
    """
    count = len(values)
    gain = simd.mean(values)
    noise = peak = leak = 0.0
    for k in range(count):
        error = values[k] - gain
        noise += simd.power(error)
        peak += gain.real * slopes[k].real + gain.imag * slopes[k].imag
        leak -= error.real * slopes[k].real + error.imag * slopes[k].imag
    signal = simd.power(gain) + 1e-40
    ratio = noise / (count - 1) / signal + 1e-6
    weight = count * (ratio * _CURVATURE + _LEAKAGE)
    step = (ratio * peak + leak) / (weight * signal)
    return min(max(step, -1.0), 1.0), ratio * (1 + ratio) / (2 * weight)


@kernel
def _lock(samples: Any, lag: int, offset_cps: float, known: Any, bank: Any, slopes: Any) -> Any:
    origin, count = lag - LEAD_SAMPLES, (PREAMBLE_GROUPS + 2) * GROUP_SAMPLES
    mean = simd.mean(samples[lag : lag + 2 * KNOWN_SYMBOLS + TAPS - 2])
    positions = np.empty(PREAMBLE_GROUPS, dtype=np.float64)
    position, variance = float(LEAD_SAMPLES), 0.0
    for steps_left in range(2, -1, -1):
        for group in range(PREAMBLE_GROUPS):
            positions[group] = position + group * GROUP_SAMPLES
        lanes = _tune(samples, origin, count, offset_cps, mean, 1.0, 0j)
        values = _filter_groups(lanes, positions, bank)
        if not steps_left:
            break
        rates = _filter_groups(lanes, positions, slopes)
        gain, moment = 0j, 0j
        for k in range(0, KNOWN_SYMBOLS, 8):
            undo = simd.conjugate(simd.load(known, k))
            value = simd.product(simd.load(values, k), undo)
            simd.store(values, k, value)
            simd.store(rates, k, simd.product(simd.load(rates, k), undo))
            part = simd.complex_sum(value)
            gain, moment = gain + part, moment + part * (k + 4 - KNOWN_SYMBOLS / 2)
        turn = 12 / KNOWN_SYMBOLS**2 * (moment * gain.conjugate()).imag / (simd.power(gain) + 1e-40)
        turn = min(max(turn, -0.02), 0.02)  # radians per symbol
        offset_cps += turn / (4 * np.pi)
        turns = simd.rotations(-turn, KNOWN_SYMBOLS)
        for k in range(0, KNOWN_SYMBOLS, 8):
            simd.store(values, k, simd.product(simd.load(values, k), simd.load(turns, k)))
            simd.store(rates, k, simd.product(simd.load(rates, k), simd.load(turns, k)))
        later, variance = _timing_error(values, rates)
        position += later
    lanes = _tune(samples, origin, count, offset_cps, mean, 0.0, 1 + 0j)
    return position, variance, offset_cps, mean, values, _filter_groups(lanes, positions, bank)


@simd.inner
def _kalman(state: Any, time: float, measured: float, variance: float) -> Any:
    """Move to `time` and take a measurement. State: time, delay, drift and their covariances."""
    before, delay, drift, p11, p12, p22 = state
    gap = time - before
    delay += gap * drift
    p11 += gap * (2 * p12 + gap * p22) + abs(gap) * _DELAY_WANDER
    p12 += gap * p22
    p22 += abs(gap) * _CLOCK_WANDER
    total, error = p11 + variance, measured - delay
    drift = min(max(drift + p12 / total * error, -CLOCK_LIMIT), CLOCK_LIMIT)
    kept = variance / total
    return time, delay + p11 / total * error, drift, p11 * kept, p12 * kept, p22 - p12 * p12 / total


@simd.inner
def _delay(state: Any, time: float) -> float:
    delay: float = state[1] + (time - state[0]) * state[2]
    return delay


@kernel
def _track_clock(lanes: Any, known: Any, pilots: Any, groups: int, bank: Any, slopes: Any) -> Any:
    start, variance, drift, drift_variance = known
    updates = max(groups // _PILOTS_PER_UPDATE, 1)
    measured = np.empty(updates + 1, dtype=np.float64)  # the first is the preamble's
    variances = np.empty(updates + 1, dtype=np.float64)
    measured[0], variances[0] = start, variance
    state = (PREAMBLE_GROUPS * GROUP_SAMPLES / 2, start, drift, variance, 0.0, drift_variance)
    values = np.empty(2 * _PILOTS_PER_UPDATE, dtype=np.complex64)
    rates = np.empty(2 * _PILOTS_PER_UPDATE, dtype=np.complex64)
    for update in range(1, updates + 1):
        first, last = (update - 1) * groups // updates, update * groups // updates
        for k in range(last - first):
            time = (PREAMBLE_GROUPS + first + k + 1) * GROUP_SAMPLES - 2.0
            even, odd, phase = _locate(lanes.shape[1], time + _delay(state, time), 8)
            row = phase * bank.shape[1]
            value = rate = simd.filled(lanes, 0.0)
            for part in range(4):
                taken = simd.load(lanes, (odd if part & 1 else even) + 8 * (part >> 1))
                value = value + taken * simd.load(bank, row + 16 * part)
                rate = rate + taken * simd.load(slopes, row + 16 * part)
            pilot = pilots[(first + k) % PILOT_PERIOD].conjugate()
            values[k], rates[k] = simd.complex_sum(value) * pilot, simd.complex_sum(rate) * pilot
        later, variances[update] = _timing_error(values[: last - first], rates[: last - first])
        time = (PREAMBLE_GROUPS + (first + last) / 2) * GROUP_SAMPLES
        measured[update] = _delay(state, time) + later
        state = _kalman(state, time, measured[update], variances[update])

    drift, drift_variance = state[2], state[5]
    positions = np.empty(PREAMBLE_GROUPS + groups, dtype=np.float64)
    for update in range(updates, -1, -1):
        first = PREAMBLE_GROUPS + (update - 1) * groups // updates if update else 0
        last = PREAMBLE_GROUPS + update * groups // updates
        if update < updates:
            time = (first + last) * GROUP_SAMPLES / 2
            state = _kalman(state, time, measured[update], variances[update])
        for group in range(first, last):
            positions[group] = group * GROUP_SAMPLES + _delay(state, (group + 0.5) * GROUP_SAMPLES)
    return positions, drift, drift_variance
