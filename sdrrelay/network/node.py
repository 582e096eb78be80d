"""A node: one state machine, the same on every backend, that owns a transceiver and a queue.

It reacts to messages, to its timers and to its transceiver, and to nothing else. `messages`
describes the protocol. In each round a node is in one of these states:

    state       entered on                    it may
    sensing     Sense                         only sense
    busy        a primary user, a lost radio  listen
    free        a free band                   listen, and send when it is asked for a probe
    holding     Token                         also begin frames, until it passes the token on
    silent      Hush, or a lost coordinator   finish the frame that it is in

A free node stops sending at the round's deadline, on its own clock, even if no `Hush` arrives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sdrrelay.clock import Clock
from sdrrelay.engine.own_policy import OwnPolicy
from sdrrelay.network import messages as m
from sdrrelay.network.decider import Decider
from sdrrelay.network.exchange import Exchanges
from sdrrelay.network.frames import Frames
from sdrrelay.network.holder import Holder
from sdrrelay.network.inlet import Inlet
from sdrrelay.network.mailbox import Mailbox
from sdrrelay.network.permit import Permit
from sdrrelay.network.queues import Destination, Queue, Source
from sdrrelay.network.sounding import SurveyDuties
from sdrrelay.network.turns import TurnKeeper
from sdrrelay.network.wire import Wire
from sdrrelay.packing import Malformed
from sdrrelay.transceiver.base import SenseReport, Transceiver

_DEAD_END_SHARE = 0.1  # of periods, in which a dead end may see whether a link is back
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples spread those periods over any cycle of turns

_Handlers = dict[type[m.Message], Callable[[int, int, Any], None]]


@dataclass(frozen=True, kw_only=True)
class NodeSettings:
    """What all nodes of a chain are told before the first round."""

    period_s: float
    sample_rate_hz: float
    packet_bytes: int
    queue_packets: int
    token_pass_s: float
    powers_at_0db_gain_dbm: tuple[float, ...]  # by node
    max_duty_cycle: float = 1.0


class Node:
    def __init__(
        self,
        index: int,
        settings: NodeSettings,
        transceiver: Transceiver,
        wire: Wire,
        clock: Clock,
        *,
        check_policy: Callable[[OwnPolicy], None] = lambda policy: None,
    ) -> None:
        """`check_policy` raises an error for a policy that this host must not import."""
        self.index, self.queue = index, _queue_of(index, settings)
        self.plan_version = 0  # none yet
        self._settings, self._transceiver, self._clock = settings, transceiver, clock
        self._check_policy = check_policy
        self.mailbox = mailbox = Mailbox(index, wire, clock, self._handle)
        self._permit = permit = Permit(clock, settings.period_s, settings.max_duty_cycle)
        self._inlet = inlet = Inlet(self.queue, mailbox, permit, clock, self._announce)
        self._exchanges = Exchanges(
            transceiver, mailbox, permit, clock, settings.sample_rate_hz, inlet.take_in
        )
        self._keeper = TurnKeeper(mailbox, permit)
        survey = SurveyDuties(
            transceiver, self._exchanges, mailbox, permit, clock, settings.sample_rate_hz
        )
        self._relaying: tuple[Frames, Holder] | None = None
        self._from_nodes: _Handlers = {
            m.Listen: self._exchanges.on_listen,
            m.Take: inlet.on_take,
            m.Pilot: self._on_pilot,
            m.AskTurn: self._keeper.on_ask,
            m.Token: self._on_token,
        }
        self._from_coordinator: _Handlers = {
            m.Sense: self._on_sense,
            m.Token: self._on_token,
            m.Hush: self._on_hush,
            m.Adopt: self._on_adopt,
            m.Feed: self._on_feed,
            m.Inventory: self._on_inventory,
            m.Forget: self._on_forget,
            m.Sound: survey.on_sound,
            m.FitRxGain: survey.on_fit_rx_gain,
        }

    def halt(self) -> None:
        """Begin no more transmissions until the node has sensed again."""
        self._permit.end()
        self._keeper.end_round()

    def _handle(self, sender: int, number: int, message: m.Message) -> None:
        handlers = self._from_coordinator if sender == m.COORDINATOR else self._from_nodes
        if number == 0:
            if sender == m.COORDINATOR and isinstance(message, m.Hello):
                self.mailbox.tell(sender, message)
        elif sender == m.COORDINATOR and _expected_plan(message) not in (None, self.plan_version):
            self.mailbox.answer(sender, number, m.Restarted())
        elif handler := handlers.get(type(message)):
            handler(sender, number, message)
        else:  # such as a `Recall` of a request that never came, and that is now out of date
            self.mailbox.answer(sender, number, m.Unable())

    def _on_sense(self, sender: int, number: int, order: m.Sense) -> None:
        def begin() -> None:
            self.mailbox.begin_round(order.round)
            self._permit.begin(order)
            self._inlet.hold.drop()
            self.queue.forget_below(order.delivered_below)
            if self._relaying:
                self._relaying[1].drop_token()
            self._exchanges.occupy()
            self._transceiver.sense(on_sensed)

        def on_sensed(report: SenseReport) -> None:
            self._permit.sensed(is_free=not report.busy, end_s=report.end_s)
            queue, room = self._announce()
            self.mailbox.answer(
                sender, number, m.SensingDone(report=report, queue=queue, room=room)
            )
            self._exchanges.release()

        self.halt()
        self._exchanges.when_idle(begin)

    def _on_token(self, sender: int, number: int, token: m.Token) -> None:
        terms, count = token.terms, len(self._settings.powers_at_0db_gain_dbm)
        # Compiled code indexes its arrays by these, and does not check.
        is_ours = 0 <= terms.segment.head <= self.index < terms.segment.end < count
        if not (is_ours and len(token.queues) == len(token.room) == count):
            raise Malformed("the token is not for this node of this chain")
        is_valid = self._permit.may_listen(terms.round) and terms.plan_version == self.plan_version
        self.mailbox.answer(sender, number, m.Done() if is_valid else m.Unable())
        if is_valid and self._relaying:
            self._relaying[1].take(sender, token)

    def _on_pilot(self, sender: int, number: int, request: m.Pilot) -> None:
        ration = self._relaying[0].ration if self._relaying else None
        if ration and self.queue.lendable and not ration.can_spare_pilot():
            self.mailbox.answer(sender, number, m.Unable())
        else:
            self._exchanges.on_pilot(sender, number, request)

    def _on_hush(self, sender: int, number: int, request: m.Hush) -> None:
        def report() -> None:
            work, holds_token, cut_off = m.Work(), False, False
            if self._relaying:
                frames, holder = self._relaying
                work, frames.work = frames.work, work
                holds_token, cut_off = holder.holds_token, frames.decider.cut_off
            queue, is_file = self.queue, self._permit.order.outstanding_packets is not None
            silent = m.Silent(
                work=work,
                counts=self.mailbox.take_counts(),
                holds_token=holds_token,
                cut_off=cut_off,
                unanswering=self.mailbox.take_given_up(),
                queued_packets=queue.held_count,
                duplicates=queue.take_duplicates(),
                first_sent=queue.take_first_sent() if isinstance(queue, Source) else [],
                arrivals=queue.take_arrivals(is_file) if isinstance(queue, Destination) else [],
            )
            self.mailbox.answer(sender, number, silent)

        self.halt()
        if request.at_once:
            report()
        else:
            self._exchanges.when_idle(lambda: self._inlet.hold.when_settled(report))

    def _on_adopt(self, sender: int, number: int, request: m.Adopt) -> None:
        plan = request.part.plan
        if (plan.node, plan.node_count) != (self.index, len(self._settings.powers_at_0db_gain_dbm)):
            raise Malformed("the plan is not for this node of this chain")
        if isinstance(request.part.tables, OwnPolicy):
            self._check_policy(request.part.tables)
        if self._relaying:
            self._relaying[0].decider.adopt(request.part)
        else:
            settings, exchanges, permit = self._settings, self._exchanges, self._permit
            decider = Decider(self.index, self.queue, request.part)
            powers_dbm, pass_s = settings.powers_at_0db_gain_dbm, settings.token_pass_s
            frames = Frames(decider, exchanges, permit, self._clock, powers_dbm, pass_s)
            holder = Holder(frames, exchanges, self.mailbox, permit, self._clock, self._announce)
            self._relaying = frames, holder
        self._relaying[0].asymmetry_db, self.plan_version = request.asymmetry_db, request.version
        self.mailbox.answer(sender, number, m.Done())

    def _on_feed(self, sender: int, number: int, request: m.Feed) -> None:
        if isinstance(self.queue, Source):
            self.queue.feed(request)
        self.mailbox.answer(sender, number, m.Done())

    def _on_inventory(self, sender: int, number: int, request: m.Inventory) -> None:
        self.mailbox.answer(sender, number, m.Held(sequences=self.queue.held()))

    def _on_forget(self, sender: int, number: int, request: m.Forget) -> None:
        self.queue.forget(request.sequences)
        self.mailbox.answer(sender, number, m.Done())

    def _announce(self) -> tuple[int, int]:
        """Queue and room, as policies see them. A dead end takes nothing, and seldom holds up the
        others."""
        order = self._permit.order
        if self.index not in order.dead_ends:
            return len(self.queue), self.queue.room
        return len(self.queue) * (order.period * _GOLDEN_RATIO % 1 < _DEAD_END_SHARE), 0


def _expected_plan(request: m.Message) -> int | None:
    if isinstance(request, (m.Sense, m.Hush)):
        return request.plan_version
    return request.replaces if isinstance(request, m.Adopt) else None


def _queue_of(index: int, settings: NodeSettings) -> Queue:
    if index == 0:
        return Source(settings.packet_bytes)
    is_last = index == len(settings.powers_at_0db_gain_dbm) - 1
    return Destination() if is_last else Queue(settings.queue_packets)
