"""A node: one state machine, the same on every backend, that owns a transceiver and its queues.

The protocol works in *rounds*, one for each sensing period:

1. The coordinator sends `Sense` to every node. Each node senses the band, and reports the result
   and its queue lengths. A node may transmit in this round only if it found the band free itself.
2. The coordinator splits the chain into segments of free nodes, and sends a `Token` to one node of
   each segment that has packets. The token carries the segment's energy credit and queue lengths.
3. Only the token's holder may begin a frame. It sends a probe, and its listeners answer with the
   SNR (`Heard`). Its policy chooses a receiver, an MCS and a gain. It then sends the burst, and the
   receiver answers with an `Ack`. Each transmission is announced with `Listen`. A packet stays in
   the sender's queue until it has been acknowledged.
4. The holder's policy says which node sends next. The holder passes the token to that node or keeps
   it, and step 3 repeats.
5. At the round's deadline, the coordinator sends `Hush`. Each node finishes its exchange, and
   answers `Silent` with its log records. New plans are handed out before the next round.

Only probes and bursts cross the air. All messages travel on the wire, and `messages` lists them. A
node reacts to messages, to its timers and to its transceiver, and to nothing else. Its states are:

    state    the node may                          event                   next state
    silent   only finish an exchange it has begun  Sense                   sensing
    sensing  only sense                            a free band             free
                                                   a primary user          busy
                                                   a lost radio            busy
    busy     listen                                Hush                    silent
    free     listen, and send a probe on request   Token                   holding
                                                   Hush                    silent
    holding  also begin frames                     it passes the token on  free
                                                   Hush                    silent

A node starts silent, and falls silent if it loses the coordinator. It also stops sending at the
round's deadline by its own clock, even if no `Hush` arrives. No single variable holds the state:
`Permit` knows whether the node may listen and send, and `Holder` whether it has the token.
"""

from collections.abc import Callable
from typing import Any

from sdrrelay.clock import Clock
from sdrrelay.engine.own_policy import OwnPolicy
from sdrrelay.network import messages as m
from sdrrelay.network.mailbox import Mailbox
from sdrrelay.network.node.decider import Decider
from sdrrelay.network.node.exchange import Exchanges
from sdrrelay.network.node.frames import Frames
from sdrrelay.network.node.holder import Holder
from sdrrelay.network.node.inlet import Inlet
from sdrrelay.network.node.lane import Lane
from sdrrelay.network.node.permit import Permit
from sdrrelay.network.node.queues import Source
from sdrrelay.network.node.rationing import Ration
from sdrrelay.network.node.sounding import SurveyDuties
from sdrrelay.network.node.steering import Steering
from sdrrelay.network.node.turns import TurnKeeper
from sdrrelay.network.settings import NodeSettings
from sdrrelay.network.wire import Wire
from sdrrelay.packing import Malformed
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.tap import Tap
from sdrrelay.transceiver.base import SenseReport, Transceiver

