"""A link's loss before fading, from its length."""

import math
from dataclasses import dataclass

Position = tuple[float, float]


@dataclass(frozen=True)
class PathLoss:
    """The log-distance law. It holds from one metre on; anything closer counts as one metre.

    >>> PathLoss(3.0, 31.7).loss_db((0, 0), (6, 8)), PathLoss(3.0, 31.7).loss_db((0, 0), (0, 0))
    (61.7, 31.7)
    """

    exponent: float
    loss_at_1m_db: float

    def loss_db(self, here_m: Position, there_m: Position) -> float:
        distance_m = max(math.dist(here_m, there_m), 1.0)
        return self.loss_at_1m_db + 10.0 * self.exponent * math.log10(distance_m)

    def range_m(self, loss_db: float) -> float:
        """The distance up to which the loss stays at or below this."""
        if loss_db < self.loss_at_1m_db:
            return 0.0
        decades = (loss_db - self.loss_at_1m_db) / 10.0
        return math.pow(10.0, decades / self.exponent) if decades < 99 * self.exponent else math.inf
