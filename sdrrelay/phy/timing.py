"""Tuning, the matched filter, and the timing that it needs: on known symbols, then on pilots.

Tuned samples are kept as two lanes, shape (2, n), of the even and the odd ones, so that filters
run along consecutive symbols. A symbol's position is that of the first sample under its pulse.
"""

from typing import Any, NamedTuple

import numpy as np

from sdrrelay.jit import kernel
from sdrrelay.phy import simd
from sdrrelay.phy.layout import GROUP_SYMBOLS, KNOWN_SYMBOLS
from sdrrelay.phy.pulse import MATCHED_BANK, PHASES, SLOPE_BANK, TAPS
from sdrrelay.units import Floats, Samples

PREAMBLE_GROUPS = KNOWN_SYMBOLS // GROUP_SYMBOLS
GROUP_SAMPLES = 2 * GROUP_SYMBOLS
LEAD_SAMPLES = 64
"""Tuned before the waveform's start, for the timing and the equaliser to move in."""

_CLOCK_PRIOR = 30e-6  # deviation of the relative sample-clock offset
_CLOCK_LIMIT = 200e-6
_DELAY_WANDER = 1e-9  # variances gained per sample: fading moves the mean delay,
_CLOCK_WANDER = 1e-18  # and temperature the crystals
_PILOTS_PER_UPDATE = 16

# The pulse after the matched filter: its curvature at the peak, and the summed squares of its
# slopes at the other symbols.
_CURVATURE = float(np.sum(SLOPE_BANK[0] ** 2))
_LEAKAGE = float(np.sum(np.correlate(SLOPE_BANK[0], MATCHED_BANK[0], "full")[1::2] ** 2))


class Lock(NamedTuple):
    """Fine synchronisation on the known symbols."""

    position: float
    """Of the first symbol, counted from LEAD_SAMPLES before the search's lag."""
    position_variance: float
    offset_cps: float
    mean: complex
    """Of the samples under the known symbols; it has been taken out of `symbols`."""
    symbols: Samples
    mirrored: Samples
    """The same from the conjugated samples: what a receiver's IQ imbalance adds."""


def lock(samples: Samples, lag: int, offset_cps: float, known: Samples) -> Lock:
    """Refine a peak of the search by Newton steps in time and frequency."""
    return Lock(*_lock(samples, lag, offset_cps, known, MATCHED_BANK, SLOPE_BANK))