_Handlers = dict[type[m.Message], Callable[[int, int, Any], None]]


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
        tap: Tap | None = None,
    ) -> None:
        """`check_policy` raises an error for a policy that this host must not import.

        Only the end nodes of a tunnel have a `tap`.
        """
        self.index, self.plan_version = index, 0  # no plan yet
        self._settings, self._transceiver, self._clock = settings, transceiver, clock
        self._check_policy = check_policy
        self.mailbox = mailbox = Mailbox(index, wire, clock, self._handle)
        self._permit = permit = Permit(clock, settings.period_s, settings.max_duty_cycle)
        directions = list(Direction)[: len(settings.flows)]
        self.lanes = [Lane(each, settings, mailbox, permit, clock, tap) for each in directions]
        self._inlet = inlet = Inlet(self.lanes, mailbox, clock)
        self._exchanges = Exchanges(
            transceiver, mailbox, permit, clock, settings.sample_rate_hz, inlet.take_in
        )
        self._keeper = TurnKeeper(mailbox, permit)
        survey = SurveyDuties(
            transceiver, self._exchanges, mailbox, permit, clock, settings.sample_rate_hz
        )
        self._holder: Holder | None = None  # made when the first plan arrives
        self._ration: Ration | None = None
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
            elif isinstance(message, m.Woken):
                self._lane(message.direction).note(message)
                if self._holder:
                    self._holder.wake()
        elif sender == m.COORDINATOR and _expected_plan(message) not in (None, self.plan_version):
            self.mailbox.answer(sender, number, m.Restarted())
        elif handler := handlers.get(type(message)):
            handler(sender, number, message)
        else:  # such as a `Recall` for a request that never arrived, and that is now too late
            self.mailbox.answer(sender, number, m.Unable())

    def _on_sense(self, sender: int, number: int, order: m.Sense) -> None:
        def begin() -> None:
            self.mailbox.begin_round(order.round)
            self._permit.begin(order)
            self._inlet.hold.drop()
            if self._holder:
                self._holder.drop_token()
            for lane, flow in zip(self.lanes, order.flows, strict=False):
                lane.queue.begin_round(flow.delivered_below, self._permit.origin_s)
            self._exchanges.occupy()
            self._transceiver.sense(on_sensed)

        def on_sensed(report: SenseReport) -> None:
            self._permit.sensed(is_free=not report.busy, end_s=report.end_s)
            queues, room = zip(*[lane.announce() for lane in self.lanes], strict=True)
            done = m.SensingDone(report=report, queues=queues, room=room)
            self.mailbox.answer(sender, number, done)
            self._exchanges.release()

        self.halt()
        self._exchanges.when_idle(begin)

    def _on_token(self, sender: int, number: int, token: m.Token) -> None:
        if not self._is_for_this_chain(token):
            raise Malformed("the token is not for this node of this chain")
        terms = token.terms
        is_valid = self._permit.may_listen(terms.round) and terms.plan_version == self.plan_version
        self.mailbox.answer(sender, number, m.Done() if is_valid else m.Unable())
        if is_valid and self._holder:
            self._holder.take(token)

    def _is_for_this_chain(self, token: m.Token) -> bool:
        """Validate a token. Compiled code uses its figures as indexes, without bounds checks."""
        segment, count = token.terms.segment, self._settings.node_count
        if not 0 <= segment.head <= self.index <= segment.end < count:
            return False
        for lane, course in zip(self.lanes, token.courses, strict=False):
            head, end = lane.mirror.segment(segment)
            if not (
                head <= course.holder < end and len(course.queues) == len(course.room) == count
            ):
                return False
        return len(token.courses) == len(self.lanes)

    def _on_pilot(self, sender: int, number: int, request: m.Pilot) -> None:
        has_packets = self._ration and any(lane.queue.lendable for lane in self.lanes)
        if self._ration and has_packets and not self._ration.can_spare_pilot():
            self.mailbox.answer(sender, number, m.Unable())
        else:
            self._exchanges.on_pilot(sender, number, request)

    def _on_hush(self, sender: int, number: int, request: m.Hush) -> None:
        def report() -> None:
            holder, flows = self._holder, tuple([lane.queue.take_report() for lane in self.lanes])
            logged = []
            for flow, steering in zip(flows, holder.steerings if holder else (), strict=False):
                flow.cut_off = steering.frames.decider.cut_off
                logged += steering.frames.decider.take_logged(self.index)
            silent = m.Silent(
                work=holder.take_work() if holder else m.Work(),
                counts=self.mailbox.take_counts(),
                token=holder.token if holder else None,
                unanswering=self.mailbox.take_given_up(),
                flows=flows,
                logged=logged,
            )
            self.mailbox.answer(sender, number, silent)

        self.halt()
        if request.at_once:
            report()
        else:
            self._exchanges.when_idle(lambda: self._inlet.hold.when_settled(report))

    def _on_adopt(self, sender: int, number: int, request: m.Adopt) -> None:
        places = [(lane.place, self._settings.node_count) for lane in self.lanes]
        if [(part.plan.node, part.plan.node_count) for part in request.parts] != places:
            raise Malformed("the plan is not for this node of this chain")
        for part in request.parts:
            if isinstance(part.tables, OwnPolicy):
                self._check_policy(part.tables)
        if self._holder is None:
            self._holder = self._make_holder(request)
        else:
            for steering, part in zip(self._holder.steerings, request.parts, strict=True):
                steering.frames.decider.adopt(part)
        for steering in self._holder.steerings:
            steering.frames.asymmetry_db = request.asymmetry_db
        self.plan_version = request.version
        self.mailbox.answer(sender, number, m.Done())

    def _make_holder(self, request: m.Adopt) -> Holder:
        exchanges, permit, clock, steerings = self._exchanges, self._permit, self._clock, []
        if permit.airtime.limit.is_limited:  # both directions share one radio, and so one ration
            self._ration = Ration(permit, clock, request.parts[0].model)
        for lane, part in zip(self.lanes, request.parts, strict=True):
            decider = Decider(lane.place, lane.queue, part, lane.direction)
            frames = Frames(
                decider, lane.mirror, self._settings, exchanges, permit, clock, self._ration
            )
            steerings.append(Steering(lane, frames, permit))
        return Holder(steerings, exchanges, self.mailbox, permit, clock)

    def _on_feed(self, sender: int, number: int, request: m.Feed) -> None:
        if isinstance(queue := self._lane(request.direction).queue, Source):
            queue.feed(request)
        self.mailbox.answer(sender, number, m.Done())

    def _on_inventory(self, sender: int, number: int, request: m.Inventory) -> None:
        self.mailbox.answer(sender, number, self._lane(request.direction).queue.inventory())

    def _on_forget(self, sender: int, number: int, request: m.Forget) -> None:
        self._lane(request.direction).queue.forget(request.sequences)
        self.mailbox.answer(sender, number, m.Done())

    def _lane(self, direction: Direction) -> Lane:
        if direction >= len(self.lanes):
            raise Malformed("this chain has no reverse traffic")
        return self.lanes[direction]


def _expected_plan(request: m.Message) -> int | None:
    if isinstance(request, (m.Sense, m.Hush)):
        return request.plan_version
    return request.replaces if isinstance(request, m.Adopt) else None
