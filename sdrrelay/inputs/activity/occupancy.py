"""Decides from a file of sweeps when a band was in use."""

import math
from pathlib import Path

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.inputs.activity.record import TICKS_PER_S, ActivityRecord
from sdrrelay.inputs.activity.sweeps import Band, band_text, read_band_levels
from sdrrelay.option_names import SCENARIO_KEYS, OptionNames
from sdrrelay.units import Floats

NO_POWER_DB = -300.0
QUIET_SHARE = 0.05  # this share of the sweeps, the weakest, is assumed to be noise
FEWEST_QUIET = 5
ENOUGH_QUIET = 30  # quiet sweeps needed for a reliable estimate of the noise's spread
DEVIATIONS = 5.0  # Gaussian noise exceeds this many standard deviations once in three million
LEAST_MARGIN_DB = 1.0  # a receiver's gain drifts by about this much
_ONE_DEVIATION_DOWN = 0.1587  # as a Gaussian quantile


def judge_sweeps(
    path: Path, band_hz: Band, threshold_db: float | None = None, names: OptionNames = SCENARIO_KEYS
) -> ActivityRecord:
    """The band is in use while its level is above the threshold, by default just over the noise."""
    band = read_band_levels(path, band_hz, names)
    notes, floor_db = list(band.notes), None
    if threshold_db is None:
        powered_db = band.levels_db[band.levels_db > NO_POWER_DB]
        if not len(powered_db):
            raise InputError(
                f"{path} has no power at all from {band_text(band_hz)}; measure with more gain"
            )
        floor_db, threshold_db = noise_and_threshold_db(powered_db)
    busy = band.levels_db > threshold_db
    if busy.all() or not busy.any():
        doubt = ""
        if floor_db is not None:
            doubt = f" If a signal is on throughout, give {names.threshold}."
        notes.append(
            f"From {band_text(band_hz)} its levels lie between {band.levels_db.min():.1f} and "
            f"{band.levels_db.max():.1f} dB, so with the threshold at {threshold_db:.1f} dB the "
            f"signal is {'always' if busy.any() else 'never'} on.{doubt}"
        )
    ticks = np.rint(band.edges_s * TICKS_PER_S).astype(np.int64)
    bursts = ticks[np.flatnonzero(np.diff(busy, prepend=False, append=False))].reshape(-1, 2)
    return ActivityRecord(
        recording=str(path),
        sample_rate_hz=TICKS_PER_S,
        sample_count=max(int(ticks[-1]), 1),
        band_hz=band_hz,
        noise_floor_db=floor_db,
        threshold_db=threshold_db,
        notes=tuple(notes),
        bursts=bursts[bursts[:, 0] < bursts[:, 1]].tolist(),
    )


def noise_and_threshold_db(levels_db: Floats) -> tuple[float, float]:
    """The median of the noise, and a threshold that noise alone hardly ever passes."""
    median, spread = noise_spread(levels_db)
    return round(30.0 * math.log10(median), 2), round(30.0 * math.log10(_limit(median, spread)), 2)


def noise_spread(levels_db: Floats) -> tuple[float, float]:
    """The noise's median and relative standard deviation, both on the cube root of the power.

    On that scale noise is nearly Gaussian, whether a sweep averages one spectrum or thousands
    (Wilson and Hilferty). The weakest sweeps give a first threshold. All sweeps under it then count
    as noise and give the next threshold, until no more are added. The deviation is measured on the
    lower half of the noise, which signals do not affect.
    """
    roots = np.sort(10.0 ** (levels_db / 30.0))
    count = max(math.ceil(QUIET_SHARE * len(roots)), min(FEWEST_QUIET, len(roots) // 2))
    while True:
        low, median = np.quantile(roots[:count], [_ONE_DEVIATION_DOWN, 0.5])
        spread = 1.0 - low / median
        under = int(np.searchsorted(roots, _limit(median, spread), side="right"))
        # A few sweeps can be close together by chance, so also require a gap above them.
        if under <= count < min(ENOUGH_QUIET, len(roots)):
            gap, width = roots[under] - roots[under - 1], roots[under - 1] - roots[0]
            under = count + int(gap < width)
        if under <= count:
            return float(median), float(spread)
        count = under


def _limit(median: float, spread: float) -> float:
    return median * max(1.0 + DEVIATIONS * spread, math.pow(10.0, LEAST_MARGIN_DB / 30.0))
