"""The offline problem of `buffered`: potentials under which flow is conserved at every relay.

This takes the place of the paper's master problem and subproblems together. With the potentials Q
and the token's worth V that `worths` defines, every choice of Q bounds the throughput by

    (budget + Σ Pr(i,j) · V_j(i)) / Q_source,

where V_j(i) is the token's worth at the head of segment (i, j). This is the Lagrangian dual of
maximising throughput under the paper's equations (10) and (11), so its least value is the
throughput. The search runs over the logarithms of the *gaps* between neighbours' potentials.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.optimize import minimize

from sdrrelay.engine.actions import LEVELS_DB
from sdrrelay.engine.buffered import BufferedTables
from sdrrelay.engine.master import rival_groups, segment_probabilities
from sdrrelay.engine.plan import Plan, Problem, SegmentPlan
from sdrrelay.engine.segments import Segment, find_segments
from sdrrelay.engine.worths import Worths
from sdrrelay.units import Floats

_LEAST_GAP = 0.15
"""The share of the mean gap that is added to every gap, so that every queue drains.

Across a gap of zero, a relay would have no reason to pass its last packets to its neighbour. Short
queues also do better with gaps that are more even than the optimum for endless ones. The share is
small because it moves the potentials away from that optimum.
"""
_DIFFERENCE_STEPS = (0.1, 0.05, 0.02)
"""The finite-difference step in each round of the search; they change a gap by 10%, 5% and 2%.

The tables make the objective slightly jagged. A wide step sees past that, and the narrower ones
then place the minimum more exactly.
"""
_TOLERANCE = 2e-4
"""A round ends when a step improves the logarithm of the throughput by less than this share. Going
further would refine the plan far beyond the sampling error of its 128 draws."""
_GRADIENTS = 40
"""About how many gradients a round may take, at one evaluation per node each. This is a round limit
on effort: fewer risk stopping short of the minimum, and more lengthen the slowest plans."""
_MOST_CALLS = 320
"""The most evaluations in a round, which is what a chain of eight nodes gets. Each takes a time
that grows with the square of the nodes, so longer chains trade accuracy for planning time."""
_COARSE_SCALES = 23
"""Common scales tried before each round. They are 3 dB apart across `LEVELS_DB`, so one of them is
within 1.5 dB of the best, and the gradient search does the rest."""
_FINE_SHIFTS = sorted(np.linspace(-0.3, 0.3, 21), key=abs)
"""Final corrections to the logarithm of the common scale, smallest first so that a tie changes
least. They reach 1.3 dB either way in steps of 0.13 dB, and the budget controller takes up what
remains."""


def plan_buffered(problem: Problem) -> Plan:
    """Minimise the bound over the potentials, and work out each segment's power and rate there.

    The minimum is too flat to fix the potentials' common scale. That scale sets the power, so it is
    chosen afterwards as the one that comes closest to spending the budget.
    """
    model, full = problem.model, np.array(problem.model.burst_packets)
    # A hop's worth at a level of 0 dB is the budget's energy over a typical packet.
    unit_mj = problem.active_budget_mw * float(np.median(model.burst_s[full > 0] / full[full > 0]))
    worths = Worths.of(model, unit_mj, problem.base_snr_bins, problem.audible_above_db)
    count = problem.statistics.node_count
    airtime = _airtime(problem)
    shares = np.zeros((count, count))  # [end, head]
    for segment, share in airtime.items():
        shares[segment.end, segment.head] = share

    def potentials(log_gaps: Floats) -> Floats:
        gaps_mj = unit_mj * np.exp(log_gaps)
        gaps_mj += _LEAST_GAP * gaps_mj.mean()
        return np.append(np.cumsum(gaps_mj[::-1])[::-1], 0.0)

    def mean_mw(potentials_mj: Floats, row: int) -> float:
        """The mean over all segments of the token's worth (row 0) or of the power spent (row 1)."""
        ends = range(1, count)
        return float(sum(shares[e, : e + 1] @ worths.of_token(potentials_mj, e)[row] for e in ends))

    def log_throughput(log_gaps: Floats) -> float:
        potentials_mj = potentials(log_gaps)
        return float(
            np.log((problem.active_budget_mw + mean_mw(potentials_mj, 0)) / potentials_mj[0])
        )

    log_gaps = _minimum(log_throughput, [np.zeros(count - 1), _likely_log_gaps(problem)])
    potentials_mj = min(
        (potentials(log_gaps + shift) for shift in _FINE_SHIFTS),
        key=lambda potentials_mj: abs(mean_mw(potentials_mj, 1) - problem.active_budget_mw),
    )

    segments = []
    for segment, chance in segment_probabilities(problem.statistics.pattern_probabilities).items():
        worth_mw, power_mw = worths.of_token(potentials_mj, segment.end)[:, segment.head]
        crossing_mj = potentials_mj[segment.head] - potentials_mj[segment.end]
        duty = airtime[segment] / chance
        rate = duty * (worth_mw + power_mw) / crossing_mj
        segments.append(SegmentPlan(segment, chance, power_mw=duty * power_mw, packets_per_s=rate))

    usual_worth_mw = mean_mw(potentials_mj, 0)

    def tables_of(node: int) -> BufferedTables:
        return BufferedTables(
            worths=worths._replace(bins=worths.bins[node + 1 :]),
            potentials_mj=potentials_mj,
            queue_packets=problem.limits.queue_packets,
            audible_above_db=problem.audible_above_db[node].tolist(),
            usual_worth_mw=usual_worth_mw,
            energy_share=problem.active_budget_mw / (problem.active_budget_mw + usual_worth_mw),
            coherence_time_s=model.coherence_time_s,
            fading_depth=model.fading_depth,
        )

    return Plan(
        problem=problem,
        tables_of=tables_of,
        packets_per_s=float(np.exp(log_throughput(log_gaps))),
        segments=tuple(segments),
        bottleneck=int(np.argmin(np.diff(potentials_mj))),
    ).over_all_time()


