"""The search: many routes by their estimates, and the most promising by the planner."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from sdrrelay.experiment.routing.paths import Route

Score = Callable[[Route], float]

_BEAM = 4
_LEAST_GAIN = 0.003  # routes stop growing once another node adds less than this share
_SHORTLIST_PER_SIZE = 40
_MOST_PLANS = 24
_DOUBT = 0.06  # a route that is expected to fall this far short of the best is not planned
_SPARE_RADIO = 0.005  # a longer route must be better by this share to come first


def explore(
    estimate: Score, seeds: Sequence[Route], node_count: int, most_nodes: int
) -> dict[Route, float]:
    """A beam search that adds a relay at a time, and polishes the best route of each size."""
    shortlist: dict[Route, float] = {}
    beam: list[Route] = []
    record = 0.0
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
        if size >= max(map(len, seeds)) and scores[best] <= record * (1 + _LEAST_GAIN):
            break
        record = max(record, scores[best])
    return shortlist


def rank(plan: Score, estimates: Mapping[Route, float]) -> dict[Route, float]:
    """The planned routes that deliver, the proposal first and then by throughput.

    The next to be planned is the one that promises most, once its estimate is corrected by how
    far off that of the most similar planned route was.
    """
    planned: dict[Route, float] = {}
    waiting = dict(estimates)

    def promise(route: Route) -> float:
        if not planned:
            return estimates[route]
        nodes = set(route)
        apart, ratio = min(
            (len(nodes ^ set(other)), -rate / estimates[other]) for other, rate in planned.items()
        )
        return estimates[route] * -ratio * (1 + _DOUBT * min(apart, 3) / 6)

    def settle(route: Route) -> None:
        planned[route] = plan(route)
        del waiting[route]

    # The best of each size shows what further radios bring, and how the estimates err with size.
    leaders = {len(route): route for route in sorted(estimates, key=estimates.__getitem__)}
    for route in heapq.nlargest(_MOST_PLANS // 2, leaders.values(), key=estimates.__getitem__):
        settle(route)
    while waiting and len(planned) < _MOST_PLANS:
        route = max(waiting, key=promise)
        if promise(route) < (1 - _DOUBT) * max(planned.values()):
            break
        settle(route)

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
