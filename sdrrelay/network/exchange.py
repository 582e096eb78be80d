"""One transmission and its listeners, from the announcement to the last answer.

The sender announces it with `Listen`, waits until the listeners are armed, and transmits. For
reverse CSI the roles are swapped: the holder arms itself, and asks for a `Pilot`.
"""

from collections.abc import Callable, Sequence

from msgspec import Struct

from sdrrelay.clock import Clock
from sdrrelay.network.mailbox import Answers, Mailbox
from sdrrelay.network.messages import Ack, Armed, Heard, Listen, Pilot, Piloted, Recall, Unable
from sdrrelay.network.permit import Permit
from sdrrelay.phy import modem
from sdrrelay.radio.base import Emission
from sdrrelay.transceiver.base import (
    SEQUENCE_BYTES,
    Announcement,
    BurstContent,
    BurstReport,
    OnSent,
    Packet,
    ProbeReport,
    Transceiver,
    listening_s,
)

_RECALL = Recall()


class Outcome(Struct, frozen=True):
    emission: Emission | None  # None if the transmission was withheld
    answers: Answers  # by listener
    sender_lost: bool = False  # then `emission` only brackets whatever left the radio


class Exchanges:
    """A node's transceiver, which takes part in one exchange at a time."""

    def __init__(
        self,
        transceiver: Transceiver,
        mailbox: Mailbox,
        permit: Permit,
        clock: Clock,
        sample_rate_hz: float,
        take_in: Callable[[BurstReport], Ack],
    ) -> None:
        self._transceiver, self._mailbox, self._permit = transceiver, mailbox, permit
        self._clock, self._rate_hz, self._take_in = clock, sample_rate_hz, take_in
        self._node, self._wire = mailbox.address, mailbox.timing
        self._is_busy = False
        self._queued: list[Callable[[], None]] = []

    def when_idle(self, action: Callable[[], None]) -> None:
        if self._is_busy:
            self._queued.append(action)
        else:
            action()

    def occupy(self) -> None:
        """Keep exchanges off the transceiver until `release`."""
        self._is_busy = True

    def release(self) -> None:
        self._is_busy = False
        if self._queued:
            self._take_up_queued()

    def _end(self, done: Callable[[Outcome], None], outcome: Outcome) -> None:
        """The frame may go on at once, ahead of anything that waits for the transceiver."""
        self._is_busy = False
        done(outcome)
        if self._queued:
            self._take_up_queued()

    def _take_up_queued(self) -> None:
        while self._queued and not self._is_busy:
            self._queued.pop(0)()

    def probe(
        self, listeners: Sequence[int], frame: int, gain_db: float, done: Callable[[Outcome], None]
    ) -> None:
        send = self._transceiver.send_probe
        self._transmit(listeners, frame, modem.PROBE_SAMPLES, None, send, gain_db, done)

    def burst(
        self,
        receiver: int,
        frame: int,
        mcs: int,
        packets: Sequence[Packet],
        gain_db: float,
        done: Callable[[Outcome], None],
    ) -> None:
        count = modem.burst_samples(mcs, SEQUENCE_BYTES + len(packets[0].payload), len(packets))
        content = BurstContent(tuple([sequence for sequence, _ in packets]), mcs, gain_db)
        self._transceiver.load_burst(frame, mcs, packets)
        send = self._transceiver.send_burst
        self._transmit((receiver,), frame, count, content, send, gain_db, done)

    def _transmit(
        self,
        listeners: Sequence[int],
        frame: int,
        sample_count: int,
        content: BurstContent | None,
        send: Callable[[float, OnSent], None],
        gain_db: float,
        done: Callable[[Outcome], None],
    ) -> None:
        timing, wire, clock = self._transceiver.timing, self._wire, self._clock
        round, began_s = self._permit.order.round, clock.now_s()
        answers: Answers | None = None
        sent: tuple[Emission | None, bool] | None = None

        def go(too_early: Answers) -> None:
            nonlocal sent
            for listener, answer in too_early.items():
                if isinstance(answer, Heard) and not answer.radio_lost:
                    too_early[listener] = Unable()  # its capture is over, which is no fade
            if answers is None and self._permit.may_send(round):
                send(gain_db, on_sent)
            else:  # too late, or nobody listens
                sent = (None, False)
                finish()

        def on_sent(emission: Emission | None) -> None:
            nonlocal sent
            sent = (emission or Emission(began_s, clock.now_s(), gain_db), emission is None)
            finish()

        def on_answers(given: Answers) -> None:
            nonlocal answers
            answers = given
            finish()

        def finish() -> None:
            if sent is not None and answers is not None:
                self._end(done, Outcome(sent[0], answers, sent[1]))

        self._is_busy = True
        lead_s = timing.start_delay_s(sample_count) + wire.lead_s
        announced = Announcement(self._node, frame, sample_count, lead_s, content)
        self._mailbox.ask(
            dict.fromkeys(
                listeners, Listen(round=round, announced=announced, confirm=not wire.exact)
            ),
            on_answers,
            takes_s=timing.arm_s + listening_s(timing, lead_s, sample_count, self._rate_hz),
            again=_RECALL,
            armed=None if wire.exact else go,
        )
        if wire.exact:
            clock.call_at(began_s + wire.longest_s + timing.arm_s, go, {})

    def on_listen(self, sender: int, number: int, request: Listen) -> None:
        answer = self._mailbox.answer
        if self._is_busy or not self._permit.may_listen(request.round):
            return answer(sender, number, Unable())

        def on_heard(report: ProbeReport | BurstReport | None) -> None:
            if isinstance(report, BurstReport):
                answer(sender, number, self._take_in(report))
            else:
                answer(sender, number, Heard(report=report, radio_lost=self._transceiver.lost))
            self.release()

        self._is_busy = True
        armed = (lambda: answer(sender, number, Armed())) if request.confirm else None
        return self._transceiver.listen(request.announced, armed, on_heard)

    def pilot(
        self, sender: int, frame: int, gain_db: float, done: Callable[[Outcome], None]
    ) -> None:
        """Have another node probe this one. Without answers, it may still be about to."""
        transceiver, round = self._transceiver, self._permit.order.round
        heard: Heard | None = None
        answers: Answers | None = None
        has_asked = False

        def on_armed() -> None:
            nonlocal has_asked
            has_asked = True
            request = Pilot(round=round, gain_db=gain_db)
            self._mailbox.ask({sender: request}, on_answers, takes_s=lead_s, again=_RECALL)

        def on_answers(given: Answers) -> None:
            nonlocal answers
            answers = given
            finish()

        def on_heard(report: ProbeReport | BurstReport | None) -> None:
            nonlocal heard
            found = report if isinstance(report, ProbeReport) else None
            heard = Heard(report=found, radio_lost=transceiver.lost)
            finish()

        def finish() -> None:
            if heard is None or (has_asked and answers is None):
                return
            answer = (answers or {}).get(sender)
            if isinstance(answer, Piloted):
                outcome = Outcome(answer.emission, {self._node: heard}, answer.radio_lost)
            else:
                outcome = Outcome(None, {} if answer is None else {self._node: answer})
            self._end(done, outcome)

        self._is_busy = True
        # The other radio is taken to start as promptly as this one.
        lead_s = transceiver.timing.start_delay_s(modem.PROBE_SAMPLES)
        lead_s += max(self._wire.longest_s, self._wire.lead_s)
        announced = Announcement(sender, frame, modem.PROBE_SAMPLES, lead_s)
        transceiver.listen(announced, on_armed, on_heard)

    def on_pilot(self, holder: int, number: int, request: Pilot) -> None:
        if self._is_busy or not self._permit.may_send(request.round):
            return self._mailbox.answer(holder, number, Unable())

        def on_sent(emission: Emission | None) -> None:
            bracket = emission or Emission(began_s, self._clock.now_s(), gain_db)
            answer = Piloted(emission=bracket, radio_lost=emission is None)
            self._mailbox.answer(holder, number, answer)
            self.release()

        self._is_busy, began_s = True, self._clock.now_s()
        gain_db = self._transceiver.tx_gains.setting_db(request.gain_db)
        return self._transceiver.send_probe(gain_db, on_sent)
