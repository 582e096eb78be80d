"""The master problem: share power and time between segments so that most reaches the end.

The paper maximises the smallest section rate, which only bounds what arrives. Here flow is
conserved at every relay, which makes a linear program over points of each segment's curve.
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
    """A segment's operating points while it is on the air."""

    rate: Floats  # packets per second
    power_mw: Floats


@dataclass(frozen=True, eq=False)
class Allocation:
    """The optimum and its prices. Rates and powers are averages over all time."""

    throughput: float  # packets per second
    rate: Mapping[Segment, float]
    power_mw: Mapping[Segment, float]
    potentials: Floats  # worth of a packet at each node: 0 at the source, 1 at the destination
    power_price: float  # packets per second that one more milliwatt would bring


def segment_probabilities(patterns: Mapping[Pattern, float]) -> dict[Segment, float]:
    """How often each segment exists."""
    probabilities: dict[Segment, float] = {}
    for pattern, probability in patterns.items():
        for segment in find_segments(pattern):
            probabilities[segment] = probabilities.get(segment, 0.0) + probability
    return dict(sorted(probabilities.items()))


def rival_groups(segments: Sequence[Segment], may_overlap: Overlap) -> list[list[Segment]]:
    """Sets of segments that must all take turns with each other; every segment is in one."""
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
    """Maximise the end-to-end flow. Segments may idle, and share time between their points."""
    node_count = len(next(iter(patterns)))
    rate_unit = max((float(curve.rate.max()) for curve in curves.values()), default=0.0) or 1.0
    limits, flows = _Rows(), _Rows()
    budget_row = limits.new(1.0)
    for _ in range(1, node_count):
        flows.new(0.0)  # what node m receives less what it sends, in row m - 1
    flows.add(node_count - 2, 0, -1.0)  # column 0 is the throughput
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
        power_price=-float(solution.ineqlin.marginals[budget_row]) * rate_unit / (budget_mw or 1.0),
    )
