"""One direction of traffic at one node: its queue, and what the other nodes are told about it."""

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

# the share of the sensing periods in which a dead end may try its links again
_DEAD_END_SHARE = 0.1
# its multiples spread those periods evenly, whatever cycle a policy has
_GOLDEN_RATIO = (1 + 5**0.5) / 2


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
        # the node's number, counted from this direction's source
        self.place = self.mirror.node(mailbox.address)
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
        """The queue's length and room, as the policies are to see them.

        A dead end, which is a relay with no usable link onward, announces no room, so that it gets
        no more packets. It usually hides its packets too, so that it does not hold up the token.
        """
        length = len(self.queue)
        self._seems_empty = not length
        if self.place not in self.order.dead_ends:
            return length, self.queue.room
        may_try = self._permit.order.period * _GOLDEN_RATIO % 1 < _DEAD_END_SHARE
        return (length if may_try else 0), 0

    def note(self, notice: Woken) -> None:
        if (notice.round, notice.count) > (self.woken.round, self.woken.count):
            self.woken = notice

    def _wake(self) -> None:
        """If this source last announced an empty queue, tell all nodes that it has packets now.

        The token may be idle at any of them. Each node remembers the notice, in case the token is
        on its way there.
        """
        round = self._permit.order.round
        if self._seems_empty and len(self.queue) and self._permit.may_send(round):
            self._seems_empty = False
            count = self.woken.count + 1 if self.woken.round == round else 1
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
