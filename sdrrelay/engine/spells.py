"""How long a node stays busy or free, as far as one verdict in each sensing period can show it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

_CHANCE = 0.01  # that verdicts without any memory pass for spells of a measurable length
_LEAST_CORRELATION = 0.1
"""Between successive verdicts. Below it the correlation time is under half a sensing period, and a
slight departure from exponential spells would move the estimate by much."""
_LEAST_SPELLS = 5  # so many must have ended before the survey may call spells too short to measure


@dataclass(frozen=True)
class SpellLength:
    """A mean, or a bound on it."""

    mean_s: float | None = None
    at_least_s: float | None = None
    at_most_s: float | None = None


@dataclass(frozen=True)
class NodeSpells:
    busy: SpellLength | None  # None if the node was never in that state
    free: SpellLength | None
    busy_share: float
    onset_share: float  # of the free periods, those that a busy one followed
    switches: int
    is_flickering: bool  # one verdict says nothing about the next


def node_spells(busy: NDArray[np.bool_], period_s: float) -> NodeSpells:
    """The means are those of exponential on and off times.

    Sensing misses spells that fall between two quiet periods, so the sensed ones are too long. The
    correlation of successive verdicts, exp(−period / τ), corrects that: on-times have the mean
    τ / free share, and off-times τ / busy share.
    """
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
