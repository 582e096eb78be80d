"""The offline problem of `buffered`: potentials under which flow is conserved at every relay.

It is the dual of maximising throughput, and convex: the least value over the potentials of
(budget + Σ Pr(segment) · V(segment)) / U_source is the throughput.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.optimize import minimize

from sdrrelay.engine.actions import LEVELS_DB
from sdrrelay.engine.buffered import BufferedPolicy, BufferedTables
from sdrrelay.engine.master import rival_groups, segment_probabilities
from sdrrelay.engine.plan import Plan, Problem, SegmentPlan
from sdrrelay.engine.segments import Segment, find_segments
from sdrrelay.engine.worths import Worths
from sdrrelay.units import Floats

_LEAST_GAP = 0.05  # of the mean gap between neighbours' potentials, so that every queue drains
_DIFFERENCE_STEPS = (0.1, 0.05, 0.02)
_MOST_CALLS = 320  # in a round; each takes a time that grows with the square of the nodes


def plan_buffered(problem: Problem) -> Plan:
    worths = Worths(problem)
    count = problem.statistics.node_count
    airtime = _airtime(problem)
    shares = np.zeros((count, count))  # [end, head]
    for segment, share in airtime.items():
        shares[segment.end, segment.head] = share

    def potentials(log_gaps: Floats) -> Floats:
        gaps_mj = worths.unit_mj * np.exp(log_gaps)
        gaps_mj += _LEAST_GAP * gaps_mj.mean()
        return np.append(np.cumsum(gaps_mj[::-1])[::-1], 0.0)

    def mean_mw(potentials_mj: Floats, row: int) -> float:
        """Row 0 is the tokens' worth, and row 1 the power that they spend."""
        ends = range(1, count)
        return float(sum(shares[e, : e + 1] @ worths.of_token(potentials_mj, e)[row] for e in ends))

    def log_throughput(log_gaps: Floats) -> float:
        potentials_mj = potentials(log_gaps)
        return float(np.log((problem.budget_mw + mean_mw(potentials_mj, 0)) / potentials_mj[0]))

    log_gaps = _minimum(log_throughput, [np.zeros(count - 1), _likely_log_gaps(problem)])
    # The minimum is too flat to fix the common scale; the right one spends the budget.
    potentials_mj = min(
        (potentials(log_gaps + shift) for shift in sorted(np.linspace(-0.3, 0.3, 21), key=abs)),
        key=lambda potentials_mj: abs(mean_mw(potentials_mj, 1) - problem.budget_mw),
    )

    segments = []
    for segment, chance in segment_probabilities(problem.statistics.pattern_probabilities).items():
        worth_mw, power_mw = worths.of_token(potentials_mj, segment.end)[:, segment.head]
        crossing_mj = potentials_mj[segment.head] - potentials_mj[segment.end]
        duty = airtime[segment] / chance
        rate = duty * (worth_mw + power_mw) / crossing_mj
        segments.append(SegmentPlan(segment, chance, float(duty * power_mw), float(rate)))
    shared = BufferedTables(
        worths, potentials_mj, problem.limits.queue_packets, problem.audible_above_db
    )
    return Plan(
        problem,
        lambda node_plan: BufferedPolicy(node_plan, shared),
        float(np.exp(log_throughput(log_gaps))),
        tuple(segments),
        int(np.argmin(np.diff(potentials_mj))),
    )


def _minimum(cost: Callable[[Floats], float], starts: Sequence[Floats]) -> Floats:
    """Gradient steps stall where every link runs flat out, and on the steps of the tables.

    So each round first scans the common scale, and then tries to close each gap altogether, which
    is right where a relay adds little.
    """
    lowest, highest = np.log(10 ** (LEVELS_DB[[0, -1]] / 10))
    size, scales = len(starts[0]), np.linspace(lowest, highest, 23)
    for step in _DIFFERENCE_STEPS:
        scaled = (start + shift for start in starts for shift in (0.0, *(scales - start.max())))
        best = min((np.clip(point, lowest, highest) for point in scaled), key=cost)
        for closed in np.eye(size, dtype=bool) if step != _DIFFERENCE_STEPS[0] else ():
            best = min(best, np.where(closed, lowest, best), key=cost)
        calls = min(40 * (size + 1), _MOST_CALLS)
        options = {"eps": step, "ftol": 2e-4, "maxfun": calls}
        bounds = [(lowest, highest)] * size
        solution = minimize(cost, best, method="L-BFGS-B", bounds=bounds, options=options)
        starts = [min(best, solution.x, key=cost)]
    return starts[0]


def _likely_log_gaps(problem: Problem) -> Floats:
    """From each node's quickest way to the destination, at Shannon's rates and the budget."""
    snrs = 10 ** ((problem.statistics.mean_base_snr_db + problem.budget_gain_db) / 10)
    hop_times = 1 / np.maximum(np.log2(1 + snrs), 1e-6)
    onward = np.zeros(len(snrs))
    for node in range(len(snrs) - 2, -1, -1):
        onward[node] = np.min(hop_times[node, node + 1 :] + onward[node + 1 :])
    gaps = -np.diff(np.minimum.accumulate(onward))
    return np.asarray(np.log(np.maximum(gaps / gaps.max(), 1e-3)))


def _airtime(problem: Problem) -> Mapping[Segment, float]:
    """Each segment's share of all time, if rivals take equal turns."""
    airtime: dict[Segment, float] = {}
    for pattern, probability in problem.statistics.pattern_probabilities.items():
        segments = find_segments(pattern)
        groups = rival_groups(segments, problem.may_overlap)
        for segment in segments:
            rivals = max(len(group) for group in groups if segment in group)
            airtime[segment] = airtime.get(segment, 0.0) + probability / rivals
    return airtime
