"""Searches for the best route, in two stages.

`explore` scores many routes with the quick estimate, and keeps a shortlist. `rank` runs the slow
planner on the most promising of those. A route's *size* is its number of nodes.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import permutations

from sdrrelay.routing.paths import Route

Score = Callable[[Route], float]  # a route's throughput in packets per second

_SMALL_SITE_NODES = 7  # so few nodes allow at most 326 routes, and each is quick to plan

_BEAM = 4  # this many of the best routes of each size are extended by a relay
_SHORTLIST_PER_SIZE = 40
# Routes stop growing once this many sizes in a row have each gained less than this share.
_MOST_STALE_SIZES, _LEAST_GAIN = 3, 0.003

# Long routes are slow to plan, so a plan's effort is counted as the square of its size. Planning
# stops at `_MOST_PLANS`. Except on a small site, it also stops once both of the other two limits
# are reached.
_ENOUGH_PLANS, _MOST_PLANS, _MOST_EFFORT = 24, 140, 2600
_NEIGHBOURS = 6  # a new best route adds this many longer, shorter and altered routes to the list
_MOST_SHORTFALL = 0.2  # a route that is expected to fall further short of the best is not planned
# Less is known about a route that is unlike all the planned ones, so it is tried sooner. It gets
# this bonus for each node by which it differs from the most similar one, up to three nodes.
_NOVELTY_BONUS = 0.015
_LEAST_GAIN_IF_LONGER = 0.005  # a route that needs more radios must be better by this share


def explore(
    estimate: Score, seeds: Sequence[Route], node_count: int, most_nodes: int
) -> dict[Route, float]:
    """A shortlist of routes between the ends of the `seeds`, with their estimates.

    On a small site, every route is tried. Otherwise a beam search adds one relay at a time. At each
    size, it moves or replaces single relays of the best route for as long as that improves it.
    """
    if node_count <= _SMALL_SITE_NODES:
        source, *_, destination = seeds[0]
        relays = [node for node in range(node_count) if node not in (source, destination)]
        middles = (
            middle for size in range(most_nodes - 1) for middle in permutations(relays, size)
        )
        routes = ((source, *middle, destination) for middle in middles)
        return {route: score for route in routes if (score := estimate(route)) > 0}

    shortlist: dict[Route, float] = {}
    beam: list[Route] = []
    record, stale_sizes = 0.0, 0
    for size in range(min(map(len, seeds)), min(most_nodes, node_count) + 1):
        grown = (longer for route in beam for longer in _insertions(route, range(node_count)))
        scores = {r: estimate(r) for r in dict.fromkeys([*seeds, *grown]) if len(r) == size}
        polished = None
        while (best := max(scores, key=scores.__getitem__)) != polished:
            polished = best
            scores |= {r: estimate(r) for r in _changes(best, node_count) if r not in scores}
        ranked = heapq.nlargest(_SHORTLIST_PER_SIZE, scores, key=scores.__getitem__)
        shortlist |= {route: scores[route] for route in ranked if scores[route] > 0}
        beam = ranked[:_BEAM]
        stale_sizes = stale_sizes + 1 if scores[best] <= record * (1 + _LEAST_GAIN) else 0
        if size >= max(map(len, seeds)) and stale_sizes >= _MOST_STALE_SIZES:
            break
        record = max(record, scores[best])
    return shortlist


def rank(
    plan: Score, estimate: Score, shortlist: Mapping[Route, float], node_count: int, most_nodes: int
) -> dict[Route, float]:
    """Plan the most promising routes, and return their throughputs as `in_order` sorts them.

    Estimates are rough, above all under primary users. So each is corrected by the plans made so
    far, and the routes that are one step away from each new best route join the shortlist.
    """
    planned: dict[Route, float] = {}
    estimates, waiting = dict(shortlist), dict.fromkeys(shortlist)

    def promise(route: Route) -> float:
        """The estimate, scaled by the ratio of plan to estimate for the most similar plan."""
        nodes = set(route)
        distances = {other: len(nodes ^ set(other)) for other in planned}
        nearest = min(distances.values())
        ratio = max(
            planned[other] / estimates[other] for other in planned if distances[other] == nearest
        )
        return estimates[route] * ratio * (1 + _NOVELTY_BONUS * min(nearest, 3))

    def plan_route(route: Route) -> None:
        planned[route] = plan(route)
        del waiting[route]
        if planned[route] < max(planned.values()):
            return
        longer = _insertions(route, range(node_count) if len(route) < most_nodes else ())
        shorter = ((*route[:place], *route[place + 1 :]) for place in range(1, len(route) - 1))
        for kind in (longer, shorter, _changes(route, node_count)):
            scores = {other: estimate(other) for other in kind if other not in estimates}
            for other in heapq.nlargest(_NEIGHBOURS, scores, key=scores.__getitem__):
                if scores[other] > 0:
                    estimates[other], waiting[other] = scores[other], None

    def may_go_on() -> bool:
        effort = sum(len(route) ** 2 for route in planned)
        is_quick = effort < _MOST_EFFORT or node_count <= _SMALL_SITE_NODES
        return len(planned) < (_MOST_PLANS if is_quick else _ENOUGH_PLANS)

    # Start with the best route of each size. These show what further radios bring, and how the
    # estimate's error depends on the size.
    leaders = {len(route): route for route in sorted(estimates, key=estimates.__getitem__)}
    for route in heapq.nlargest(_ENOUGH_PLANS // 2, leaders.values(), key=estimates.__getitem__):
        plan_route(route)
    while waiting and may_go_on():
        route = max(waiting, key=promise)
        if promise(route) < (1 - _MOST_SHORTFALL) * max(planned.values()):
            break
        plan_route(route)

    return in_order(planned)


def in_order(planned: Mapping[Route, float]) -> dict[Route, float]:
    """The routes that deliver anything: the proposal first, and the rest by falling throughput.

    The proposal is the shortest of the routes that are nearly as good as the best.
    """
    ranked = sorted((r for r in planned if planned[r] > 0), key=lambda r: -planned[r])
    if not ranked:
        return {}
    as_good = [r for r in ranked if planned[r] * (1 + _LEAST_GAIN_IF_LONGER) >= planned[ranked[0]]]
    return {route: planned[route] for route in [min(as_good, key=len), *ranked]}


def _insertions(route: Route, nodes: Iterable[int]) -> Iterator[Route]:
    """The routes with one of these nodes added as a relay, at any place."""
    for node in nodes:
        if node not in route:
            for place in range(1, len(route)):
                yield (*route[:place], node, *route[place:])


def _changes(route: Route, node_count: int) -> Iterator[Route]:
    """The routes with one relay moved to another place, or replaced by an unused node."""
    for place in range(1, len(route) - 1):
        before, after = route[:place], route[place + 1 :]
        yield from _insertions(before + after, [route[place]])
        yield from ((*before, node, *after) for node in range(node_count) if node not in route)
