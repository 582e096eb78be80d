"""Maps a policy's name to its planner, and finds which nodes can be reached at all."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.actions import UNUSABLE, cheapest_actions
from sdrrelay.engine.buffered_planner import plan_buffered
from sdrrelay.engine.frames import FrameModel, grid_bins
from sdrrelay.engine.overhear_planner import plan_overhear
from sdrrelay.engine.own_policy import OwnPolicy
from sdrrelay.engine.paper_planner import Variant, plan_recursion
from sdrrelay.engine.plan import Plan, Problem
from sdrrelay.engine.recursion import ANY_HOP, LAST_HOP, NEXT_HOP
from sdrrelay.units import Floats

Planner = Callable[[Problem], Plan]

_GOOD_FADE = -2
"""The quantile at which a link is judged usable at all: the second best, which it exceeds about 1%
of the time. The very best could be a single wild reading."""
_VARIANTS = {
    "paper": Variant(ANY_HOP, controls_power=True, may_wait=True),
    "direct": Variant(LAST_HOP, controls_power=False, may_wait=False, tokens="direct"),
    "per-node": Variant(NEXT_HOP, controls_power=False, may_wait=False, tokens="per-node"),
    "direct-reuse": Variant(LAST_HOP, controls_power=False, may_wait=False),
    "per-node-reuse": Variant(NEXT_HOP, controls_power=False, may_wait=False),
    "hop-selection-only": Variant(ANY_HOP, controls_power=False, may_wait=True),
    "power-control-only": Variant(NEXT_HOP, controls_power=True, may_wait=True),
}

PLANNERS: dict[str, Planner] = {
    **{name: partial(plan_recursion, variant=variant) for name, variant in _VARIANTS.items()},
    "buffered": plan_buffered,
    "overhear": plan_overhear,
}
WITHOUT_PROBES = frozenset({"overhear"})


def own_planner(policy: OwnPolicy) -> Planner:
    """The planner for a user's own policy, which gets only a `NodePlan` and no tables."""
    return lambda problem: Plan(problem, lambda node: policy, None)


def least_energies_mj(problem: Problem) -> Floats:
    """[node]: the least energy that brings a packet from the source to that node, in good fades.

    It is infinite for a node that cannot be reached.
    """
    hops_mj = _least_hop_energies_mj(problem)
    energies_mj = np.zeros(len(hops_mj))
    for node in range(1, len(hops_mj)):
        energies_mj[node] = np.min(energies_mj[:node] + hops_mj[:node, node])
    return energies_mj


def usable_hops(problem: Problem) -> NDArray[np.bool_]:
    """[sender, receiver]: whether a packet can cross the link in a good fade."""
    return np.asarray(np.isfinite(_least_hop_energies_mj(problem)))


def dead_ends(problem: Problem) -> frozenset[int]:
    """The relays from which no chain of links leads on to the destination."""
    usable = usable_hops(problem)
    leads_on = [len(usable) - 1]
    for node in range(len(usable) - 2, 0, -1):
        if usable[node, leads_on].any():
            leads_on.append(node)
    return frozenset(range(1, len(usable))).difference(leads_on)


def _least_hop_energies_mj(problem: Problem) -> Floats:
    """[sender, receiver]: the least energy for a packet in a good fade; infinite if unusable."""
    hop_mj = _delivery_energies_mj(problem.model)
    hops_mj = hop_mj[grid_bins(problem.statistics.base_snr_quantiles_db[:, :, _GOOD_FADE])]
    return np.where(hops_mj < UNUSABLE, hops_mj, np.inf)


@lru_cache(maxsize=8)
def _delivery_energies_mj(model: FrameModel) -> Floats:
    """[bin of base SNR]: the least energy that delivers a packet."""
    return np.asarray(cheapest_actions(model, np.zeros(1)).delivery_energy_mj[0])
