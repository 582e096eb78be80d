"""How fast links fade: the Jakes model, and its fit to measured base SNRs.

The paper needs no coherence time, because it draws a new fade for every frame in its equation (3).
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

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
_SPACING_QUANTILE = 0.05
"""The spacing of the readings is this quantile of the gaps between them. Shorter gaps are too rare
to move the fit."""
_LEAST_SPACINGS = 2.2
"""The shortest coherence time that counts as resolved, as a multiple of that spacing. Two
successive readings then have a correlation of 0.45, well above the first side lobe of J0², which
reaches 0.16."""
_LEAST_FADES = 7.0
"""A survey must last this many coherence times to resolve them. A shorter one shows too little of a
link's variance. Its fit is then more than a quarter too short, and never exceeds a third of the
survey's length, however slowly the links fade."""
_BOUND_MARGIN = 1.4
"""A bound lies this factor beyond the fit, which is about as far as one link's fit scatters."""
_CHANGE_DEVIATION = 2.2
"""The standard deviation of a pair's squared change, divided by its mean. It is √5 for independent
Rayleigh fades."""

Readings = tuple[Floats, Floats]
"""A link's times in s, and its base SNRs in dB."""


class Coherence(NamedTuple):
    """A fitted coherence time. If a bound is set, `time_s` is only a guess to plan with."""

    time_s: float  # infinite if no fading was seen
    at_least_s: float | None = None  # zero if no link was heard often enough to tell
    at_most_s: float | None = None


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


def estimate_coherence(links: Iterable[Readings]) -> Coherence:
    """Fit the coherence time, or bound it where the readings are too far apart or too brief."""
    links = [link for link in links if len(link[0]) >= _LEAST_READINGS]
    if not links:
        return Coherence(math.inf, at_least_s=0.0)
    span_s = float(np.median([np.ptp(times_s) for times_s, _ in links]))
    if _are_static(links):  # a link at the top of a fade stays level for about a coherence time
        return Coherence(math.inf, at_least_s=span_s / 2)

    links = [link for link in links if spread_db(link[1]) >= _STATIC_SPREAD_DB]
    lag_s, change = _changes(links)
    fit_s = _fit_s(lag_s, change)
    gaps_s = np.concatenate([np.diff(times_s) for times_s, _ in links])
    spacing_s = max(float(np.quantile(gaps_s, _SPACING_QUANTILE)), float(lag_s.min()))
    if fit_s < _LEAST_SPACINGS * spacing_s or not _are_correlated(change[lag_s < fit_s / 2]):
        at_most_s = _BOUND_MARGIN * max(_LEAST_SPACINGS * spacing_s, fit_s)
        is_fitted = _are_correlated(change[lag_s <= spacing_s])
        return Coherence(fit_s if is_fitted else spacing_s / 2, at_most_s=at_most_s)
    if fit_s > span_s / _LEAST_FADES:
        return Coherence(fit_s, at_least_s=fit_s / _BOUND_MARGIN)
    return Coherence(fit_s)


def drift_db(links: Iterable[Readings]) -> float:
    """The RMS change of the links' medians from the first half of their readings to the second.

    On static links, the part that measurement noise could explain (two standard deviations) is
    subtracted. The median of n normal readings has a standard deviation of 1.25 σ/√n.
    """
    links = [link for link in links if len(link[0]) >= _LEAST_READINGS]
    if not links:
        return 0.0
    halves = ([np.median(half) for half in np.array_split(db, 2)] for _, db in links)
    squared = float(np.mean([(second - first) ** 2 for first, second in halves]))
    if _are_static(links):
        noise = [1.25**2 * 2 * spread_db(np.diff(db)) ** 2 / len(db) for _, db in links]
        squared -= 2**2 * float(np.mean(noise))
    return math.sqrt(max(squared, 0.0))


def _are_static(links: Sequence[Readings]) -> bool:
    return bool(np.median([spread_db(db) for _, db in links]) < _STATIC_SPREAD_DB)


def _are_correlated(change: Floats) -> bool:
    """Whether these changes are smaller than independent fades' by two standard errors."""
    if not len(change):
        return False
    return bool(change.mean() * (1 + 2 * _CHANGE_DEVIATION / math.sqrt(len(change))) < 1)


def _changes(links: Sequence[Readings]) -> tuple[Floats, Floats]:
    """For pairs of readings, the lag, and half the squared change of power over its variance."""
    lags, changes = [], []
    for times_s, base_snrs_db in links:
        power = 10 ** (base_snrs_db / 10)
        for step in _PAIR_STEPS:
            lags.append(times_s[step:] - times_s[:-step])
            changes.append((power[step:] - power[:-step]) ** 2 / (2 * power.var()))
    return np.maximum(np.concatenate(lags), 1e-6), np.concatenate(changes)


def _fit_s(lag_s: Floats, change: Floats) -> float:
    """Under the Jakes model, the mean change over a lag is 1 − J0².

    The fit compares the square roots of both sides, because the errors grow with the change itself.
    It looks from half the shortest lag to four times the longest, since the readings say little
    about times further out.
    """
    _, group = np.unique(np.round(_GROUPS_PER_OCTAVE * np.log2(lag_s)), return_inverse=True)
    counts = np.bincount(group)
    group_lag_s = np.bincount(group, lag_s) / counts
    group_change = np.bincount(group, change) / counts
    candidates_s = np.geomspace(group_lag_s[0] / 2, group_lag_s[-1] * 4, _CANDIDATES)
    model = 1 - correlation(group_lag_s, candidates_s[:, None]) ** 2
    misfit = (np.sqrt(model) - np.sqrt(group_change)) ** 2 @ np.sqrt(counts)
    return float(candidates_s[np.argmin(misfit)])
