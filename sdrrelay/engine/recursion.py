"""The paper's backward recursion, over the actions that a radio has.

This is Step 2 of the offline half of Algorithm 1. The cost-to-go J(s) is the expected cost of
bringing a packet from node s to the segment's end j. Call a hop's cost plus its receiver's J an
*offer*, and let X be the cheapest offer under the present fades. The paper's equations (23) and
(24) then say J(s) = E[X]. Here, with w the cost of waiting for a new fade,

    J(s) = min over the probe's gain of E[min(X, w + J(s))],    J(j) = 0.

That departs from the paper in three ways:

- The holder may wait. The paper must always send, but on a radio a deep fade can leave no MCS that
  works.
- The probe's gain is chosen too. The paper knows its links for free, while here a loud probe costs
  energy and a faint one misses links.
- Costs are the paper's divided by λ. The segment's mean power then drops out, so J depends on the
  power level and on j but not on the head, and one pass serves all segments that end at j.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.actions import UNUSABLE
from sdrrelay.engine.frames import Bins
from sdrrelay.jit import kernel
from sdrrelay.units import Floats

ANY_HOP, NEXT_HOP, LAST_HOP = range(3)
"""The receivers that a node may choose from: any up to the segment's end as in the paper's scheme,
only its neighbour, or only the segment's end."""
_ANY_USABLE = UNUSABLE / 2
"""A threshold for waiting that lies above every usable offer and below every unusable one."""
_ROUNDING = 1 + 1e-12
"""Widens a threshold so that an offer equal to it is taken despite rounding. The slack is well
above the error of summing the draws in double precision, and far below any real difference in cost.
"""


class HopCosts(NamedTuple):
    """The recursion's input at one power level.

    A cost is `energy_weight` × energy + `time_weight` × time. With weights of 1 and the price of
    time, that is the paper's g, equation (22), divided by λ.
    """

    energy_weight: float
    time_weight: float
    energy_mj: Floats
    """[probe gain, bin]: the energy per delivered packet, probes included."""
    time_s: Floats
    """[probe gain, bin]: the time per delivered packet; UNUSABLE if the probe is missed or no MCS
    works."""
    wait_energy_mj: Floats
    """[probe gain]: a packet's share of the energy of the probes sent while waiting for a new fade.
    """
    wait_time_s: float


class CostToGo(NamedTuple):
    """The recursion's result at one power level. Every array is indexed [end, node].

    `cost` is the paper's J. `energy_mj` and `time_s` are the mean energy and time that make it up,
    from which the master problem's curves come. All three are UNUSABLE if the end cannot be
    reached.
    """

    cost: Floats
    energy_mj: Floats
    time_s: Floats
    wait_above: Floats
    """The node waits if its cheapest offer is above this. It is w + J(s) if the policy may wait."""
    probe: NDArray[np.int64]
    """Which of the probe gains the node should use."""


def solve(base_snr_bins: Bins, costs: HopCosts, hops: int, may_wait: bool) -> CostToGo:
    """Compute J from every node to every end, at one power level.

    `base_snr_bins[sender, receiver, draw]` holds equally likely joint draws of the links, and the
    expectation in equation (24) is the mean over them. `hops` is ANY_HOP, NEXT_HOP or LAST_HOP.
    Without `may_wait`, a node waits only when it has no usable hop.
    """
    count = len(base_snr_bins)
    cost, energy_mj, time_s, wait_above = np.zeros((4, count, count))
    result = CostToGo(cost, energy_mj, time_s, wait_above, np.zeros_like(cost, dtype=np.int64))
    weighted = costs.energy_weight * costs.energy_mj + costs.time_weight * costs.time_s
    hop_cost = np.where(costs.time_s < UNUSABLE, weighted, UNUSABLE)
    wait_cost = costs.energy_weight * costs.wait_energy_mj + costs.time_weight * costs.wait_time_s
    _sweep(base_snr_bins, costs, hop_cost, wait_cost, hops, may_wait, result)
    return result


