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
from sdrrelay.phy.window_store import STRETCH_WINDOWS, WindowStore
from sdrrelay.units import Floats, from_db, to_db

GROUP_WINDOWS = 16  # in a long window

_BIN_DB = 0.02
_LOWEST_DB = -460.0  # the range of single precision
_BINS = round(850.0 / _BIN_DB)
_LEAST_QUIET_SHARE = 0.005
_SHORT_GAPS_DB = 2.0  # short windows this far below long ones have found gaps that those span
_ALONE_DB = 4.0  # so wide a gap sets off a peak of only a few windows
_START_UP_SHARE = 0.03
_STRETCH = 4 * STRETCH_WINDOWS
_ENOUGH_WINDOWS = 2**16  # if 0.5% of a recording is quiet, so is one of the runs that are read
_BLOCK_FALSE_ALARMS = 1e-6
_SAMPLED_WINDOWS = 1024  # of each stretch, for the histogram of blocks


@dataclass(frozen=True)
class NoiseProfile:
    floor: float  # mean power without DC; zero if the quiet parts are digital silence
    dc: complex
    short_count: float  # independent samples in a window, as the spread shows them
    long_count: float  # and in a long window
    steady: bool = False  # the lowest level varies too little to be noise


def profile_noise(store: WindowStore) -> NoiseProfile:
    """A receiver that is starting up may read low, so the start counts only if the rest is flat."""
    store = store.thinned(_ENOUGH_WINDOWS)
    profile, flat = _profile(store, int(_START_UP_SHARE * store.count))
    return _profile(store, 0)[0] if flat else profile


def noise_between_pulses(store: WindowStore, noise: NoiseProfile) -> NoiseProfile:
    """The noise as blocks show it, if nearly every window holds a pulse, and otherwise `noise`."""
    counts = np.zeros(_BINS)
    for start, end in store.stretches(_STRETCH, int(_START_UP_SHARE * store.count)):
        levels = store.blocks(np.arange(start, min(start + _SAMPLED_WINDOWS, end)), noise.dc)
        counts += np.bincount(_bins(levels.astype(np.float64))[1], minlength=_BINS)
    if not counts.any():
        return noise
    floor_db = _lowest_peak_db(counts, 1.0)
    count = _independent_count(counts, floor_db)
    # The peak is too broad to place if the noise is narrow, or near one step of the converter.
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
    """The noise from a window on, and whether that part may hold one signal and no noise."""
    size = store.window_samples
    silence = NoiseProfile(0.0, 0j, size, size * GROUP_WINDOWS)
    dc = _quiet_dc(store, first)
    if dc is None:
        return silence, True
    short, long = np.zeros(_BINS), np.zeros(_BINS)
    for start, end in store.stretches(_STRETCH, first):
        powers = store.powers(start, end, dc)
        short += np.bincount(_bins(powers)[1], minlength=_BINS)
        long += np.bincount(_bins(_group_means(powers))[1], minlength=_BINS)
    if not short.any():
        return silence, True
    floor_db, gaps_db = _lowest_peak_db(long, 0.2), _lowest_peak_db(short, 0.5)
    # Below one step of the converter, a short window has only a few possible levels.
    resolved = from_db(floor_db) > 2.0 * store.step**2
    short_gaps = resolved and gaps_db < floor_db - _SHORT_GAPS_DB
    if short_gaps:
        floor_db = gaps_db
    short_count = _independent_count(short, floor_db) or size
    measured_count = None if short_gaps else _independent_count(long, floor_db)
    constant = (measured_count or 0.0) > 4.0 * size * GROUP_WINDOWS
    steady = resolved and short_count > 4.0 * size
    nothing_above = not long[_bin(floor_db + 6.0) :].any()
    mostly_live = long.sum() > 0.95 * math.ceil((store.count - first) / GROUP_WINDOWS)
    has_zeros = not mostly_live or short.sum() < 0.95 * (store.count - first)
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
    """The mean of the weakest windows, so that a signal on the centre frequency stays a signal."""
    sums = np.zeros((2, 3, _BINS))  # of ones, I and Q, by the level of short and long windows
    for start, end in store.stretches(_STRETCH, first):
        powers, means = store.moments(start, end)
        short = [powers, means.real, means.imag]
        for scale, (levels, *parts) in zip(sums, (short, map(_group_means, short)), strict=True):
            live, bins = _bins(levels)
            scale[0] += np.bincount(bins, minlength=_BINS)
            scale[1:] += [np.bincount(bins, part[live], _BINS) for part in parts]
    if not sums[0, 0].any():
        return None
    gaps_db, floor_db = _lowest_peak_db(sums[0, 0], 0.5), _lowest_peak_db(sums[1, 0], 0.2)
    if gaps_db < floor_db - _SHORT_GAPS_DB:
        quiet = sums[0, :, : _bin(gaps_db + 3.0)]
    else:
        quiet = sums[1, :, : _bin(floor_db + 0.8)]
    count, real, imaginary = quiet.sum(axis=1).tolist()
    return complex(real, imaginary) / float(count)


def _group_means(powers: Floats) -> Floats:
    starts = np.arange(0, len(powers), GROUP_WINDOWS)
    return np.add.reduceat(powers, starts) / np.diff(starts, append=len(powers))


def _bin(power_db: float) -> int:
    return round((power_db - _LOWEST_DB) / _BIN_DB)


def _bins(powers: Floats) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
    """Which windows are not silent, and the bins of their levels."""
    live = powers > 0.0
    bins = np.clip((10.0 * np.log10(powers[live]) - _LOWEST_DB) / _BIN_DB + 0.5, 0, _BINS - 1)
    return live, bins.astype(np.intp)


def _lowest_peak_db(counts: Floats, smoothing_db: float) -> float:
    """The first peak that is well filled and that falls to half its height before the next.

    In decibels, the peak of a gamma distribution lies at its mean.
    """
    reach = round(4.0 * smoothing_db / _BIN_DB)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) * _BIN_DB / smoothing_db) ** 2)
    filled = np.flatnonzero(counts)
    heights = np.convolve(counts[filled[0] : filled[-1] + 1], bell)
    least = _LEAST_QUIET_SHARE * counts.sum() / 2.0
    peak, top = int(np.argmax(heights)), 0.0
    best = 0
    for index, height in enumerate(heights.tolist()):
        if height > top:
            best, top = index, height
            continue
        clear = top - height > max(top / 2.0, 3.0 * math.sqrt(top))
        alone = top >= 3.0 and height < 0.01 and (index - best) * _BIN_DB > _ALONE_DB
        if top > least and (clear or alone):
            peak = best
            break
    return _LOWEST_DB + (int(filled[0]) - reach + peak) * _BIN_DB


def _independent_count(counts: Floats, floor_db: float) -> float | None:
    """The N whose gamma distribution has the same median below its mean; None for too few."""
    below = np.cumsum(counts[: _bin(floor_db) + 1])
    if len(below) == 0 or below[-1] < 16:
        return None
    median_db = _LOWEST_DB + int(np.searchsorted(below, below[-1] / 2.0)) * _BIN_DB - floor_db
    return float(np.interp(median_db, *_lower_medians_db()))


@cache
def _lower_medians_db() -> tuple[Floats, Floats]:
    """The median of the values below the mean, over that mean, and the N that each belongs to."""
    counts = np.geomspace(0.5, 1e7, 400)
    return 10.0 * np.log10(gammaincinv(counts, gammainc(counts, counts) / 2.0) / counts), counts
