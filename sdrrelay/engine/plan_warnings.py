"""Warnings about settings that keep a plan from working as intended."""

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
"""Warn from this change on, which is half a step between MCSs, if `overhear` would carry more."""
_OVERHEAR_WINS = (1.0, 0.68)
"""`overhear` beats `paper` on `link` if the ratio of their planned throughputs exceeds this. The
two values are for a change of `_AGEING_DB` and of `_STALE_DB`. The second is below 1 because the
planner of `paper` counts on the fade that was measured, and so overstates what stale probes
deliver: by a tenth on strong links, and up to fivefold on weak ones. The planner of `overhear`
overstates much less."""
_OVERHEAR_LOSES = 0.2
"""Below this ratio, the links carry little except in rare good fades, and `overhear` loses. Between
this ratio and `_OVERHEAR_WINS`, it carries 1 to 1.5 times as much as `paper`."""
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

    `overhear_over_paper` returns the ratio of those two planners' throughputs, or None if that is
    unknown. It has to make plans, which is slow, so it is called only if probes go stale.
    """
    problem = plan.problem
    model, limits = problem.model, problem.limits
    found = []
    probes = any(node.probe_gain_db is not None for node in nodes)
    if own := plan.own_policy:
        kind = own.load()
        probes = kind.probe is Policy.probe
        if has_own_use_for_on_outcome(kind):
            found.append(
                f"{kind.__name__} is not told the outcomes of its bursts, because it calls its "
                "`on_outcome` method itself or defines it with other arguments. To get the "
                "outcomes, rename that method and add `on_outcome(self, outcome)`."
            )
    if probes and (stale := _stale_probes(model, overhear_over_paper)):
        found.append(stale)
    if chooses_hops and len(nodes) > 1 and (baseline := _collapsed_into(nodes)):
        overhead = model.overhead_s / (model.overhead_s + model.burst_s.max())
        cause = (
            f"the radios' latency takes {overhead:.0%} of even the longest frame"
            if overhead > _HEAVY_OVERHEAD
            else "this budget and these links leave no real choice of hop"
        )
        found.append(f"The policy picks the same hops as `{baseline}`, because {cause}.")
    if (excess_db := problem.budget_gain_db - limits.tx_gains.max_db) > 0:
        found.append(
            f"The power budget is {excess_db:.1f} dB above what one radio sends at "
            "radio.max_tx_gain_db, so some of it stays unspent. Lower policy.power_budget_dbm, or "
            "raise radio.max_tx_gain_db if that is safe."
        )
    return found


def _stale_probes(model: FrameModel, overhear_over_paper: Callable[[], float | None]) -> str | None:
    staleness_db = model.staleness_db(model.airtime_s[-1][1])
    if staleness_db <= _AGEING_DB:
        return None
    ratio = overhear_over_paper()
    winning_ratio = np.interp(staleness_db, (_AGEING_DB, _STALE_DB), _OVERHEAR_WINS)
    if ratio is not None and ratio >= winning_ratio:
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
        f"Probes go stale: a link's SNR changes by about {staleness_db:.1f} dB between a probe and "
        f"its burst, because the radios' turnaround takes {model.limits.turnaround_s * 1e3:.3g} ms "
        f"and the coherence time is {model.coherence_time_s * 1e3:.3g} ms. {advice}"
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
