"""Plans for the policies that follow the backward recursion: the offline half of Algorithm 1.

The paper splits its problem into a subproblem for each segment (Problem 3) and a master problem
(Problem 2). It searches for each segment's λ whenever the master problem changes that segment's
power. Here the recursion runs once at every power level, which traces every segment's whole curve,
and the master problem then picks from the curves. No search for λ is needed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sdrrelay.engine import recursion
from sdrrelay.engine.actions import LEVELS_DB, UNUSABLE, Actions, cheapest_actions, fastest_actions
from sdrrelay.engine.frames import GRID_DB, grid_bins
from sdrrelay.engine.levels import PlanFigures, allocate_at, priced_levels, segment_curve, summarise
from sdrrelay.engine.master import Allocation, SegmentCurve, segment_probabilities
from sdrrelay.engine.paper import RecursionTables
from sdrrelay.engine.plan import Plan, Problem, SegmentPlan
from sdrrelay.engine.recursion import CostToGo, HopCosts
from sdrrelay.engine.segments import Segment
from sdrrelay.phy import tables
from sdrrelay.units import Floats

_PROBE_CHOICES_DB = np.arange(-18.0, 10.0, 4.0)
"""The probe gains that the recursion may choose from, relative to the level's own transmit gain.

Most are negative, because a probe is nearly always found at an SNR of -8 dB, while data needs -5 to
21 dB. Each choice costs one more pass over the draws, so they are 4 dB apart. If the gain cap is
below the level's gain, they are relative to the cap. Even the highest level then has a probe that
is weak enough not to saturate a receiver.
"""
FRESH_FADE = 0.3
"""The planner assumes that a node must wait this many coherence times to draw a new fade.

A waiting node probes again every 0.1 coherence times, after which a link has barely moved, and only
after a whole one is it independent. With a lower value, nodes wait for better fades that are slow
to come. With a higher one, they spend energy on fades that they could have sat out. On the demo,
0.1 loses 3% of the throughput and 1 loses 1%.
"""
STATIC_WAIT_S = 100.0
"""The wait for a new fade when links do not fade. None will come, so any time that dwarfs a frame
will do. It is finite so that a link that is only sometimes usable keeps a finite cost."""


@dataclass(frozen=True)
class Variant:
    """What a policy may choose. The paper's scheme has every freedom, and the others fewer."""

    hops: int
    controls_power: bool
    may_wait: bool
    tokens: Literal["batches", "direct", "per-node"] = "batches"


def plan_recursion(problem: Problem, variant: Variant) -> Plan:
    """Solve the subproblem at every power level, and then choose each segment's level.

    1. Tabulate the cost of a hop, equation (22), at its best MCS and transmit gain.
    2. Run the backward recursion, equation (24), at each level.
    3. Read each segment's curve of rate against power from the results.
    4. Solve the master problem, equations (16) and (17), over those curves.
    5. Hand the nodes the tables of all levels, so that the budget controller can move between them.
    """
    actions, probe_gains_db, costs = hop_costs(problem, variant.controls_power)
    to_go = [
        recursion.solve(problem.base_snr_bins, level, variant.hops, variant.may_wait)
        for level in costs
    ]
    probabilities = segment_probabilities(problem.statistics.pattern_probabilities)
    if variant.tokens == "per-node":
        levels_db, plan = _own_links(problem, to_go)
    else:
        whole = Segment(0, problem.statistics.node_count - 1)
        usable = [whole] if variant.tokens == "direct" else list(probabilities)
        curves = {segment: segment_curve(to_go, segment) for segment in usable}
        choose = priced_levels if variant.controls_power else _constant_level
        levels_db, allocation = choose(problem, curves, probabilities)
        plan = summarise(allocation, probabilities)

    weights = [[level.energy_weight, level.time_weight] for level in costs]
    energy_weight, time_weight = np.array(weights).T[:, :, None]
    hop_cost = energy_weight * actions.delivery_energy_mj + time_weight * actions.delivery_time_s
    hop_cost = np.where(actions.success > 0, hop_cost, np.inf)
    onward = np.array([level.cost for level in to_go])
    wait_above = np.array([level.wait_above for level in to_go])
    probe_choices = np.array([level.probe for level in to_go])

    def tables_of(node: int) -> RecursionTables:
        return RecursionTables(
            tokens=variant.tokens,
            hops=variant.hops,
            hop_cost=hop_cost,
            mcs=actions.mcs,
            gain_db=actions.gain_db,
            probe_gain_db=np.take_along_axis(probe_gains_db, probe_choices[:, :, node], axis=1),
            wait_above=wait_above[:, :, node],
            onward=onward[:, node + 1 :, node + 1 :],
            levels_db={s: float(db) for s, db in levels_db.items() if s.head <= node < s.end},
            usual_level_db=float(np.median(list(levels_db.values()))),
            audible_above_db=problem.audible_above_db[node].tolist(),
        )

    return Plan(problem, tables_of, *plan).over_all_time()


