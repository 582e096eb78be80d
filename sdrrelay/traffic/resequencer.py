"""Puts cells back in order for a tunnel, because TCP mistakes reordering for loss."""

from heapq import heappop, heappush

_LONGEST_HOLD_S = 0.5
"""The longest wait for a missing cell. The chain loses no cells, but one may be stranded in a long
fade or behind a primary user. After this long, the application is better off with the cells that
have arrived."""


class Resequencer:
    def __init__(self) -> None:
        self._next = 0
        self._held: list[tuple[int, bytes, float]] = []

    def add(self, sequence: int, cell: bytes, now_s: float) -> None:
        heappush(self._held, (sequence, cell, now_s))

    def release(self, now_s: float, due_below: int = 0) -> list[tuple[int, bytes]]:
        """The cells that need not wait any longer. No cell below `due_below` is still to come."""
        held, released = self._held, []
        self._next = max(self._next, due_below)
        while held and (held[0][0] <= self._next or now_s - held[0][2] > _LONGEST_HOLD_S):
            sequence, cell, _ = heappop(held)
            released.append((sequence, cell))
            self._next = max(self._next, sequence + 1)
        return released
