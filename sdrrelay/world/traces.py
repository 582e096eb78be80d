"""A link's gain before fading, as it changes over time.

A trace can be sent in a message. Called with a time in seconds, it returns a linear power gain.
"""

import functools
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Annotated

import msgspec
import numpy as np

from sdrrelay.units import Floats, from_db
from sdrrelay.world.fading import Fading, power_at
from sdrrelay.world.seeds import Stream, generator

_DRAWS_PER_CELL = 64  # making a generator costs far more than a draw from it

_Duration = Annotated[float, msgspec.Meta(gt=0.0)]
_Record = Annotated[Sequence[float], msgspec.Meta(min_length=1)]


class _Trace(msgspec.Struct, frozen=True, dict=True, tag=True):
    """`tag` tells the kinds apart in a message, and `dict` makes room for cached properties."""


class SteadyGain(_Trace, frozen=True):
    gain: float

    def __call__(self, time_s: float) -> float:
        return self.gain


class ChangedGain(_Trace, frozen=True):
    """Follows `before` until the first of the `changes`, which are pairs (time_s, loss_db)."""

    before: "GainTrace"
    changes: Sequence[tuple[float, float]]

    @functools.cached_property
    def _steps(self) -> tuple[list[float], list[float]]:
        ordered = sorted(self.changes, key=lambda change: change[0])
        return [time_s for time_s, _ in ordered], [from_db(-loss_db) for _, loss_db in ordered]

    def __call__(self, time_s: float) -> float:
        times_s, gains = self._steps
        after = bisect_right(times_s, time_s)
        return gains[after - 1] if after else self.before(time_s)


class ReplayedGain(_Trace, frozen=True):
    """Each gain holds from its time to the next. The record repeats, forwards and backwards.

    The times ascend and span less than the period.
    """

    times_s: _Record
    gains: _Record
    period_s: _Duration

    def __call__(self, time_s: float) -> float:
        first_s = self.times_s[0]
        if not first_s <= time_s < first_s + self.period_s:
            time_s = first_s + (time_s - first_s) % self.period_s
        return self.gains[bisect_right(self.times_s, time_s) - 1]


class ResampledGain(_Trace, frozen=True):
    """One of the `gains`, which are in ascending order, drawn anew every `hold_s`.

    Both directions of a link draw the same quantile, so they are as reciprocal as their data.
    """

    gains: _Record
    hold_s: _Duration
    seed: int
    pair: tuple[int, int]

    @functools.cached_property
    def _draws(self) -> Callable[[int], list[float]]:
        return functools.lru_cache(maxsize=2)(self._draw_cell)

    def _draw_cell(self, cell: int) -> list[float]:
        shares = _generator_of(self.seed, self.pair, cell).random(_DRAWS_PER_CELL)
        return [self.gains[int(share * len(self.gains))] for share in shares]

    def __call__(self, time_s: float) -> float:
        cell, place = divmod(math.floor(time_s / self.hold_s), _DRAWS_PER_CELL)
        return self._draws(cell)[place]


class GlidingGain(_Trace, frozen=True):
    """Moves through the ascending `gains` as a Rayleigh fade moves through its own quantiles.

    So a probe goes stale gradually, as it does on the air. Both directions share the fade.
    """

    gains: _Record
    coherence_time_s: _Duration
    seed: int
    pair: tuple[int, int]

    @functools.cached_property
    def _rays(self) -> Floats:
        return Fading(self.coherence_time_s).draw_rays(_generator_of(self.seed, self.pair))

    def __call__(self, time_s: float) -> float:
        count = len(self.gains)
        place = int(-count * math.expm1(-power_at(self._rays, float(time_s))))
        return self.gains[min(place, count - 1)]


GainTrace = SteadyGain | ChangedGain | ReplayedGain | ResampledGain | GlidingGain


def _generator_of(seed: int, pair: tuple[int, int], *indexes: int) -> np.random.Generator:
    return generator(seed, Stream.MEASURED_LOSS, min(pair), max(pair), *indexes)
