"""The chain's two ends as the coordinator sees them: what is to be sent, and what has arrived.

A file reaches the source over the wire, and leaves the destination that way, because their hosts
share no disk with the coordinator. Between the two, it travels only as samples.
"""

import math
from collections.abc import Callable, Collection, Iterable
from typing import BinaryIO, NamedTuple

import numpy as np

from sdrrelay.errors import RunError
from sdrrelay.network.messages import Feed
from sdrrelay.network.queues import POOL_BYTES, pool_payload
from sdrrelay.transceiver.base import Packet

_LEAST_DELAY_S = 1e-6  # two hosts' clocks are never aligned exactly


class Transfer(NamedTuple):
    sent: BinaryIO
    size_bytes: int
    received: BinaryIO


class Traffic:
    """A file or, without one, test packets from `rng`. A delay counts from a packet's first try."""

    def __init__(
        self,
        packet_bytes: int,
        stock_packets: int,
        rng: np.random.Generator,
        on_delay: Callable[[float], None],
        file: Transfer | None = None,
    ) -> None:
        """The source is kept `stock_packets` ahead of what it has sent."""
        self.delivered_below = 0
        self._packet_bytes, self._stock, self._on_delay = packet_bytes, stock_packets, on_delay
        self._file = file
        self._pool = b"" if file else rng.bytes(POOL_BYTES + packet_bytes)
        self._count = math.ceil(file.size_bytes / packet_bytes) if file else 0
        self._fed = self._first_new = 0
        self._first_sent_s: dict[int, float] = {}  # of packets on their way
        self._early: dict[int, bytes] = {}  # overtook an earlier packet on another path

    @property
    def delivered_bytes(self) -> int:
        """All that has arrived; of a file, only what has been written."""
        if self._file is None:
            return (self.delivered_below + len(self._early)) * self._packet_bytes
        return min(self.delivered_below * self._packet_bytes, self._file.size_bytes)

    @property
    def outstanding_packets(self) -> int | None:
        return self._count - self.delivered_below - len(self._early) if self._file else None

    @property
    def complete(self) -> bool:
        return self.outstanding_packets == 0

    @property
    def runs_low(self) -> bool:
        return self._fed < min(self._first_new + self._stock, self._count)

    def feed(self, again: Iterable[int] = ()) -> Feed:
        """Restocks the source, and gives it these lost packets again."""
        new = range(self._fed, min(self._first_new + self._stock, self._count))
        self._fed += len(new)
        return Feed(
            packets=[Packet(sequence, self._read(sequence)) for sequence in (*again, *new)],
            unfed_packets=self._count - self._fed,
            first_new=self._first_new,
            pool=self._pool,
        )

    def missing(self, held: Collection[int]) -> list[int]:
        """The packets that the source has had, and that are neither delivered nor `held`."""
        issued = range(self.delivered_below, max(self._fed, self._first_new))
        return [n for n in issued if n not in held and n not in self._early]

    def note_first_try(self, sequence: int, time_s: float) -> None:
        self._first_new = max(self._first_new, sequence + 1)
        if sequence >= self.delivered_below and sequence not in self._early:
            self._first_sent_s.setdefault(sequence, time_s)

    def note_arrival(self, packet: Packet, time_s: float) -> None:
        sequence, payload = packet
        if sequence < self.delivered_below or sequence in self._early:
            return
        self._early[sequence] = payload if self._file else b""
        if (first_s := self._first_sent_s.pop(sequence, None)) is not None:
            self._on_delay(max(time_s - first_s, _LEAST_DELAY_S))
        while self.delivered_below in self._early:
            payload = self._early.pop(self.delivered_below)
            if self._file:
                self._file.received.write(payload[: self._file.size_bytes - self.delivered_bytes])
            self.delivered_below += 1

    def _read(self, sequence: int) -> bytes:
        """A file's last packet is padded."""
        size = self._packet_bytes
        if self._file is None:
            return pool_payload(self._pool, sequence, size)
        wanted = min(size, self._file.size_bytes - sequence * size)
        self._file.sent.seek(sequence * size)
        payload = self._file.sent.read(wanted)
        if len(payload) < wanted:
            raise RunError("traffic.file shrank while it was being sent; send a copy of it")
        return payload.ljust(size, b"\0")
