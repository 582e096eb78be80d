"""The packet queues of a node: a relay's bounded queue, the source and the destination."""

import heapq
from collections.abc import Callable, Iterable

from sdrrelay.network.messages import Feed, FlowReport, Held
from sdrrelay.network.payloads import pool_payload
from sdrrelay.transceiver.base import Packet

ENDLESS = 2**30  # the queue length of a source that never runs dry
_MOST_REMEMBERED = 2**16
"""The sequence numbers that a queue remembers at least. Without a limit, one stranded packet would
make that memory grow for ever. A duplicate lags its original by no more than the queues upstream
hold, and the coordinator drops any that get through."""


class Queue:
    """A relay's packets. The oldest are sent first, and leave only once they are acknowledged.

    While a packet is on the air it is *lent*: it stays in the queue, but no other burst can take
    it.

    The queue remembers each sequence number until the destination has that packet and all before
    it. A duplicate is acknowledged and dropped, so no packet is forwarded twice.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._packets: dict[int, Packet] = {}
        self._order: list[int] = []
        self._tries: dict[int, int] = {}
        self._seen: set[int] = set()
        self._delivered_below, self._report = 0, FlowReport()

    def __len__(self) -> int:
        return len(self._packets)

    @property
    def held_count(self) -> int:
        """The packets that are really here. A source's `len` also counts those still to come."""
        return len(self._packets)

    @property
    def lendable(self) -> int:
        return len(self._order)

    @property
    def room(self) -> int:
        return self.limit - len(self._packets)

    def held(self) -> list[int]:
        return sorted(self._packets)

    def inventory(self) -> Held:
        return Held(sequences=self.held())

    def accept(self, packet: Packet, now_s: float) -> bool:
        """Take in a packet, and return whether to acknowledge it. Only a full queue refuses."""
        sequence = packet.sequence
        if sequence < self._delivered_below or sequence in self._seen:
            if sequence >= 0:  # the survey's test bursts have negative numbers
                self._report.duplicates += 1
        elif len(self._packets) < self.limit:
            self._seen.add(sequence)
            self._report.taken.append(sequence)
            self._keep(packet, now_s)
        else:
            return False
        return True

    def prepare_burst(self, count: int, now_s: float) -> tuple[int, int]:
        """Return how many of `count` packets can really be sent, and the longest one's bytes."""
        oldest = heapq.nsmallest(count, self._order)
        return len(oldest), max([len(self._packets[sequence].payload) for sequence in oldest])

    def lend(self, count: int, now_s: float) -> list[Packet]:
        """The oldest packets, for a burst that was prepared. `settle` must follow."""
        return [self._packets[heapq.heappop(self._order)] for _ in range(count)]

    def settle(self, packets: Iterable[Packet], acknowledged: Iterable[bool]) -> None:
        for (sequence, _), arrived in zip(packets, acknowledged, strict=True):
            if arrived:
                del self._packets[sequence]
                self._tries.pop(sequence, None)
            else:
                heapq.heappush(self._order, sequence)
                self._tries[sequence] = self.attempt(sequence)

    def attempt(self, sequence: int) -> int:
        """The number of this packet's next try."""
        return self._tries.get(sequence, 0) + 1

    def begin_round(self, delivered_below: int, origin_s: float) -> None:
        """Forget the packets below `delivered_below`. `origin_s` is as in `Permit`."""
        if delivered_below - self._delivered_below > len(self._seen):
            self._seen = {seen for seen in self._seen if seen >= delivered_below}
        else:
            self._seen.difference_update(range(self._delivered_below, delivered_below))
        self._delivered_below = delivered_below
        if len(self._seen) > 2 * _MOST_REMEMBERED:
            self._seen = {*heapq.nlargest(_MOST_REMEMBERED, self._seen), *self._packets}

    def forget(self, sequences: Iterable[int]) -> None:
        """These packets were lost downstream, so accept them again when they are resent."""
        self._seen.difference_update(sequences)

    def take_report(self) -> FlowReport:
        report, self._report = self._report, FlowReport()
        report.queued_packets = self.held_count
        return report

    def _keep(self, packet: Packet, now_s: float) -> None:
        self._packets[packet.sequence] = packet
        heapq.heappush(self._order, packet.sequence)


class Source(Queue):
    """Holds a file's packets, which the coordinator feeds it, or creates endless test packets."""

    def __init__(self, packet_bytes: int, on_work: Callable[[], None]) -> None:
        """`on_work` is called whenever packets have been added."""
        super().__init__(0)
        self._packet_bytes, self._on_work, self._pool = packet_bytes, on_work, b""
        self._is_endless = False
        self._unfed = self._first_new = 0

    def __len__(self) -> int:
        return ENDLESS if self._is_endless else len(self._packets) + self._unfed

    @property
    def lendable(self) -> int:
        return ENDLESS if self._is_endless else len(self._order)

    @property
    def room(self) -> int:
        return 0

    def feed(self, feed: Feed) -> None:
        self._pool, self._is_endless, self._unfed = feed.pool, bool(feed.pool), feed.unfed_packets
        self._first_new = max(self._first_new, feed.first_new)
        for packet in feed.packets:
            if packet.sequence not in self._packets:
                self._keep(packet, 0.0)
        self._on_work()

    def prepare_burst(self, count: int, now_s: float) -> tuple[int, int]:
        if self._is_endless:
            return count, self._packet_bytes
        return super().prepare_burst(count, now_s)

    def lend(self, count: int, now_s: float) -> list[Packet]:
        for new in range(self._first_new, self._first_new + count - len(self._order)):
            self._keep(Packet(new, pool_payload(self._pool, new, self._packet_bytes)), now_s)
        packets = super().lend(count, now_s)
        self._report.first_sent += [(n, now_s) for n, _ in packets if n >= self._first_new]
        self._first_new = max(self._first_new, packets[-1].sequence + 1)
        return packets


class Destination(Queue):
    """Keeps each packet, with the time of its arrival, until the coordinator collects it."""

    def __init__(self, *, keeps_payloads: bool) -> None:
        super().__init__(ENDLESS)
        self._keeps_payloads = keeps_payloads

    @property
    def arrived(self) -> int:
        return len(self._report.arrivals)

    def _keep(self, packet: Packet, now_s: float) -> None:
        kept = packet if self._keeps_payloads else Packet(packet.sequence, b"")
        self._report.arrivals.append((kept, now_s))
