"""Segmentation and reassembly: cuts user packets into *cells*, and joins them again.

A cell is the packet that crosses the air. It is a sequence of *chunks*, and a chunk is all or part
of one user packet. A chunk's two-byte header says whether it begins that packet, whether it ends
it, and how long it is. A packet that does not end in one cell continues at the start of the cell
with the next sequence number.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Struct

CHUNK_HEADER_BYTES = 2
_BEGINS, _ENDS = 0x8000, 0x4000
_LENGTH = 0x3FFF


class Filling(Struct, frozen=True, array_like=True, gc=False):
    """What a source put into a cell."""

    sequence: int
    numbers: tuple[int, ...]  # by chunk, the number of its user packet
    is_open: bool  # whether the last of those packets continues in the next cell


class Joined(NamedTuple):
    """A complete user packet, identified by the cell and the index of its last chunk."""

    sequence: int
    chunk: int
    payload: bytes


class Cutter:
    """Holds the user packets that have left the source's backlog, and cuts them into cells."""

    def __init__(self, packet_bytes: int) -> None:
        self.cell_bytes = packet_bytes + CHUNK_HEADER_BYTES
        """The largest cell. One packet of `packet_bytes` just fills it."""
        self.held_bytes = 0  # with a header for each packet
        self._packets: deque[tuple[int, bytes]] = deque()
        self._done_bytes = 0  # how much of the first packet is in cells already

    @property
    def numbers(self) -> list[int]:
        return [number for number, _ in self._packets]

    def add(self, number: int, payload: bytes) -> None:
        self._packets.append((number, payload))
        self.held_bytes += CHUNK_HEADER_BYTES + len(payload)

    def cut(self, first_sequence: int, most: int) -> list[tuple[Filling, bytes]]:
        """Up to `most` cells. They are equally long, because a burst pads all to its longest."""
        count = min(most, -(-self.held_bytes // self.cell_bytes))
        # Each border between two cells costs one more header, or a gap that is too short for one.
        needed_bytes = self.held_bytes + CHUNK_HEADER_BYTES * (count - 1)
        size = min(-(-needed_bytes // max(count, 1)), self.cell_bytes)
        sequences = range(first_sequence, first_sequence + count)
        return [self._cell(sequence, size) for sequence in sequences if self._packets]

    def _cell(self, sequence: int, size: int) -> tuple[Filling, bytes]:
        cell, numbers = bytearray(), []
        while self._packets:
            (number, payload), start = self._packets[0], self._done_bytes
            room = size - len(cell) - CHUNK_HEADER_BYTES
            if room < min(len(payload), 1):
                break
            part = payload[start : start + room]
            ends = start + len(part) == len(payload)
            flags = (_BEGINS if start == 0 else 0) | (_ENDS if ends else 0)
            cell += (flags | len(part)).to_bytes(CHUNK_HEADER_BYTES) + part
            numbers.append(number)
            self.held_bytes -= len(part) + (CHUNK_HEADER_BYTES if ends else 0)
            self._done_bytes = 0 if ends else start + len(part)
            if ends:
                self._packets.popleft()
        return Filling(sequence, tuple(numbers), self._done_bytes > 0), bytes(cell)


class Joiner:
    """Joins cells into user packets. Give it each cell once, in any order.

    >>> cutter, joiner = Cutter(4), Joiner()
    >>> cutter.add(0, b"hello")
    >>> (_, first), (_, second) = cutter.cut(0, 9)
    >>> joiner.add(1, second), joiner.add(0, first)
    ([], [Joined(sequence=1, chunk=0, payload=b'hello')])
    """

    def __init__(self) -> None:
        # The first, middle and last parts of packets, by the sequence number of their cell.
        self._parts: dict[int, dict[int, bytes]] = {_BEGINS: {}, 0: {}, _ENDS: {}}

    def add(self, sequence: int, cell: bytes) -> list[Joined]:
        """Take in a cell, and return the packets that it completes."""
        joined = []
        for chunk, (flags, part) in enumerate(_chunks(cell)):
            if flags == _BEGINS | _ENDS:
                joined.append(Joined(sequence, chunk, part))
            else:
                self._parts[flags][sequence] = part
                first = sequence if flags == _BEGINS else sequence - 1
                last = sequence if flags == _ENDS else sequence + 1
                joined += self._join(first, last)
        return joined

    def _join(self, first: int, last: int) -> list[Joined]:
        """Look outwards from a new part for the two ends of its packet."""
        firsts, middles, lasts = self._parts[_BEGINS], self._parts[0], self._parts[_ENDS]
        while last in middles:
            last += 1
        if last not in lasts:
            return []
        while first in middles:
            first -= 1
        if first not in firsts:
            return []
        between = [middles.pop(sequence) for sequence in range(first + 1, last)]
        return [Joined(last, 0, b"".join([firsts.pop(first), *between, lasts.pop(last)]))]


def _chunks(cell: bytes) -> Iterator[tuple[int, bytes]]:
    end = 0
    while (start := end + CHUNK_HEADER_BYTES) <= len(cell):
        header = int.from_bytes(cell[end:start])
        end = start + (header & _LENGTH)
        yield header & ~_LENGTH, cell[start:end]
