"""How fast links fade: the Jakes model, and its fit to measured gains."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import j0

from sdrrelay.units import Floats

_DOPPLER_TIMES_COHERENCE = 0.423
_STATIC_SPREAD_DB = 0.8  # over twice the deviation of a probe's estimate
_LEAST_READINGS = 8


def correlation(lag_s: Floats | float, coherence_time_s: Floats | float) -> Floats:
    """Correlation of a link's complex amplitude over a lag: J0(2π f_d τ), f_d = 0.423 / T_c."""
    return np.asarray(j0(2 * np.pi * _DOPPLER_TIMES_COHERENCE * lag_s / coherence_time_s))


def spread_db(base_snrs_db: Floats) -> float:
    """A deviation that a few wild readings do not move: 0.74 of the interquartile range."""
    low_db, high_db = np.percentile(base_snrs_db, [25, 75])
    return 0.74 * float(high_db - low_db)


def estimate_coherence_time_s(links: Iterable[tuple[Floats, Floats]]) -> float:
    """Fit the coherence time to each link's (times in s, gains in dB); infinite if static.

    Half the mean squared change of power over a lag, over the power's variance, is 1 - J0².
    """
    lags, changes, spreads_db = [], [], []
    for times_s, base_snrs_db in links:
        if len(times_s) < _LEAST_READINGS:
            continue
        spreads_db.append(spread_db(base_snrs_db))
        if spreads_db[-1] < _STATIC_SPREAD_DB:
            continue
        power = 10 ** (base_snrs_db / 10)
        for step in (1, 2, 4, 8, 16, 32):
            lags.append(times_s[step:] - times_s[:-step])
            changes.append((power[step:] - power[:-step]) ** 2 / (2 * power.var()))
    if not lags or np.median(spreads_db) < _STATIC_SPREAD_DB:
        return math.inf

    lag_s = np.maximum(np.concatenate(lags), 1e-6)
    _, group = np.unique(np.round(3 * np.log2(lag_s)), return_inverse=True)
    counts = np.bincount(group)
    group_lag_s = np.bincount(group, lag_s) / counts
    group_change = np.bincount(group, np.concatenate(changes)) / counts
    candidates_s = np.geomspace(group_lag_s[0] / 2, group_lag_s[-1] * 4, 400)
    model = 1 - correlation(group_lag_s, candidates_s[:, None]) ** 2
    # Comparing roots evens out the errors, which grow with the change itself.
    misfit = (np.sqrt(model) - np.sqrt(group_change)) ** 2 @ np.sqrt(counts)
    return float(candidates_s[np.argmin(misfit)])
