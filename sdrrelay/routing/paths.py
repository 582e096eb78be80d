"""Finds the cheapest paths through a matrix of hop costs, with a limit on the number of nodes."""

from dataclasses import dataclass

import numpy as np

from sdrrelay.units import Floats

Route = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Paths:
    costs: Floats  # [node]: the cost of the best path from the source; infinite if there is none
    routes: list[Route]  # to the destination; each has more nodes and costs less than the last


def best_paths(
    hop_costs: Floats, ends: tuple[int, int], most_nodes: int, join: np.ufunc = np.add
) -> Paths:
    """The Bellman-Ford algorithm, in which each round allows one more hop.

    A path costs the sum of its hops, or with `join=np.maximum` as much as its worst hop.

    >>> hops = np.array([[np.inf, 1, 5], [np.inf, np.inf, 1], [np.inf] * 3])
    >>> best_paths(hops, (0, 2), 3).routes
    [(0, 2), (0, 1, 2)]
    """
    source, destination = ends
    costs = np.full(len(hop_costs), np.inf)
    costs[source] = 0.0
    fresh: dict[int, Route] = {source: (source,)}  # the paths that the last round improved
    routes = []
    for _ in range(most_nodes - 1):
        senders = list(fresh)
        offers = join(costs[senders, None], hop_costs[senders])
        via, offered = offers.argmin(axis=0), offers.min(axis=0)
        better = np.flatnonzero(offered < costs).tolist()
        fresh = {node: (*fresh[senders[via[node]]], node) for node in better}
        costs = np.minimum(costs, offered)
        if destination in fresh:
            routes.append(fresh[destination])
        if not fresh:
            break
    return Paths(costs, routes)
