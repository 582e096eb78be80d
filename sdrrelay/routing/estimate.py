"""Estimates a route's throughput in tens of microseconds, to decide which routes to plan.

Give time a price λ, in units of power. The paper's backward recursion then gives J(λ), the least
mean of energy + λ × time that a packet needs to cross the route. If the route is free for a share a
of the time and the power budget is P, it can spend P + aλ each second, so it carries at most
(P + aλ) / J(λ) packets a second. Every price gives such a bound, and the lowest is the estimate.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.actions import UNUSABLE, cheapest_actions
from sdrrelay.engine.frames import grid_bins
from sdrrelay.engine.paper_planner import FRESH_FADE, STATIC_WAIT_S
from sdrrelay.jit import kernel
from sdrrelay.routing.forecast import Forecast
from sdrrelay.routing.paths import Route
from sdrrelay.units import Floats

_PRICES_DB = np.arange(
    -20.0, 45.0, 2.5
)  # the prices of time that are tried, relative to the budget
_NEXT_HOP_POLICIES = ("per-node", "per-node-reuse", "power-control-only")  # these skip no relay


class Estimator:
    """Called with a route, returns its estimated throughput in packets per second.

    `typical` is any route that works. It supplies the cost of a hop at each SNR, which is then used
    for all routes.
    """

    def __init__(self, forecast: Forecast, typical: Route) -> None:
        problem = forecast.problem(typical)
        model, self._budget_mw = problem.model, problem.budget_mw
        self._prices_mw = problem.budget_mw * 10 ** (_PRICES_DB / 10)
        actions = cheapest_actions(model, self._prices_mw)
        costs = actions.delivery_energy_mj + self._prices_mw[:, None] * actions.delivery_time_s
        self._costs = np.where(actions.success > 0, costs, UNUSABLE)
        wait_s = min(FRESH_FADE * model.coherence_time_s, STATIC_WAIT_S)
        self._wait_s = wait_s / model.batch_packets
        # Shuffling each link's quantiles separately turns them into draws of independent fades.
        draws_db = np.random.default_rng(0).permuted(forecast.base_snr_quantiles_db, axis=2)
        self._bins = grid_bins(draws_db)
        # For speed, each node has one integer, with a bit set for each instant at which it is free.
        self._free = [int.from_bytes(np.packbits(~busy).tobytes()) for busy in forecast.busy]
        self._instants: int = forecast.busy.shape[1]
        next_only = forecast.scenario.policy.name in _NEXT_HOP_POLICIES
        self._longest_hop = 1 if next_only else len(draws_db)
        self._price_index = len(_PRICES_DB) // 2

    def __call__(self, route: Route) -> float:
        nodes, share = np.array(route), self._free_share(route)

        def bound(index: int) -> float:
            if not 0 <= index < len(_PRICES_DB):
                return math.inf
            price_mw = self._prices_mw.item(index)
            cost = _cost_to_go(
                nodes, self._bins, self._costs[index], price_mw * self._wait_s, self._longest_hop
            )
            return (self._budget_mw + share * price_mw) / cost if cost < UNUSABLE else 0.0

        # The bound has a single minimum over the prices. Successive routes are similar, so walk
        # downhill from the price that was best for the previous route.
        least = bound(self._price_index) if share else 0.0
        for step in (1, -1):
            while least and (beside := bound(self._price_index + step)) < least:
                least = beside
                self._price_index += step
        return least

    def _free_share(self, route: Route) -> float:
        """Roughly the share of the time for which primary users let the route carry packets.

        Without queues, the whole route would have to be free at once. With unlimited queues, only
        the hop that is least often free would count. This is the mean of those two shares.
        """
        all_free = previous = self._free[route[0]]
        worst_hop = self._instants
        for node in route[1:]:
            worst_hop = min(worst_hop, (previous & self._free[node]).bit_count())
            previous = self._free[node]
            all_free &= previous
        return (all_free.bit_count() + worst_hop) / 2 / self._instants


@kernel
def _cost_to_go(
    nodes: NDArray[np.int64],
    bins: NDArray[np.int16],
    hop_costs: Floats,
    wait_cost: float,
    longest_hop: int,
) -> float:
    """J at the source, where J(s) = E[min(cheapest hop + J(receiver), wait + J(s))].

    `bins[sender, receiver, draw]` is a link's SNR in one fade, as an index into `hop_costs`. The
    *offer* of a draw is the least sum of a hop's cost and its receiver's J.
    """
    count, draws = len(nodes), bins.shape[2]
    to_go, offers = np.zeros(count), np.empty(draws)
    for sender in range(count - 2, -1, -1):
        offers[:] = UNUSABLE
        for receiver in range(sender + 1, min(count, sender + 1 + longest_hop)):
            link = bins[nodes[sender], nodes[receiver]]
            if link.max() > 0:
                for draw in range(draws):
                    offers[draw] = min(offers[draw], hop_costs[link[draw]] + to_go[receiver])
        # The sender takes an offer if it costs no more than waiting, wait + J(s). J(s) in turn
        # depends on which offers are taken, so start with all usable ones and iterate.
        to_go[sender], threshold, taken_before = UNUSABLE, UNUSABLE / 2, 0
        while True:
            total, taken = 0.0, 0
            for offer in offers:
                if offer <= threshold:
                    total += offer
                    taken += 1
            if taken in (0, taken_before):
                break
            to_go[sender] = (total + wait_cost * (draws - taken)) / taken
            threshold, taken_before = min(threshold, to_go[sender] + wait_cost), taken
    return float(to_go[0])
