"""Estimates how long a node stays busy or free, from one sensing result per period.

A *spell* is an unbroken stretch of time in which a node is busy, or in which it is free.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

_CHANCE = 0.01  # the significance level of the test that successive results are correlated
_LEAST_CORRELATION = 0.1
"""The least correlation between successive results that is used. Below it, the correlation time is
under half a sensing period, and spells that are not quite exponential would bias the estimate
badly."""
_LEAST_SPELLS = 5  # this many spells must have ended before they count as too short to measure


@dataclass(frozen=True)
class SpellLength:
    """The mean length of a spell, or a bound on it. Only one field is set.

    survey.json stores these fields under their names.
    """

    mean_s: float | None = None
    at_least_s: float | None = None
    at_most_s: float | None = None


@dataclass(frozen=True)
class NodeSpells:
    busy: SpellLength | None  # None if the node was never in that state
    free: SpellLength | None
    busy_share: float
    onset_share: float  # the share of the free periods that were followed by a busy one
    switches: int
    # successive results are uncorrelated, so the spells are too short to measure
    is_flickering: bool


def node_spells(busy: NDArray[np.bool_], period_s: float) -> NodeSpells:
    """Estimate one node's mean busy and free times, assuming that both are exponential.

    Sensing misses spells that fall between two quiet periods, so the sensed spells are too long on
    average. The correlation of successive results, exp(−period / τ), corrects for that: busy spells
    have the mean τ / free share, and free spells have the mean τ / busy share.
    """
    # States are 0 for free and 1 for busy. `steps[a][b]` counts the steps from state a to state b.
    steps = np.bincount(2 * busy[:-1] + busy[1:], minlength=4).reshape(2, 2).tolist()
    endings, periods = (steps[0][1], steps[1][0]), (int((~busy).sum()), int(busy.sum()))
    leaving = [ended / max(sum(row), 1) for ended, row in zip(endings, steps, strict=True)]
    correlation, rare = 1 - sum(leaving), int(periods[1] < periods[0])
    by_chance = bdtrc(steps[rare][rare] - 1, sum(steps[rare]), periods[rare] / len(busy))
    has_memory = correlation >= _LEAST_CORRELATION and by_chance < _CHANCE
    is_flickering = not has_memory and endings[rare] >= _LEAST_SPELLS

    def length(state: int) -> SpellLength | None:
        if not periods[state]:
            return None
        if not endings[state]:
            return SpellLength(at_least_s=_rounded(periods[state] * period_s))
        sensed_s = period_s / leaving[state]
        if is_flickering or not steps[state][state]:
            return SpellLength(at_most_s=_rounded(sensed_s))
        missed = (1 - correlation) / -math.log(correlation) if has_memory else 1.0
        return SpellLength(mean_s=_rounded(sensed_s * missed))

    return NodeSpells(
        busy=length(1),
        free=length(0),
        busy_share=periods[1] / len(busy),
        onset_share=leaving[0],
        switches=sum(endings),
        is_flickering=is_flickering,
    )


def _rounded(time_s: float) -> float:
    return float(f"{time_s:.3g}")
