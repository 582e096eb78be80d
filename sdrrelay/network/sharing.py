"""How the two directions of traffic share a token's time and energy.

Time is shared in *stints*, as in deficit round robin. Energy is shared through a *claim*, which
`coordinator.purse` gives to a direction that is being crowded out.
"""

from msgspec import Struct

from sdrrelay.traffic.direction import Direction

_STINT_S = 0.05
"""How long one direction may go on sending while the other has packets too. Meanwhile the other's
small packets, such as TCP's ACKs, gather into one burst. A much longer stint would add delay, and
would save few more frames."""
# the longest stint, so that a long fade in one direction does not later shut out the other
_MOST_OWED_S = 0.25


class Stint(Struct, frozen=True, array_like=True, gc=False):
    """The direction that goes first, and the time that it has left."""

    direction: Direction = Direction.FORWARD
    left_s: float = _STINT_S

    def after(self, direction: Direction, took_s: float, *, is_contested: bool) -> "Stint":
        """Charge a frame's time. `is_contested` says that the other direction has packets too.

        >>> print(Stint().after(Direction.FORWARD, 0.06, is_contested=True).direction)
        reverse
        """
        if not is_contested:
            return Stint(direction)
        left_s = self.left_s + (-took_s if direction is self.direction else took_s)
        if left_s > 0:
            return Stint(self.direction, min(left_s, _MOST_OWED_S))
        return Stint(Direction(1 - direction), min(_STINT_S - left_s, _MOST_OWED_S))


class Claim(Struct, frozen=True, array_like=True, gc=False):
    """Credit that is set aside for one direction."""

    reverse_mj: float = 0.0  # negative if it is set aside for the forward direction

    def against_mj(self, direction: Direction) -> float:
        """The credit that this direction must leave for the other."""
        return max(-self.reverse_mj if direction else self.reverse_mj, 0.0)

    def after(self, direction: Direction, spent_mj: float) -> "Claim":
        """The claim after a direction has spent energy. It spends its own claim first.

        >>> [Claim(3.0).after(direction, 1.0).reverse_mj for direction in Direction]
        [3.0, 2.0]
        """
        own_mj = min(self.against_mj(Direction(1 - direction)), spent_mj)
        return Claim(self.reverse_mj + (-own_mj if direction else own_mj))
