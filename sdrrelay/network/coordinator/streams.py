"""Traffic that is sent as fast as the chain can carry it: endless test packets, a file or a pipe.

These packets are not cut into cells. A file travels over the wire from the coordinator to the
source, and from the destination back to the coordinator, because their hosts need not share a disk.
From the source to the destination, it travels only over the air.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import BinaryIO

from sdrrelay.network.coordinator.flows import Flow, Journey, OnPacket
from sdrrelay.network.messages import Feed, FlowReport
from sdrrelay.network.payloads import pool_payload
from sdrrelay.network.records import Fate
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.supply import Supply
from sdrrelay.transceiver.base import Packet


class _Stream(Flow):
    """Every packet is delivered in the end, because a lost one is fed to the source again."""

    def __init__(self, direction: Direction, on_packet: OnPacket, packet_bytes: int) -> None:
        super().__init__(direction, on_packet)
        self._packet_bytes = packet_bytes
        self._issued = self._first_new = 0
        self._journeys: dict[int, Journey] = {}
        # packets that arrived before one with a lower sequence number
        self._early: dict[int, bytes] = {}

    def note(self, report: FlowReport, offset_s: float) -> None:
        for sequence, time_s in report.first_sent:
            self._first_new = max(self._first_new, sequence + 1)
            if journey := self._journey(sequence, time_s - offset_s):
                journey.note_try(time_s - offset_s)
        for sequence in report.taken:
            if journey := self._journeys.get(sequence):
                journey.hops += 1
        for (sequence, payload), time_s in report.arrivals:
            if journey := self._journey(sequence, time_s - offset_s):
                self._record(self._journeys.pop(sequence), Fate.DELIVERED, time_s - offset_s)
                self._early[sequence] = payload
        while self.delivered_below in self._early:
            self._deliver(self._early.pop(self.delivered_below))
            self.delivered_below += 1

    def missing(self, held: Collection[int]) -> list[int]:
        issued = range(self.delivered_below, max(self._issued, self._first_new))
        return [n for n in issued if n not in held and n not in self._early]

    def _unfinished(self, end_s: float) -> Iterator[Journey]:
        return iter(self._journeys.values())

    def _journey(self, sequence: int, time_s: float) -> Journey | None:
        """The packet's journey, or None if the packet has arrived before."""
        return self._journeys.get(sequence)

    def _deliver(self, payload: bytes) -> None:
        """Called with each packet's payload, in order."""


class EndlessFlow(_Stream):
    """The source cuts test packets from `pool`. Each counts as created when it is first sent."""

    def __init__(
        self, direction: Direction, on_packet: OnPacket, packet_bytes: int, pool: bytes
    ) -> None:
        super().__init__(direction, on_packet, packet_bytes)
        self._pool = pool

    def first_feed(self, now_s: float) -> Feed:
        return self.recover((), ())

    def next_feed(self, now_s: float) -> None:
        return None

    def note(self, report: FlowReport, offset_s: float) -> None:
        super().note(report, offset_s)
        self.delivered_bytes = (self.delivered_below + len(self._early)) * self._packet_bytes

    def recover(self, lost: Sequence[int], waiting: Collection[int]) -> Feed:
        packets = [Packet(n, pool_payload(self._pool, n, self._packet_bytes)) for n in lost]
        return Feed(
            direction=self.direction, packets=packets, first_new=self._first_new, pool=self._pool
        )

    def _journey(self, sequence: int, time_s: float) -> Journey | None:
        if sequence < self.delivered_below or sequence in self._early:
            return None
        return self._journeys.setdefault(sequence, Journey(sequence, self._packet_bytes, time_s))


class FileFlow(_Stream):
    """A file, whose packets count as created at time zero, or a pipe, whose packets do when read.

    `delivered_bytes` counts only what has been written out, in order.
    """

    is_finite = True

    def __init__(
        self,
        direction: Direction,
        on_packet: OnPacket,
        packet_bytes: int,
        stock_packets: int,
        files: tuple[Supply, BinaryIO],
    ) -> None:
        """The source is fed `stock_packets` in advance. `files` are the input and the output."""
        super().__init__(direction, on_packet, packet_bytes)
        self._stock, (self.supply, self._received) = stock_packets, files
        self.may_wake = self.supply.is_pipe
        # kept until they are delivered, since a pipe cannot be read again
        self._payloads: dict[int, bytes] = {}

    @property
    def outstanding_packets(self) -> int | None:
        unfed = self._unfed_packets
        return None if unfed is None else unfed + len(self._journeys)

    @property
    def _unfed_packets(self) -> int | None:
        left_bytes = self.supply.left_bytes
        return None if left_bytes is None else -(-left_bytes // self._packet_bytes)

    def first_feed(self, now_s: float) -> Feed:
        return self.next_feed(now_s) or self.recover((), ())

    def next_feed(self, now_s: float) -> Feed | None:
        size, first = self._packet_bytes, self._issued
        content = self.supply.read(size * max(self._first_new + self._stock - first, 0))
        for start in range(0, len(content), size):
            self._payloads[self._issued] = payload = content[start : start + size]
            created_s = now_s if self.supply.is_pipe else 0.0
            self._journeys[self._issued] = Journey(self._issued, len(payload), created_s)
            self._issued += 1
        return self.recover(range(first, self._issued), ()) if content else None

    def recover(self, lost: Sequence[int], waiting: Collection[int]) -> Feed:
        return Feed(
            direction=self.direction,
            packets=[Packet(sequence, self._payloads[sequence]) for sequence in lost],
            unfed_packets=self._unfed_packets or 0,
            first_new=self._first_new,
        )

    def _deliver(self, payload: bytes) -> None:
        del self._payloads[self.delivered_below]
        self._received.write(payload)
        self.delivered_bytes += len(payload)
