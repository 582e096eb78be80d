"""How much of a round's remaining time a broadcast may fill, on a bench.

The survey's pace covers a whole exchange, and is extrapolated from short bursts. But only the
sending must be over by the deadline: the listeners may decode after it. For a burst that fills a
round the difference is large, so each node goes by its own latest bursts. If it errs, its radio
drops the burst.
"""

from collections import deque

from sdrrelay.engine.frames import RadioLimits

_KEPT_BURSTS = 8
_SLOWER_BURSTS = 2  # of those, which a node takes for stalls of its host and does not allow for


class Lateness:
    def __init__(self, limits: RadioLimits) -> None:
        self._limits = limits
        self._bursts: deque[tuple[float, float]] = deque(maxlen=_KEPT_BURSTS)  # air and dead time

    def note(self, airtime_s: float, took_s: float) -> None:
        """A burst was over `took_s` after the decision to send it."""
        self._bursts.append((airtime_s, max(took_s - airtime_s, 0.0)))

    def note_dropped(self) -> None:
        """Go back to the survey's pace."""
        self._bursts.clear()

    def airtime_within_s(self, left_s: float) -> float:
        """The longest burst that should be over in this time.

        It is never shorter than by the survey's pace, so that stalls cannot silence a node.
        """
        fitting_s = sorted(self._fitting_s(left_s, *burst) for burst in self._bursts)
        likely_s = fitting_s[min(_SLOWER_BURSTS, len(fitting_s) // 3)] if fitting_s else 0.0
        return max(likely_s, self._fitting_s(left_s, 0.0, self._limits.turnaround_s))

    def _fitting_s(self, left_s: float, airtime_s: float, dead_s: float) -> float:
        """By one earlier burst. Air time beyond that burst's is charged at the survey's pace."""
        spare_s = left_s - dead_s - airtime_s
        return airtime_s + min(spare_s, spare_s / (1 + self._limits.transfer_share))
