"""A route's throughput in some tens of microseconds, good enough to say which to plan.

At a price λ of time, the paper's backward recursion gives J(λ), the least energy + λ × time that a
packet costs. A route that is free for a share a of the time, with a budget P, then carries at most
(P + aλ) / J(λ) packets a second, and the least of these bounds is attained.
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

_PRICES_DB = np.arange(-20.0, 45.0, 2.5)  # over the budget
_NEXT_HOP_POLICIES = ("per-node", "per-node-reuse", "power-control-only")


class Estimator:
    """Call with a route for its packets per second. `typical` is any route that works."""

    def __init__(self, forecast: Forecast, typical: Route) -> None:
        problem = forecast.problem(typical)
        model, self._budget_mw = problem.model, problem.budget_mw
        self._prices_mw = problem.budget_mw * 10 ** (_PRICES_DB / 10)
        actions = cheapest_actions(model, self._prices_mw)
        costs = actions.delivery_energy_mj + self._prices_mw[:, None] * actions.delivery_time_s
        self._costs = np.where(actions.success > 0, costs, UNUSABLE)
        wait_s = min(FRESH_FADE * model.coherence_time_s, STATIC_WAIT_S)
        self._wait_s = wait_s / model.batch_packets
        draws_db = np.random.default_rng(0).permuted(forecast.base_snr_quantiles_db, axis=2)
        self._bins = grid_bins(draws_db)
        self._free = [int.from_bytes(np.packbits(~looks).tobytes()) for looks in forecast.busy]
        self._looks: int = forecast.busy.shape[1]
        next_only = forecast.scenario.policy.name in _NEXT_HOP_POLICIES
        self._longest_hop = 1 if next_only else len(draws_db)
        self._level = len(_PRICES_DB) // 2

    def __call__(self, route: Route) -> float:
        nodes, share = np.array(route), self._free_share(route)

        def bound(level: int) -> float:
            if not 0 <= level < len(_PRICES_DB):
                return math.inf
            price_mw = self._prices_mw.item(level)
            cost = _cost_to_go(
                nodes, self._bins, self._costs[level], price_mw * self._wait_s, self._longest_hop
            )
            return (self._budget_mw + share * price_mw) / cost if cost < UNUSABLE else 0.0

        # The bound has one trough, which lies near that of the route before.
        least = bound(self._level) if share else 0.0
        for step in (1, -1):
            while least and (beside := bound(self._level + step)) < least:
                least, self._level = beside, self._level + step
        return least

    def _free_share(self, route: Route) -> float:
        """Queues let packets move while only part of the route is free, though not as fast."""
        whole = last = self._free[route[0]]
        tightest = self._looks
        for node in route[1:]:
            tightest = min(tightest, (last & self._free[node]).bit_count())
            last = self._free[node]
            whole &= last
        return (whole.bit_count() + tightest) / 2 / self._looks


@kernel
def _cost_to_go(
    nodes: NDArray[np.int64],
    bins: NDArray[np.int16],
    hop_costs: Floats,
    wait_cost: float,
    longest_hop: int,
) -> float:
    """J at the source, where J(s) = E[min(cheapest hop + J(receiver), wait + J(s))]."""
    count, draws = len(nodes), bins.shape[2]
    to_go, offers = np.zeros(count), np.empty(draws)
    for sender in range(count - 2, -1, -1):
        offers[:] = UNUSABLE
        for receiver in range(sender + 1, min(count, sender + 1 + longest_hop)):
            link = bins[nodes[sender], nodes[receiver]]
            if link.max() > 0:
                for draw in range(draws):
                    offers[draw] = min(offers[draw], hop_costs[link[draw]] + to_go[receiver])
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
