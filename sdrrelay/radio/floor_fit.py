"""A receiver's noise at any gain, from measurements at a few."""

from collections.abc import Mapping

from sdrrelay.radio.base import NoiseFloor
from sdrrelay.radio.levels import BACK_END_NOISE_DBFS
from sdrrelay.units import from_db, to_db

_LEAST_STEP_DB = 10.0  # over a shorter step, the error of a reading would swamp the back end
_LOUDEST_BACK_END_DBFS = BACK_END_NOISE_DBFS + 12.0  # more than this is a signal


def fit_noise_floor(gain_db: float, floor_dbfs: float, lower: Mapping[float, float]) -> NoiseFloor:
    """The floor that is exact at one gain, and under none of the floors at `lower` gains.

    A detector that starts a little too high learns its floor at once, but one that starts too low
    stays busy. Without lower gains, the back end is the nominal one.

    >>> fitted = fit_noise_floor(60.0, -47.93, {30.0: -66.66})
    >>> round(fitted.amplified_dbfs), round(fitted.back_end_dbfs)
    (-108, -67)
    """
    floor = from_db(floor_dbfs)
    shares = {from_db(db - gain_db): dbfs for db, dbfs in lower.items()}
    back_ends = [
        (from_db(dbfs) - floor * share) / (1.0 - share)
        for share, dbfs in shares.items()
        if share <= from_db(-_LEAST_STEP_DB)
    ]
    back_end = max(back_ends, default=min(from_db(BACK_END_NOISE_DBFS), floor / 2.0))
    back_end = min(max(back_end, 1e-4 * floor), 0.9 * floor, from_db(_LOUDEST_BACK_END_DBFS))
    return NoiseFloor(
        amplified_dbfs=to_db(floor - back_end) - gain_db, back_end_dbfs=to_db(back_end)
    )
