"""One frame: the token's holder sends a probe, asks its policy, sends a burst and takes the ACKs.

Each step is a callback that begins the next. Before it transmits, the node checks the time that is
left in the round, the duty cycle and the energy credit.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence

from msgspec import Struct

from sdrrelay.clock import Clock
from sdrrelay.engine.frames import FrameModel
from sdrrelay.engine.policy import Action, Broadcast, Pass, Probe, Sending, Turn, Wait
from sdrrelay.network.messages import Ack, Effort, Heard, Unable, Work
from sdrrelay.network.mirror import Mirror
from sdrrelay.network.node import frame_rows
from sdrrelay.network.node.decider import Decider
from sdrrelay.network.node.exchange import Exchanges, Outcome
from sdrrelay.network.node.lateness import Lateness
from sdrrelay.network.node.padding import pad, padded_bytes
from sdrrelay.network.node.permit import Permit
from sdrrelay.network.node.rationing import Ration
from sdrrelay.network.node.tenure import Tenure
from sdrrelay.network.records import Reason
from sdrrelay.network.settings import NodeSettings
from sdrrelay.transceiver.base import SEQUENCE_BYTES, Failure, Packet
from sdrrelay.units import from_db

_MOST_REPEATS = 2  # how often a probe is repeated if the nearest listener could not measure it
_RECHECK_SHARE = 0.01  # the share of the budget that probes may use while a burst waits for credit


OnEnd = Callable[[Tenure, Action | None, int], None]
"""Gets the node's action, or None if it did not get to act, and the packets acknowledged."""


class _Frame(Struct):
    tenure: Tenure
    turn: Turn
    number: int
    on_end: OnEnd
    readings: dict[int, float | None]  # SNR in dB by listener; None if the probe went unheard
    # its listeners, like the keys of `readings`, are indexes in the route
    probe: Probe | None = None
    probing_mj: float = 0.0
    decided_s: float = 0.0  # when the node decided to send, on its own clock
    payload_bytes: int = 0  # the length of each packet on the air
    airtimes_s: Sequence[float] = ()  # the length of the burst, by its number of packets


