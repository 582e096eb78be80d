"""Ranks routes by running the planner on them, and weeds out relays that add nothing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.plan import Problem
from sdrrelay.engine.planner import PLANNERS, usable_hops
from sdrrelay.engine.statistics import UNHEARD_DB
from sdrrelay.routing import search
from sdrrelay.routing.forecast import Forecast
from sdrrelay.routing.paths import Route

_IDLE_SHARE = 1e-4  # a relay that adds less than this to the throughput carries nothing


@dataclass(frozen=True, eq=False)
class RoutePlanner:
    expected: Forecast
    policy: str

    def ranked(
        self, estimate: search.Score, shortlist: Mapping[Route, float], most_nodes: int
    ) -> dict[Route, float]:
        """The packets per second of the routes that were planned, with the proposal first.

        A best route that has an idle relay is replaced by the same route without that relay.
        """
        rates = search.rank(
            self._rate,
            lambda route: estimate(route) if self._is_joined(route) else 0.0,
            {route: score for route, score in shortlist.items() if self._is_joined(route)},
            len(self.expected.busy),
            most_nodes,
        )
        rejected: set[Route] = set()
        while rates:
            route = next(iter(rates))
            relay = self._idle_relay(route, rates[route])
            if relay is None:
                break
            rejected.add(route)
            del rates[route]
            shorter = tuple(node for node in route if node != relay)
            if shorter not in rates and shorter not in rejected:
                rates[shorter] = self._rate(shorter)
            rates = search.in_order(rates)
        return {route: rate for route, rate in rates.items() if not _is_padded(route, rates)}

    def _rate(self, route: Route) -> float:
        return self._planned(self.expected.problem(route))

    def _planned(self, problem: Problem) -> float:
        return PLANNERS[self.policy](problem).packets_per_s or 0.0

    @cached_property
    def _usable(self) -> NDArray[np.bool_]:
        return usable_hops(self.expected.problem(range(len(self.expected.busy))))

    def _is_joined(self, route: Route) -> bool:
        """Whether every node has a usable link from an earlier node, and one to a later node.

        The source needs only the second, and the destination only the first.
        """
        hops = np.triu(self._usable[np.ix_(route, route)], 1)
        return bool(hops[:, 1:].any(axis=0).all() and hops[:-1].any(axis=1).all())

    def _idle_relay(self, route: Route, rate: float) -> int | None:
        """A relay that adds nothing to the route's throughput `rate`, or None if all are needed.

        Each relay is tested by cutting its links, and not by removing it. Removing it would also
        change the planner's random draws, and the fading depth that the planner takes from the
        links between neighbours. Either change could make a useless relay look useful.
        """
        problem = self.expected.problem(route)
        for place in range(1, len(route) - 1):
            quantiles_db = problem.statistics.base_snr_quantiles_db.copy()
            quantiles_db[place], quantiles_db[:, place] = UNHEARD_DB, UNHEARD_DB
            statistics = replace(problem.statistics, base_snr_quantiles_db=quantiles_db)
            # Keep the whole route's fading depth, by filling in the cached property.
            vars(statistics)["fading_depth"] = problem.statistics.fading_depth
            if self._planned(replace(problem, statistics=statistics)) * (1 + _IDLE_SHARE) >= rate:
                return route[place]
        return None


def _is_padded(route: Route, rates: Mapping[Route, float]) -> bool:
    """Whether this is just another of the routes with extra relays, and has the same throughput."""
    return any(
        len(other) < len(route)
        and math.isclose(rate, rates[route], rel_tol=_IDLE_SHARE)
        and other == tuple(node for node in route if node in other)
        for other, rate in rates.items()
    )
