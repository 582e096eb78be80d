"""Distinguishes a receiver that has stopped working ("deaf") from a quiet band.

A receiver whose LO is off, or whose gain another program has lowered, reads far under its usual
noise floor. An energy detector would then always report a free band.
"""

# A level this far under a known floor means deafness. Drift moves a floor by only a few dB, and a
# disconnected antenna also lowers it by less than this.
KNOWN_FALL_DB = 10.0
UNVERIFIED_FALL_DB = 18.0  # a working Pluto's floor may be 16 dB under the nominal one

_CONFIRMING_DB = 3.0  # a learned floor this close to the given floor confirms it
_MOST_FALLS = 3


class DeafnessWatch:
    """Compares each power level with the noise floor, before the floor is updated from it.

    Without a calibration, what was learned as the floor may really be a primary user that was on
    from the start. Such a user switches off and on repeatedly, which a faulty receiver seldom does.
    After the level has fallen three times, neither level can be trusted, so the receiver counts as
    deaf for the rest of the run.
    """

    def __init__(self, given_dbfs: float, *, calibrated: bool) -> None:
        self._given_dbfs, self._calibrated = given_dbfs, calibrated
        self._is_known = calibrated
        self._is_low, self._falls = False, 0

    def note_floor(self, floor_dbfs: float, *, established: bool) -> None:
        """Record a floor that has been learned from at least one measured level."""
        self._is_known |= established or abs(floor_dbfs - self._given_dbfs) < _CONFIRMING_DB

    def is_deaf(self, level_dbfs: float, floor_dbfs: float) -> bool:
        is_low = floor_dbfs - level_dbfs > (KNOWN_FALL_DB if self._is_known else UNVERIFIED_FALL_DB)
        self._falls += is_low and not self._is_low
        self._is_low = is_low
        return is_low or (self._falls >= _MOST_FALLS and not self._calibrated)
