"""The simulated truth: every link's gain and every primary user's power, at any time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdrrelay.units import Floats, from_db
from sdrrelay.world.activity import Activity, Span
from sdrrelay.world.fading import Fading, amplitudes_over, power_at
from sdrrelay.world.seeds import Stream, generator
from sdrrelay.world.traces import GainTrace
from sdrrelay.world.walls import Position

# Interpolating linearly between gains this many Doppler cycles apart has an error under -65 dB.
_KNOT_CYCLES = 0.01
_STEADY = np.ones(1, np.complex128)


@dataclass(frozen=True)
class PrimaryUser:
    """A licensed transmitter. Its links to the nodes are reciprocal."""

    name: str
    activity: Activity
    power_dbm: float
    path_gains_db: tuple[float, ...]  # mean, to each node; minus infinity where there is no path
    fading: Fading | None = None
    protected_from: tuple[int, ...] = ()  # the nodes within its protection range
    position_m: Position | None = None


class _Snapshot(NamedTuple):
    """The users' states over a stretch of time in which none of them switches."""

    start_s: float
    end_s: float
    spans: list[Span]
    on: list[int]


class World:
    """The channel as a function of the seed, the link and the time.

    The order of the queries does not matter, and it may be used from several threads.

    `path_gains_db[tx][rx]` is a link's mean gain, or minus infinity if there is no link. A link in
    `traces` follows its trace instead. Fading multiplies either gain, equally in both directions.
    """

    def __init__(
        self,
        seed: int,
        path_gains_db: Sequence[Sequence[float]],
        fading: Fading | None = None,
        users: Sequence[PrimaryUser] = (),
        traces: Mapping[tuple[int, int], GainTrace] | None = None,
    ) -> None:
        self.seed = seed
        self.node_count = len(path_gains_db)
        self.fading = fading
        self.users = tuple(users)
        self._path_gains_db = [[float(gain_db) for gain_db in row] for row in path_gains_db]
        self._gains = [[from_db(gain_db) for gain_db in row] for row in self._path_gains_db]
        self._user_gains = [[from_db(gain_db) for gain_db in user.path_gains_db] for user in users]
        self._user_mw = [from_db(user.power_dbm) for user in users]
        self.traces = dict(traces or {})
        self._link_rays: dict[tuple[int, int], Floats] = {}
        self._user_rays: dict[tuple[int, int], Floats] = {}
        never = Span(False, math.inf, -math.inf)
        self._snapshot = _Snapshot(math.inf, -math.inf, [never] * len(users), [])

    def mean_path_gain_db(self, tx: int, rx: int) -> float:
        """Long-run mean gain, before any scripted change."""
        return self._path_gains_db[tx][rx]

    def path_gain(self, tx: int, rx: int, time_s: float) -> float:
        """Linear power gain without the fading."""
        trace = self.traces.get((tx, rx))
        return self._gains[tx][rx] if trace is None else trace(time_s)

    def link_gain(self, tx: int, rx: int, time_s: float) -> float:
        """Linear power gain."""
        gain = self.path_gain(tx, rx, time_s) if self.traces else self._gains[tx][rx]
        if self.fading is None:
            return gain
        if (rays := self._link_rays.get((tx, rx))) is None:
            rays = self._rays_of_link(self.fading, tx, rx)
        return gain * power_at(rays, float(time_s))

    def link_fading(self, tx: int, rx: int, start_s: float, end_s: float) -> NDArray[np.complex128]:
        """Complex fading of unit mean power, at evenly spaced times from start to end.

        The values are dense enough to interpolate linearly. There is only one if nothing fades.
        """
        if self.fading is None:
            return _STEADY
        return _knots(self.fading, self._rays_of_link(self.fading, tx, rx), start_s, end_s)

    def primary_path_gain(self, user: int, node: int) -> float:
        """Linear power gain between a user and a node, without the fading."""
        return self._user_gains[user][node]

    def primary_gain(self, user: int, node: int, time_s: float) -> float:
        """Linear power gain between a user and a node, in either direction."""
        gain, fading = self._user_gains[user][node], self.users[user].fading
        if fading is None:
            return gain
        return gain * power_at(self._rays_of_user(fading, user, node), float(time_s))

    def primary_fading(
        self, user: int, node: int, start_s: float, end_s: float
    ) -> NDArray[np.complex128]:
        """As `link_fading`, between a user and a node."""
        fading = self.users[user].fading
        if fading is None:
            return _STEADY
        return _knots(fading, self._rays_of_user(fading, user, node), start_s, end_s)

    def primary_power_mw(self, node: int, start_s: float, end_s: float) -> float:
        """Mean power that a node receives from all users over an interval, or at an instant.

        Fading is taken at the middle of each on interval.
        """
        snapshot = self._snapshot
        power_mw = 0.0
        if snapshot.start_s <= start_s and end_s < snapshot.end_s:  # nobody switches, as is usual
            for user in snapshot.on:
                power_mw += self._user_mw[user] * self.primary_gain(
                    user, node, (start_s + end_s) / 2
                )
            return power_mw
        for user, since_s, until_s in self.primary_intervals(start_s, end_s):
            share = (until_s - since_s) / (end_s - start_s) if end_s > start_s else 1.0
            gain = self.primary_gain(user, node, 0.5 * (since_s + until_s))
            power_mw += self._user_mw[user] * gain * share
        return power_mw

    def primary_intervals(self, start_s: float, end_s: float) -> Iterator[tuple[int, float, float]]:
        """(user, since_s, until_s) of every on interval, cut to [start, end)."""
        snapshot = self._snapshot
        if not snapshot.start_s <= start_s < snapshot.end_s:
            snapshot = self._snapshot = self._take_snapshot(start_s)
        if end_s <= snapshot.end_s:
            for user in snapshot.on:
                yield user, start_s, end_s
            return
        for user, span in enumerate(snapshot.spans):
            if span.on or span.end_s < end_s:
                for since_s, until_s in self.users[user].activity.intervals(start_s, end_s):
                    yield user, since_s, until_s

    def _take_snapshot(self, time_s: float) -> _Snapshot:
        spans = [
            span if span.start_s <= time_s < span.end_s else user.activity.span(time_s)
            for user, span in zip(self.users, self._snapshot.spans, strict=True)
        ]
        return _Snapshot(
            max((span.start_s for span in spans), default=-math.inf),
            min((span.end_s for span in spans), default=math.inf),
            spans,
            [user for user, span in enumerate(spans) if span.on],
        )

    def _rays_of_link(self, fading: Fading, tx: int, rx: int) -> Floats:
        rays = self._link_rays.get((tx, rx))
        if rays is None:
            rng = generator(self.seed, Stream.FADING, *sorted((tx, rx)))
            rays = self._link_rays[tx, rx] = self._link_rays[rx, tx] = fading.draw_rays(rng)
        return rays

    def _rays_of_user(self, fading: Fading, user: int, node: int) -> Floats:
        rays = self._user_rays.get((user, node))
        if rays is None:
            rng = generator(self.seed, Stream.PRIMARY_FADING, user, node)
            rays = self._user_rays[user, node] = fading.draw_rays(rng)
        return rays


def _knots(fading: Fading, rays: Floats, start_s: float, end_s: float) -> NDArray[np.complex128]:
    count = 2 + int((end_s - start_s) * fading.doppler_hz / _KNOT_CYCLES)
    return amplitudes_over(rays, float(start_s), float(end_s), count)
