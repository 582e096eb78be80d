"""What is wrong with the set-up that a plan was made for."""

from collections.abc import Callable

import numpy as np

from sdrrelay.engine.explain import NodeTable
from sdrrelay.engine.frames import FrameModel
from sdrrelay.engine.plan import Plan
from sdrrelay.engine.policy import Policy
from sdrrelay.engine.taken_names import has_own_use_for_on_outcome

_STALE_DB = 2.0
"""Warn if a link moves this far between probe and data. It is more than the mean step between MCSs,
1.6 dB, so the probe no longer tells which MCS is right."""
_AGEING_DB = 0.8
"""From half of that step on, a warning is worth its place if `overhear` would carry more."""
_OVERHEAR_WINS = (1.0, 0.68)
"""The ratio of `overhear`'s planned throughput to `paper`'s from which it wins on `link`, at those
two degrees of staleness. It falls below 1 because a planner that probes counts on the fade that it
measured, and so overstates what stale probes deliver: by a tenth on strong links, and up to
fivefold on weak ones. The planner of `overhear` does not overstate its runs by much."""
_OVERHEAR_LOSES = 0.2
"""Below this ratio the links carry little except in rare good fades, and `overhear` loses.
Between the two ratios it ranges from level to half as much again."""
_ALMOST_ALWAYS = 0.99
"""A node counts as always taking a hop if it does so this often, which allows one exception in 128
draws."""
_HEAVY_OVERHEAD = 0.25
"""Above this share of a frame, the warning names latency as the cause. It is a round figure, and
changes only the wording."""


def warnings(
    plan: Plan,
    nodes: list[NodeTable],
    chooses_hops: bool,
    overhear_over_paper: Callable[[], float | None] = lambda: None,
) -> list[str]:
    """Sentences for the user about settings that keep the plan from working as intended.

    `overhear_over_paper` gives the ratio of those two planners' throughputs, or None if there is
    none. It is called only if probes go stale, because it must plan.
    """
    problem = plan.problem
    model, limits = problem.model, problem.limits
    found = []
    probes = any(node.probe_gain_db is not None for node in nodes)
    if own := plan.own_policy:
        probes = (kind := own.load()).probe is Policy.probe
        if has_own_use_for_on_outcome(kind):
            found.append(
                f"{kind.__name__} is not told the outcomes of its bursts, because it has its own "
                "use for `on_outcome`: it calls that method itself, or gives it other arguments. "
                "To be told, give that method another name."
            )
    if probes and (stale := _stale_probes(model, overhear_over_paper)):
        found.append(stale)
    if chooses_hops and len(nodes) > 1 and (baseline := _collapsed_into(nodes)):
        overhead = model.overhead_s / (model.overhead_s + model.burst_s.max())
        cause = (
            f"latency takes {overhead:.0%} of even the longest frame"
            if overhead > _HEAVY_OVERHEAD
            else "this budget and these links leave no real choice of hop"
        )
        found.append(f"The policy picks the same hops as `{baseline}`: {cause}.")
    if (excess_db := problem.budget_gain_db - limits.tx_gains.max_db) > 0:
        found.append(
            f"The budget is {excess_db:.1f} dB above what one "
            "radio sends at radio.max_tx_gain_db, so some of it stays unspent."
        )
    return found


def _stale_probes(model: FrameModel, overhear_over_paper: Callable[[], float | None]) -> str | None:
    staleness_db = model.staleness_db(model.airtime_s[-1][1])
    if staleness_db <= _AGEING_DB:
        return None
    ratio = overhear_over_paper()
    if ratio is not None and ratio >= np.interp(
        staleness_db, (_AGEING_DB, _STALE_DB), _OVERHEAR_WINS
    ):
        advice = (
            "Set policy.name=overhear, which sends no probes and should carry more here than "
            "`paper` or `buffered`; `sdrrelay plan --compare` says how much."
        )
    elif staleness_db <= _STALE_DB:
        return None
    elif ratio is None:
        advice = "Slow the fading or cut the latency."
    elif ratio < _OVERHEAR_LOSES:
        advice = (
            "`overhear` is unlikely to carry more, because these links are too weak to use without "
            "waiting for a good fade. Slow the fading, cut the latency, or raise "
            "policy.power_budget_dbm."
        )
    else:
        advice = (
            "Slow the fading or cut the latency. policy.name=overhear sends no probes, and may or "
            "may not carry more on these links; `sdrrelay plan --compare` tries it."
        )
    return (
        f"Probes go stale: a link moves by about {staleness_db:.1f} dB between probe and data "
        f"(turnaround {model.limits.turnaround_s * 1e3:.3g} ms, coherence time "
        f"{model.coherence_time_s * 1e3:.3g} ms). {advice}"
    )


def _collapsed_into(nodes: list[NodeTable]) -> str | None:
    """The name of the baseline whose hops these nodes always take, if there is one."""

    def always(table: NodeTable, receiver: int) -> bool:
        share = sum(hop.share for hop in table.hops if hop.receiver == receiver)
        return share > 0 and share >= _ALMOST_ALWAYS * (1 - (table.hold_share or 0.0))

    if always(nodes[0], len(nodes)):
        return "direct-reuse"
    if all(always(table, table.node + 1) for table in nodes):
        return "per-node-reuse"
    return None
