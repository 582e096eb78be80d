"""Finds 256 known symbols at an unknown time and carrier offset.

At each lag, the correlation is computed in segments so short that the offset hardly turns the phase
within one. An FFT across the segments then adds them coherently for every offset. Sixteen lags are
computed at once. The test statistic is the share of the window's energy that the sequence explains,
so the search needs no estimate of the noise.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.jit import kernel
from sdrrelay.phy import simd
from sdrrelay.phy.layout import KNOWN_SYMBOLS
from sdrrelay.phy.pulse import PULSE, TAPS
from sdrrelay.units import Samples

BLOCK_LAGS = 1024
KNOWN_SAMPLES = 2 * KNOWN_SYMBOLS

_LANES = 16
_BIN_CPS = 1 / (2 * KNOWN_SAMPLES)
_WIDEST_BAND_CPS = 1 / 16  # beyond this the matched filter misses part of the signal
_FALSE_ALARMS_PER_LAG = 4e-8


@dataclass(frozen=True)
class OffsetSearch:
    """The carrier offsets to try: `center_cps` ± `limit_cps`, in cycles per sample."""

    limit_cps: float
    center_cps: float = 0.0

    def __post_init__(self) -> None:
        if not (0.0 <= self.limit_cps < math.inf and math.isfinite(self.center_cps)):
            raise InputError(
                "an offset search needs a finite centre and a finite limit of zero or more, "
                f"not {self.center_cps} ± {self.limit_cps}"
            )


class Peak(NamedTuple):
    lag: int
    """The waveform's first sample."""
    offset_cps: float
    share: float
    """The share of the filtered energy that the known symbols explain: about SNR / (1 + SNR)."""


class _Plan(NamedTuple):
    centers_cps: tuple[float, ...]
    twiddles: Samples
    rows: NDArray[np.int64]
    """Where the FFT leaves each wanted bin, lowest offset first."""
    threshold: float


