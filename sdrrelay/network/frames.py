"""One frame: the token's holder probes, decides and sends, within the time and energy left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sdrrelay.clock import Clock
from sdrrelay.engine.budget import EnergyAccount
from sdrrelay.engine.frames import FrameModel
from sdrrelay.engine.policy import Action, Pass, Probe, Send, Turn, Wait
from sdrrelay.engine.tracking import Tracker
from sdrrelay.network import exchange
from sdrrelay.network.node import Node
from sdrrelay.network.records import Choice, DecisionRecord, FrameRecord, Log, Reason
from sdrrelay.radio.base import Emission
from sdrrelay.transceiver.base import Failure, Kind, Transceiver
from sdrrelay.units import Floats, from_db

_Readings = dict[int, float | None]  # SNR in dB by listener; None if the probe went unheard

_MISSED_BELOW_DB = -7.0  # a probe stronger than this is nearly always heard
_PLAIN_ABOVE_DB = 5.0


@dataclass(frozen=True, eq=False)
class Wiring:
    """The chain's equipment, and the messages that pass over the controller's wire."""

    clock: Clock
    transceivers: Sequence[Transceiver]
    powers_at_0db_gain_dbm: Sequence[float]
    token_pass_s: float
    # [sender, receiver]: SNR forward less SNR in reverse. With it, listeners send the pilots.
    asymmetry_db: Floats | None = None
    acknowledgement_arrives: Callable[[], bool] = lambda: True


class Frames:
    """Runs frames for all segments, and keeps their common energy account and numbering."""

    def __init__(
        self,
        wiring: Wiring,
        nodes: Sequence[Node],
        model: FrameModel,
        account: EnergyAccount,
        tracker: Tracker,
        log: Log,
    ) -> None:
        self.model = model
        self.duplicates = 0
        self._wiring, self._nodes, self._account = wiring, nodes, account
        self._tracker, self._log, self._clock = tracker, log, wiring.clock
        self._powers_mw = [from_db(power_dbm) for power_dbm in wiring.powers_at_0db_gain_dbm]
        self._count = 0
        self._under_way = 0

    async def run(self, node: Node, turn: Turn, deadline_s: float) -> tuple[Action | None, int]:
        """What the node did, if it got to act, and how many packets it got rid of."""
        self._under_way += 1
        try:
            return await self._run(node, turn, deadline_s)
        finally:
            self._under_way -= 1

    async def _run(self, node: Node, turn: Turn, deadline_s: float) -> tuple[Action | None, int]:
        self._count += 1
        frame, shared = self._count, self._under_way > 1
        readings: _Readings = {}
        probing_mj = 0.0
        probe = node.probe(turn)
        if probe is not None:
            senders = [node.index] if self._wiring.asymmetry_db is None else probe.listeners
            probe_s = self.model.probe_s
            if turn.now_s + len(senders) * self.model.pilot_s > deadline_s:
                node.resume_s = deadline_s
                return None, 0
            probing_mj = sum(self._power_mw(sender, probe.gain_db) for sender in senders) * probe_s
            if probing_mj > self._account.credit_mj(turn.now_s + probe_s):
                self._starve(node, probing_mj, deadline_s)
                return None, 0
            self._account.spend(probing_mj)
            readings = await self._probe(node.index, probe, turn, frame)
            shared = shared or self._under_way > 1
            is_first = turn.sent == 0 and not isinstance(turn.last, Wait)
            if not shared and self._tracker.wants_reading(node.index, turn.now_s, is_first):
                self._report(node.index, readings, probe.gain_db)

        probe_gain_db = None if probe is None else probe.gain_db
        action, snr_db = node.decide(turn, readings, probe_gain_db or 0.0, shared)
        now_s, reason = self._clock.now_s(), Reason.POLICY
        if isinstance(action, Send):
            action, reason = self._afford(node, action, probing_mj, deadline_s)
        elif isinstance(action, Wait):
            node.resume_s = now_s + max(action.duration_s, self.model.probe_s)
        rx, mcs, gain_db, packets = (
            action[:4] if isinstance(action, Send) else (None, None, None, None)
        )
        self._log.decision(
            DecisionRecord(
                time_s=now_s,
                frame=frame,
                node=node.index,
                segment_head=turn.head,
                segment_end=turn.end,
                choice=_choice_of(action),
                reason=reason,
                rx=rx,
                mcs=mcs,
                tx_gain_db=gain_db,
                packets=packets,
                level_db=turn.level_db,
                probe_gain_db=probe_gain_db,
                snr_db=readings,
                cost=action.costs or {},
            )
        )
        if isinstance(action, Send):
            return action, await self._send(node, action, snr_db, shared, turn, frame)
        if isinstance(action, Pass):
            await self._clock.sleep_until(min(now_s + self._wiring.token_pass_s, deadline_s))
        return action, 0

    async def _probe(self, node: int, probe: Probe, turn: Turn, frame: int) -> _Readings:
        asymmetry_db = self._wiring.asymmetry_db
        if asymmetry_db is None:
            return await self._pilot(node, probe.listeners, probe.gain_db, turn, frame)
        readings: _Readings = {}
        for other in probe.listeners:
            snr_db = (await self._pilot(other, (node,), probe.gain_db, turn, frame))[node]
            readings[other] = None if snr_db is None else snr_db + asymmetry_db.item(node, other)
        return readings

    async def _pilot(
        self, sender: int, listeners: Sequence[int], gain_db: float, turn: Turn, frame: int
    ) -> _Readings:
        began_s = self._clock.now_s()
        emission, reports = await exchange.probe(
            self._wiring.transceivers, sender, listeners, frame, gain_db
        )
        readings: _Readings = {}
        farthest = listeners[0]
        for listener, report in zip(listeners, reports, strict=True):
            readings[listener] = None if report is None else report.snr_db
            if report is not None:
                farthest = listener
        snr_db = readings[farthest]
        unheard = Failure.NOT_FOUND if snr_db is None else None
        failure = Failure.RADIO_LOST if emission is None else unheard
        emission = emission or Emission(began_s, self._clock.now_s(), gain_db)
        self._log.frame(
            FrameRecord(
                start_s=emission.start_s,
                end_s=emission.end_s,
                kind=Kind.PROBE,
                tx=sender,
                rx=farthest,
                segment_head=turn.head,
                segment_end=turn.end,
                tx_gain_db=emission.gain_db,
                snr_db=snr_db,
                ok=snr_db is not None,
                frame=frame,
                tx_power_dbm=self._wiring.powers_at_0db_gain_dbm[sender] + emission.gain_db,
                airtime_s=self.model.probe_s,
                failure=failure,
            )
        )
        return readings

    def _report(self, sender: int, readings: _Readings, gain_db: float) -> None:
        for receiver, snr_db in readings.items():
            if snr_db is None:
                self._tracker.add_miss(sender, receiver, _MISSED_BELOW_DB - gain_db)
            else:
                self._tracker.add_base_snr(sender, receiver, snr_db - gain_db)

    def _afford(
        self, node: Node, send: Send, probing_mj: float, deadline_s: float
    ) -> tuple[Send | Wait, Reason]:
        """Shorten a burst to the time and the energy that are left, or put it off."""
        model, now_s = self.model, self._clock.now_s()
        fitting = model.packets_within(send.mcs, deadline_s - now_s - model.limits.turnaround_s)
        if fitting == 0:
            node.resume_s = deadline_s
            return Wait(max(deadline_s - now_s, 0.0), send.costs), Reason.QUIET
        wanted = min(send.packets, fitting)
        power_mw, airtimes_s = self._power_mw(node.index, send.gain_db), model.airtime_s[send.mcs]
        for packets in range(wanted, wanted // 2, -1):
            airtime_s = airtimes_s[packets]
            if power_mw * airtime_s <= self._account.credit_mj(now_s + airtime_s):
                self._account.spend(power_mw * airtime_s)
                return send._replace(packets=packets), Reason.POLICY
        airtime_s = airtimes_s[wanted]
        needed_mj = (power_mw - self._account.budget_mw) * airtime_s + 2 * probing_mj
        self._starve(node, needed_mj, deadline_s)
        return Wait(node.resume_s - now_s, send.costs), Reason.BUDGET

    def _starve(self, node: Node, needed_mj: float, deadline_s: float) -> None:
        now_s = self._clock.now_s()
        node.resume_s = max(self._account.affordable_at_s(needed_mj), now_s + self.model.probe_s)
        self._account.starved(min(node.resume_s, deadline_s) - now_s)

    async def _send(
        self, node: Node, send: Send, snr_db: float | None, shared: bool, turn: Turn, frame: int
    ) -> int:
        wiring, began_s = self._wiring, self._clock.now_s()
        packets = node.queue.lend(send.packets, began_s)
        attempt = node.queue.attempt(packets[0].sequence)
        link = (node.index, send.receiver)
        emission, report = await exchange.burst(
            wiring.transceivers, link, frame, send.mcs, packets, send.gain_db
        )
        now_s, onward = self._clock.now_s(), self._nodes[send.receiver].queue
        arrived = [packet is not None for packet in report.packets]
        for packet in report.packets:
            if packet is not None and not onward.accept(packet, now_s):
                self.duplicates += 1
        acknowledged = arrived if wiring.acknowledgement_arrives() else [False] * len(packets)
        node.queue.settle(packets, acknowledged)
        failure = Failure.RADIO_LOST if emission is None else report.failure
        # A strong burst that is not even found has missed its capture, which no margin mends.
        missed = failure is Failure.NOT_FOUND and snr_db is not None and snr_db > _PLAIN_ABOVE_DB
        if snr_db is not None and failure is not Failure.RADIO_LOST and not missed:
            share = sum(acknowledged) / len(packets)
            node.links.learn(send.receiver, send.mcs, snr_db, share, shared)

        emission = emission or Emission(began_s, now_s, send.gain_db)
        self._log.frame(
            FrameRecord(
                start_s=emission.start_s,
                end_s=emission.end_s,
                kind=Kind.DATA,
                tx=node.index,
                rx=send.receiver,
                segment_head=turn.head,
                segment_end=turn.end,
                tx_gain_db=emission.gain_db,
                mcs=send.mcs,
                snr_db=report.snr_db,
                ok=all(arrived),
                frame=frame,
                tx_power_dbm=wiring.powers_at_0db_gain_dbm[node.index] + emission.gain_db,
                airtime_s=self.model.airtime_s[send.mcs][len(packets)],
                packet=packets[0].sequence,
                packets=len(packets),
                packets_ok=sum(arrived),
                attempt=attempt,
                failure=failure,
                evm_db=report.evm_db,
                offset_hz=report.offset_hz,
                clipped_fraction=report.clipped_fraction,
                decoder_iterations=report.decoder_iterations,
            )
        )
        return sum(acknowledged)

    def _power_mw(self, node: int, gain_db: float) -> float:
        return self._powers_mw[node] * from_db(gain_db)


def _choice_of(action: Action) -> Choice:
    if isinstance(action, Send):
        return Choice.SEND
    return Choice.WAIT if isinstance(action, Wait) else Choice.PASS
