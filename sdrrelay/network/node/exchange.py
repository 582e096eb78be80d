"""An *exchange*: one transmission and its listeners, from the announcement to the last answer.

The sender announces the transmission with `Listen`, waits until the listeners are *armed* (their
captures have begun), and transmits. If all radios stream their samples continuously, the order is
reversed: the sender transmits first, and `Listen` tells the listeners where to look in their
buffers. That saves the wait and all guard times. For reverse CSI the roles are swapped: the token's
holder arms itself, and asks another node for a `Pilot`.
"""

from collections.abc import Callable, Sequence
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from sdrrelay.clock import Clock
from sdrrelay.network.mailbox import Answers, Mailbox
from sdrrelay.network.messages import (
    Ack,
    Armed,
    Heard,
    Listen,
    Message,
    Pilot,
    Piloted,
    Recall,
    Unable,
)
from sdrrelay.network.node.handover import hand_over
from sdrrelay.network.node.permit import Permit
from sdrrelay.phy import modem
from sdrrelay.radio.base import Emission
from sdrrelay.transceiver.base import (
    Announcement,
    BurstContent,
    BurstReport,
    Hearing,
    OnSent,
    Packet,
    ProbeReport,
    SpoiltProbe,
    Transceiver,
    burst_length,
    listening_s,
)

_RECALL = Recall()


class Outcome(Struct, frozen=True):
    emission: Emission | None  # None if the transmission was withheld
    answers: Answers  # by listener
    # the sender's radio was lost, so `emission` only bounds the time of whatever it sent
    sender_lost: bool = False


class _Sending:
    """Waits until a transmission has ended and all of its listeners have answered."""

    def __init__(self, clock: Clock, gain_db: float, done: Callable[[Outcome], None]) -> None:
        self.began_s, self.is_late = clock.now_s(), False
        self.answers: Answers | None = None
        self._clock, self._gain_db, self._done = clock, gain_db, done
        self._sent: tuple[Emission | None, bool] | None = None

    def on_sent(self, emission: Emission | None) -> None:
        self._sent = _as_sent(emission, self.began_s, self._clock.now_s(), self._gain_db)
        self._finish()

    def withhold(self) -> None:
        self._sent = (None, False)
        self._finish()

    def on_answers(self, answers: Answers) -> None:
        self.answers = answers
        self._finish()

    def _finish(self) -> None:
        if (answers := self.answers) is not None and self._sent is not None:
            # the probe came too late for the captures, so a miss does not mean a fade
            if self.is_late:
                answers.update({n: Unable() for n, a in answers.items() if _is_unheard(a)})
            self._done(Outcome(self._sent[0], answers, self._sent[1]))


