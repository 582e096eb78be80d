"""The offline problem of `buffered`: potentials under which flow is conserved at every relay.

It is the dual of maximising throughput, and convex: the least value over the potentials of
(budget + Σ Pr(segment) · V(segment)) / U_source is the throughput.
"""

from collections.abc import Mapping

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

    def log_throughput(log_gaps: Floats) -> float:
        potentials_mj = potentials(log_gaps)
        worth_mw = sum(
            shares[end, : end + 1] @ worths.of_token(potentials_mj, end)[0]
            for end in range(1, count)
        )
        return float(np.log((problem.budget_mw + worth_mw) / potentials_mj[0]))

    lowest, highest = np.log(10 ** (LEVELS_DB[[0, -1]] / 10))
    starts = (np.full(count - 1, gap) for gap in np.linspace(lowest, highest, 23))
    solution = minimize(
        log_throughput,
        min(starts, key=log_throughput),
        method="L-BFGS-B",
        bounds=[(lowest, highest)] * (count - 1),
        options={"eps": 0.02, "maxiter": 40, "ftol": 1e-5, "maxfun": 60 * count},
    )
    potentials_mj = potentials(solution.x)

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
        float(np.exp(solution.fun)),
        tuple(segments),
        int(np.argmin(np.diff(potentials_mj))),
    )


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
