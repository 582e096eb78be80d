"""The SINR at a primary user's own receiver, with and without the chain, on the same fades."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sdrrelay.experiment.tally import ratio
from sdrrelay.results.protection import ProtectedReceiver
from sdrrelay.scenario.primary_receiver import PrimaryReceiverSection
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.primary_users import PlacedUser, fading_of, path_loss_of
from sdrrelay.units import Floats, from_db, to_db
from sdrrelay.world.fading import amplitudes_over
from sdrrelay.world.seeds import Stream, generator

# The fading is held constant over each step of a fixed time grid, so that it does not depend on
# when the chain transmits.
_STEPS_PER_COHERENCE = 50
_SHORTEST_STEP_S = 1e-4  # faster fading is sampled sparsely, which leaves shares of time unbiased
_BLOCK = 1024  # the most frames, on periods or steps that are worked on at once
_USER = -1  # stands for the user's transmitter among the nodes' indexes


class Transmission(NamedTuple):
    """The columns of `frames.csv` that matter to a primary user."""

    start_s: float
    end_s: float
    tx: int
    tx_power_dbm: float


class _Links:
    """The power gains to a receiver from its user and from each node."""

    def __init__(
        self, scenario: Scenario, placed: PlacedUser, section: PrimaryReceiverSection, zero_s: float
    ) -> None:
        places_m = {node: entry.position_m for node, entry in enumerate(scenario.nodes)}
        law, fading = path_loss_of(scenario), fading_of(section.fading or placed.section.fading)
        self._means = {
            sender: from_db(-law.loss_db(place_m, section.position_m))
            for sender, place_m in (places_m | {_USER: placed.user.position_m}).items()
            if place_m is not None
        }
        self._zero_s, self._rays, self.step_s = zero_s, {}, math.inf
        if fading is not None:
            self.step_s = max(fading.coherence_time_s / _STEPS_PER_COHERENCE, _SHORTEST_STEP_S)
            for sender in self._means:
                rng = generator(scenario.seed, Stream.RECEIVER_FADING, placed.entry, sender)
                self._rays[sender] = fading.draw_rays(rng)

    def changes_s(self, start_s: float, end_s: float) -> Floats:
        """The times between these two at which the gains change."""
        if not self._rays:
            return np.empty(0)
        first, last = math.ceil(start_s / self.step_s), math.floor(end_s / self.step_s)
        return np.arange(first, last + 1.0) * self.step_s

    def gains(self, sender: int, times_s: Floats) -> Floats:
        """The power gains from one sender, at times that must be in ascending order."""
        if not self._rays:
            return np.full(len(times_s), self._means[sender])
        steps = np.floor(times_s / self.step_s).astype(np.int64)
        count = int(steps[-1] - steps[0]) + 2
        first_s = self._zero_s + (int(steps[0]) + 0.5) * self.step_s
        last_s = first_s + (count - 1) * self.step_s
        amplitudes = amplitudes_over(self._rays[sender], first_s, last_s, count)
        gains: Floats = self._means[sender] * np.abs(amplitudes[steps - steps[0]]) ** 2
        return gains


class ReceptionTally:
    """Tallies one receiver's SINR over a span of time. Frames must be added in order of start.

    Time is cut wherever a frame, an on period or a step of the fading begins or ends, so the SINR
    is constant on each piece.
    """

    def __init__(
        self,
        scenario: Scenario,
        placed: PlacedUser,
        section: PrimaryReceiverSection,
        span_s: tuple[float, float],
        zero_s: float,
    ) -> None:
        """`zero_s` is the world's time at the run's time 0."""
        self.energies_mj = [0.0] * len(scenario.nodes)  # received from each node
        self._user, self._min_sinr_db = placed.user, section.min_sinr_db
        self._links = _Links(scenario, placed, section, zero_s)
        noise_dbm = scenario.radio.noise_dbm if section.noise_dbm is None else section.noise_dbm
        self._noise_mw = from_db(noise_dbm)
        self._done_s, self._end_s = span_s
        self._frames: list[Transmission] = []
        self._on_s = 0.0
        # Integrals over the on-time, each as [with the chain, without it].
        self._outages_s, self._sinrs_db_s = np.zeros(2), np.zeros(2)

    def add(self, frame: Transmission) -> None:
        if len(self._frames) >= _BLOCK:
            self._advance(frame.start_s)
        self._frames.append(frame)

    def finish(self) -> ProtectedReceiver:
        self._advance(self._end_s)
        outage, outage_alone = (ratio(float(part), self._on_s) for part in self._outages_s)
        sinr_db, sinr_alone_db = (ratio(float(part), self._on_s) for part in self._sinrs_db_s)
        return ProtectedReceiver(
            min_sinr_db=self._min_sinr_db,
            mean_sinr_db=sinr_db,
            mean_sinr_without_chain_db=sinr_alone_db,
            outage_share=outage,
            outage_without_chain_share=outage_alone,
            added_outage_share=ratio(float(self._outages_s[0] - self._outages_s[1]), self._on_s),
            mean_interference_dbm=to_db(ratio(sum(self.energies_mj), self._on_s) or 0.0),
        )

    def _advance(self, until_s: float) -> None:
        """Integrate up to this time. All frames that start before it must have been added."""
        for switches_s in self._blocks(until_s):
            self._integrate(switches_s)
        self._frames = [frame for frame in self._frames if frame.end_s > until_s]

    def _blocks(self, until_s: float) -> Iterator[Floats]:
        """Yield the times at which the user switches, alternately on and off, in blocks."""
        while self._done_s < until_s:
            end_s = min(until_s, self._done_s + _BLOCK * self._links.step_s)
            spells_s = list(islice(self._user.activity.intervals(self._done_s, end_s), _BLOCK))
            self._done_s = spells_s[-1][1] if len(spells_s) == _BLOCK else end_s
            if spells_s:
                yield np.array(spells_s, float).ravel()

    def _integrate(self, switches_s: Floats) -> None:
        start_s, end_s = switches_s[0], switches_s[-1]
        frames = [f for f in self._frames if f.start_s < end_s and f.end_s > start_s]
        spans_s = np.array([(frame.start_s, frame.end_s) for frame in frames]).reshape(-1, 2)
        cuts_s = np.r_[switches_s, spans_s.ravel(), self._links.changes_s(start_s, end_s)]
        cuts_s = np.unique(cuts_s.clip(start_s, end_s))
        middles_s = (cuts_s[:-1] + cuts_s[1:]) / 2.0
        on_s = np.diff(cuts_s) * (np.searchsorted(switches_s, cuts_s[:-1], "right") % 2)

        gains = {tx: self._links.gains(tx, middles_s) for tx in {frame.tx for frame in frames}}
        interference_mw = np.zeros(len(middles_s))
        for frame, (first, last) in zip(frames, np.searchsorted(middles_s, spans_s), strict=True):
            power_mw = from_db(frame.tx_power_dbm) * gains[frame.tx][first:last]
            interference_mw[first:last] += power_mw
            self.energies_mj[frame.tx] += float(power_mw @ on_s[first:last])

        signal_mw = from_db(self._user.power_dbm) * self._links.gains(_USER, middles_s)
        sinrs = signal_mw / (self._noise_mw + np.outer([1.0, 0.0], interference_mw))
        sinrs_db = 10.0 * np.log10(np.maximum(sinrs, np.finfo(float).tiny))
        self._on_s += float(on_s.sum())
        self._outages_s += ((sinrs_db < self._min_sinr_db) * on_s).sum(axis=1)
        self._sinrs_db_s += (sinrs_db * on_s).sum(axis=1)
