"""Guard times that follow measured delays."""

import math
from collections import deque

_WINDOW = 100
_QUANTILE = 0.95
_MARGIN = 1.25


class Latency:
    """An upper estimate of a delay: a high quantile of its latest values, with a margin.

    A single stall does not move it, and a slow spell is forgotten within a window.

    >>> latency = Latency()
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
