"""The bounded queue in which users' packets wait at a source."""

import math
from collections import deque

_TARGET_S = 0.1
"""The queueing delay that CoDel tolerates. Its usual 5 ms is less than one frame here. The queue
must be long enough to fill whole bursts, and not to run empty when TCP cuts its window. Much more
would only add delay."""
_INTERVAL_S = 0.5
"""How long the delay must stay above the target before CoDel drops a packet. It should be longer
than a round trip, and than a usual fade."""


class CoDel:
    """Controlled delay, after RFC 8289: drops ever more often while a standing queue remains."""

    def __init__(self) -> None:
        self._above_until_s: float | None = None
        self._next_drop_s, self._is_dropping = -math.inf, False
        self._count = self._count_at_start = 0

    def drops(self, waited_s: float, now_s: float) -> bool:
        """Whether to drop the packet that is leaving the queue."""
        if waited_s < _TARGET_S:
            self._above_until_s, self._is_dropping = None, False
            return False
        if self._above_until_s is None:
            self._above_until_s = now_s + _INTERVAL_S
        if now_s < (self._next_drop_s if self._is_dropping else self._above_until_s):
            return False
        if self._is_dropping:
            self._count += 1
        else:  # resume at the drop rate that last emptied the queue, unless that was long ago
            is_recent = now_s - self._next_drop_s < 16 * _INTERVAL_S
            self._count = max(self._count - self._count_at_start, 1) if is_recent else 1
            self._count_at_start, self._is_dropping = self._count, True
        # The RFC counts from the last due time, which would drop many packets at once after an
        # outage.
        self._next_drop_s = now_s + _INTERVAL_S / math.sqrt(self._count)
        return True


class Backlog:
    """First in, first out. A packet that finds no room is dropped, unless the queue is empty."""

    def __init__(self, limit_bytes: int, codel: CoDel | None = None) -> None:
        self.held_bytes = 0
        self._limit_bytes, self._codel = limit_bytes, codel
        self._packets: deque[tuple[int, bytes, float]] = deque()
        self._dropped: list[int] = []

    def __len__(self) -> int:
        return len(self._packets)

    @property
    def numbers(self) -> list[int]:
        return [number for number, _, _ in self._packets]

    def add(self, number: int, payload: bytes, now_s: float) -> None:
        if self._packets and self.held_bytes + _charge(payload) > self._limit_bytes:
            self._dropped.append(number)
        else:
            self._packets.append((number, payload, now_s))
            self.held_bytes += _charge(payload)

    def take(self, now_s: float) -> tuple[int, bytes]:
        """Take the oldest packet that CoDel does not drop. The last packet is never dropped."""
        while True:
            number, payload, since_s = self._packets.popleft()
            self.held_bytes -= _charge(payload)
            waited_s = now_s - since_s if self._packets else 0.0
            if self._codel is None or not self._codel.drops(waited_s, now_s):
                return number, payload
            self._dropped.append(number)

    def take_dropped(self) -> list[int]:
        dropped, self._dropped = self._dropped, []
        return dropped


def _charge(payload: bytes) -> int:
    """An empty datagram counts as one byte, or the queue could hold any number of them."""
    return len(payload) or 1
