"""How the two directions share a token: by its time, in stints, as in deficit round robin."""

from msgspec import Struct

from sdrrelay.traffic.direction import Direction

_STINT_S = 0.05
"""How long one direction goes on while the other has packets too. Meanwhile small packets, such as
TCP's ACKs, gather into one burst. A much longer stint would add delay, and save few more frames."""
_MOST_OWED_S = 0.25  # so that a long fade in one direction does not later shut out the other


class Stint(Struct, frozen=True, array_like=True, gc=False):
    """The direction that goes first, and the time that it has left."""

    direction: Direction = Direction.FORWARD
    left_s: float = _STINT_S

    def after(self, direction: Direction, took_s: float, *, is_contested: bool) -> "Stint":
        """Charge a frame. It is contested if the other direction has work, even if that must wait.

        >>> print(Stint().after(Direction.FORWARD, 0.06, is_contested=True).direction)
        reverse
        """
        if not is_contested:
            return Stint(direction)
        left_s = self.left_s + (-took_s if direction is self.direction else took_s)
        if left_s > 0:
            return Stint(self.direction, min(left_s, _MOST_OWED_S))
        return Stint(Direction(1 - direction), min(_STINT_S - left_s, _MOST_OWED_S))
