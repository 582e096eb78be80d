"""The loss from the walls that a straight path crosses."""

import math
from collections.abc import Iterable
from typing import NamedTuple

Position = tuple[float, float]

TOUCHING_M = 1e-6  # far above the rounding of coordinates, and far below any floor plan's detail


class Wall(NamedTuple):
    from_m: Position
    to_m: Position
    loss_db: float


def wall_loss_db(walls: Iterable[Wall], here_m: Position, there_m: Position) -> float:
    """The summed loss of the walls that stand between two positions.

    A path that touches the end of a wall passes just left or just right of it, whichever loses
    less. So it pays for one of two walls that join there, and nothing for a free end. A wall is
    not crossed by a path that runs along it, or that begins or ends on it.

    >>> joined = [Wall((1, -1), (1, 0), 5.0), Wall((1, 0), (1, 1), 8.0)]
    >>> [wall_loss_db(joined, (0, y), (2, y)) for y in (-1, -0.5, 0, 0.5)]
    [0.0, 5.0, 5.0, 8.0]
    """
    here_m, there_m = sorted((here_m, there_m))  # so that both directions round alike
    passing_left_db = passing_right_db = 0.0
    for from_m, to_m, loss_db in walls:
        if _side(from_m, to_m, here_m) * _side(from_m, to_m, there_m) < 0:
            ends = _side(here_m, there_m, from_m), _side(here_m, there_m, to_m)
            passing_left_db += loss_db * (ends.count(1) == 1)
            passing_right_db += loss_db * (ends.count(-1) == 1)
    return min(passing_left_db, passing_right_db)


def _side(start_m: Position, end_m: Position, point_m: Position) -> int:
    """1 if the point is left of the line from start to end, -1 if right of it, 0 if on it."""
    (x_m, y_m), length_m = start_m, math.dist(start_m, end_m)
    area_m2 = (end_m[0] - x_m) * (point_m[1] - y_m) - (end_m[1] - y_m) * (point_m[0] - x_m)
    return (area_m2 > TOUCHING_M * length_m) - (area_m2 < -TOUCHING_M * length_m)
