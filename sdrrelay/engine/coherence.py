"""How fast links fade: the Jakes model, and its fit to measured base SNRs.

The paper needs no coherence time, because it draws a new fade for every frame in its equation (3).
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import j0

from sdrrelay.units import Floats

_DOPPLER_TIMES_COHERENCE = 0.423
"""The usual convention for the coherence time, √(9/16π) divided by the greatest Doppler shift."""
_STATIC_SPREAD_DB = 0.8
"""A link whose readings spread less than this counts as static. It is over twice the deviation of a
good probe's reading, so measurement noise alone is not mistaken for fading."""
_LEAST_READINGS = 8
"""A link with fewer readings is left out, because each quartile would rest on less than two of
them."""
_PAIR_STEPS = (1, 2, 4, 8, 16, 32)
"""Each reading is compared with those this many places later. Doubling covers a wide range of lags
with few pairs, which matters because the coherence time is not known beforehand."""
_GROUPS_PER_OCTAVE = 3
"""Pairs are averaged in groups whose lags lie within 26% of each other. Wider groups would smear
the curve that is fitted, and narrower ones would hold too few pairs."""
_CANDIDATES = 400
"""The coherence times that are tried. Even over five decades they are only 3% apart."""


def doppler_rad_per_s(coherence_time_s: float) -> float:
    """The greatest Doppler shift as an angular frequency, 2π f_d. It is zero on static links."""
    return 2 * math.pi * _DOPPLER_TIMES_COHERENCE / coherence_time_s


def correlation(lag_s: Floats | float, coherence_time_s: Floats | float) -> Floats:
    """Correlation of a link's complex amplitude over a lag: J0(2π f_d τ), f_d = 0.423 / T_c."""
    return np.asarray(j0(2 * np.pi * _DOPPLER_TIMES_COHERENCE * lag_s / coherence_time_s))


def spread_db(base_snrs_db: Floats) -> float:
    """A standard deviation that a few wild readings do not move.

    It is 0.74 of the interquartile range, which is exact for a normal distribution.
    """
    low_db, high_db = np.percentile(base_snrs_db, [25, 75])
    return 0.74 * float(high_db - low_db)


def estimate_coherence_time_s(links: Iterable[tuple[Floats, Floats]]) -> float:
    """Fit the coherence time to each link's (times in s, base SNRs in dB); infinite if static.

    Under the Jakes model, half the mean squared change of power over a lag, divided by the power's
    variance, is 1 − J0². The fit compares the square roots of both sides, because the errors grow
    with the change itself. It looks from half the shortest lag to four times the longest, since the
    readings say little about times further out.
    """
    lags, changes, spreads_db = [], [], []
    for times_s, base_snrs_db in links:
        if len(times_s) < _LEAST_READINGS:
            continue
        spreads_db.append(spread_db(base_snrs_db))
        if spreads_db[-1] < _STATIC_SPREAD_DB:
            continue
        power = 10 ** (base_snrs_db / 10)
        for step in _PAIR_STEPS:
            lags.append(times_s[step:] - times_s[:-step])
            changes.append((power[step:] - power[:-step]) ** 2 / (2 * power.var()))
    if not lags or np.median(spreads_db) < _STATIC_SPREAD_DB:
        return math.inf

    lag_s = np.maximum(np.concatenate(lags), 1e-6)
    _, group = np.unique(np.round(_GROUPS_PER_OCTAVE * np.log2(lag_s)), return_inverse=True)
    counts = np.bincount(group)
    group_lag_s = np.bincount(group, lag_s) / counts
    group_change = np.bincount(group, np.concatenate(changes)) / counts
    candidates_s = np.geomspace(group_lag_s[0] / 2, group_lag_s[-1] * 4, _CANDIDATES)
    model = 1 - correlation(group_lag_s, candidates_s[:, None]) ** 2
    misfit = (np.sqrt(model) - np.sqrt(group_change)) ** 2 @ np.sqrt(counts)
    return float(candidates_s[np.argmin(misfit)])
