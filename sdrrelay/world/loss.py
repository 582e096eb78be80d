"""A link's loss before fading: from distance, or as it changes over time."""

import functools
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sdrrelay.units import from_db
from sdrrelay.world.seeds import Stream, generator

Position = tuple[float, float]
GainTrace = Callable[[float], float]
"""A link's linear power gain at a time in seconds."""

_DRAWS_PER_CELL = 64


@dataclass(frozen=True)
class PathLoss:
    """The log-distance law. It holds from one metre on; anything closer counts as one metre.

    >>> PathLoss(3.0, 31.7).loss_db((0, 0), (6, 8)), PathLoss(3.0, 31.7).loss_db((0, 0), (0, 0))
    (61.7, 31.7)
    """

    exponent: float
    loss_at_1m_db: float

    def loss_db(self, here_m: Position, there_m: Position) -> float:
        distance_m = max(math.dist(here_m, there_m), 1.0)
        return self.loss_at_1m_db + 10.0 * self.exponent * math.log10(distance_m)

    def range_m(self, loss_db: float) -> float:
        """The distance up to which the loss stays at or below this."""
        if loss_db < self.loss_at_1m_db:
            return 0.0
        decades = (loss_db - self.loss_at_1m_db) / 10.0
        return math.pow(10.0, decades / self.exponent) if decades < 99 * self.exponent else math.inf


def steady(gain_db: float) -> GainTrace:
    gain = from_db(gain_db)
    return lambda _time_s: gain


def changed(before: GainTrace, changes: Sequence[tuple[float, float]]) -> GainTrace:
    """`before`, until the first of some (time_s, loss_db) changes sets the loss."""
    ordered = sorted(changes, key=lambda change: change[0])
    times_s = [time_s for time_s, _ in ordered]
    gains = [from_db(-loss_db) for _, loss_db in ordered]

    def gain(time_s: float) -> float:
        after = bisect_right(times_s, time_s)
        return gains[after - 1] if after else before(time_s)

    return gain


def replayed(times_s: Sequence[float], gains: Sequence[float], period_s: float) -> GainTrace:
    """Each gain holds from its time to the next. The record repeats, forwards and backwards.

    The times ascend and span less than the period.
    """
    first_s = times_s[0]

    def gain(time_s: float) -> float:
        if not first_s <= time_s < first_s + period_s:
            time_s = first_s + (time_s - first_s) % period_s
        return gains[bisect_right(times_s, time_s) - 1]

    return gain


def resampled(gains: Sequence[float], hold_s: float, seed: int, pair: tuple[int, int]) -> GainTrace:
    """One of the ascending gains, drawn anew every `hold_s`.

    Both directions of a pair draw the same quantile, so they are as reciprocal as their data.
    """

    @functools.lru_cache(maxsize=2)
    def draws(cell: int) -> list[float]:
        rng = generator(seed, Stream.MEASURED_LOSS, min(pair), max(pair), cell)
        return [gains[int(share * len(gains))] for share in rng.random(_DRAWS_PER_CELL)]

    def gain(time_s: float) -> float:
        cell, place = divmod(math.floor(time_s / hold_s), _DRAWS_PER_CELL)
        return draws(cell)[place]

    return gain
