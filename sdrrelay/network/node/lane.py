"""One direction at one node: its queue, and what the other nodes are told of it."""

from sdrrelay.clock import Clock
from sdrrelay.network.mailbox import Mailbox
from sdrrelay.network.messages import FlowOrder, Woken
from sdrrelay.network.mirror import Mirror
from sdrrelay.network.node.offered_ends import JoiningDestination, OfferedSource
from sdrrelay.network.node.permit import Permit
from sdrrelay.network.node.queues import Destination, Queue, Source
from sdrrelay.network.settings import Load, NodeSettings
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.tap import Tap

_DEAD_END_SHARE = 0.1  # of periods, in which a dead end may see whether a link is back
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples spread those periods over any cycle of turns


class Lane:
    def __init__(
        self,
        direction: Direction,
        settings: NodeSettings,
        mailbox: Mailbox,
        permit: Permit,
        clock: Clock,
        tap: Tap | None,
    ) -> None:
        self.direction, self.mirror = direction, Mirror(direction, settings.node_count)
        self.place = self.mirror.node(mailbox.address)  # along this direction's chain
        self.woken = Woken(round=0, direction=direction, count=0, queue=0)
        """The source's latest notice, as far as this node knows."""
        self._mailbox, self._permit, self._node_count = mailbox, permit, settings.node_count
        self._seems_empty = False
        self.queue = self._make_queue(settings, clock, tap)

    @property
    def order(self) -> FlowOrder:
        flows = self._permit.order.flows
        return flows[self.direction] if flows else FlowOrder()

    def announce(self) -> tuple[int, int]:
        """Queue and room, as policies see them. A dead end takes nothing, and seldom holds up the
        others."""
        length = len(self.queue)
        self._seems_empty = not length
        if self.place not in self.order.dead_ends:
            return length, self.queue.room
        return length * (self._permit.order.period * _GOLDEN_RATIO % 1 < _DEAD_END_SHARE), 0

    def note(self, notice: Woken) -> None:
        if (notice.round, notice.count) > (self.woken.round, self.woken.count):
            self.woken = notice

    def _wake(self) -> None:
        """The source has packets. If it last said otherwise, the token may be idle at any node.

        So it tells them all, and each remembers that in case the token is on its way there.
        """
        round = self._permit.order.round
        if self._seems_empty and len(self.queue) and self._permit.may_send(round):
            self._seems_empty = False
            count = 1 + self.woken.count * (self.woken.round == round)
            self.note(
                Woken(round=round, direction=self.direction, count=count, queue=len(self.queue))
            )
            for node in range(self._node_count):
                self._mailbox.tell(node, self.woken)

    def _make_queue(self, settings: NodeSettings, clock: Clock, tap: Tap | None) -> Queue:
        flow = settings.flows[self.direction]
        if 0 < self.place < settings.node_count - 1:
            return Queue(settings.queue_packets)
        if flow.load in (Load.ENDLESS, Load.FILE):
            if self.place == 0:
                return Source(flow.packet_bytes, self._wake)
            return Destination(keeps_payloads=flow.load is Load.FILE)
        if self.place == 0:
            return OfferedSource(flow, clock, self._wake, tap)
        return JoiningDestination(clock, tap)
