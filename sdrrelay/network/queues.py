"""Where packets rest: the source, the relays' bounded queues and the destination."""

import heapq
import math
from collections.abc import Callable, Iterable
from typing import BinaryIO

import numpy as np

from sdrrelay.errors import RunError
from sdrrelay.transceiver.base import Packet

ENDLESS = 2**30  # the queue length of a source that never runs dry
_POOL_BYTES = 65_521  # a prime, so that payloads cut from the pool seldom repeat


class Queue:
    """A relay's packets. The oldest leave first, and only once they are acknowledged."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._packets: dict[int, Packet] = {}
        self._order: list[int] = []
        self._tries: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._packets)

    @property
    def room(self) -> int:
        return self.limit - len(self._packets)

    def accept(self, packet: Packet, now_s: float) -> bool:
        """Take a packet in; false if it is a duplicate, which is dropped."""
        if packet.sequence in self._packets:
            return False
        self._packets[packet.sequence] = packet
        heapq.heappush(self._order, packet.sequence)
        return True

    def lend(self, count: int, now_s: float) -> list[Packet]:
        """The oldest packets, for one burst. `settle` must follow."""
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


class Source(Queue):
    """Makes packets as they are first sent. `read(sequence)` gives a payload."""

    def __init__(self, read: Callable[[int], bytes], packet_count: int | None) -> None:
        super().__init__(0)
        self._read, self._packet_count = read, packet_count
        self.made = 0
        self.first_sent_s: dict[int, float] = {}  # of packets on their way

    def __len__(self) -> int:
        if self._packet_count is None:
            return ENDLESS
        return len(self._packets) + self._packet_count - self.made

    @property
    def room(self) -> int:
        return 0

    def lend(self, count: int, now_s: float) -> list[Packet]:
        while len(self._order) < count:
            self.accept(Packet(self.made, self._read(self.made)), now_s)
            self.first_sent_s[self.made] = now_s
            self.made += 1
        return super().lend(count, now_s)


def endless_source(packet_bytes: int, rng: np.random.Generator) -> Source:
    pool = rng.bytes(_POOL_BYTES + packet_bytes)

    def read(sequence: int) -> bytes:
        start = sequence * packet_bytes % _POOL_BYTES
        return pool[start : start + packet_bytes]

    return Source(read, None)


def file_source(file: BinaryIO, size_bytes: int, packet_bytes: int) -> Source:
    """The last packet is padded; the destination learns the size over the wire."""

    def read(sequence: int) -> bytes:
        wanted = min(packet_bytes, size_bytes - sequence * packet_bytes)
        payload = file.read(wanted)
        if len(payload) < wanted:
            raise RunError("traffic.file shrank while it was being sent; send a copy of it")
        return payload.ljust(packet_bytes, b"\0")

    return Source(read, math.ceil(size_bytes / packet_bytes))


class Sink(Queue):
    """The destination: drops duplicates, and writes a file's packets in order."""

    def __init__(
        self,
        packet_bytes: int,
        on_arrival: Callable[[int, float], None],
        file: BinaryIO | None = None,
        size_bytes: int | None = None,
    ) -> None:
        super().__init__(ENDLESS)
        self._packet_bytes, self._on_arrival = packet_bytes, on_arrival
        self._file, self._size_bytes = file, size_bytes
        self._next = 0
        self._early: dict[int, bytes] = {}  # overtook an earlier packet on another path

    @property
    def delivered_bytes(self) -> int:
        """All that has arrived; of a file, only what has been written."""
        if self._size_bytes is None:
            return (self._next + len(self._early)) * self._packet_bytes
        return min(self._next * self._packet_bytes, self._size_bytes)

    @property
    def complete(self) -> bool:
        return self.delivered_bytes == self._size_bytes

    def accept(self, packet: Packet, now_s: float) -> bool:
        sequence, payload = packet
        if sequence < self._next or sequence in self._early:
            return False
        self._early[sequence] = b"" if self._file is None else payload
        self._on_arrival(sequence, now_s)
        while self._next in self._early:
            payload = self._early.pop(self._next)
            if self._file is not None and self._size_bytes is not None:
                self._file.write(payload[: self._size_bytes - self.delivered_bytes])
            self._next += 1
        return True
