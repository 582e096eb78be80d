"""The delays of a radio's USB link, and of a bus that several radios share."""

import heapq
import math
import threading
from dataclasses import dataclass, field


@dataclass(frozen=True)
class UsbLink:
    """The speed of a radio's connection. The defaults are those reported for USB networking."""

    call_s: float = 0.001  # a request and its reply
    bytes_per_s: float = 20.4 * 2**20
    reopen_s: float = 0.04  # from closing a buffer until the daemon can open it again


@dataclass(order=True)
class BusTransfer:
    """Samples on their way across a bus."""

    goal_bytes: float  # the transfer ends when the bus's `_served_bytes` reaches this
    ended_s: float | None = field(default=None, compare=False)


class UsbBus:
    """Transfers under way share the bus equally, as USB interleaves their small packets.

    This is processor sharing. One counter says how many bytes the bus has served to each transfer,
    so nothing needs doing between arrivals. Times are arguments, and any thread may call.

    >>> bus = UsbBus(bytes_per_s=1000.0)
    >>> long, short = bus.begin(0.0, 1000), bus.begin(0.5, 100)
    >>> bus.end_s(short), bus.end_s(long)
    (0.7, 1.1)
    """

    def __init__(self, bytes_per_s: float) -> None:
        self._bytes_per_s = bytes_per_s
        self._lock = threading.Lock()
        self._under_way: list[BusTransfer] = []  # a heap
        self._time_s = -math.inf
        self._served_bytes = 0.0

    def begin(self, time_s: float, byte_count: int) -> BusTransfer:
        """Start a transfer. If `time_s` is before the latest start so far, that start is used."""
        with self._lock:
            self._advance(max(time_s, self._time_s))
            transfer = BusTransfer(self._served_bytes + byte_count)
            heapq.heappush(self._under_way, transfer)
            return transfer

    def end_s(self, transfer: BusTransfer) -> float:
        """When a transfer ends unless others begin first, which can only delay it."""
        with self._lock:
            if transfer.ended_s is not None:
                return transfer.ended_s
            ahead_bytes = sum(
                min(other.goal_bytes, transfer.goal_bytes) - self._served_bytes
                for other in self._under_way
            )
            return self._time_s + ahead_bytes / self._bytes_per_s

    def _advance(self, time_s: float) -> None:
        while self._under_way:
            share_bytes_per_s = self._bytes_per_s / len(self._under_way)
            first = self._under_way[0]
            end_s = self._time_s + (first.goal_bytes - self._served_bytes) / share_bytes_per_s
            if end_s > time_s:
                self._served_bytes += (time_s - self._time_s) * share_bytes_per_s
                break
            heapq.heappop(self._under_way)
            first.ended_s, self._time_s, self._served_bytes = end_s, end_s, first.goal_bytes
        self._time_s = time_s
