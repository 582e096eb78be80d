"""The survey: each link's base SNR and primary-user activity, measured through the transceivers."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np

from sdrrelay.clock import Clock
from sdrrelay.engine.segments import find_segments
from sdrrelay.engine.statistics import UNHEARD_DB, Pattern
from sdrrelay.network import exchange
from sdrrelay.network.pace import Pace
from sdrrelay.network.quiet import QuietPeriods
from sdrrelay.phy import modem, tables
from sdrrelay.phy.mcs import LADDER
from sdrrelay.radio.base import TxGains
from sdrrelay.transceiver.base import SEQUENCE_BYTES, Packet, Transceiver

_GOOD_SNR_DB = 15.0
_SATURATED_SNR_DB = 26.0  # above this the radios' own flaws bias a reading
_MOST_PROBES_PER_VISIT = 5
_RANGING_ROUNDS = 4
_LEAST_READINGS = 8
OVERTIME_PERIODS = 150
_QUICK_ROUND_S = 0.02
_MOST_REHEARSALS = 200
_LONGEST_REHEARSAL_S = 0.05
_REHEARSAL_ERROR_RATE = 0.05


@dataclass(frozen=True)
class Rehearsal:
    """Frames like the relay phase's, with random payload, that are sent only to be timed."""

    gain_db: float
    payload_bytes: int
    sample_rate_hz: float
    rng: np.random.Generator


@dataclass(frozen=True)
class SurveySettings:
    duration_s: float
    period_s: float
    rounds: int  # at most; in a round every free node probes all other free nodes
    usual_gain_db: float | None  # receive gains are fitted to senders at this; None keeps them
    rehearsal: Rehearsal | None = None


@dataclass
class Observations:
    """Everything that a survey saw. Times count from its start."""

    times_s: dict[tuple[int, int], list[float]] = field(default_factory=dict)
    base_snrs_db: dict[tuple[int, int], list[float]] = field(default_factory=dict)
    patterns: list[Pattern] = field(default_factory=list)
    pattern_times_s: list[float] = field(default_factory=list)
    # What each detector itself found, before fusion and hold-off: [quiet period][node].
    detected: list[Pattern] = field(default_factory=list)
    energies_db: list[list[float]] = field(default_factory=list)
    floors_dbfs: list[float | None] = field(default_factory=list)
    pace: Pace = field(default_factory=Pace)