class Frames:
    """Runs one node's frames in one direction, and keeps their records in `work`."""

    def __init__(
        self,
        decider: Decider,
        mirror: Mirror,
        settings: NodeSettings,
        exchanges: Exchanges,
        permit: Permit,
        clock: Clock,
        ration: Ration | None,
    ) -> None:
        self.decider, self.ration, self.work = decider, ration, Work()
        # if this is set, the listeners send the probes
        self.asymmetry_db: Sequence[float] | None = None
        self._exchanges, self._permit, self._clock, self._mirror = exchanges, permit, clock, mirror
        self._node, self._token_pass_s = mirror.node(decider.index), settings.token_pass_s
        self._lateness = Lateness(decider.model.limits)
        self._repeats = 0  # how many probes in a row have been repeated
        self._powers_dbm = settings.powers_at_0db_gain_dbm
        self._powers_mw = [from_db(power_dbm) for power_dbm in self._powers_dbm]

    @property
    def model(self) -> FrameModel:
        return self.decider.model

    @property
    def effort(self) -> Effort:
        return self.work.efforts[self._mirror.direction]

    def begin(self, tenure: Tenure, turn: Turn, on_end: OnEnd) -> None:
        frame = _Frame(tenure, turn, tenure.frame, on_end, {})
        tenure.frame += tenure.terms.frame_step
        if (probe := self.decider.probe(turn, frame.number)) is None:
            return self._decide(frame)
        frame.probe = probe = Probe(probe.gain_db, self._mirror.nodes(probe.listeners))
        model, deadline_s = self.decider.model, self._permit.deadline_s
        senders = [self._node] if self.asymmetry_db is None else probe.listeners
        if turn.now_s + len(senders) * model.pilot_s > deadline_s:
            self.decider.resume_s = deadline_s
            return on_end(tenure, None, 0)
        frame.probing_mj = sum([self._probe_mj(sender, probe) for sender in senders])
        allowance = tenure.allowance_of(self._mirror.direction)
        if frame.probing_mj > allowance.credit_mj(turn.now_s + model.probe_s):
            self._wait_for_credit(tenure, frame.probing_mj)
            return on_end(tenure, None, 0)
        return self._probe(frame, probe, senders)

    def _probe(self, frame: _Frame, probe: Probe, senders: Sequence[int]) -> None:
        """Have the senders probe, one after another. Only reverse CSI has more than one."""
        sender, asymmetry_db, tenure = senders[0], self.asymmetry_db, frame.tenure
        listeners = probe.listeners if asymmetry_db is None else (self._node,)

        def on_outcome(outcome: Outcome) -> None:
            emission, answers = outcome.emission, outcome.answers
            heard: dict[int, float | None] = {}
            for listener in listeners:
                answer = answers.get(listener)
                if isinstance(answer, Heard) and not answer.radio_lost:
                    heard[listener] = None if answer.report is None else answer.report.snr_db
                elif not isinstance(answer, Unable):
                    tenure.is_broken = True
            tenure.is_broken |= outcome.sender_lost
            if emission is not None:
                self._spend(tenure, self._probe_mj(sender, probe))
                sent = self._sent(frame, sender, outcome, self.decider.model.probe_s)
                self.work.frames.append(frame_rows.probe(sent, listeners, heard))
            # the pilot may still be sent, so charge it
            elif asymmetry_db is not None and not answers:
                self._spend(tenure, self._probe_mj(sender, probe))
            if asymmetry_db is None:
                frame.readings = heard
            elif self._node in heard:
                snr_db = heard[self._node]
                frame.readings[sender] = None if snr_db is None else snr_db + asymmetry_db[sender]
            if tenure.is_broken or not self._permit.may_send(tenure.terms.round):
                frame.on_end(tenure, None, 0)
            elif emission is None and asymmetry_db is None:
                self._try_again(frame)
            elif emission is None and self.ration and sender == probe.listeners[0]:
                # it cannot do without its nearest link
                self.ration.await_pilot(self.decider.model.sleep_s)
                frame.on_end(tenure, None, 0)
            elif len(senders) > 1:
                self._probe(frame, probe, senders[1:])
            elif self._must_repeat(frame, probe):
                self._try_again(frame)
            else:
                self._decide(frame)

        if asymmetry_db is None:
            self._exchanges.probe(listeners, frame.number, probe.gain_db, on_outcome)
        else:
            self._exchanges.pilot(sender, frame.number, probe.gain_db, on_outcome)

    def _must_repeat(self, frame: _Frame, probe: Probe) -> bool:
        """Whether to probe again because listeners could not take a measurement.

        The policy would otherwise mistake their links for faded ones.
        """
        if not self._exchanges.is_on_bench:
            return False
        lacks_nearest = probe.listeners[0] not in frame.readings
        must = not frame.readings or (lacks_nearest and self._repeats < _MOST_REPEATS)
        self._repeats = self._repeats + 1 if must else 0
        return must

    def _decide(self, frame: _Frame) -> None:
        decider, tenure, turn, mirror = self.decider, frame.tenure, frame.turn, self._mirror
        probe_gain_db = None if frame.probe is None else frame.probe.gain_db
        shared = tenure.terms.shared
        readings = mirror.keys(frame.readings)
        action, snr_db = decider.decide(turn, readings, probe_gain_db or 0.0, shared)
        now_s, reason = self._permit.run_time_s(), Reason.POLICY
        if isinstance(action, Sending):
            action, reason = self._afford(frame, action, now_s)
        elif isinstance(action, Wait):
            decider.resume_s = now_s + max(action.duration_s, decider.model.probe_s)
        place = (self._clock.now_s(), frame.number, self._node, tenure.terms.segment)
        probed = (probe_gain_db, frame.readings, shared)
        self.work.decisions.append(
            frame_rows.decision(
                place, mirror.direction, turn, probed, mirror.action(action), reason
            )
        )
        if isinstance(action, Sending):
            self._send(frame, action, snr_db)
        elif isinstance(action, Pass):
            until_s = min(now_s + self._token_pass_s, self._permit.deadline_s)
            self._clock.call_at(self._permit.origin_s + until_s, frame.on_end, tenure, action, 0)
        else:
            frame.on_end(tenure, action, 0)

    def _afford(self, frame: _Frame, send: Sending, now_s: float) -> tuple[Sending | Wait, Reason]:
        """Shorten a burst to the time, air time and energy that are left, or postpone it.

        For lack of energy, a burst is never cut to half of its length or less.
        """
        model, allowance = self.decider.model, frame.tenure.allowance_of(self._mirror.direction)
        deadline_s, limits = self._permit.deadline_s, model.limits
        count, longest = self.decider.queue.prepare_burst(send.packets, self._clock.now_s())
        frame.payload_bytes = padded_bytes(longest, limits.packet_bytes - SEQUENCE_BYTES)
        frame.airtimes_s = airtimes_s = model.airtimes_s(
            send.mcs, frame.payload_bytes + SEQUENCE_BYTES, count
        )
        if isinstance(send, Broadcast) and self._exchanges.is_on_bench:
            fitting_s = self._lateness.airtime_within_s(deadline_s - now_s)
        else:
            fitting_s = (deadline_s - now_s - limits.turnaround_s) / (1 + limits.transfer_share)
        wanted = min(count, bisect_right(airtimes_s, fitting_s) - 1)
        if wanted < 1:
            self.decider.resume_s = deadline_s
            return Wait(max(deadline_s - now_s, 0.0), send.costs), Reason.QUIET
        if self.ration:
            wanted = self.ration.packets_within(airtimes_s, wanted)
            if not wanted:
                return Wait(max(self.ration.rests_until_s() - now_s, 0.0), send.costs), Reason.DUTY
        power_mw = self._powers_mw[self._node] * from_db(send.gain_db)
        for packets in range(wanted, wanted // 2, -1):
            if power_mw * airtimes_s[packets] <= allowance.credit_mj(now_s + airtimes_s[packets]):
                cut = send if packets == send.packets else send._replace(packets=packets)
                return cut, Reason.POLICY
        needed_mj = (power_mw - allowance.budget_mw) * airtimes_s[wanted] + 2 * frame.probing_mj
        self._wait_for_credit(frame.tenure, needed_mj)
        if self._exchanges.is_on_bench:
            # One falsely low reading could call for a burst so strong that its credit takes minutes
            # to build up, so probe again sooner.
            recheck_s = frame.probing_mj / (_RECHECK_SHARE * allowance.budget_mw)
            self.decider.resume_s = min(self.decider.resume_s, max(now_s + recheck_s, deadline_s))
        return Wait(self.decider.resume_s - now_s, send.costs), Reason.BUDGET

    def _wait_for_credit(self, tenure: Tenure, needed_mj: float) -> None:
        """Postpone the node's next frame until the token has this much credit."""
        now_s, decider = self._permit.run_time_s(), self.decider
        ready_s = tenure.allowance_of(self._mirror.direction).affordable_at_s(needed_mj)
        decider.resume_s = max(ready_s, now_s + decider.model.probe_s)
        self.effort.needed_mj = needed_mj
        self.effort.starved_s += min(decider.resume_s, self._permit.deadline_s) - now_s

    def _send(self, frame: _Frame, send: Sending, snr_db: float | None) -> None:
        frame.decided_s = self._clock.now_s()
        packets = self.decider.queue.lend(send.packets, frame.decided_s)
        self._exchanges.burst(
            self._mirror.nodes(send.listeners),
            frame.number,
            send.mcs,
            pad(packets, frame.payload_bytes, self._mirror.direction),
            send.gain_db,
            lambda outcome: self._settle(frame, send, snr_db, packets, outcome),
            sizes=[len(packet.payload) for packet in packets],
        )

    def _settle(
        self,
        frame: _Frame,
        send: Sending,
        snr_db: float | None,
        packets: list[Packet],
        outcome: Outcome,
    ) -> None:
        """Take in the ACKs. They travel on the wire, so a lost one says nothing about the link."""
        decider, tenure, mirror = self.decider, frame.tenure, self._mirror
        heading = tenure.headings[mirror.direction]
        acks: dict[int, Ack] = {}
        taken, is_lost = [False] * len(packets), outcome.sender_lost
        for listener in send.listeners:
            answer = outcome.answers.get(mirror.node(listener))
            if isinstance(answer, Ack):
                acks[listener] = answer
                taken = [one or other for one, other in zip(taken, answer.taken, strict=True)]
                heading.queues[listener], heading.room[listener] = answer.queue, answer.room
                is_lost |= answer.failure is Failure.RADIO_LOST
            elif not isinstance(answer, Unable):
                tenure.is_broken = True
        tenure.is_broken |= is_lost
        first = (packets[0].sequence, decider.queue.attempt(packets[0].sequence))
        decider.queue.settle(packets, taken)
        if outcome.emission is None:
            self._lateness.note_dropped()
            return self._try_again(frame)
        airtime_s, shared = frame.airtimes_s[len(packets)], tenure.terms.shared
        energy_mj = self._powers_mw[self._node] * from_db(send.gain_db) * airtime_s
        self._spend(tenure, energy_mj)
        self.effort.has_sent = True
        sent = self._sent(frame, self._node, outcome, airtime_s)
        self._lateness.note(airtime_s, outcome.emission.end_s - frame.decided_s)
        is_reading = isinstance(send, Broadcast) and not (frame.probe or shared or is_lost)
        answers = {mirror.node(listener): acks.get(listener) for listener in send.listeners}
        self.work.frames.append(row := frame_rows.burst(sent, send, first, answers, is_reading))
        end_s = outcome.emission.end_s - self._permit.origin_s
        if acks and not is_lost:
            decider.learn(send, acks, snr_db, end_s, shared)
        if decider.takes_outcomes:
            told = frame_rows.outcome(row, mirror, sum(taken), energy_mj, end_s)
            decider.tell_outcome(told, frame.turn, frame.number)
        return frame.on_end(tenure, send, sum(taken))

    def _try_again(self, frame: _Frame) -> None:
        """Nothing was sent or measured, because nobody could listen."""
        self.decider.resume_s = self._permit.run_time_s() + self.decider.model.probe_s
        frame.on_end(frame.tenure, None, 0)

    def _sent(
        self, frame: _Frame, sender: int, outcome: Outcome, airtime_s: float
    ) -> frame_rows.Transmitted:
        emission = outcome.emission
        assert emission is not None
        return frame_rows.Transmitted(
            frame=frame.number,
            segment=frame.tenure.terms.segment,
            direction=self._mirror.direction,
            sender=sender,
            emission=emission,
            power_dbm=self._powers_dbm[sender] + emission.gain_db,
            airtime_s=airtime_s,
            is_lost=outcome.sender_lost,
        )

    def _probe_mj(self, sender: int, probe: Probe) -> float:
        return self._powers_mw[sender] * from_db(probe.gain_db) * self.decider.model.probe_s

    def _spend(self, tenure: Tenure, energy_mj: float) -> None:
        tenure.spend(self._mirror.direction, energy_mj)
        self.effort.spent_mj += energy_mj
