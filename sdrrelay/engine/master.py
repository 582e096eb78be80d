"""The master problem: share power and time between segments so that most reaches the end.

This is the paper's Problem 2, equations (16) and (17), with three changes:

- The paper maximises the smallest rate through any section, which is a cut between two neighbours.
  That only bounds what arrives, because it lets a segment's head send packets that it never
  received. Here flow is conserved at every relay, as the paper's equation (11) first asks.
- The paper's segments never interfere. Here those that would disturb each other take turns.
- The paper searches by gradient (Algorithm 2). Here each segment shares its time between points of
  its curve, which makes the problem a linear program that is solved exactly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from sdrrelay.engine.segments import Overlap, Segment, find_segments
from sdrrelay.engine.statistics import Pattern
from sdrrelay.errors import RunError
from sdrrelay.units import Floats


@dataclass(frozen=True, eq=False)
class SegmentCurve:
    """A segment's rate against its mean power while it is on the air, as arrays [point].

    These are points of the paper's U_ij(P̄_ij). `rate` is in packets per second.
    """

    rate: Floats
    power_mw: Floats


@dataclass(frozen=True, eq=False)
class Allocation:
    """The master problem's optimum, and its prices.

    Rates are in packets per second. Rates and powers are averages over all time, so a segment's
    `rate` is the paper's Pr(i,j)·U_ij, its `power_mw` is Pr(i,j)·P̄_ij, and `throughput` is Ū.
    """

    throughput: float
    rate: Mapping[Segment, float]
    power_mw: Mapping[Segment, float]
    potentials: Floats
    """[node]: the throughput that one more packet at this node would add; 0 at the source and 1 at
    the destination. These are the dual prices of flow conservation."""
    budget_dual: float
    """The throughput that one more milliwatt would add: the dual price of equation (17)."""


def segment_probabilities(patterns: Mapping[Pattern, float]) -> dict[Segment, float]:
    """The paper's Pr(i,j): the total probability of the patterns that contain each segment."""
    probabilities: dict[Segment, float] = {}
    for pattern, probability in patterns.items():
        for segment in find_segments(pattern):
            probabilities[segment] = probabilities.get(segment, 0.0) + probability
    return dict(sorted(probabilities.items()))


def rival_groups(segments: Sequence[Segment], may_overlap: Overlap) -> list[list[Segment]]:
    """Group the *rivals*: segments that may not be on the air together, and so must take turns.

    Every segment is in at least one group, which may hold only that segment.
    """
    groups: list[list[Segment]] = []
    for seed in segments:
        group = [seed]
        for other in segments:
            if other != seed and not any(may_overlap(other, member) for member in group):
                group.append(other)
        if sorted(group) not in groups:
            groups.append(sorted(group))
    return groups


class _Rows:
    """Sparse constraints, added term by term."""

    def __init__(self) -> None:
        self.bounds: list[float] = []
        self._terms: list[tuple[int, int, float]] = []

    def new(self, bound: float) -> int:
        """Start a constraint with this right-hand side, and return its row."""
        self.bounds.append(bound)
        return len(self.bounds) - 1

    def add(self, row: int, column: int, value: float) -> None:
        self._terms.append((row, column, value))

    def matrix(self, columns: int) -> coo_array:
        rows, places, values = zip(*self._terms, strict=True)
        return coo_array((values, (rows, places)), shape=(len(self.bounds), columns))


def allocate(
    curves: Mapping[Segment, SegmentCurve],
    patterns: Mapping[Pattern, float],
    may_overlap: Overlap,
    budget_mw: float | None,
) -> Allocation:
    """Maximise the end-to-end flow within the budget, or with no limit on power if that is None.

    Variable 0 is the throughput. Then comes one variable for each point of each curve: the share of
    all time that the segment spends at that point. Last come the turns, one for each segment in
    each pattern where it has rivals. The constraints are:

    - Power: the points' powers, weighted by their shares, stay within the budget. This is
      equation (17).
    - Flow: each relay sends what it receives, and the destination receives the throughput. Node m
      has row m − 1 of `flows`. This is equation (11), as an equality because a segment may idle.
    - Time: a segment's shares add up to no more than the patterns in which it has no rival, plus
      its turns in the others. Without rivals that limit is Pr(i,j).
    - Turns: within a pattern, the turns of a group of rivals add up to no more than the pattern's
      probability. The paper has no such constraint.

    Powers are divided by the budget and rates by the highest one, to suit the solver's tolerances.
    """
    node_count = len(next(iter(patterns)))
    rate_unit = max((float(curve.rate.max()) for curve in curves.values()), default=0.0) or 1.0
    limits, flows = _Rows(), _Rows()
    budget_row = limits.new(1.0)
    for _ in range(1, node_count):
        flows.new(0.0)
    flows.add(node_count - 2, 0, -1.0)
    limits.add(budget_row, 0, 0.0)

    columns = 1
    time_rows, spans = {}, {}
    for segment, curve in curves.items():
        time_rows[segment] = limits.new(0.0)
        spans[segment] = slice(columns, columns + len(curve.rate))
        for rate, power_mw in zip(curve.rate.tolist(), curve.power_mw.tolist(), strict=True):
            limits.add(time_rows[segment], columns, 1.0)
            if budget_mw is not None:
                limits.add(budget_row, columns, power_mw / budget_mw)
            flows.add(segment.end - 1, columns, rate / rate_unit)
            if segment.head > 0:
                flows.add(segment.head - 1, columns, -rate / rate_unit)
            columns += 1

    for pattern, probability in patterns.items():
        present = [segment for segment in find_segments(pattern) if segment in curves]
        shares: dict[Segment, int] = {}
        for group in rival_groups(present, may_overlap):
            if len(group) == 1:
                limits.bounds[time_rows[group[0]]] += probability
                continue
            row = limits.new(probability)
            for segment in group:
                if segment not in shares:
                    shares[segment] = columns
                    limits.add(time_rows[segment], columns, -1.0)
                    columns += 1
                limits.add(row, shares[segment], 1.0)

    objective = np.zeros(columns)
    objective[0] = -1.0
    solution = linprog(
        objective, limits.matrix(columns), limits.bounds, flows.matrix(columns), flows.bounds
    )
    if not solution.success:
        raise RunError(f"the master problem has no solution: {solution.message}")
    times = {segment: solution.x[span] for segment, span in spans.items()}
    return Allocation(
        throughput=float(solution.x[0]) * rate_unit,
        rate={segment: float(times[segment] @ curves[segment].rate) for segment in curves},
        power_mw={segment: float(times[segment] @ curves[segment].power_mw) for segment in curves},
        potentials=np.concatenate([[0.0], solution.eqlin.marginals]),
        budget_dual=-float(solution.ineqlin.marginals[budget_row]) * rate_unit / (budget_mw or 1.0),
    )
