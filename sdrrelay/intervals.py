"""Intervals of time, each written as (start, end)."""

from collections.abc import Iterable


def union_s(intervals_s: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """The intervals in order, with those that touch or overlap joined.

    >>> union_s([(5, 6), (0, 2), (1, 3), (3, 4)])
    [(0, 4), (5, 6)]
    """
    joined_s: list[tuple[float, float]] = []
    for start_s, end_s in sorted(intervals_s):
        if joined_s and start_s <= joined_s[-1][1]:
            joined_s[-1] = (joined_s[-1][0], max(joined_s[-1][1], end_s))
        else:
            joined_s.append((start_s, end_s))
    return joined_s
