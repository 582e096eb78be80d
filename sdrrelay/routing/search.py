"""The search: many routes by their estimates, and the most promising by the planner."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import permutations

from sdrrelay.routing.paths import Route

Score = Callable[[Route], float]

_BEAM = 4
_LEAST_GAIN = 0.003  # routes stop growing once further nodes add less than this share
_MOST_LEAN_SIZES = 3
_SHORTLIST_PER_SIZE = 40
_PLAN_RANGE = (24, 140)  # the most plans: of long routes, which are slow to plan, and short ones
_PLANNING_EFFORT = 2600  # plans times the square of their nodes
_SMALL_SITE_NODES = 7  # up to here every route is estimated, and all plans are quick
_NEIGHBOURS = 6  # of each kind
_DOUBT = 0.2  # a route that is expected to fall this far short of the best is not planned
_CURIOSITY = 0.015  # for each node by which a route differs from those planned, up to three
_SPARE_RADIO = 0.005  # a longer route must be better by this share to come first


def explore(
    estimate: Score, seeds: Sequence[Route], node_count: int, most_nodes: int
) -> dict[Route, float]:
    """A beam search that adds a relay at a time, and polishes the best route of each size."""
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
    record, lean_sizes = 0.0, 0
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
        lean_sizes = lean_sizes + 1 if scores[best] <= record * (1 + _LEAST_GAIN) else 0
        if size >= max(map(len, seeds)) and lean_sizes >= _MOST_LEAN_SIZES:
            break
        record = max(record, scores[best])
    return shortlist


def rank(
    plan: Score, estimate: Score, shortlist: Mapping[Route, float], node_count: int, most_nodes: int
) -> dict[Route, float]:
    """The planned routes that deliver, the proposal first and then by throughput.

    The next to be planned is the one that promises most, once its estimate is corrected by how
    far off that of the most similar planned route was. Estimates are rough under primary users,
    so the neighbours of each new best route join the shortlist.
    """
    planned: dict[Route, float] = {}
    estimates, waiting = dict(shortlist), dict.fromkeys(shortlist)

    def promise(route: Route) -> float:
        if not planned:
            return estimates[route]
        nodes = set(route)
        apart, ratio = min(
            (len(nodes ^ set(other)), -rate / estimates[other]) for other, rate in planned.items()
        )
        return estimates[route] * -ratio * (1 + _CURIOSITY * min(apart, 3))

    def settle(route: Route) -> None:
        planned[route] = plan(route)
        del waiting[route]
        if planned[route] < max(planned.values()):
            return
        longer = _insertions(route, range(node_count if len(route) < most_nodes else 0))
        shorter = ((*route[:place], *route[place + 1 :]) for place in range(1, len(route) - 1))
        for kind in (longer, shorter, _changes(route, node_count)):
            scores = {other: estimate(other) for other in kind if other not in estimates}
            for other in heapq.nlargest(_NEIGHBOURS, scores, key=scores.__getitem__):
                if scores[other] > 0:
                    estimates[other], waiting[other] = scores[other], None

    def may_go_on() -> bool:
        effort = sum(len(route) ** 2 for route in planned)
        return (
            len(planned) < _PLAN_RANGE[effort < _PLANNING_EFFORT or node_count <= _SMALL_SITE_NODES]
        )

    # The best of each size shows what further radios bring, and how the estimates err with size.
    leaders = {len(route): route for route in sorted(estimates, key=estimates.__getitem__)}
    for route in heapq.nlargest(_PLAN_RANGE[0] // 2, leaders.values(), key=estimates.__getitem__):
        settle(route)
    while waiting and may_go_on():
        route = max(waiting, key=promise)
        if promise(route) < (1 - _DOUBT) * max(planned.values()):
            break
        settle(route)

    return in_order(planned)


def in_order(planned: Mapping[Route, float]) -> dict[Route, float]:
    ranked = sorted((r for r in planned if planned[r] > 0), key=lambda r: -planned[r])
    as_good = [r for r in ranked if planned[r] * (1 + _SPARE_RADIO) >= planned[ranked[0]]]
    return {route: planned[route] for route in [*sorted(as_good, key=len)[:1], *ranked]}


def _insertions(route: Route, nodes: Iterable[int]) -> Iterator[Route]:
    for node in nodes:
        if node not in route:
            for place in range(1, len(route)):
                yield (*route[:place], node, *route[place:])


def _changes(route: Route, node_count: int) -> Iterator[Route]:
    """Routes with one relay moved, or replaced where it stands."""
    for place in range(1, len(route) - 1):
        before, after = route[:place], route[place + 1 :]
        yield from _insertions(before + after, [route[place]])
        yield from ((*before, node, *after) for node in range(node_count) if node not in route)
