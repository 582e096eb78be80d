"""The offline problem of `buffered`: potentials under which flow is conserved at every relay.

It is the dual of maximising throughput, and convex: the least value over the potentials of
(budget + Σ Pr(segment) · V(segment)) / U_source is the throughput.
"""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize

from sdrrelay.engine.actions import LEVELS_DB, most_valuable_actions
from sdrrelay.engine.buffered import BufferedPolicy, BufferedTables, Worths
from sdrrelay.engine.master import rival_groups, segment_probabilities
from sdrrelay.engine.plan import Plan, Problem, SegmentPlan
from sdrrelay.engine.segments import Segment, find_segments
from sdrrelay.units import Floats

_LEAST_GAP = 0.05  # of the mean gap between neighbours' potentials, so that every queue drains


def plan_buffered(problem: Problem) -> Plan:
    worths = _worths(problem)
    count = problem.statistics.node_count
    airtime = _airtime(problem)
    shares = np.zeros((count, count))  # [end, head]
    for segment, share in airtime.items():
        shares[segment.end, segment.head] = share
    state = np.ones((count, 3))  # every queue can send and take a full burst

    def token_worths(potentials_mj: Floats, end: int) -> Floats:
        state[:, 0] = potentials_mj
        return worths.of_token(state, 0, end)

    def potentials(log_gaps: Floats) -> Floats:
        gaps_mj = worths.unit_mj * np.exp(log_gaps)
        gaps_mj += _LEAST_GAP * gaps_mj.mean()
        return np.append(np.cumsum(gaps_mj[::-1])[::-1], 0.0)

    def log_throughput(log_gaps: Floats) -> float:
        potentials_mj = potentials(log_gaps)
        worth_mw = sum(
            shares[end, : end + 1] @ token_worths(potentials_mj, end)[0] for end in range(1, count)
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
        worth_mw, power_mw = token_worths(potentials_mj, segment.end)[:, segment.head]
        crossing_mj = potentials_mj[segment.head] - potentials_mj[segment.end]
        duty = airtime[segment] / chance
        rate = duty * (worth_mw + power_mw) / crossing_mj
        segments.append(SegmentPlan(segment, chance, float(duty * power_mw), float(rate)))
    shared = BufferedTables(problem.model, worths, potentials_mj, problem.audible_above_db)
    return Plan(
        problem,
        lambda node_plan: BufferedPolicy(node_plan, shared),
        float(np.exp(solution.fun)),
        tuple(segments),
        int(np.argmin(np.diff(potentials_mj))),
    )


def _worths(problem: Problem) -> Worths:
    model, limits = problem.model, problem.limits
    usable = model.burst_s > 0
    packet_s = np.median(model.burst_s[usable] / np.array(model.burst_packets)[usable])
    unit_mj = problem.budget_mw * float(packet_s)
    actions = most_valuable_actions(model, unit_mj * 10 ** (LEVELS_DB / 10))
    count = problem.statistics.node_count
    of_use = (problem.audible_above_db < limits.max_gain_db) | np.eye(count, k=1, dtype=bool)
    reach = count - 1 - np.argmax(of_use[:, ::-1], axis=1)
    rate, power_mw = actions.success / actions.time_s, actions.energy_mj / actions.time_s
    return Worths(problem.gain_bins, reach, unit_mj, actions, rate, power_mw)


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