@kernel
def _settle(offers: Floats, wait_cost: float, may_wait: bool) -> tuple[float, float]:
    """Solve J = E[min(X, w + J)] at one node; return J and the threshold above which it waits.

    `offers` holds X for each draw. If the node accepts n of N draws, it waits (N − n)/n times on
    average, so J is the mean accepted offer plus that many w. The search begins by accepting every
    usable offer, and lowers the threshold to w + J until the accepted draws no longer change. This
    is policy iteration. The paper has no such step, because it never waits.
    """
    threshold = _ANY_USABLE
    taken_before = -1
    while True:
        total, taken = 0.0, 0
        for offer in offers:
            if offer <= threshold:
                total += offer
                taken += 1
        if taken == 0:
            return UNUSABLE, threshold
        cost = (total + wait_cost * (len(offers) - taken)) / taken
        if not may_wait:
            return cost, threshold
        if taken == taken_before:
            return cost, cost + wait_cost
        taken_before = taken
        threshold = min(threshold, (cost + wait_cost) * _ROUNDING)


@kernel
def _best_offers(
    bins: Bins, hop_cost: Floats, onward: Floats, first: int, last: int, out: Floats, to: Bins
) -> None:
    """The minimum inside equation (24), over the receivers `first` to `last` inclusive.

    `bins[receiver, draw]` are the sender's links, and `onward[receiver]` is J. For each draw, the
    cheapest offer is written to `out` and its receiver to `to`.
    """
    out[:] = UNUSABLE
    for receiver in range(first, last + 1):
        for draw in range(len(out)):
            offer = hop_cost[bins[receiver, draw]] + onward[receiver]
            if offer < out[draw]:
                out[draw] = offer
                to[draw] = receiver


@kernel
def _sweep(
    base_snr_bins: Bins,
    costs: HopCosts,
    hop_cost: Floats,
    wait_cost: Floats,
    hops: int,
    may_wait: bool,
    result: CostToGo,
) -> None:
    """Fill in `result`, working backwards from each end as Algorithm 1 does.

    First find each node's `reach`, the farthest receiver that it can use even in its best draw.
    Skipping those beyond keeps the work on a long chain of M nodes close to M². Then, for each end
    and each node before it:

    1. For each probe gain, find the cheapest offer of every draw, and settle J.
    2. Keep the probe gain with the least J.
    3. Go through the draws again at that gain, and add up energy and time apart.
    """
    cost, energy, time, wait_above, probes = result
    count, _, draws = base_snr_bins.shape
    offers = np.empty(draws)
    to = np.zeros(draws, dtype=np.int16)
    reach = np.empty(count, dtype=np.int64)
    for node in range(count):
        reach[node] = node + 1
        for receiver in range(node + 1, count):
            best_bin = 0
            for place in base_snr_bins[node, receiver]:
                best_bin = max(best_bin, place)
            for probe in range(len(hop_cost)):
                if hop_cost[probe, best_bin] < UNUSABLE:
                    reach[node] = receiver

    for end in range(1, count):
        for node in range(end - 1, -1, -1):
            bins = base_snr_bins[node]
            first = end if hops == LAST_HOP else node + 1
            last = node + 1 if hops == NEXT_HOP else min(end, reach[node])
            cost[end, node] = energy[end, node] = time[end, node] = UNUSABLE
            wait_above[end, node] = _ANY_USABLE
            probes[end, node] = len(hop_cost) - 1
            for probe in range(len(hop_cost)):
                _best_offers(bins, hop_cost[probe], cost[end], first, last, offers, to)
                settled, threshold = _settle(offers, wait_cost[probe], may_wait)
                if settled < cost[end, node]:
                    cost[end, node], wait_above[end, node] = settled, threshold
                    probes[end, node] = probe
            if cost[end, node] >= UNUSABLE:
                continue

            probe = probes[end, node]
            _best_offers(bins, hop_cost[probe], cost[end], first, last, offers, to)
            spent, lasted, taken = 0.0, 0.0, 0
            for draw in range(draws):
                if offers[draw] <= wait_above[end, node] * _ROUNDING:
                    place = bins[to[draw], draw]
                    spent += costs.energy_mj[probe, place] + energy[end, to[draw]]
                    lasted += costs.time_s[probe, place] + time[end, to[draw]]
                    taken += 1
                else:
                    spent += costs.wait_energy_mj[probe]
                    lasted += costs.wait_time_s
            energy[end, node], time[end, node] = spent / taken, lasted / taken
