"""Guard times that follow measured delays."""

import math
from collections import deque

LONG_BURST_SAMPLES = 32768  # its transfer stands out from the round trips

_WINDOW = 50
_SLOPE_WINDOW = 8
_QUANTILE = 0.9
_MARGIN = 1.25


class DelayEstimate:
    """An upper estimate of a delay: a high quantile of its latest values, with a margin.

    A single stall does not move it, and a slow spell is forgotten within a window.

    >>> latency = DelayEstimate()
    >>> for delay_s in [0.004] * 8 + [2.0]:
    ...     latency.add(delay_s)
    >>> latency.upper_s
    0.005
    """

    def __init__(self) -> None:
        self._delays_s: deque[float] = deque(maxlen=_WINDOW)
        self.upper_s = 0.0

    def add(self, delay_s: float) -> None:
        self._delays_s.append(max(delay_s, 0.0))
        ranked = sorted(self._delays_s)
        rank = min(math.ceil(_QUANTILE * len(ranked)), max(len(ranked) - 1, 1))
        self.upper_s = _MARGIN * ranked[rank - 1]


class StartDelayEstimate:
    """The delay until a burst is queued: a `DelayEstimate`, plus a time for each of its samples."""

    def __init__(self) -> None:
        self.fixed = DelayEstimate()
        self.s_per_sample = 0.0
        self._quickest_s = math.inf
        self._slopes_s: deque[float] = deque(maxlen=_SLOPE_WINDOW)

    def add(self, delay_s: float, sample_count: int) -> None:
        self._quickest_s = min(self._quickest_s, delay_s)
        if sample_count >= LONG_BURST_SAMPLES:
            self._slopes_s.append((delay_s - self._quickest_s) / sample_count)
            self.s_per_sample = min(self._slopes_s)  # a busy host only ever adds time
        self.fixed.add(delay_s - sample_count * self.s_per_sample)
