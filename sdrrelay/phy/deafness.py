"""Tells a receiver that has stopped hearing from a quiet band.

A receiver whose LO is down, or whose gain another program has lowered, reads far under its own
noise. An energy detector would find that band always free.
"""

KNOWN_FALL_DB = 10.0  # a floor drifts by a few dB, and an antenna that comes off takes less
UNVERIFIED_FALL_DB = 18.0  # a sound Pluto's floor may be 16 dB under the nominal one

_CONFIRMING_DB = 3.0  # a first level this close to the given floor bears it out
_MOST_FALLS = 3


class DeafnessWatch:
    """Judges each level against the floor, before that level may be learned.

    Without a calibration, the floor may have been a primary user that was on from the start. A
    user leaves and returns again and again, which a fault seldom does. So after a third fall
    neither level is trusted, and the verdict stands for good.
    """

    def __init__(self, given_dbfs: float, *, calibrated: bool) -> None:
        self._given_dbfs, self._calibrated = given_dbfs, calibrated
        self._is_known = calibrated
        self._is_low, self._falls = False, 0

    def note_floor(self, floor_dbfs: float, *, established: bool) -> None:
        """The floor has been learned from one level or more."""
        self._is_known |= established or abs(floor_dbfs - self._given_dbfs) < _CONFIRMING_DB

    def is_deaf(self, level_dbfs: float, floor_dbfs: float) -> bool:
        is_low = floor_dbfs - level_dbfs > (KNOWN_FALL_DB if self._is_known else UNVERIFIED_FALL_DB)
        self._falls += is_low and not self._is_low
        self._is_low = is_low
        return is_low or (self._falls >= _MOST_FALLS and not self._calibrated)