class Surveyor:
    """Keeps the sensing periods, and between them lets the free nodes probe in turn."""

    def __init__(
        self,
        transceivers: Sequence[Transceiver],
        clock: Clock,
        quiet: QuietPeriods,
        settings: SurveySettings,
        on_progress: Callable[[float], None],
    ) -> None:
        self._transceivers, self._clock, self._quiet = transceivers, clock, quiet
        self._settings, self._on_progress = settings, on_progress
        self._gains = TxGains.common_to([transceiver.tx_gains for transceiver in transceivers])
        self._seen = Observations()
        self._recent_db: dict[tuple[int, int], float] = {}
        self._start_s = clock.now_s()
        self._deadline_s = -math.inf
        self._probe_s = 0.0

    async def run(self) -> Observations:
        settings, clock = self._settings, self._clock
        end_s = self._start_s + settings.duration_s
        round_s = self._start_s
        for count, gap_s in enumerate(self._gaps_s(), start=1):
            await self._pass_time(round_s)
            await self._round(count)
            if count == _RANGING_ROUNDS and settings.usual_gain_db is not None:
                await self._fit_rx_gains(settings.usual_gain_db)
            if count > _RANGING_ROUNDS and settings.rehearsal is not None:
                await self._rehearse(settings.rehearsal, count)
            round_s += gap_s
            next_s = max(round_s, clock.now_s()) + 1e-9
            if next_s >= end_s and count > _RANGING_ROUNDS:
                if (
                    self._knows_the_route()
                    or next_s >= end_s + OVERTIME_PERIODS * settings.period_s
                ):
                    break
                round_s = max(round_s, self._deadline_s if any(self._seen.patterns[-1]) else next_s)
        await self._pass_time(end_s - settings.period_s / 2)
        return self._seen

    async def _round(self, count: int) -> None:
        """Slow rounds would hide quick fading, so then one node has two visits in a row."""
        node_count = len(self._transceivers)
        for sender in range(node_count):
            await self._visit(sender)
            if sender == count % node_count and node_count * self._probe_s > _QUICK_ROUND_S:
                await self._visit(sender)

    def _knows_the_route(self) -> bool:
        """A survey runs over its time while a primary user hides one of the neighbour links."""
        return all(
            len(self._seen.base_snrs_db.get((node, node + 1), ())) >= _LEAST_READINGS
            for node in range(len(self._transceivers) - 1)
        )

    def _gaps_s(self) -> Iterator[float]:
        """Rounds come in pairs, at lags of every size, so that any coherence time shows."""
        pair_s = 2 * self._settings.duration_s / max(self._settings.rounds, 2 * _RANGING_ROUNDS)
        for lag_s in cycle(np.geomspace(min(1e-3, pair_s / 4), pair_s / 2, 10).tolist()):
            yield lag_s
            yield pair_s - lag_s

    async def _pass_time(self, until_s: float, room_s: float = 0.0) -> None:
        """Go on sensing until then, and return in a period with room for a probe and `room_s`."""
        clock = self._clock
        while max(until_s, clock.now_s()) + self._probe_s + room_s >= self._deadline_s:
            await clock.sleep_until(self._deadline_s)
            began_s = clock.now_s()
            busy, records = await self._quiet.sense()
            self._deadline_s = began_s + self._settings.period_s
            self._seen.patterns.append(busy)
            self._seen.pattern_times_s.append(began_s - self._start_s)
            self._seen.detected.append(tuple(record.detected for record in records))
            self._seen.energies_db.append([record.energy_db for record in records])
            if not any(transceiver.lost for transceiver in self._transceivers):
                self._seen.pace.quiet_s.append(clock.now_s() - began_s)
            self._seen.floors_dbfs = [record.floor_dbfs for record in records]
            self._on_progress(began_s - self._start_s)
            if until_s <= clock.now_s():
                return  # even if the period is too short for a probe, so that the survey ends
        await clock.sleep_until(until_s)

    async def _visit(self, sender: int) -> None:
        """Measure all of one node's links, each at a gain that neither saturates nor misses."""
        others = [node for node in range(len(self._transceivers)) if node != sender]
        wanted_db = {m: self._gain_for(self._recent_db.get((sender, m))) for m in others}
        retried: set[int] = set()
        for _ in range(_MOST_PROBES_PER_VISIT):
            await self._pass_time(-math.inf)
            busy = self._seen.patterns[-1]
            wanted_db = {m: gain_db for m, gain_db in wanted_db.items() if not busy[m]}
            if busy[sender] or not wanted_db:
                return
            loudest_db = max(wanted_db.values())
            listeners = [m for m, gain_db in wanted_db.items() if gain_db > loudest_db - 12.0]
            gain_db = self._aim_db((loudest_db + min(wanted_db[m] for m in listeners)) / 2)
            gain_db = loudest_db if loudest_db == self._gains.max_db else gain_db
            began_s = self._clock.now_s()
            emission, reports = await exchange.probe(
                self._transceivers, sender, listeners, 0, gain_db
            )
            self._probe_s = min(self._clock.now_s() - began_s, self._settings.period_s / 2)
            for m, report in zip(listeners, reports, strict=True):
                del wanted_db[m]
                if emission is None or self._transceivers[m].lost:
                    continue
                if report is None:
                    # A radio that was late misses a probe as surely as a deep fade does.
                    was_plain = self._recent_db.get((sender, m), UNHEARD_DB) + gain_db > 5.0
                    if gain_db < self._gains.max_db or (was_plain and m not in retried):
                        wanted_db[m] = self._aim_db(gain_db + 20.0 * (m in retried))
                        retried.add(m)
                    else:
                        self._note((sender, m), emission.start_s, UNHEARD_DB)
                elif (
                    report.clipped or report.snr_db > _SATURATED_SNR_DB
                ) and gain_db > self._gains.min_db:
                    excess_db = 25.0 if report.clipped else report.snr_db - _GOOD_SNR_DB
                    wanted_db[m] = self._aim_db(gain_db - excess_db)
                else:
                    self._note((sender, m), emission.start_s, report.snr_db - gain_db)

    async def _rehearse(self, rehearsal: Rehearsal, count: int) -> None:
        """Time one frame: a probe to the nodes downstream, then a short or long burst."""
        pace, clock, period_s = self._seen.pace, self._clock, self._settings.period_s
        if len(pace.bursts_s) >= _MOST_REHEARSALS:
            return
        airtime_s = min(_LONGEST_REHEARSAL_S, period_s / 8) * (len(pace.bursts_s) % 2)
        await self._pass_time(-math.inf, self._probe_s + 2 * airtime_s)
        segments = find_segments(self._seen.patterns[-1])
        holders = [(node, s.end) for s in segments for node in range(s.head, s.end)]
        if not holders:
            return
        sender, end = holders[count // 2 % len(holders)]
        listeners = range(sender + 1, end + 1)
        began_s = clock.now_s()
        _, reports = await exchange.probe(
            self._transceivers, sender, listeners, 0, rehearsal.gain_db
        )
        probe_s = clock.now_s() - began_s
        if reports[0] is None:
            return
        mcs, packets = _burst_for(rehearsal, reports[0].snr_db, airtime_s, len(pace.bursts_s))
        samples = modem.burst_samples(mcs, SEQUENCE_BYTES + rehearsal.payload_bytes, len(packets))
        began_s = clock.now_s()
        if began_s + samples / rehearsal.sample_rate_hz > self._deadline_s:
            return
        link = (sender, sender + 1)
        await exchange.burst(self._transceivers, link, count, mcs, packets, rehearsal.gain_db)
        if not any(transceiver.lost for transceiver in self._transceivers):
            # One long stall would otherwise pass for the radios' usual pace.
            pace.probes_s.append(min(probe_s, period_s))
            pace.bursts_s.append(min(clock.now_s() - began_s, period_s))
            pace.burst_samples.append(samples)

    def _note(self, link: tuple[int, int], time_s: float, base_snr_db: float) -> None:
        self._seen.times_s.setdefault(link, []).append(time_s - self._start_s)
        self._seen.base_snrs_db.setdefault(link, []).append(base_snr_db)
        self._recent_db[link] = float(np.median(self._seen.base_snrs_db[link][-9:]))

    def _gain_for(self, base_snr_db: float | None) -> float:
        if base_snr_db is None:
            return self._gains.max_db
        return self._aim_db(_GOOD_SNR_DB - base_snr_db)

    def _aim_db(self, gain_db: float) -> float:
        return self._gains.setting_db(self._gains.nearest_step_db(gain_db))

    async def _fit_rx_gains(self, usual_gain_db: float) -> None:
        for node, transceiver in enumerate(self._transceivers):
            links = [link for link in self._recent_db if link[1] == node]
            if not links:
                continue
            strongest_db = max(self._recent_db[link] for link in links)
            neighbour_db = self._recent_db.get((abs(node - 1), node), strongest_db)
            weakest_snr_db = neighbour_db + self._gains.max_db
            if await transceiver.fit_rx_gain(strongest_db + usual_gain_db, weakest_snr_db):
                for link in links:  # the noise figure depends on the receive gain
                    self._seen.times_s[link].clear()
                    self._seen.base_snrs_db[link].clear()


def _burst_for(
    rehearsal: Rehearsal, snr_db: float, airtime_s: float, number: int
) -> tuple[int, list[Packet]]:
    """The fastest scheme that the SNR bears, and at least one packet, to fill the airtime."""
    size = SEQUENCE_BYTES + rehearsal.payload_bytes
    rates = {mcs.index: tables.packet_error_rate(mcs.index, snr_db, size) for mcs in LADDER}
    mcs = max((index for index, rate in rates.items() if rate < _REHEARSAL_ERROR_RATE), default=0)
    most = modem.MAX_PACKETS_PER_BURST
    fitting = int(airtime_s * rehearsal.sample_rate_hz / modem.burst_samples(mcs, size, 1))
    # Negative numbers, so that no packet of the relay phase is taken for a retry of these.
    sequences = range(-most * (number + 1), 0)[: min(max(fitting, 1), most)]
    return mcs, [Packet(n, rehearsal.rng.bytes(rehearsal.payload_bytes)) for n in sequences]
