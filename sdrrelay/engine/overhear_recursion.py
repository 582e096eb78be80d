"""The backward recursion of `overhear`, in which the next hop is chosen after the burst.

An *option* is an MCS and a transmit gain. One try of a packet takes a time t and an energy e, and
listener m decodes it with a chance p_m. The packet goes on from the listener of least J that has
it, so m gets it with the chance r_m = p_m × Π(1 − p_k) over the listeners k before it. If none
decodes it, it is tried again. With ν the price of time,

    J(s) = min over options of (e + ν·t + Σ r_m·J(m)) / Σ r_m,    J(end) = 0.

A listener helps only if its own J is below the result, so the best set of listeners is the first
few in the order of J. That order need not be the route's. As in `recursion`, one pass serves all
segments that end at one node.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.actions import UNUSABLE
from sdrrelay.jit import kernel
from sdrrelay.units import Floats

Chances = NDArray[np.float32]
"""[sender, option, receiver]: the chance that the receiver decodes one try of a packet."""

LEAST_CHANCE = 0.004
"""An option counts as useless if any listener gets the packet less often than this. It is the
probability of the rarest fade that a link's quantiles describe."""


class OverheardCosts(NamedTuple):
    """The result at one price. Arrays are [end, node], and UNUSABLE if the end is out of reach."""

    cost: Floats  # J
    energy_mj: Floats
    time_s: Floats
    option: NDArray[np.int64]


def solve_overheard(
    chances: Chances, energy_mj: Floats, time_s: Floats, prices_mw: Floats
) -> list[OverheardCosts]:
    """J from every node to every end, at each price. `energy_mj` and `time_s` are by option."""
    count = len(chances)
    best_case = np.minimum(chances.sum(axis=2), 1.0)
    audible = chances.max(axis=1) > 0
    results = []
    for price_mw in prices_mw:
        cost, energy, time = np.zeros((3, count, count))
        results.append(OverheardCosts(cost, energy, time, np.zeros((count, count), np.int64)))
        _work_back(chances, best_case, audible, energy_mj, time_s, price_mw, results[-1])
    return results


@kernel
def _cost_of(chances: Chances, order: NDArray[np.int64], onward: Floats, try_cost: float) -> float:
    """J under one option, whose `chances` are by receiver. `order` ranks the receivers."""
    total, moved = try_cost, 0.0
    for receiver in order:
        if moved >= LEAST_CHANCE and onward[receiver] * moved >= total:
            break
        share = (1.0 - moved) * chances[receiver]
        total, moved = total + share * onward[receiver], moved + share
    return total / moved if moved >= LEAST_CHANCE else UNUSABLE


@kernel
def _work_back(
    chances: Chances,
    best_case: Chances,
    audible: NDArray[np.bool_],
    energy_mj: Floats,
    time_s: Floats,
    price_mw: float,
    result: OverheardCosts,
) -> None:
    """Fill in `result`, working backwards from each end.

    Most options are skipped by a bound: they would cost too much even if the listener with the
    least J got every packet that any listener decodes.
    """
    cost, energy, time, options = result
    try_costs = energy_mj + price_mw * time_s
    for end in range(1, len(chances)):
        onward = cost[end]
        for node in range(end - 1, -1, -1):
            onward[node] = energy[end, node] = time[end, node] = UNUSABLE
            order = np.argsort(onward[node + 1 : end + 1]) + node + 1
            order = order[audible[node][order] & (onward[order] < UNUSABLE)]
            if not len(order):
                continue
            best = options[end - 1, node]  # a good guess makes the bound tight from the start
            least = _cost_of(chances[node, best], order, onward, try_costs[best])
            lowest = onward[order[0]]
            for option in range(len(try_costs)):
                if try_costs[option] < (least - lowest) * best_case[node, option]:
                    found = _cost_of(chances[node, option], order, onward, try_costs[option])
                    if found < least:
                        best, least = option, found
            if least >= UNUSABLE:
                continue
            spent, lasted, moved = energy_mj[best], time_s[best], 0.0
            for receiver in order:
                if moved >= LEAST_CHANCE and onward[receiver] >= least:
                    break
                share = (1.0 - moved) * chances[node, best, receiver]
                spent += share * energy[end, receiver]
                lasted += share * time[end, receiver]
                moved += share
            onward[node], options[end, node] = least, best
            energy[end, node], time[end, node] = spent / moved, lasted / moved
