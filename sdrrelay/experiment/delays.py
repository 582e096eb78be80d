"""What became of one direction's user packets, added up in constant memory."""

import math
from collections import Counter

from sdrrelay.experiment.tally import ratio
from sdrrelay.network.records import Fate, PacketRecord
from sdrrelay.results.summary import FlowFigures
from sdrrelay.scenario.traffic import FlowSection

_BINS_PER_NEPER = 100  # quantiles are good to half a percent
FILLING_SHARE = 0.25
"""Relays that end up holding this share of a saturated source's packets have not reached a steady
state. Those packets count towards neither throughput nor delay, so both figures are too low."""
_BACKLOG_SHARE = 0.05
"""The same under offered load, where queues should drain. It is also the share of all waiting by
which a few old packets may bias the mean, and the 95th percentile is meaningless beyond it."""
_FEW_PACKETS = 10  # so many may be on their way at any moment


class Durations:
    """Positive times, as a histogram."""

    def __init__(self) -> None:
        self.count, self.sum_s, self._longest_s = 0, 0.0, 0.0
        self._bins: Counter[int] = Counter()

    def add(self, duration_s: float) -> None:
        self._bins[round(_BINS_PER_NEPER * math.log(duration_s))] += 1
        self.count += 1
        self.sum_s += duration_s
        self._longest_s = max(self._longest_s, duration_s)

    @property
    def mean_s(self) -> float | None:
        return ratio(self.sum_s, self.count)

    @property
    def longest_s(self) -> float | None:
        return self._longest_s or None

    def quantile_s(self, share: float) -> float | None:
        left = share * self.count
        for place, count in sorted(self._bins.items()):
            left -= count
            if left <= 0:
                return min(math.exp(place / _BINS_PER_NEPER), self._longest_s)
        return None


class FlowTally:
    """Only the plain counts include the warm-up."""

    def __init__(self, flow: FlowSection, warmup_s: float) -> None:
        self.delays, self.latencies = Durations(), Durations()
        self.last_delivery_s = 0.0
        self._flow, self._warmup_s = flow, warmup_s
        self._all: Counter[Fate] = Counter()
        self._counted: Counter[Fate] = Counter()
        self._warmup_bytes = self._offered_bytes = 0
        self._queued_since_sum_s = self._change_sum_s = 0.0
        self._last_delay_s: float | None = None

    def add(self, record: PacketRecord) -> None:
        created_s, sent_s, delivered_s = record.created_s, record.first_sent_s, record.delivered_s
        self._all[record.outcome] += 1
        self.last_delivery_s = max(self.last_delivery_s, delivered_s or 0.0)
        if delivered_s is not None and delivered_s < self._warmup_s:
            self._warmup_bytes += record.bytes
        # All of a file is created at time zero, so its packets count from their first tries.
        if (created_s if self._flow.file is None or sent_s is None else sent_s) < self._warmup_s:
            return
        self._counted[record.outcome] += 1
        self._offered_bytes += record.bytes
        if record.outcome is Fate.QUEUED:
            self._queued_since_sum_s += created_s
        elif delivered_s is not None and sent_s is not None:  # a lost source leaves times unknown
            self.delays.add(delay_s := delivered_s - created_s)
            self.latencies.add(delivered_s - sent_s)
            self._change_sum_s += abs(delay_s - (self._last_delay_s or delay_s))
            self._last_delay_s = delay_s

    def figures(self, delivered_bytes: int, until_s: float) -> FlowFigures:
        delays, counted_s = self.delays, max(until_s - self._warmup_s, 0.0)
        is_offered = self._flow.is_offered
        return FlowFigures(
            delivered_bytes=delivered_bytes,
            throughput_bps=ratio(8 * max(delivered_bytes - self._warmup_bytes, 0), counted_s)
            or 0.0,
            offered_bps=ratio(8 * self._offered_bytes, counted_s) if is_offered else None,
            offered_packets=self._all.total(),
            delivered_packets=self._all[Fate.DELIVERED],
            dropped_packets=self._all[Fate.DROPPED],
            pending_packets=self._all[Fate.QUEUED],
            drop_share=ratio(self._counted[Fate.DROPPED], self._counted.total()),
            delay_mean_s=delays.mean_s,
            delay_median_s=delays.quantile_s(0.5),
            delay_p95_s=delays.quantile_s(0.95),
            delay_max_s=delays.longest_s,
            jitter_s=ratio(self._change_sum_s, max(delays.count - 1, 0)),
        )

    def biasing_packets(self, air_s: float) -> int:
        """The packets that were still queued at the end, if they bias the delay, or else zero."""
        queued, delays = self._counted[Fate.QUEUED], self.delays
        waited_s = queued * air_s - self._queued_since_sum_s
        if not self._flow.is_offered:
            is_biased = queued > FILLING_SHARE * (queued + delays.count)
        else:
            is_biased = queued > _BACKLOG_SHARE * (queued + delays.count)
            is_biased |= waited_s > _BACKLOG_SHARE * (waited_s + delays.sum_s)
        return queued if is_biased and queued > _FEW_PACKETS else 0
