"""The duty cycle limit, as a token bucket of air time.

A radio earns air time at a steady rate, can save up only the bucket's *depth*, and pays for each
transmission before it begins. The bucket starts empty. So a radio's air time is at most

    rate × time              since the bucket was made or emptied, and
    rate × window + depth    in any window.

Rules such as ETSI EN 300 220 judge the share of any hour. The rate is therefore a little under the
limit: it leaves room in each hour for two depths. One is for what was saved up before the hour. The
other is for what the bucket cannot see, such as a burst that leaves later than it was paid for, or
a transmitter's calibration tone. The depth depends on the limit alone, so the bounds also hold
across jobs that follow each other.
"""

import math
from dataclasses import dataclass
from functools import cached_property

OBSERVATION_S = 3600.0
"""The time over which a duty cycle is judged."""
_DEPTH_S = 0.25
"""The bucket's usual depth. It is enough for a probe and a packet of the usual size, at the slowest
MCS and the lowest sample rate. It reduces the rate of a 1% limit by only a seventieth."""
_MOST_DEPTH_SHARE = 0.05
"""The depth is at most this share of an hour's air time, so that even the lowest limit keeps nine
tenths of its rate."""


@dataclass(frozen=True)
class DutyCycle:
    """The largest share of the time for which one radio may be on the air.

    >>> limit = DutyCycle(0.01)
    >>> limit.depth_s, round(limit.rate * 3600 + limit.leeway_s, 9)
    (0.25, 36.0)
    """

    share: float = 1.0

    @cached_property
    def is_limited(self) -> bool:
        return self.share < 1.0

    @cached_property
    def depth_s(self) -> float:
        """The most air time that a radio can save up, and so its longest transmission."""
        hourly_s = self.share * OBSERVATION_S
        return min(_DEPTH_S, _MOST_DEPTH_SHARE * hourly_s) if self.is_limited else math.inf

    @cached_property
    def leeway_s(self) -> float:
        """The air time that is set aside in each hour, beyond what `rate` allows."""
        return 2 * self.depth_s

    @cached_property
    def rate(self) -> float:
        """The seconds of air time that a radio earns in a second."""
        return self.share - self.leeway_s / OBSERVATION_S if self.is_limited else 1.0


class AirtimeBucket:
    """One radio's credit of air time. Without a limit, the credit is infinite.

    >>> bucket = AirtimeBucket(DutyCycle(0.1), now_s=0.0)
    >>> bucket.claim(0.05, now_s=0.4), bucket.claim(0.05, now_s=0.6), bucket.claim(0.05, now_s=0.7)
    (False, True, False)
    """

    def __init__(self, limit: DutyCycle, now_s: float) -> None:
        self.limit = limit
        self._empty_s = now_s if limit.is_limited else -math.inf
        """The bucket's state: the time at which it was empty, if nothing had been paid since."""

    def credit_s(self, now_s: float) -> float:
        return min((now_s - self._empty_s) * self.limit.rate, self.limit.depth_s)

    def ready_at_s(self, airtime_s: float) -> float:
        """When the bucket can pay for this much air time; infinite if that exceeds its depth."""
        if airtime_s > self.limit.depth_s:
            return math.inf
        return self._empty_s + airtime_s / self.limit.rate + 1e-6  # well clear of any rounding

    def claim(self, airtime_s: float, now_s: float) -> bool:
        """Pay for a transmission that is about to begin. False if it must be withheld."""
        if not self.limit.is_limited:
            return True
        left_s = self.credit_s(now_s) - airtime_s
        if left_s >= 0.0:
            self._empty_s = now_s - left_s / self.limit.rate
        return left_s >= 0.0

    def forfeit_before(self, time_s: float) -> None:
        """Discard any credit that was earned before this time."""
        if self.limit.is_limited:
            self._empty_s = max(self._empty_s, time_s)
