"""A node's part in the survey: it probes, sends test bursts and sets its receive gain."""

from sdrrelay.clock import Clock
from sdrrelay.network import messages as m
from sdrrelay.network.mailbox import Mailbox
from sdrrelay.network.node.exchange import Exchanges, Outcome
from sdrrelay.network.node.permit import Permit
from sdrrelay.phy import modem
from sdrrelay.transceiver.base import Failure, Transceiver, burst_length


class SurveyDuties:
    def __init__(
        self,
        transceiver: Transceiver,
        exchanges: Exchanges,
        mailbox: Mailbox,
        permit: Permit,
        clock: Clock,
        sample_rate_hz: float,
    ) -> None:
        self._transceiver, self._exchanges, self._mailbox = transceiver, exchanges, mailbox
        self._permit, self._clock, self._rate_hz = permit, clock, sample_rate_hz

    def on_sound(self, sender: int, number: int, request: m.Sound) -> None:
        def begin() -> None:
            listeners, gain_db = request.listeners, gains.setting_db(request.gain_db)
            if not (listeners and self._permit.may_send(request.round)):
                self._mailbox.answer(sender, number, m.Unable())
            elif (ready_s := self._has_airtime_at_s(request)) > self._clock.now_s():
                self._mailbox.answer(sender, number, m.NotYet(ready_s=ready_s))
            elif request.packets:
                mcs, packets = request.mcs, request.packets
                self._exchanges.burst(listeners[:1], request.round, mcs, packets, gain_db, report)
            else:
                self._exchanges.probe(listeners, 0, gain_db, report)

        def report(outcome: Outcome) -> None:
            if outcome.emission is None or outcome.sender_lost:
                return self._mailbox.answer(sender, number, m.Unable())
            answers = outcome.answers.items()
            heard = {n: a.report for n, a in answers if isinstance(a, m.Heard) and not a.radio_lost}
            acks = [a for _, a in answers if isinstance(a, m.Ack)]
            count = len(heard) + sum(ack.failure is not Failure.RADIO_LOST for ack in acks)
            sounded = m.Sounded(
                start_s=outcome.emission.start_s,
                took_s=self._clock.now_s() - began_s,
                readings=heard,
                all_answered=count == len(request.listeners),
            )
            return self._mailbox.answer(sender, number, sounded)

        began_s, gains = self._clock.now_s(), self._transceiver.tx_gains
        self._exchanges.when_idle(begin)

    def _has_airtime_at_s(self, request: m.Sound) -> float:
        packets = request.packets
        samples = burst_length(request.mcs, packets) if packets else modem.PROBE_SAMPLES
        return self._permit.airtime.ready_at_s(samples / self._rate_hz)

    def on_fit_rx_gain(self, sender: int, number: int, request: m.FitRxGain) -> None:
        def begin() -> None:
            self._exchanges.occupy()
            self._transceiver.fit_rx_gain(request.strongest_snr_db, request.weakest_snr_db, report)

        def report(gain_db: float | None) -> None:
            self._mailbox.answer(sender, number, m.Fitted(rx_gain_db=gain_db))
            self._exchanges.release()

        self._exchanges.when_idle(begin)
