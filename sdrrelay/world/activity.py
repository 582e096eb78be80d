"""When a primary user is on: Markov, periodic or scripted, each a function of time."""

import functools
import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from sdrrelay.intervals import union_s
from sdrrelay.world.seeds import Stream, generator

_EVENTS_PER_CELL = 256  # random activity is generated in cells of time with this many events

_Positive = Annotated[float, msgspec.Meta(gt=0.0)]
_Count = Annotated[int, msgspec.Meta(ge=0)]


class Span(NamedTuple):
    """An interval [start, end) without a switch. The next span may have the same state."""

    on: bool
    start_s: float
    end_s: float


class _Switching(msgspec.Struct, frozen=True, dict=True, tag=True):
    """An on/off process over all time, negative times included. It can be sent in a message."""

    def span(self, time_s: float) -> Span:
        """A stretch that contains the time."""
        raise NotImplementedError

    def intervals(self, start_s: float, end_s: float) -> Iterator[tuple[float, float]]:
        """The on intervals in order, cut to [start, end)."""
        since_s = None
        while start_s < end_s:
            span = self.span(start_s)
            if span.on and since_s is None:
                since_s = start_s
            elif not span.on and since_s is not None:
                yield since_s, start_s
                since_s = None
            start_s = span.end_s
        if since_s is not None:
            yield since_s, end_s


def _cell_of(time_s: float, origin_s: float, length_s: float) -> int:
    """The k with origin + k·length <= time < origin + (k + 1)·length, in spite of rounding."""
    cell = math.floor((time_s - origin_s) / length_s)
    if time_s < origin_s + cell * length_s:
        return cell - 1
    return cell + 1 if time_s >= origin_s + (cell + 1) * length_s else cell


def _switches_s(intervals_s: Iterable[tuple[float, float]]) -> list[float]:
    """On, off, on, ... times of the union of some intervals."""
    return [time_s for interval_s in union_s(intervals_s) for time_s in interval_s]


class ScriptedActivity(_Switching, frozen=True):
    """On during the given intervals, which may overlap or be endless.

    >>> list(ScriptedActivity([(3, 4), (1, 2), (1.5, 2.5)]).intervals(0, 3.5))
    [(1, 2.5), (3, 3.5)]
    """

    intervals_s: Sequence[tuple[float, float]]

    @functools.cached_property
    def _edges_s(self) -> list[float]:
        return [-math.inf, *_switches_s(self.intervals_s), math.inf]

    def span(self, time_s: float) -> Span:
        after = bisect_right(self._edges_s, time_s)
        return Span(after % 2 == 0, self._edges_s[after - 1], self._edges_s[after])


class PeriodicActivity(_Switching, frozen=True):
    """Repeats the intervals, which lie within [0, period]. One cycle begins at `start_s`.

    >>> list(PeriodicActivity([(0.0, 1.0)], 4.0, 0.5).intervals(-4.0, 4.0))
    [(-3.5, -2.5), (0.5, 1.5)]
    """

    intervals_s: Sequence[tuple[float, float]]
    period_s: _Positive
    start_s: float = 0.0

    @functools.cached_property
    def _edges_s(self) -> list[float]:
        return [0.0, *_switches_s(self.intervals_s), math.inf]

    def span(self, time_s: float) -> Span:
        cycle = _cell_of(time_s, self.start_s, self.period_s)
        start_s = self.start_s + cycle * self.period_s
        end_s = self.start_s + (cycle + 1) * self.period_s

        def in_cycle(edge_s: float) -> float:
            return end_s if edge_s >= self.period_s else min(start_s + edge_s, end_s)

        after = bisect_right(self._edges_s, time_s, key=in_cycle)
        since_s, until_s = self._edges_s[after - 1 : after + 1]
        return Span(after % 2 == 0, in_cycle(since_s), in_cycle(until_s))


class MarkovActivity(_Switching, frozen=True):
    """Exponential on and off times, for a busy probability strictly between 0 and 1.

    The same process arises if the state is drawn afresh at each event of a Poisson process whose
    rate is the sum of the two switching rates. The state then depends only on the last event, so
    any cell of time can be generated from the seed without generating those before it.
    """

    busy_probability: Annotated[float, msgspec.Meta(gt=0.0, lt=1.0)]
    mean_on_s: _Positive
    seed: _Count
    user: _Count

    @functools.cached_property
    def _cell_s(self) -> float:
        return _EVENTS_PER_CELL * self.mean_on_s * (1.0 - self.busy_probability)

    @functools.cached_property
    def _cell(self) -> Callable[[int], tuple[list[float], bool]]:
        return functools.lru_cache(maxsize=3)(self._build_cell)

    def span(self, time_s: float) -> Span:
        edges_s, first_on = self._cell(_cell_of(time_s, 0.0, self._cell_s))
        after = bisect_right(edges_s, time_s)
        return Span(first_on == (after % 2 == 1), edges_s[after - 1], edges_s[after])

    def _build_cell(self, cell: int) -> tuple[list[float], bool]:
        """Return the cell's start, switching times and end, and the state at its start."""
        # A cell's final state is the first draw of its stream, so the next cell can find it
        # quickly. A cell without events has a probability of e^-256, and is ignored.
        first_on = self._stream(cell - 1).random() < self.busy_probability
        rng = self._stream(cell)
        last_on = rng.random() < self.busy_probability
        count = max(1, rng.poisson(_EVENTS_PER_CELL))
        states = np.r_[first_on, rng.random(count - 1) < self.busy_probability, last_on]
        times_s = (cell + np.sort(rng.random(count))) * self._cell_s
        switches_s = times_s[states[1:] != states[:-1]].tolist()
        return [cell * self._cell_s, *switches_s, (cell + 1) * self._cell_s], first_on

    def _stream(self, cell: int) -> np.random.Generator:
        return generator(self.seed, Stream.ACTIVITY, self.user, cell)


Activity = ScriptedActivity | PeriodicActivity | MarkovActivity
