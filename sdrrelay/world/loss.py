"""A link's loss before fading: its length, the walls in its way, and its shadowing."""

import math
from dataclasses import dataclass

from sdrrelay.world.seeds import Stream, generator
from sdrrelay.world.walls import TOUCHING_M, Position, Wall, wall_loss_db


@dataclass(frozen=True)
class PathLoss:
    """The log-distance law, plus walls and log-normal shadowing.

    The law holds from one metre on; anything closer counts as one metre.

    >>> PathLoss(3.0, 31.7).loss_db((0, 0), (6, 8)), PathLoss(3.0, 31.7).loss_db((0, 0), (0, 0))
    (61.7, 31.7)
    """

    exponent: float
    loss_at_1m_db: float
    walls: tuple[Wall, ...] = ()
    shadowing_db: float = 0.0  # the standard deviation
    seed: int = 0

    def loss_db(self, here_m: Position, there_m: Position) -> float:
        """The loss, which is the same in both directions, and never negative despite shadowing."""
        loss_db = self.distance_loss_db(math.dist(here_m, there_m))
        loss_db += wall_loss_db(self.walls, here_m, there_m)
        return max(loss_db + self._shadow_db(here_m, there_m), 0.0)

    def distance_loss_db(self, distance_m: float) -> float:
        """The law alone, without walls and shadowing."""
        return self.loss_at_1m_db + 10.0 * self.exponent * math.log10(max(distance_m, 1.0))

    def range_m(self, loss_db: float) -> float:
        """The distance up to which the law alone stays at or below this loss."""
        if loss_db < self.loss_at_1m_db:
            return 0.0
        decades = (loss_db - self.loss_at_1m_db) / 10.0
        return math.pow(10.0, decades / self.exponent) if decades < 99 * self.exponent else math.inf

    def _shadow_db(self, here_m: Position, there_m: Position) -> float:
        """It is drawn from the seed and the two positions, so no other node or user affects it."""
        if not self.shadowing_db:
            return 0.0
        one, other = sorted([round(x_m / TOUCHING_M) for x_m in end] for end in (here_m, there_m))
        if one == other:
            return 0.0
        return generator(self.seed, Stream.SHADOWING, *one, *other).normal(0.0, self.shadowing_db)
