"""Plans for the policies that follow the backward recursion."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sdrrelay.engine import recursion
from sdrrelay.engine.actions import (
    LEVELS_DB,
    UNUSABLE,
    Actions,
    cheapest_actions,
    fastest_actions,
)
from sdrrelay.engine.frames import GRID_DB, grid_bins
from sdrrelay.engine.master import Allocation, SegmentCurve, allocate, segment_probabilities
from sdrrelay.engine.paper import DirectPolicy, PerNodePolicy, RecursionPolicy, RecursionTables
from sdrrelay.engine.plan import Plan, Problem, SegmentPlan
from sdrrelay.engine.recursion import CostToGo, HopCosts
from sdrrelay.engine.segments import Segment
from sdrrelay.phy import tables
from sdrrelay.units import Floats

_PROBE_CHOICES_DB = np.arange(-18.0, 10.0, 4.0)  # about the level
_FRESH_FADE = 0.3  # of the coherence time: what waiting for a better fade costs on average
_STATIC_WAIT_S = 100.0
_LEVEL_SPREAD_DB = 3.0


@dataclass(frozen=True)
class Variant:
    """Which of the paper's freedoms a policy has."""

    hops: int
    controls_power: bool
    may_wait: bool
    policy: type[RecursionPolicy] = RecursionPolicy


def plan_recursion(problem: Problem, variant: Variant) -> Plan:
    """Solve the subproblem at every level, then the master problem over the levels."""
    actions, probe_gains_db, costs = hop_costs(problem, variant.controls_power)
    to_go = [
        recursion.solve(problem.base_snr_bins, level, variant.hops, variant.may_wait)
        for level in costs
    ]
    probabilities = segment_probabilities(problem.statistics.pattern_probabilities)
    if variant.policy is PerNodePolicy:
        levels_db, plan = _own_links(problem, to_go)
    else:
        whole = Segment(0, problem.statistics.node_count - 1)
        usable = [whole] if variant.policy is DirectPolicy else list(probabilities)
        curves = {segment: _curve(to_go, segment) for segment in usable}
        choose = _priced_levels if variant.controls_power else _constant_level
        levels_db, allocation = choose(problem, curves, probabilities)
        plan = _summarise(allocation, probabilities)

    weights = [[level.energy_weight, level.time_weight] for level in costs]
    energy_weight, time_weight = np.array(weights).T[:, :, None]
    hop_cost = energy_weight * actions.delivery_energy_mj + time_weight * actions.delivery_time_s
    shared = RecursionTables(
        variant.hops,
        actions,
        hop_cost,
        probe_gains_db,
        to_go,
        levels_db,
        float(np.median(list(levels_db.values()))),
        problem.audible_above_db,
    )
    return Plan(problem, lambda node_plan: variant.policy(node_plan, shared), *plan)


def hop_costs(problem: Problem, controls_power: bool) -> tuple[Actions, Floats, list[HopCosts]]:
    """The power rule's table, the probe gains on offer, and the recursion's input, by level.

    With power control a level is the price of time, and a cost is energy + price × time. Without,
    a level is the one transmit gain, and a cost is time.
    """
    model, limits = problem.model, problem.limits
    tx_gains_db = problem.budget_gain_db + LEVELS_DB
    if controls_power:
        prices_mw = problem.budget_mw * 10 ** (LEVELS_DB / 10)
        actions = cheapest_actions(model, prices_mw)
        weights = [(1.0, price_mw) for price_mw in prices_mw.tolist()]
        # However dear time is, the choices reach well below the cap: a loud probe saturates.
        probe_gains_db = (
            np.minimum(tx_gains_db, limits.tx_gains.max_db)[:, None] + _PROBE_CHOICES_DB
        )
        probe_gains_db = limits.tx_gains.settings_db(probe_gains_db)
    else:
        probe_gains_db = limits.tx_gains.settings_db(tx_gains_db)[:, None]
        actions = fastest_actions(model, probe_gains_db[:, 0])
        weights = [(0.0, 1.0)] * len(LEVELS_DB)

    # What a node takes a link's gain to be, after a probe at each gain: [level, choice, bin].
    probe_snr_db = probe_gains_db[:, :, None] + GRID_DB
    error_db = tables.probe_bias_db(probe_snr_db) - model.probe_margin_db[grid_bins(probe_snr_db)]
    seen = grid_bins(GRID_DB + error_db)
    heard = tables.probe_detection_probability(probe_snr_db) > 0.5
    probing_mj = limits.power_at_0db_gain_mw * 10 ** (probe_gains_db / 10) * model.probe_s
    probing_mj *= limits.probes_per_frame
    frames = actions.per_delivery(actions.frames)

    coherence_s = model.coherence_time_s
    wait_s = _STATIC_WAIT_S if math.isinf(coherence_s) else _FRESH_FADE * coherence_s
    cycle_s = model.sleep_s + model.probing_s
    wait_s = max(wait_s, cycle_s) / model.batch_packets
    costs = [
        HopCosts(
            *weights[level],
            actions.delivery_energy_mj[level, seen[level]]
            + probing_mj[level, :, None] * frames[level, seen[level]],
            np.where(heard[level], actions.delivery_time_s[level, seen[level]], UNUSABLE),
            probing_mj[level] * wait_s / cycle_s,
            wait_s,
        )
        for level in range(len(LEVELS_DB))
    ]
    return actions, probe_gains_db, costs