class Exchanges:
    """Runs a node's exchanges, as sender or as listener, one at a time."""

    def __init__(
        self,
        transceiver: Transceiver,
        mailbox: Mailbox,
        permit: Permit,
        clock: Clock,
        sample_rate_hz: float,
        take_in: Callable[[Listen, BurstReport], Ack],
    ) -> None:
        self._transceiver, self._mailbox, self._permit = transceiver, mailbox, permit
        self._clock, self._rate_hz, self._take_in = clock, sample_rate_hz, take_in
        self._node, self._wire = mailbox.address, mailbox.timing
        self._is_busy = False
        self._queued: list[Callable[[], None]] = []

    @property
    def is_on_bench(self) -> bool:
        """Whether the delays are only estimates, as they are with Plutos."""
        return not self._wire.exact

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
        """End an exchange. Its frame goes on first, before other work that waits for the radio."""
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
        listeners: Sequence[int],
        frame: int,
        mcs: int,
        packets: Sequence[Packet],
        gain_db: float,
        done: Callable[[Outcome], None],
        sizes: Sequence[int] = (),
    ) -> None:
        """Send a burst. The listeners are in the order of preference.

        If the packets are padded, `sizes` gives their lengths without the padding.
        """
        count, size = burst_length(mcs, packets), len(packets[0].payload)
        sizes = tuple(sizes) if min(sizes, default=size) < size else ()
        content = BurstContent(tuple([n for n, _ in packets]), mcs, gain_db, size, sizes)
        self._transceiver.load_burst(frame, mcs, packets)
        send = self._transceiver.send_burst
        self._transmit(listeners, frame, count, content, send, gain_db, done)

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
        is_broadcast = content is not None and len(listeners) > 1
        end = partial(self._hand_over, frame, listeners) if is_broadcast else self._end
        sending = _Sending(self._clock, gain_db, partial(end, done))
        self._is_busy = True
        if self._wire.looks_back:
            announced = Announcement(self._node, frame, sample_count, 0.0, content)
            return self._send_then_announce(listeners, announced, send, gain_db, sending)
        timing, wire, round = self._transceiver.timing, self._wire, self._permit.order.round

        def go(too_early: Answers) -> None:
            # If one capture has already ended, the others may have too, with answers on the way.
            sending.is_late = any(map(_is_unheard, too_early.values()))
            if sending.answers is None and self._may_send(round, sample_count):
                if not wire.exact:
                    self._transceiver.prepare(self._permit.silent_by_s)
                send(gain_db, sending.on_sent)
            else:  # it is too late, or nobody is listening
                sending.withhold()

        lead_s = timing.start_delay_s(sample_count) + wire.lead_s
        announced = Announcement(self._node, frame, sample_count, lead_s, content)
        self._mailbox.ask(
            _requests(listeners, Listen(round=round, announced=announced, confirm=not wire.exact)),
            sending.on_answers,
            takes_s=timing.arm_s + listening_s(timing, lead_s, sample_count, self._rate_hz),
            again=_RECALL,
            armed=None if wire.exact else go,
        )
        if wire.exact:
            self._clock.call_at(sending.began_s + wire.longest_s + timing.arm_s, go, {})
        return None

    def _send_then_announce(
        self,
        listeners: Sequence[int],
        announced: Announcement,
        send: Callable[[float, OnSent], None],
        gain_db: float,
        sending: _Sending,
    ) -> None:
        round, doubt_s = self._permit.order.round, self._wire.clock_error_s
        # this stands if the transmission is never announced
        sending.answers = dict.fromkeys(listeners, Unable())

        def on_queued(from_s: float, until_s: float) -> None:
            sending.answers = None
            timed = replace(announced, span_s=(from_s - doubt_s, until_s + doubt_s))
            requests = _requests(listeners, Listen(round=round, announced=timed, confirm=False))
            self._mailbox.ask(requests, sending.on_answers, takes_s=until_s - from_s, again=_RECALL)

        if self._may_send(round, announced.sample_count):
            self._transceiver.prepare(self._permit.silent_by_s, on_queued)
            send(gain_db, sending.on_sent)
        else:
            self._clock.call_at(sending.began_s, sending.withhold)

    def _hand_over(
        self, frame: int, listeners: Sequence[int], done: Callable[[Outcome], None], sent: Outcome
    ) -> None:
        def on_answers(answers: Answers) -> None:
            self._end(done, replace(sent, answers=answers))

        if any(isinstance(answer, Ack) and answer.on_hold for answer in sent.answers.values()):
            hand_over(self._mailbox, frame, listeners, sent.answers, on_answers)
        else:
            self._end(done, sent)

    def _may_send(self, round: int, sample_count: int) -> bool:
        permit = self._permit
        return permit.may_send(round) and permit.claim_airtime(sample_count / self._rate_hz)

    def on_listen(self, sender: int, number: int, request: Listen) -> None:
        answer = self._mailbox.answer
        if self._is_busy or not self._permit.may_listen(request.round):
            return answer(sender, number, Unable())

        def on_heard(report: Hearing) -> None:
            if isinstance(report, BurstReport):
                answer(sender, number, self._take_in(request, report))
            else:
                answer(sender, number, self._answer_to_probe(report))
            self.release()

        self._is_busy = True
        armed = (lambda: answer(sender, number, Armed())) if request.confirm else None
        return self._transceiver.listen(request.announced, armed, on_heard)

    def _answer_to_probe(self, report: Hearing) -> Heard | Unable:
        if isinstance(report, SpoiltProbe):
            return Unable()
        found = report if isinstance(report, ProbeReport) else None
        return Heard(report=found, radio_lost=self._transceiver.lost)

    def pilot(
        self, sender: int, frame: int, gain_db: float, done: Callable[[Outcome], None]
    ) -> None:
        """Have another node send a probe to this one.

        If the outcome has no answers, the other node timed out, and may still send the probe.
        """
        transceiver, round = self._transceiver, self._permit.order.round
        heard: Heard | Unable | None = None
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

        def on_heard(report: Hearing) -> None:
            nonlocal heard
            heard = self._answer_to_probe(report)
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
        if self._is_busy or not self._may_send(request.round, modem.PROBE_SAMPLES):
            return self._mailbox.answer(holder, number, Unable())

        def on_sent(emission: Emission | None) -> None:
            sent, is_lost = _as_sent(emission, began_s, self._clock.now_s(), gain_db)
            answer = Unable() if sent is None else Piloted(emission=sent, radio_lost=is_lost)
            self._mailbox.answer(holder, number, answer)
            self.release()

        self._is_busy, began_s = True, self._clock.now_s()
        gain_db = self._transceiver.tx_gains.setting_db(request.gain_db)
        self._transceiver.prepare(self._permit.silent_by_s)
        return self._transceiver.send_probe(gain_db, on_sent)


def _requests(listeners: Sequence[int], request: Listen) -> dict[int, Listen]:
    requests = dict.fromkeys(listeners, request)
    if request.announced.burst is not None and len(listeners) > 1:
        requests |= dict.fromkeys(listeners[1:], replace(request, holds=True))
    return requests


def _as_sent(
    emission: Emission | None, began_s: float, now_s: float, gain_db: float
) -> tuple[Emission | None, bool]:
    """Return the emission, or None if nothing was sent, and whether the radio was lost."""
    if emission is None:
        return Emission(began_s, now_s, gain_db), True
    return (emission if emission.end_s > emission.start_s else None), False


def _is_unheard(answer: Message) -> bool:
    return isinstance(answer, Heard) and answer.report is None and not answer.radio_lost
