"""Segments: maximal runs of free nodes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple


class Segment(NamedTuple):
    """The free nodes `head` to `end`, both included, with `head < end`."""

    head: int
    end: int


Overlap = Callable[[Segment, Segment], bool]  # may these two be on the air together?


def find_segments(busy: Sequence[bool]) -> list[Segment]:
    """Split the route at its busy nodes. A free node on its own can send to nobody.

    >>> find_segments([False, False, True, False, True, False, False, False])
    [Segment(head=0, end=1), Segment(head=5, end=7)]
    """
    segments = []
    head = 0
    for node, is_busy in enumerate([*busy, True]):
        if is_busy:
            if node - head >= 2:
                segments.append(Segment(head, node - 1))
            head = node + 1
    return segments
