"""What is wrong with the set-up that a plan was made for."""

from sdrrelay.engine.explain import NodeTable
from sdrrelay.engine.plan import Plan

_STALE_DB = 2.0
"""Warn if a link moves this far between probe and data. It is more than the mean step between MCSs,
1.6 dB, so the probe no longer tells which MCS is right."""
_ALMOST_ALWAYS = 0.99
"""A node counts as always taking a hop if it does so this often, which allows one exception in 128
draws."""
_HEAVY_OVERHEAD = 0.25
"""Above this share of a frame, the warning names latency as the cause. It is a round figure, and
changes only the wording."""


def warnings(plan: Plan, nodes: list[NodeTable], chooses_hops: bool) -> list[str]:
    """Sentences for the user about settings that keep the plan from working as intended."""
    problem = plan.problem
    model, limits = problem.model, problem.limits
    found = []
    staleness_db = model.staleness_db(model.airtime_s[-1][1])
    if staleness_db > _STALE_DB:
        found.append(
            f"Probes go stale: a link moves by about {staleness_db:.1f} dB between probe and data "
            f"(turnaround {limits.turnaround_s * 1e3:.3g} ms, coherence time "
            f"{model.coherence_time_s * 1e3:.3g} ms). Slow the fading or cut the latency."
        )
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


def _collapsed_into(nodes: list[NodeTable]) -> str | None:
    """The name of the baseline whose hops these nodes always take, if there is one."""

    def always(table: NodeTable, receiver: int) -> bool:
        share = sum(hop.share for hop in table.hops if hop.receiver == receiver)
        return share > 0 and share >= _ALMOST_ALWAYS * (1 - table.hold_share)

    if always(nodes[0], len(nodes)):
        return "direct-reuse"
    if all(always(table, table.node + 1) for table in nodes):
        return "per-node-reuse"
    return None
