"""Running estimates of a radio's delays, from measurements."""

import math
import statistics
from collections import deque

LONG_BURST_SAMPLES = 32768  # long enough for the transfer time to show above the round trips

_WINDOW = 50
_SLOPE_WINDOW = 8
_QUANTILE = 0.9
_MARGIN = 1.25
_LEAST_LEAD_S = 0.004  # a host that is not overloaded seldom stalls for longer
_MOST_LEAD_S = 0.25
# The lead shrinks by this factor after each part that arrives in time, so 35 such parts undo one
# doubling.
_LEAD_KEPT = 0.98
_LEAST_SAVING_S = 0.001
_PART_SAMPLES = 64
_LONG_PART_SHARE = 0.8  # of the size that would just arrive in time, as long pushes vary more
_SURE_SHARE = 0.5  # of the quickest recent transfer time, since even that one may have been slowed


class DelayEstimate:
    """An upper estimate of a delay: a high quantile of its latest values, with a margin.

    A single stall does not change it, and a slow period is forgotten after `_WINDOW` values.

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
    """The delay until a burst is queued, as a fixed part plus a time per sample."""

    def __init__(self) -> None:
        self.fixed = DelayEstimate()
        self.s_per_sample = 0.0
        self._quickest_s = math.inf
        self._slopes_s: deque[float] = deque(maxlen=_SLOPE_WINDOW)

    def add(self, delay_s: float, sample_count: int) -> None:
        self._quickest_s = min(self._quickest_s, delay_s)
        if sample_count >= LONG_BURST_SAMPLES:
            self._slopes_s.append((delay_s - self._quickest_s) / sample_count)
            self.s_per_sample = min(self._slopes_s)  # the minimum, since a busy host only adds time
        self.fixed.add(delay_s - sample_count * self.s_per_sample)


class PushEstimate:
    """Estimates how long a push takes, and splits a long burst into parts so that it starts sooner.

    The radio plays one part while the next is transferred. A late part leaves a gap, which ruins
    the rest of the burst. So each part is planned to arrive early, by a lead that covers a stall.

    >>> pushes = PushEstimate(rate_hz=2e6)
    >>> for count in (0, 40_000):
    ...     pushes.add(0.002 + 0.2e-6 * count, count)
    >>> pushes.first_part(15_000), pushes.first_part(100_000), pushes.next_part(76_000, 0.012)
    (15000, 20032, 24064)
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._lead_s = rate_hz, _LEAST_LEAD_S
        self._quickest_s = math.inf
        self._slopes_s: deque[float] = deque(maxlen=_SLOPE_WINDOW)

    def add(self, delay_s: float, sample_count: int) -> None:
        self._quickest_s = min(self._quickest_s, delay_s)
        if sample_count >= LONG_BURST_SAMPLES // 2:
            self._slopes_s.append((delay_s - self._quickest_s) / sample_count)

    def note_later_part(self, *, in_time: bool) -> None:
        lead_s = self._lead_s * (_LEAD_KEPT if in_time else 2.0)
        self._lead_s = min(max(lead_s, _LEAST_LEAD_S), _MOST_LEAD_S)

    @property
    def one_way_s(self) -> float:
        """The shortest time for one request or one reply. A push needs two of each."""
        return self._quickest_s / 4 if self._slopes_s else 0.0

    def least_s(self, sample_count: int) -> float:
        """A lower bound on the time from the start of a push to its first sample on the air."""
        return 2 * self.one_way_s + _SURE_SHARE * sample_count * min(self._slopes_s, default=0.0)

    def usual_s(self, sample_count: int) -> float:
        return self._quickest_s + sample_count * self._s_per_sample if self._slopes_s else 0.0

    def first_part(self, sample_count: int) -> int:
        """How many samples to push first. That is all of them, unless splitting saves time."""
        per_sample_s, sample_s = self._s_per_sample, 1 / self._rate_hz
        # The size of the first part, if the burst is split in two.
        first = (self.usual_s(sample_count) + self._lead_s) / (sample_s + per_sample_s)
        first = min(first, self._even_part)
        if (sample_count - first) * per_sample_s < _LEAST_SAVING_S:
            return sample_count
        return _whole_part(first, sample_count)

    def next_part(self, sample_count: int, queued_s: float) -> int:
        """How many of the remaining samples to push next, when the radio has `queued_s` to play."""
        in_time = (queued_s - self._quickest_s - self._lead_s) / max(self._s_per_sample, 1e-12)
        part = min(max(_LONG_PART_SHARE * in_time, self._even_part), sample_count)
        is_rest_small = (sample_count - part) * self._s_per_sample < _LEAST_SAVING_S
        return sample_count if is_rest_small else _whole_part(part, sample_count)

    @property
    def _even_part(self) -> float:
        """The shortest part that plays for long enough to transfer the next part of that size."""
        spare_s = 1 / self._rate_hz - self._s_per_sample
        return (self._quickest_s + self._lead_s) / spare_s if spare_s > 0.0 else math.inf

    @property
    def _s_per_sample(self) -> float:
        return statistics.median(self._slopes_s) if self._slopes_s else 0.0


def _whole_part(wanted: float, sample_count: int) -> int:
    return min(_PART_SAMPLES * math.ceil(wanted / _PART_SAMPLES), sample_count)