@lru_cache(maxsize=256)
def _plan(half_bins: int) -> _Plan:
    bands = max(1, math.ceil(half_bins * _BIN_CPS / _WIDEST_BAND_CPS))
    half_bins = math.ceil(half_bins / bands)
    size = 16
    while size < 4 * half_bins:  # the phase turns by a quarter cycle at most within a segment
        size *= 2
    digits = size.bit_length() - 1
    wanted = range(-half_bins, half_bins + 1)
    rows = np.array([int(f"{index % size:0{digits}b}"[::-1], 2) for index in wanted])
    # In noise the share follows a beta distribution: P(share > t) = (1 - t) ** (symbols - 1).
    chance = _FALSE_ALARMS_PER_LAG / (bands * len(rows))
    return _Plan(
        tuple((2 * band + 1 - bands) * half_bins * _BIN_CPS for band in range(bands)),
        np.exp(-2j * np.pi * np.arange(size // 2) / size).astype(np.complex64),
        rows,
        1.0 - math.pow(chance, 1 / (KNOWN_SYMBOLS - 1)),
    )


def search_block(
    samples: Samples, first_lag: int, known: Samples, search: OffsetSearch
) -> tuple[Peak | None, int]:
    """The first peak in one block of lags, and the lag from which to go on."""
    plan = _plan(math.ceil(min(search.limit_cps, 0.5) / _BIN_CPS))
    window = samples[first_lag : first_lag + BLOCK_LAGS + 2 * _LANES + KNOWN_SAMPLES + TAPS]
    best = None
    for center_cps in plan.centers_cps:
        center_cps += search.center_cps
        lag, index, share = _scan(
            window, known, PULSE, center_cps, plan.twiddles, plan.rows, plan.threshold
        )
        if lag < 0:
            continue
        offset_cps = center_cps + (index - len(plan.rows) // 2) * _BIN_CPS
        peak = Peak(first_lag + lag, offset_cps, share)
        if best is None or (
            peak.share > best.share if abs(peak.lag - best.lag) < _LANES else peak.lag < best.lag
        ):
            best = peak
    return best, (first_lag + BLOCK_LAGS if best is None else best.lag + _LANES)


def peaks(samples: Samples, known: Samples, search: OffsetSearch, lag: int = 0) -> Iterator[Peak]:
    """Every appearance of `known` in finite samples from `lag` on, in order of time."""
    while lag + KNOWN_SAMPLES <= len(samples):
        peak, lag = search_block(samples, lag, known, search)
        if peak is not None:
            yield peak


@simd.inner
def _filter(window: Any, pulse: Any, center_cps: float, count: int) -> Any:
    """Remove DC, tune and apply the matched filter. Returns all real parts, then all imaginary."""
    padded = count + 2 * _LANES
    tuned = np.zeros(padded, dtype=np.complex64)
    mean = np.complex64(simd.mean(window))
    for k in range(min(len(window), padded)):
        tuned[k] = window[k] - mean
    turns = simd.rotations(-2 * np.pi * center_cps, padded)
    for at in range(0, padded, 8):
        simd.store(tuned, at, simd.product(simd.load(tuned, at), simd.load(turns, at)))
    filtered = np.empty(2 * count, dtype=np.float32)
    for at in range(0, count, _LANES):
        low = high = simd.filled(tuned, 0.0)
        for tap in range(TAPS - 1):
            low = low + simd.load(tuned, at + tap) * pulse[tap]
            high = high + simd.load(tuned, at + tap + 8) * pulse[tap]
        simd.store(filtered, at, simd.reals(low, high))
        simd.store(filtered, count + at, simd.imaginaries(low, high))
    return filtered


@simd.inner
def _spectra(filtered: Any, lag: int, known: Any, twiddles: Any, work: Any) -> None:
    """Correlations at 16 lags for every offset; `work` is (bit-reversed bin, re or im, lag)."""
    half = len(twiddles)
    length = KNOWN_SYMBOLS // half
    row = 2 * _LANES
    for segment in range(half):
        rr = ii = ri = ir = simd.filled(work, 0.0)
        for k in range(segment * length, (segment + 1) * length):
            symbol = known[np.uint64(k)]
            real = simd.load(filtered, lag + 2 * k)
            imag = simd.load(filtered, len(filtered) // 2 + lag + 2 * k)
            rr, ii = rr + real * symbol.real, ii + imag * symbol.imag
            ri, ir = ri + real * symbol.imag, ir + imag * symbol.real
        real, imag, turn = rr + ii, ir - ri, twiddles[segment]
        # The upper half of the input is zero, so the FFT's first stage is this product.
        simd.store(work, segment * row, real)
        simd.store(work, segment * row + _LANES, imag)
        simd.store(work, (segment + half) * row, real * turn.real - imag * turn.imag)
        simd.store(work, (segment + half) * row + _LANES, real * turn.imag + imag * turn.real)
    span = half // 2
    while span:
        for k in range(span):
            turn = twiddles[k * (half // span)]
            for top in range(k * row, 2 * half * row, 2 * span * row):
                low = top + span * row
                top_real, top_imag = simd.load(work, top), simd.load(work, top + _LANES)
                low_real, low_imag = simd.load(work, low), simd.load(work, low + _LANES)
                real, imag = top_real - low_real, top_imag - low_imag
                simd.store(work, top, top_real + low_real)
                simd.store(work, top + _LANES, top_imag + low_imag)
                simd.store(work, low, real * turn.real - imag * turn.imag)
                simd.store(work, low + _LANES, real * turn.imag + imag * turn.real)
        span //= 2


@kernel
def _scan(
    window: Any,
    known: Any,
    pulse: Any,
    center_cps: float,
    twiddles: Any,
    rows: Any,
    threshold: float,
) -> tuple[int, int, float]:
    lags = min(len(window) - KNOWN_SAMPLES + 1, BLOCK_LAGS + _LANES)
    if lags <= 0:
        return -1, 0, 0.0
    count = (lags + _LANES - 1) // _LANES * _LANES + KNOWN_SAMPLES
    filtered = _filter(window, pulse, center_cps, count)
    running = np.empty(count + 2, dtype=np.float64)  # cumulative energy of even and odd samples
    running[0] = running[1] = even = odd = 0.0
    real_parts, imaginary_parts = filtered[:count], filtered[count:]
    for k in range(count // 2):
        even += simd.power(complex(real_parts[2 * k], imaginary_parts[2 * k]))
        odd += simd.power(complex(real_parts[2 * k + 1], imaginary_parts[2 * k + 1]))
        running[2 * k + 2], running[2 * k + 3] = even, odd
    least_energy = 1e-12 * even + 1e-25

    work = simd.aligned(np.empty(4 * len(twiddles) * _LANES + _LANES, dtype=np.float32))
    powers = np.empty(_LANES, dtype=np.float32)
    best_lag, best_index, best_share = -1, 0, threshold
    for first in range(0, lags, _LANES):
        if best_lag < 0 and first >= BLOCK_LAGS:
            break
        _spectra(filtered, first, known, twiddles, work)
        strongest = simd.filled(work, 0.0)
        for row in rows:
            real, imag = simd.load(work, 2 * row * _LANES), simd.load(work, (2 * row + 1) * _LANES)
            strongest = simd.maximum(strongest, real * real + imag * imag)
        simd.store(powers, 0, strongest)
        for lane in range(min(_LANES, lags - first)):
            lag = first + lane
            full = KNOWN_SYMBOLS * (running[lag + KNOWN_SAMPLES] - running[lag] + least_energy)
            if powers[lane] > best_share * full:
                best_lag, best_share, top = lag, powers[lane] / full, 0.0
                for index in range(len(rows)):
                    at = 2 * rows[index] * _LANES + lane
                    power = simd.power(complex(work[at], work[at + _LANES]))
                    if power > top:
                        best_index, top = index, power
        if 0 <= best_lag < first + _LANES // 2:  # no higher echo or flank can follow
            break
    return best_lag, best_index, best_share