def _minimum(cost: Callable[[Floats], float], starts: Sequence[Floats]) -> Floats:
    """The logarithms of the gaps that minimise `cost`, searching from the best of `starts`.

    A gradient search alone stalls where every link already runs at its top rate, and on the steps
    of the tables. So each round first scans the common scale. Later rounds also try closing each
    gap altogether, which is right where a relay adds little. Then the gradient search runs.
    """
    lowest, highest = np.log(10 ** (LEVELS_DB[[0, -1]] / 10))
    size, scales = len(starts[0]), np.linspace(lowest, highest, _COARSE_SCALES)
    for step in _DIFFERENCE_STEPS:
        scaled = (start + shift for start in starts for shift in (0.0, *(scales - start.max())))
        best = min((np.clip(point, lowest, highest) for point in scaled), key=cost)
        if step != _DIFFERENCE_STEPS[0]:
            for closed in np.eye(size, dtype=bool):
                best = min(best, np.where(closed, lowest, best), key=cost)
        calls = min(_GRADIENTS * (size + 1), _MOST_CALLS)
        options = {"eps": step, "ftol": _TOLERANCE, "maxfun": calls}
        bounds = [(lowest, highest)] * size
        solution = minimize(cost, best, method="L-BFGS-B", bounds=bounds, options=options)
        starts = [min(best, solution.x, key=cost)]
    return starts[0]


def _likely_log_gaps(problem: Problem) -> Floats:
    """A first guess at the gaps, from each node's quickest way to the destination.

    Links are taken to carry Shannon's rate at the budget's power. The two small floors only keep a
    dead link and a closed gap finite.
    """
    snrs = 10 ** ((problem.statistics.mean_base_snr_db + problem.budget_gain_db) / 10)
    hop_times = 1 / np.maximum(np.log2(1 + snrs), 1e-6)
    onward = np.zeros(len(snrs))
    for node in range(len(snrs) - 2, -1, -1):
        onward[node] = np.min(hop_times[node, node + 1 :] + onward[node + 1 :])
    gaps = -np.diff(np.minimum.accumulate(onward))
    return np.asarray(np.log(np.maximum(gaps / gaps.max(), 1e-3)))


def _airtime(problem: Problem) -> Mapping[Segment, float]:
    """Each segment's share of all time: the paper's Pr(i,j), split equally where it takes turns."""
    airtime: dict[Segment, float] = {}
    for pattern, probability in problem.statistics.pattern_probabilities.items():
        segments = find_segments(pattern)
        groups = rival_groups(segments, problem.may_overlap)
        for segment in segments:
            rivals = max(len(group) for group in groups if segment in group)
            airtime[segment] = airtime.get(segment, 0.0) + probability / rivals
    return airtime
