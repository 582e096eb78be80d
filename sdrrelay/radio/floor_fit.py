"""Fits a receiver's noise floor at all gains to measurements at a few gains."""

from collections.abc import Mapping

from sdrrelay.radio.base import NoiseFloor
from sdrrelay.radio.levels import BACK_END_NOISE_DBFS
from sdrrelay.units import from_db, to_db

# With a smaller gain step, measurement error would swamp the estimate of the back-end noise.
_LEAST_STEP_DB = 10.0
_LOUDEST_BACK_END_DBFS = BACK_END_NOISE_DBFS + 12.0  # a higher level must be a signal


def fit_noise_floor(gain_db: float, floor_dbfs: float, lower: Mapping[float, float]) -> NoiseFloor:
    """Fit a floor that is exact at `gain_db`, and not below any of the `lower` measurements.

    `lower` maps lower receive gains to their floors. The fit errs high, because a detector that
    starts a little too high soon learns the true floor, while one that starts too low reports a
    busy band for ever. If `lower` is empty, the back-end noise is the nominal one.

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
