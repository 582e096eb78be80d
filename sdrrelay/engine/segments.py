"""Segments: maximal runs of free nodes, as the paper's equation (2) defines them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple


class Segment(NamedTuple):
    """The paper's L_ij: the free nodes from `head` (i) to `end` (j) inclusive, with i < j."""

    head: int
    end: int


Overlap = Callable[[Segment, Segment], bool]
"""A test of whether two segments may be on the air together. In the paper they always may."""


def find_segments(busy: Sequence[bool]) -> list[Segment]:
    """Split the route at its busy nodes. A lone free node is no segment, as it has no link.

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
