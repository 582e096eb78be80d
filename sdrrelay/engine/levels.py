"""Chooses each segment's power level, given a recursion's results at all levels."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from sdrrelay.engine.actions import LEVELS_DB, UNUSABLE
from sdrrelay.engine.master import Allocation, SegmentCurve, allocate
from sdrrelay.engine.plan import Problem, SegmentPlan
from sdrrelay.engine.segments import Segment
from sdrrelay.units import Floats

_LEVEL_SPREAD_DB = 3.0
"""How far a segment's level may lie from the flow-weighted mean of all segments' levels.

The linear program leaves a segment with spare capacity idle or very slow. That is harmful in
practice, because queues are finite and packets are waiting in them. Without any spread, though, the
bottleneck would get no extra power. A factor of two is a round compromise: on the demo, 12 dB loses
3% of the throughput, and 0 dB adds 12% to the delay.
"""
_MASTER_LEVELS = slice(None, None, 2)
"""The master problem sees every second level, which halves its variables. It shares time between
neighbouring points, and the final choice is made among all levels, so on the demo nothing is lost.
"""
_IDLE_WEIGHT = 1e-9
"""Keeps the mean level defined when nothing flows. It is negligible beside any real packet rate."""


class Crossing(Protocol):
    """[end, node]: a packet's mean time and energy from a node to an end, at one power level."""

    @property
    def time_s(self) -> Floats: ...

    @property
    def energy_mj(self) -> Floats: ...


def segment_curve(to_go: Sequence[Crossing], segment: Segment) -> SegmentCurve:
    """A segment's rate and mean power at each level; both are zero where it cannot be crossed.

    With T and E a packet's time and energy, they are 1/E[T] and E[E]/E[T], which is what packets
    sent back to back achieve. The paper's equations (7) and (8) take E[1/T] and E[E/T] instead.
    """
    time_s = np.array([level.time_s[segment.end, segment.head] for level in to_go])
    energy_mj = np.array([level.energy_mj[segment.end, segment.head] for level in to_go])
    usable = time_s < UNUSABLE
    return SegmentCurve(usable / time_s, usable * energy_mj / time_s)


def allocate_at(problem: Problem, curves: Mapping[Segment, SegmentCurve], at: slice) -> Allocation:
    """Solve the master problem over the levels `at` of every curve."""
    points = {s: SegmentCurve(curve.rate[at], curve.power_mw[at]) for s, curve in curves.items()}
    patterns = problem.statistics.pattern_probabilities
    return allocate(points, patterns, problem.may_overlap, problem.active_budget_mw)


def priced_levels(
    problem: Problem, curves: Mapping[Segment, SegmentCurve], probabilities: Mapping[Segment, float]
) -> tuple[dict[Segment, float], Allocation]:
    """Solve the master problem, and give each segment the level that earns most at its prices.

    A segment earns its rate times the rise in potential from its head to its end, and pays the
    budget's dual price for what it spends. This choice replaces the search for λ in Step 3 of
    Algorithm 1. The levels are then drawn to within `_LEVEL_SPREAD_DB` of their mean, which the
    paper does not do.
    """
    allocation = allocate_at(problem, curves, _MASTER_LEVELS)
    levels_db = {}
    for segment, curve in curves.items():
        worth = allocation.potentials[segment.end] - allocation.potentials[segment.head]
        profit = worth * curve.rate - allocation.budget_dual * curve.power_mw
        profit = np.where(curve.rate > 0, profit, -np.inf)
        levels_db[segment] = float(LEVELS_DB[np.argmax(profit)])
    flows = [allocation.rate[segment] + _IDLE_WEIGHT * probabilities[segment] for segment in curves]
    usual_db = float(np.average(list(levels_db.values()), weights=flows))
    low_db, high_db = usual_db - _LEVEL_SPREAD_DB, usual_db + _LEVEL_SPREAD_DB
    return {s: min(max(level, low_db), high_db) for s, level in levels_db.items()}, allocation


PlanFigures = tuple[float, tuple[SegmentPlan, ...], int]
"""Three fields of a `Plan`: its `packets_per_s`, its `segments` and its `bottleneck`."""


def summarise(allocation: Allocation, probabilities: Mapping[Segment, float]) -> PlanFigures:
    """Restate an allocation for a `Plan`. The bottleneck is where the potential rises most."""
    segments = []
    for segment, rate in allocation.rate.items():
        share = probabilities[segment]
        power_mw = allocation.power_mw[segment] / share
        segments.append(SegmentPlan(segment, share, power_mw=power_mw, packets_per_s=rate / share))
    return allocation.throughput, tuple(segments), int(np.argmax(np.diff(allocation.potentials)))
