"""The survey: the nodes measure each link's base SNR and the primary users' activity.

The survey works in *sounding rounds*, in which each free node is *visited*: it sends probes until
it has a reading of its links to all other free nodes. Quiet periods go on meanwhile, as in the
relay phase.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np

from sdrrelay.engine.segments import find_segments
from sdrrelay.engine.statistics import UNHEARD_DB, Pattern
from sdrrelay.network.coordinator.pace import Pace
from sdrrelay.network.coordinator.quiet import QuietPeriods
from sdrrelay.network.coordinator.roster import Roster
from sdrrelay.network.messages import FitRxGain, Fitted, Message, NotYet, Sense, Sound, Sounded
from sdrrelay.phy import modem, tables
from sdrrelay.phy.mcs import LADDER
from sdrrelay.radio.base import TxGains
from sdrrelay.transceiver.base import SEQUENCE_BYTES, Packet, ProbeReport
from sdrrelay.transceiver.ranging import Ranging

_RANGING_ROUNDS = 4  # the sounding rounds that find each link's probe gain, before receive gains
_LEAST_READINGS = 8  # of each link between neighbours
OVERTIME_PERIODS = 150  # the sensing periods by which a survey may overrun to get those readings
NEEDED_PROBES = 4 * (_RANGING_ROUNDS + _LEAST_READINGS)
"""The probes that each node needs air time for. A visit seldom takes more than four probes."""
_QUICK_ROUND_S = 0.02  # in a slower sounding round, one node is visited twice
_MOST_REHEARSALS = 200
_LONGEST_REHEARSAL_S = 0.05
_REHEARSAL_ERROR_RATE = 0.05  # the highest packet error rate at which a test burst is sent


@dataclass(frozen=True)
class Rehearsal:
    """Settings for test frames with a random payload, which are sent only to be timed."""

    gain_db: float
    payload_bytes: int
    sample_rate_hz: float
    rng: np.random.Generator


@dataclass(frozen=True)
class SurveySettings:
    duration_s: float
    tx_gains: TxGains
    rounds: int  # the most sounding rounds
    # receive gains are fitted to senders at this gain; None leaves them as they are
    usual_gain_db: float | None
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
    pace: Pace = field(default_factory=Pace)


class Surveyor:
    """Calls the survey's quiet periods, and between them lets the free nodes probe in turn."""

    def __init__(
        self,
        roster: Roster,
        quiet: QuietPeriods,
        settings: SurveySettings,
        on_progress: Callable[[float], None],
    ) -> None:
        self._seen = Observations()
        self._roster, self._clock, self._quiet = roster, roster.clock, quiet
        self._settings, self._on_progress, self._period_s = settings, on_progress, quiet.period_s
        self._rangings = [Ranging(settings.tx_gains) for _ in range(roster.node_count)]
        self._start_s = roster.clock.now_s()
        self._latest_s = self._start_s + settings.duration_s + OVERTIME_PERIODS * self._period_s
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
                is_done = self._knows_the_route() and not self._is_retiming()
                if is_done or next_s >= self._latest_s:
                    break
                round_s = max(round_s, self._deadline_s if any(self._seen.patterns[-1]) else next_s)
        await self._pass_time(end_s - self._period_s / 2)
        return self._seen

    async def _round(self, count: int) -> None:
        """Visit every node. A slow round would miss fast fading, so it visits one node twice."""
        node_count = self._roster.node_count
        for sender in range(node_count):
            await self._visit(sender)
            if sender == count % node_count and node_count * self._probe_s > _QUICK_ROUND_S:
                await self._visit(sender)

    def _knows_the_route(self) -> bool:
        """Whether every link between neighbours has enough readings."""
        return all(
            len(self._seen.base_snrs_db.get((node, node + 1), ())) >= _LEAST_READINGS
            for node in range(self._roster.node_count - 1)
        )

    def _is_retiming(self) -> bool:
        """Whether a radio has changed its read mode, and too few frames have been timed since."""
        rehearses = self._settings.rehearsal is not None
        return rehearses and bool(self._quiet.eased) and not self._seen.pace.is_known

    def _gaps_s(self) -> Iterator[float]:
        """The gaps between rounds. They vary widely, so that any coherence time can be fitted."""
        pair_s = 2 * self._settings.duration_s / max(self._settings.rounds, 2 * _RANGING_ROUNDS)
        for lag_s in cycle(np.geomspace(min(1e-3, pair_s / 4), pair_s / 2, 10).tolist()):
            yield lag_s
            yield pair_s - lag_s

    async def _pass_time(self, until_s: float, room_s: float = 0.0) -> None:
        """Keep calling quiet periods until `until_s`.

        Return in a sensing period that still has time for a probe and for `room_s` more.
        """
        clock = self._clock
        while max(until_s, clock.now_s()) + self._probe_s + room_s >= self._deadline_s:
            await clock.sleep_until(self._deadline_s)
            await self._roster.wait_for_away_nodes()
            self._roster.let_back_in()
            began_s = clock.now_s()
            self._deadline_s = began_s + self._period_s
            order = Sense(round=self._quiet.round + 1, time_s=began_s, deadline_s=self._deadline_s)
            eased = len(self._quiet.eased)
            busy, records, _ = await self._quiet.sense(order)
            self._seen.patterns.append(busy)
            self._seen.pattern_times_s.append(began_s - self._start_s)
            self._seen.detected.append(tuple(record.detected for record in records))
            self._seen.energies_db.append([record.energy_db for record in records])
            if len(self._quiet.eased) > eased:
                self._seen.pace = Pace()  # what was timed so far no longer holds
            elif not self._quiet.any_lost:
                self._seen.pace.quiet_s.append(clock.now_s() - began_s)
            self._on_progress(began_s - self._start_s)
            if until_s <= clock.now_s():
                return  # even if the period is too short for a probe, so that the survey ends
        await clock.sleep_until(until_s)

    async def _visit(self, sender: int) -> None:
        """Measure one node's links to all that are free."""
        time_s = 0.0

        async def probe(listeners: Sequence[int], gain_db: float) -> dict[int, ProbeReport | None]:
            nonlocal time_s
            sounded = await self._probe(sender, listeners, gain_db)
            if sounded is None:
                return {}
            time_s = sounded.start_s - self._roster.offset_s(sender) - self._start_s
            return sounded.readings

        await self._pass_time(-math.inf)
        free = [node for node, busy in enumerate(self._seen.patterns[-1]) if not busy]
        others = [node for node in free if node != sender] if sender in free else []
        async for receiver, gain_db, report in self._rangings[sender].visit(others, probe):
            base_snr_db = UNHEARD_DB if report is None else report.snr_db - gain_db
            self._seen.times_s.setdefault((sender, receiver), []).append(time_s)
            self._seen.base_snrs_db.setdefault((sender, receiver), []).append(base_snr_db)

    async def _probe(self, sender: int, listeners: Sequence[int], gain_db: float) -> Sounded | None:
        """Have a node send one probe. Under a duty cycle limit, wait until it has the air time."""
        while True:
            await self._pass_time(-math.inf)
            busy, began_s = self._seen.patterns[-1], self._clock.now_s()
            free = tuple([node for node in listeners if not busy[node]])
            if busy[sender] or not free:
                return None
            request = Sound(round=self._quiet.round, listeners=free, gain_db=gain_db)
            answer = (await self._roster.ask([sender], request, Message)).get(sender)
            if not isinstance(answer, NotYet):
                self._probe_s = min(self._clock.now_s() - began_s, self._period_s / 2)
                return answer if isinstance(answer, Sounded) else None
            ready_s = answer.ready_s - self._roster.offset_s(sender)
            if ready_s > self._latest_s:
                return None
            await self._pass_time(ready_s)

    async def _rehearse(self, rehearsal: Rehearsal, count: int) -> None:
        """Time one frame: a probe to the nodes downstream, then a short or long burst.

        A burst for which the sender lacks the air time is left out.
        """
        pace, clock, period_s = self._seen.pace, self._clock, self._period_s
        if len(pace.bursts_s) >= _MOST_REHEARSALS:
            return
        airtime_s = min(_LONGEST_REHEARSAL_S, period_s / 8) * (len(pace.bursts_s) % 2)
        await self._pass_time(-math.inf, self._probe_s + 2 * airtime_s)
        segments = find_segments(self._seen.patterns[-1])
        holders = [(node, s.end) for s in segments for node in range(s.head, s.end)]
        if not holders:
            return
        sender, end = holders[count // 2 % len(holders)]
        probed = await self._probe(sender, range(sender + 1, end + 1), rehearsal.gain_db)
        if probed is None or (report := probed.readings.get(sender + 1)) is None:
            return
        mcs, packets = _burst_for(rehearsal, report.snr_db, airtime_s, len(pace.bursts_s))
        samples = modem.burst_samples(mcs, SEQUENCE_BYTES + rehearsal.payload_bytes, len(packets))
        if clock.now_s() + samples / rehearsal.sample_rate_hz > self._deadline_s:
            return
        request = Sound(
            round=self._quiet.round,
            listeners=(sender + 1,),
            gain_db=rehearsal.gain_db,
            mcs=mcs,
            packets=tuple(packets),
        )
        sent = (await self._roster.ask([sender], request, Sounded)).get(sender)
        if sent is not None and sent.all_answered and probed.all_answered:
            # Limit each time, so that one long stall does not distort the mean.
            pace.probes_s.append(min(probed.took_s, period_s))
            pace.bursts_s.append(min(sent.took_s, period_s))
            pace.burst_samples.append(samples)

    async def _fit_rx_gains(self, usual_gain_db: float) -> None:
        requests = {}
        for node in range(self._roster.node_count):
            heard_db = [ranging.base_snr_db(node) for ranging in self._rangings]
            strongest_db = max((db for db in heard_db if db is not None), default=None)
            if strongest_db is not None:
                neighbour_db = heard_db[abs(node - 1)]
                weakest_db = strongest_db if neighbour_db is None else neighbour_db
                requests[node] = FitRxGain(
                    strongest_snr_db=strongest_db + usual_gain_db,
                    weakest_snr_db=weakest_db + self._settings.tx_gains.max_db,
                )
        for node, fitted in (await self._roster.ask_each(requests, Fitted)).items():
            if fitted.rx_gain_db is not None:
                self._roster.rx_gains_db[node] = fitted.rx_gain_db
                for link in self._seen.times_s:
                    if link[1] == node:  # the noise figure depends on the receive gain
                        self._seen.times_s[link].clear()
                        self._seen.base_snrs_db[link].clear()


def _burst_for(
    rehearsal: Rehearsal, snr_db: float, airtime_s: float, number: int
) -> tuple[int, list[Packet]]:
    """The fastest MCS that works at this SNR, and one or more packets to fill the air time."""
    size = SEQUENCE_BYTES + rehearsal.payload_bytes
    rates = {mcs.index: tables.packet_error_rate(mcs.index, snr_db, size) for mcs in LADDER}
    mcs = max((index for index, rate in rates.items() if rate < _REHEARSAL_ERROR_RATE), default=0)
    most = modem.MAX_PACKETS_PER_BURST
    fitting = int(airtime_s * rehearsal.sample_rate_hz / modem.burst_samples(mcs, size, 1))
    # The numbers are negative, so that no later packet is taken for a retransmission of these.
    sequences = range(-most * (number + 1), 0)[: min(max(fitting, 1), most)]
    return mcs, [Packet(n, rehearsal.rng.bytes(rehearsal.payload_bytes)) for n in sequences]
