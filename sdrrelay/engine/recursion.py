"""The paper's backward recursion, over the actions that a radio has.

For a packet at node s of a segment that ends at j, with X the cheapest hop's cost plus the
cost-to-go of its receiver, and w the cost of waiting for a new fade,

    J(s) = min over the probe's gain of E[min(X, w + J(s))],    J(j) = 0.

J depends on the level and on j, but not on the segment's head.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.actions import UNUSABLE
from sdrrelay.jit import kernel
from sdrrelay.units import Floats

Bins = NDArray[np.int16]

ANY_HOP, NEXT_HOP, LAST_HOP = range(3)


@dataclass(frozen=True, eq=False)
class HopCosts:
    """Everything that the recursion needs at one level. A cost is a·energy + b·time."""

    energy_weight: float  # a
    time_weight: float  # b
    energy_mj: Floats  # [probe gain, bin] per delivered packet, its probes included
    time_s: Floats  # [probe gain, bin]; UNUSABLE where the probe is missed or no MCS works
    wait_energy_mj: Floats  # [probe gain] per packet, to get a new fade
    wait_time_s: float


@dataclass(frozen=True, eq=False)
class CostToGo:
    """Arrays indexed [end, node]; `cost` is UNUSABLE where the end cannot be reached."""

    cost: Floats
    energy_mj: Floats
    time_s: Floats
    wait_above: Floats  # wait if the best hop's total cost is above this
    probe: NDArray[np.int64]  # which of the probe gains to use


def solve(base_snr_bins: Bins, costs: HopCosts, hops: int, may_wait: bool) -> CostToGo:
    """Run the recursion over equally likely joint draws `base_snr_bins[sender, receiver, draw]`.

    Without `may_wait`, a node waits only when it has no usable hop.
    """
    count = len(base_snr_bins)
    result = CostToGo(
        np.zeros((count, count)),
        np.zeros((count, count)),
        np.zeros((count, count)),
        np.zeros((count, count)),
        np.zeros((count, count), dtype=np.int64),
    )
    weighted = costs.energy_weight * costs.energy_mj + costs.time_weight * costs.time_s
    _sweep(
        base_snr_bins,
        np.where(costs.time_s < UNUSABLE, weighted, UNUSABLE),
        costs.energy_mj,
        costs.time_s,
        costs.energy_weight * costs.wait_energy_mj + costs.time_weight * costs.wait_time_s,
        costs.wait_energy_mj,
        costs.wait_time_s,
        hops,
        may_wait,
        (result.cost, result.energy_mj, result.time_s, result.wait_above),
        result.probe,
    )
    return result


@kernel
def _settle(offers: Floats, wait_cost: float, may_wait: bool) -> tuple[float, float]:
    """Solve J = E[min(X, w + J)] by policy iteration; return J and the waiting threshold."""
    threshold = UNUSABLE / 2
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
        threshold = min(threshold, (cost + wait_cost) * (1 + 1e-12))


@kernel
def _best_offers(
    bins: Bins, hop_cost: Floats, onward: Floats, first: int, last: int, out: Floats, to: Bins
) -> None:
    """For each draw, the cheapest of the receivers `first` to `last`, and which one it is."""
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
    hop_cost: Floats,
    hop_energy: Floats,
    hop_time: Floats,
    wait_cost: Floats,
    wait_energy: Floats,
    wait_time: float,
    hops: int,
    may_wait: bool,
    outputs: tuple[Floats, Floats, Floats, Floats],
    probes: NDArray[np.int64],
) -> None:
    cost, energy, time, wait_above = outputs
    count, _, draws = base_snr_bins.shape
    offers = np.empty(draws)
    to = np.zeros(draws, dtype=np.int16)
    # Links that no probe can find are left out, so long chains cost little more than M².
    reach = np.arange(count) + 1
    for node in range(count):
        for receiver in range(node + 1, count):
            if hop_cost[:, base_snr_bins[node, receiver].max()].min() < UNUSABLE:
                reach[node] = receiver

    for end in range(1, count):
        for node in range(end - 1, -1, -1):
            bins = base_snr_bins[node]
            first = end if hops == LAST_HOP else node + 1
            last = node + 1 if hops == NEXT_HOP else min(end, reach[node])
            cost[end, node] = energy[end, node] = time[end, node] = UNUSABLE
            wait_above[end, node] = UNUSABLE / 2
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
                if offers[draw] <= wait_above[end, node] * (1 + 1e-12):
                    gain = bins[to[draw], draw]
                    spent += hop_energy[probe, gain] + energy[end, to[draw]]
                    lasted += hop_time[probe, gain] + time[end, to[draw]]
                    taken += 1
                else:
                    spent += wait_energy[probe]
                    lasted += wait_time
            energy[end, node], time[end, node] = spent / taken, lasted / taken