def _curve(to_go: list[CostToGo], segment: Segment) -> SegmentCurve:
    time_s = np.array([level.time_s[segment.end, segment.head] for level in to_go])
    energy_mj = np.array([level.energy_mj[segment.end, segment.head] for level in to_go])
    usable = time_s < UNUSABLE
    return SegmentCurve(usable / time_s, usable * energy_mj / time_s)


def _priced_levels(
    problem: Problem, curves: Mapping[Segment, SegmentCurve], probabilities: Mapping[Segment, float]
) -> tuple[dict[Segment, float], Allocation]:
    """Each segment's best level at the master problem's prices."""
    coarse = {s: SegmentCurve(curve.rate[::2], curve.power_mw[::2]) for s, curve in curves.items()}
    patterns = problem.statistics.pattern_probabilities
    allocation = allocate(coarse, patterns, problem.may_overlap, problem.budget_mw)
    levels_db = {}
    for segment, curve in curves.items():
        worth = allocation.potentials[segment.end] - allocation.potentials[segment.head]
        profit = worth * curve.rate - allocation.power_price * curve.power_mw
        profit = np.where(curve.rate > 0, profit, -np.inf)
        levels_db[segment] = float(LEVELS_DB[np.argmax(profit)])
    # The program leaves a segment with spare capacity idle, or at a crawl. Queues are finite and
    # packets are waiting, so every segment stays near the level of those that carry the flow.
    flows = [allocation.rate[segment] + 1e-9 * probabilities[segment] for segment in curves]
    usual_db = float(np.average(list(levels_db.values()), weights=flows))
    low_db, high_db = usual_db - _LEVEL_SPREAD_DB, usual_db + _LEVEL_SPREAD_DB
    return {s: min(max(level, low_db), high_db) for s, level in levels_db.items()}, allocation


def _constant_level(
    problem: Problem, curves: Mapping[Segment, SegmentCurve], probabilities: Mapping[Segment, float]
) -> tuple[dict[Segment, float], Allocation]:
    """The one level that spends the budget if every segment sends whenever it exists."""
    level = _spending_level(problem, curves, probabilities)
    point = slice(level, level + 1)
    points = {
        s: SegmentCurve(curve.rate[point], curve.power_mw[point]) for s, curve in curves.items()
    }
    patterns = problem.statistics.pattern_probabilities
    allocation = allocate(points, patterns, problem.may_overlap, problem.budget_mw)
    return dict.fromkeys(curves, float(LEVELS_DB[level])), allocation


def _spending_level(
    problem: Problem, curves: Mapping[Segment, SegmentCurve], shares: Mapping[Segment, float]
) -> int:
    spent_mw = np.sum([shares[s] * curve.power_mw for s, curve in curves.items()], axis=0)
    enough = spent_mw >= min(problem.budget_mw, spent_mw.max())
    return int(np.argmax(enough))


_Summary = tuple[float, tuple[SegmentPlan, ...], int]


def _summarise(allocation: Allocation, probabilities: Mapping[Segment, float]) -> _Summary:
    segments = tuple(
        SegmentPlan(
            s, probabilities[s], allocation.power_mw[s] / probabilities[s], rate / probabilities[s]
        )
        for s, rate in allocation.rate.items()
    )
    return allocation.throughput, segments, int(np.argmax(np.diff(allocation.potentials)))


def _own_links(problem: Problem, to_go: list[CostToGo]) -> tuple[dict[Segment, float], _Summary]:
    """Baseline 2 has no segments: each neighbour link owns an equal share of the time."""
    links = [Segment(node, node + 1) for node in range(problem.statistics.node_count - 1)]
    patterns = problem.statistics.pattern_probabilities
    shares = {
        link: sum(p for busy, p in patterns.items() if not busy[link.head] and not busy[link.end])
        / len(links)
        for link in links
    }
    curves = {link: _curve(to_go, link) for link in links}
    level = _spending_level(problem, curves, shares)
    plans = tuple(
        SegmentPlan(link, shares[link], float(curve.power_mw[level]), float(curve.rate[level]))
        for link, curve in curves.items()
    )
    flows = [plan.probability * plan.packets_per_s for plan in plans]
    return dict.fromkeys(links, float(LEVELS_DB[level])), (min(flows), plans, int(np.argmin(flows)))