def hop_costs(problem: Problem, controls_power: bool) -> tuple[Actions, Floats, list[HopCosts]]:
    """Return the actions [level, bin], the probe gains [level, choice], and each level's costs.

    With power control, a level sets the price of time, and a cost is energy + price × time as in
    equation (22). Without it, a level is one fixed transmit gain, and a cost is time alone.

    The paper's nodes know their links exactly. Ours act on a probe's reading, so `seen[level,
    choice, bin]` is the bin that a node takes a link to be in, after the probe's bias and margin. A
    link counts as heard if its probe is more likely found than missed. A whole batch waits for a
    new fade together, so each packet is charged its share of the wait and of the probes sent
    meanwhile.
    """
    model, limits = problem.model, problem.limits
    tx_gains_db = problem.budget_gain_db + LEVELS_DB
    if controls_power:
        prices_mw = problem.active_budget_mw * 10 ** (LEVELS_DB / 10)
        actions = cheapest_actions(model, prices_mw)
        weights = [(1.0, price_mw) for price_mw in prices_mw.tolist()]
        capped_db = np.minimum(tx_gains_db, limits.tx_gains.max_db)
        probe_gains_db = limits.tx_gains.settings_db(capped_db[:, None] + _PROBE_CHOICES_DB)
    else:
        probe_gains_db = limits.tx_gains.settings_db(tx_gains_db)[:, None]
        actions = fastest_actions(model, probe_gains_db[:, 0])
        weights = [(0.0, 1.0)] * len(LEVELS_DB)

    probe_snr_db = probe_gains_db[:, :, None] + GRID_DB
    error_db = tables.probe_bias_db(probe_snr_db) - model.probe_margin_db[grid_bins(probe_snr_db)]
    seen = grid_bins(GRID_DB + error_db)
    heard = tables.probe_detection_probability(probe_snr_db) > 0.5
    probing_mj = limits.power_at_0db_gain_mw * 10 ** (probe_gains_db / 10) * model.probe_s
    probing_mj *= limits.probes_per_frame
    frames = actions.per_delivery(actions.frames)

    coherence_s = model.coherence_time_s
    wait_s = STATIC_WAIT_S if math.isinf(coherence_s) else FRESH_FADE * coherence_s
    cycle_s = model.sleep_s + model.probing_s
    wait_s = max(wait_s, cycle_s) / model.batch_packets
    costs = [
        HopCosts(
            *weights[level],
            energy_mj=actions.delivery_energy_mj[level, seen[level]]
            + probing_mj[level, :, None] * frames[level, seen[level]],
            time_s=np.where(heard[level], actions.delivery_time_s[level, seen[level]], UNUSABLE),
            wait_energy_mj=probing_mj[level] * wait_s / cycle_s,
            wait_time_s=wait_s,
        )
        for level in range(len(LEVELS_DB))
    ]
    return actions, probe_gains_db, costs


def _constant_level(
    problem: Problem, curves: Mapping[Segment, SegmentCurve], probabilities: Mapping[Segment, float]
) -> tuple[dict[Segment, float], Allocation]:
    """Give all segments the one level that spends the budget if each sends whenever it exists.

    The paper does not say what power its baselines use, so this rule is ours.
    """
    level = _spending_level(problem, curves, probabilities)
    allocation = allocate_at(problem, curves, slice(level, level + 1))
    return dict.fromkeys(curves, float(LEVELS_DB[level])), allocation


def _spending_level(
    problem: Problem, curves: Mapping[Segment, SegmentCurve], shares: Mapping[Segment, float]
) -> int:
    """The lowest level that spends the budget or, if none does, the level that spends most."""
    spent_mw = np.sum([shares[s] * curve.power_mw for s, curve in curves.items()], axis=0)
    enough = spent_mw >= min(problem.active_budget_mw, spent_mw.max())
    return int(np.argmax(enough))


def _own_links(problem: Problem, to_go: list[CostToGo]) -> tuple[dict[Segment, float], PlanFigures]:
    """Plan baseline 2, in which each neighbour link owns an equal share of the time.

    A link uses its share when both of its ends are free, and the slowest link sets the throughput.
    """
    links = [Segment(node, node + 1) for node in range(problem.statistics.node_count - 1)]
    patterns = problem.statistics.pattern_probabilities
    shares = {
        link: sum(p for busy, p in patterns.items() if not busy[link.head] and not busy[link.end])
        / len(links)
        for link in links
    }
    curves = {link: segment_curve(to_go, link) for link in links}
    level = _spending_level(problem, curves, shares)
    plans = tuple(
        SegmentPlan(s, shares[s], power_mw=curve.power_mw[level], packets_per_s=curve.rate[level])
        for s, curve in curves.items()
    )
    flows = [plan.probability * plan.packets_per_s for plan in plans]
    return dict.fromkeys(links, float(LEVELS_DB[level])), (min(flows), plans, int(np.argmin(flows)))