def span_samples(groups: int) -> int:
    """How many samples `tune` takes for the preamble and that many groups after it."""
    nominal = (PREAMBLE_GROUPS + groups) * GROUP_SAMPLES
    return nominal + (3 + int(nominal * _CLOCK_LIMIT) // GROUP_SAMPLES) * GROUP_SAMPLES


def tune(
    samples: Samples, lag: int, groups: int, offset_cps: float, dc: complex, image: complex
) -> Samples:
    """Lanes without DC, the receiver's image and the offset. Beyond the capture they are zero."""
    lanes: Samples = _tune(
        samples, lag - LEAD_SAMPLES, span_samples(groups), offset_cps, dc, 1.0, -image
    )
    return lanes


def equalise(lanes: Samples, taps: Samples, lead: int) -> Samples:
    """Filter with symbol-spaced `taps`, of which `lead` come before the main one."""
    result: Samples = _equalise(lanes, taps, lead)
    return result


def track_clock(lanes: Samples, start: Lock, pilots: Samples, groups: int) -> tuple[Floats, float]:
    """Position of each group's first symbol, the preamble's included, and the clock offset.

    A Kalman filter runs forward over the pilots, and then back over the same measurements so
    that early groups gain from late ones. The offset is positive if the sender's clock is fast.
    """
    positions, drift = _track_clock(
        lanes, start.position, start.position_variance, pilots, groups, MATCHED_BANK, SLOPE_BANK
    )
    return positions, -drift


def matched_filter(lanes: Samples, positions: Floats) -> Samples:
    """Symbols, shape (groups, 32)."""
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
    turns = np.empty(GROUP_SAMPLES, dtype=np.complex64)
    step = np.exp(-2j * np.pi * offset_cps)
    stride = 1 + 0j
    for k in range(GROUP_SAMPLES):
        turns[k] = stride
        stride *= step
    block = np.full(GROUP_SAMPLES, dc, dtype=np.complex64)
    level = simd.load(block, 0)
    phasor = 1 + 0j
    for at in range(0, count, GROUP_SAMPLES):
        first = origin + at
        inside = first >= 0 and first + GROUP_SAMPLES <= len(samples)
        if not inside:
            for k in range(GROUP_SAMPLES):
                block[k] = samples[first + k] if 0 <= first + k < len(samples) else dc
        straight, mirrored = phasor * direct, phasor * image
        for k in range(0, GROUP_SAMPLES, 8):
            value = (simd.load(samples, first + k) if inside else simd.load(block, k)) - level
            value = simd.product(value, straight) + simd.product(simd.conjugate(value), mirrored)
            simd.store(block, k, simd.product(value, simd.load(turns, k)))
        for k in range(0, GROUP_SAMPLES, 16):
            low, high = simd.load(block, k), simd.load(block, k + 8)
            simd.store(lanes, (at + k) // 2, simd.evens(low, high))
            simd.store(lanes, (count + at + k) // 2, simd.odds(low, high))
        phasor *= stride
    return lanes


@kernel
def _equalise(lanes: Any, taps: Any, lead: int) -> Any:
    count = lanes.shape[1]
    result = np.empty_like(lanes)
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


@kernel
def _locate(count: int, position: float, symbols: int) -> tuple[int, int, int]:
    """Flat indexes of the samples under the first two taps, and the row of the bank.

    The position is held inside the lanes, whatever the timing loop has been fed.
    """
    steps = min(max(np.int64(position * PHASES + 0.5), 0), (2 * (count - symbols) - TAPS) * PHASES)
    sample = steps // PHASES
    first = (sample & 1) * count + (sample >> 1)
    second = (~sample & 1) * count + ((sample + 1) >> 1)
    return first, second, steps % PHASES


@kernel
def _filter_groups(lanes: Any, positions: Any, bank: Any) -> Any:
    symbols = np.empty((len(positions), GROUP_SYMBOLS), dtype=np.complex64)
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


@kernel
def _timing_error(values: Any, slopes: Any) -> tuple[float, float]:
    """How much later to sample, and the variance of that, from known symbols.

    Both arrays have had the symbols divided out. At low SNR the best cue is the slope of the
    correlation peak; at high SNR it is the leakage from neighbouring symbols, whose values need
    not be known. Maximum likelihood weighs the two by noise and signal power.
    """
    count = len(values)
    gain = np.complex64(values.sum() / count)
    noise = peak = leak = np.float32(0.0)
    for k in range(count):
        error = values[k] - gain
        noise += error.real**2 + error.imag**2
        peak += gain.real * slopes[k].real + gain.imag * slopes[k].imag
        leak -= error.real * slopes[k].real + error.imag * slopes[k].imag
    signal = np.float64(abs(gain)) ** 2 + 1e-40
    ratio = noise / (count - 1) / signal + 1e-6
    weight = count * (ratio * _CURVATURE + _LEAKAGE)
    step = (ratio * peak + leak) / (weight * signal)
    return min(max(step, -1.0), 1.0), ratio * (1 + ratio) / (2 * weight)


@kernel
def _lock(samples: Any, lag: int, offset_cps: float, known: Any, bank: Any, slopes: Any) -> Any:
    origin, count = lag - LEAD_SAMPLES, (PREAMBLE_GROUPS + 2) * GROUP_SAMPLES
    under = samples[lag : lag + 2 * KNOWN_SYMBOLS + TAPS - 2]
    mean = np.complex128(under.sum() / len(under))
    positions = LEAD_SAMPLES + GROUP_SAMPLES * np.arange(PREAMBLE_GROUPS).astype(np.float64)
    variance = 0.0
    for _ in range(2):
        lanes = _tune(samples, origin, count, offset_cps, mean, 1.0, 0j)
        values = _filter_groups(lanes, positions, bank).reshape(-1)
        rates = _filter_groups(lanes, positions, slopes).reshape(-1)
        gain = moment = np.complex64(0.0)
        for k in range(KNOWN_SYMBOLS):
            values[k] *= np.conj(known[k])
            rates[k] *= np.conj(known[k])
            gain += values[k]
            moment += values[k] * np.float32(k - (KNOWN_SYMBOLS - 1) / 2)
        turn = 12 / (KNOWN_SYMBOLS**2 - 1) * (np.complex128(moment) * np.conj(gain)).imag
        turn /= np.float64(abs(gain)) ** 2 + 1e-40
        turn = min(max(turn, -0.02), 0.02)  # radians per symbol
        offset_cps += turn / (4 * np.pi)
        phasor, step = 1 + 0j, np.exp(-1j * turn)
        for k in range(KNOWN_SYMBOLS):
            values[k] *= np.complex64(phasor)
            rates[k] *= np.complex64(phasor)
            phasor *= step
        later, variance = _timing_error(values, rates)
        positions += later
    lanes = _tune(samples, origin, count, offset_cps, mean, 1.0, 0j)
    symbols = _filter_groups(lanes, positions, bank).reshape(-1)
    lanes = _tune(samples, origin, count, offset_cps, mean, 0.0, 1 + 0j)
    mirrored = _filter_groups(lanes, positions, bank).reshape(-1)
    return positions[0], variance, offset_cps, mean, symbols, mirrored


@kernel
def _kalman(state: Any, time: float, measured: float, variance: float) -> None:
    """Move to `time` and take a measurement. State: time, delay, drift and their covariances."""
    gap = time - state[0]
    delay, drift = state[1] + gap * state[2], state[2]
    p11 = state[3] + gap * (2 * state[4] + gap * state[5]) + abs(gap) * _DELAY_WANDER
    p12 = state[4] + gap * state[5]
    p22 = state[5] + abs(gap) * _CLOCK_WANDER
    total, error = p11 + variance, measured - delay
    state[0], state[1] = time, delay + p11 / total * error
    state[2] = min(max(drift + p12 / total * error, -_CLOCK_LIMIT), _CLOCK_LIMIT)
    state[3], state[4] = p11 * variance / total, p12 * variance / total
    state[5] = p22 - p12 * p12 / total


@kernel
def _track_clock(
    lanes: Any, start: float, variance: float, pilots: Any, groups: int, bank: Any, slopes: Any
) -> Any:
    flat = lanes.reshape(-1)
    updates = max(groups // _PILOTS_PER_UPDATE, 1)
    edges = np.zeros(updates + 2, dtype=np.int64)  # in groups; the first stretch is the preamble
    for update in range(updates + 1):
        edges[update + 1] = PREAMBLE_GROUPS + update * groups // updates
    measured, variances = np.full(updates + 1, start), np.full(updates + 1, variance)
    times = (edges[:-1] + edges[1:]) * (GROUP_SAMPLES / 2)
    state = np.array([times[0], start, 0.0, variance, 0.0, _CLOCK_PRIOR**2])
    values = np.empty(2 * _PILOTS_PER_UPDATE, dtype=np.complex64)
    rates = np.empty_like(values)
    for update in range(1, updates + 1):
        count = edges[update + 1] - edges[update]
        for k in range(count):
            group = edges[update] + k
            time = (group + 1) * GROUP_SAMPLES - 2
            position = time + state[1] + (time - state[0]) * state[2]
            first, second, phase = _locate(lanes.shape[1], position, 1)
            real = imag = real_rate = imag_rate = np.float32(0.0)
            for tap in range(TAPS):
                sample = flat[np.uint64((second if tap & 1 else first) + (tap >> 1))]
                weight, slope = bank[np.uint64(phase), tap], slopes[np.uint64(phase), tap]
                real, imag = real + weight * sample.real, imag + weight * sample.imag
                real_rate += slope * sample.real
                imag_rate += slope * sample.imag
            pilot = np.conj(pilots[(group - PREAMBLE_GROUPS) % len(pilots)])
            values[k] = complex(real, imag) * pilot
            rates[k] = complex(real_rate, imag_rate) * pilot
        later, variances[update] = _timing_error(values[:count], rates[:count])
        measured[update] = state[1] + (times[update] - state[0]) * state[2] + later
        _kalman(state, times[update], measured[update], variances[update])

    drift = state[2]
    positions = np.empty(PREAMBLE_GROUPS + groups)
    for update in range(updates, -1, -1):
        if update < updates:
            _kalman(state, times[update], measured[update], variances[update])
        for group in range(edges[update], edges[update + 1]):
            middle = (group + 0.5) * GROUP_SAMPLES
            positions[group] = group * GROUP_SAMPLES + state[1] + (middle - state[0]) * state[2]
    return positions, drift
