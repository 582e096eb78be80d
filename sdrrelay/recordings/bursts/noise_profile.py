"""Finds a recording's noise without being told where it is quiet.

The floor is the lowest clear peak in the histogram of levels, so a signal may be on nearly all the
time. The spread is measured below that peak, where signals cannot reach.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, gammaincinv

from sdrrelay.phy.detection_theory import threshold_for
from sdrrelay.recordings.bursts.window_store import WindowStore
from sdrrelay.units import Floats, from_db, to_db

GROUP_WINDOWS = 16  # in a long window

_BIN_DB = 0.02
_LEAST_QUIET_SHARE = 0.005  # the floor is found if at least this share of a recording is quiet
# If the short windows' floor is this far below the long windows', the signal has gaps that only
# short windows fit into.
_SHORT_GAPS_DB = 2.0
_ALONE_DB = 4.0  # a small peak counts if this much empty histogram lies above it
_FIRST_LOOK_DB = 10.0  # the peak is first sought within this range of the lowest level
_START_UP_SHARE = 0.03  # the first part of a recording, in which the receiver may still be settling
_ENOUGH_WINDOWS = 2**16  # if 0.5% of a recording is quiet, a sample this large includes some
_BLOCK_FALSE_ALARMS = 1e-6
_SAMPLED_WINDOWS = 2**12  # for the histogram of blocks

_Bins = NDArray[np.intp]  # levels in steps of `_BIN_DB`


@dataclass(frozen=True)
class NoiseProfile:
    floor: float  # mean power without DC; zero if the quiet parts are digital silence
    dc: complex
    short_count: float  # effective independent samples per window, from the noise's spread
    long_count: float  # the same for a long window
    steady: bool = False  # the lowest level varies too little to be noise


def profile_noise(store: WindowStore) -> NoiseProfile:
    """Measure the noise.

    A receiver that is starting up may read low, so the start of the recording is left out. It is
    included only if the rest has a single level, since the start may then be the only quiet part.
    """
    store = store.thinned(_ENOUGH_WINDOWS)
    profile, flat = _profile(store, int(_START_UP_SHARE * store.count))
    return _profile(store, 0)[0] if flat else profile


def noise_between_pulses(store: WindowStore, noise: NoiseProfile) -> NoiseProfile:
    """The noise measured on blocks if nearly every window holds a pulse, and otherwise `noise`."""
    sample = store.thinned(_SAMPLED_WINDOWS)
    windows = np.arange(int(_START_UP_SHARE * sample.count), sample.count)
    bins = _bins(sample.blocks(windows, noise.dc).astype(np.float64))
    if len(bins) == 0:
        return noise
    floor_db = _lowest_peak_db(bins, 1.0)
    count = _independent_count(bins, floor_db)
    # The histogram's peak is too broad to locate if the noise is narrowband or near one ADC step.
    if not count or count < 2.0 or from_db(floor_db) < 2.0 * store.step**2:
        return noise
    short_count = min(count, store.block_samples) * store.window_blocks
    if floor_db > to_db(noise.floor) - 1.0 and short_count < 3.0 * noise.short_count:
        return noise
    return replace(noise, floor=from_db(floor_db), short_count=short_count)


def block_threshold(store: WindowStore, noise: NoiseProfile) -> float:
    """The power that one block of noise hardly ever exceeds."""
    count = max(noise.short_count / store.window_blocks, 1.0)
    return max(noise.floor * threshold_for(count, _BLOCK_FALSE_ALARMS), 4.0 * store.step**2)


def _profile(store: WindowStore, first: int) -> tuple[NoiseProfile, bool]:
    """The noise from window `first` on, and whether that part might be all signal and no noise."""
    size = store.window_samples
    silence = NoiseProfile(0.0, 0j, size, size * GROUP_WINDOWS)
    dc = _quiet_dc(store, first)
    if dc is None:
        return silence, True
    powers = store.powers(first, store.count, dc)
    short, long = _bins(powers), _bins(_group_means(powers))
    if len(short) == 0:
        return silence, True
    floor_db, gaps_db = _lowest_peak_db(long, 0.2), _lowest_peak_db(short, 0.5)
    # Below one step of the converter, a short window has only a few possible levels.
    resolved = from_db(floor_db) > 2.0 * store.step**2
    short_gaps = resolved and gaps_db < floor_db - _SHORT_GAPS_DB
    if short_gaps:
        floor_db = gaps_db
    short_count = _independent_count(short, floor_db) or size
    measured_count = None if short_gaps else _independent_count(long, floor_db)
    # A level that varies far less than noise could is a constant-envelope signal.
    constant = (measured_count or 0.0) > 4.0 * size * GROUP_WINDOWS
    steady = resolved and short_count > 4.0 * size
    nothing_above = bool(long.max() < _bin(floor_db + 6.0))
    mostly_live = len(long) > 0.95 * math.ceil((store.count - first) / GROUP_WINDOWS)
    has_zeros = not mostly_live or len(short) < 0.95 * (store.count - first)
    # If there are runs of zeros and the lowest level looks like a signal, the zeros are the floor.
    if (constant and not mostly_live) or (has_zeros and resolved and (steady or nothing_above)):
        return silence, False
    short_count = min(short_count, size)
    most = GROUP_WINDOWS * short_count
    long_count = measured_count or most / 2.0
    # The few strongest modes of coloured noise give it a longer tail than its spread suggests.
    short_count *= (short_count / size) ** 0.1
    profile = NoiseProfile(from_db(floor_db), dc, short_count, min(long_count, most), steady)
    return profile, steady or constant or nothing_above


def _quiet_dc(store: WindowStore, first: int) -> complex | None:
    """The DC offset. Only the weakest windows count, so a signal at 0 Hz is not taken for DC."""
    powers, means = store.moments(first, store.count)
    if not powers.any():
        return None
    groups = _group_means(powers)
    short, long = _bins(powers), _bins(groups)
    gaps_db, floor_db = _lowest_peak_db(short, 0.5), _lowest_peak_db(long, 0.2)
    if gaps_db < floor_db - _SHORT_GAPS_DB:
        return complex(means[powers > 0.0][short < _bin(gaps_db + 3.0)].mean())
    quiet = np.flatnonzero(groups)[long < _bin(floor_db + 0.8)]
    return complex(_group_means(means.real)[quiet].mean(), _group_means(means.imag)[quiet].mean())


def _group_means(powers: Floats) -> Floats:
    starts = np.arange(0, len(powers), GROUP_WINDOWS)
    return np.add.reduceat(powers, starts) / np.minimum(len(powers) - starts, GROUP_WINDOWS)


def _bin(power_db: float) -> int:
    return round(power_db / _BIN_DB)


def _bins(powers: Floats) -> _Bins:
    """The histogram bin of each power that is neither zero nor infinite."""
    levels = np.log10(powers[(powers > 0.0) & (powers < np.inf)]) * (10.0 / _BIN_DB)
    return np.rint(levels).astype(np.intp)


def _lowest_peak_db(bins: _Bins, smoothing_db: float) -> float:
    """The level of the histogram's lowest clear peak.

    A clear peak holds enough of the levels, and falls to half its height before the next one rises.

    In decibels, the peak of a gamma distribution lies at its mean.
    """
    reach = round(4.0 * smoothing_db / _BIN_DB)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) * _BIN_DB / smoothing_db) ** 2)
    lowest = int(bins.min())
    counts = np.bincount(bins - lowest)
    # The peak is nearly always among the lowest levels, which are much quicker to smooth.
    for length in (_bin(_FIRST_LOOK_DB) + 2 * reach, len(counts) + 2 * reach):
        heights = np.convolve(counts[:length], bell)[:length]
        tops, places = np.maximum.accumulate(heights), np.arange(len(heights))
        peaks = np.maximum.accumulate(places * (heights == tops))  # of the highest so far
        clear = tops - heights > np.maximum(tops / 2.0, 3.0 * np.sqrt(tops))
        alone = (tops >= 3.0) & (heights < 0.01) & ((places - peaks) * _BIN_DB > _ALONE_DB)
        found = (tops > _LEAST_QUIET_SHARE * len(bins) / 2.0) & (clear | alone)
        if found.any():
            break
    peak = peaks[found.argmax() if found.any() else -1]
    return (lowest - reach + int(peak)) * _BIN_DB


def _independent_count(bins: _Bins, floor_db: float) -> float | None:
    """Estimate N, the independent samples per level, from the spread below the floor.

    It is the N whose gamma distribution has the same median below its mean. None if there are too
    few levels.
    """
    below = bins[bins <= _bin(floor_db)]
    if len(below) < 16:
        return None
    middle = (len(below) - 1) // 2
    median_db = int(np.partition(below, middle)[middle]) * _BIN_DB - floor_db
    return float(np.interp(median_db, *_lower_medians_db()))


@cache
def _lower_medians_db() -> tuple[Floats, Floats]:
    """A table for `_independent_count`: that median in dB relative to the mean, and its N."""
    counts = np.geomspace(0.5, 1e7, 400)
    return 10.0 * np.log10(gammaincinv(counts, gammainc(counts, counts) / 2.0) / counts), counts
