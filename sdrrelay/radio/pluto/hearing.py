"""Noticing that another client has changed a radio in mid-run. Calls block.

Over the network a Pluto serves any number of clients. One of them can make it deaf without any
call of ours failing, and a deaf node finds the band always free.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

from sdrrelay.radio.pluto.readback import Disagreement, Expected, channel_attribute


class HearingWatch:
    """Reads at every look the settings that would make the band seem free, and the others in turn.

    A change of those others makes the band seem busy, or keeps the radio from sending. Each
    read lengthens the quiet period, so they take turns.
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
