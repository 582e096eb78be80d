"""Detects that another client has changed a radio's settings during a run. Calls block.

Over the network, a Pluto accepts any number of clients. One of them can disable the receiver
without making any of our calls fail, and the node would then always find the band free.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

from sdrrelay.radio.pluto.readback import Disagreement, Expected, channel_attribute


class HearingWatch:
    """Reads settings back in each quiet period.

    A change to the `deafening` settings or to the gain could make a busy band seem free, so `look`
    reads all of them every time. A change to the `others` only makes the band seem busy or stops
    transmission. Each read lengthens the quiet period, so `look` reads just one of those, in turn.
    """

    def __init__(self, phy: Any, deafening: Sequence[Expected], others: Sequence[Expected]) -> None:
        self._deafening, self._others = deafening, deque(others)
        self._gain_attribute = channel_attribute(phy, "voltage0", "hardwaregain", output=False)
        self._gain: list[Expected] = []

    def expect_gain(self, gain_db: float) -> None:
        self._gain = [Expected(self._gain_attribute, gain_db, "another receive gain")]

    def look(self) -> None:
        due = [*self._deafening, *list(self._others)[:1], *self._gain]
        self._others.rotate(-1)
        for state in due:
            if (actual := state.departure()) is not None:
                raise Disagreement(
                    f"it now has {state.otherwise} ({state.attribute.name} reads {actual}, not "
                    f"{state.value}), so its sensing cannot be trusted; stop any other program "
                    "that uses it"
                )
