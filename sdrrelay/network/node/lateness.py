"""Estimates how long a broadcast may be and still end before the round does, on a bench.

The timing from the survey covers a whole exchange, and is extrapolated from short bursts. But only
the transmission must end by the deadline, since the listeners may decode afterwards. For a burst
that fills a round the difference is large, so each node goes by the timing of its own latest
bursts. If the estimate is too long, the radio drops the burst.
"""

from collections import deque

from sdrrelay.engine.frames import RadioLimits

_KEPT_BURSTS = 8
_SLOWER_BURSTS = 2  # this many of the slowest are put down to stalls of the host, and ignored


class Lateness:
    def __init__(self, limits: RadioLimits) -> None:
        self._limits = limits
        self._bursts: deque[tuple[float, float]] = deque(maxlen=_KEPT_BURSTS)  # air and dead time

    def note(self, airtime_s: float, took_s: float) -> None:
        """Note a burst that ended `took_s` after the decision to send it."""
        self._bursts.append((airtime_s, max(took_s - airtime_s, 0.0)))

    def note_dropped(self) -> None:
        """The radio dropped a burst, so go back to the survey's timing."""
        self._bursts.clear()

    def airtime_within_s(self, left_s: float) -> float:
        """The longest burst that should end within this time.

        It is never shorter than the survey's timing allows, so that stalls cannot silence a node.
        """
        fitting_s = sorted(self._fitting_s(left_s, *burst) for burst in self._bursts)
        likely_s = fitting_s[min(_SLOWER_BURSTS, len(fitting_s) // 3)] if fitting_s else 0.0
        return max(likely_s, self._fitting_s(left_s, 0.0, self._limits.turnaround_s))

    def _fitting_s(self, left_s: float, airtime_s: float, dead_s: float) -> float:
        """The estimate from one earlier burst. Any further air time follows the survey's timing."""
        spare_s = left_s - dead_s - airtime_s
        return airtime_s + min(spare_s, spare_s / (1 + self._limits.transfer_share))
