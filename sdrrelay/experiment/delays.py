"""The throughput, delay and losses of one direction's packets, tallied in constant memory."""

import math
from collections import Counter
from typing import Any

from sdrrelay.experiment.tally import ratio
from sdrrelay.network.records import Fate, PacketRecord
from sdrrelay.results.summary import FlowFigures
from sdrrelay.scenario.traffic import FlowSection
from sdrrelay.units import Floats

_Times = float | Floats

_BINS_PER_NEPER = 100  # quantiles are accurate to 0.5%
FILLING_SHARE = 0.25
"""If the relays still hold this share of a saturated source's packets at the end, the run has not
reached a steady state. Those packets count towards neither throughput nor delay, so both figures
are too low."""
_BACKLOG_SHARE = 0.05
"""The corresponding share under offered load, where the queues should drain. With more packets left
than this, the 95th percentile is meaningless. The same limit applies to their share of the total
waiting time, because a few very old packets can bias the mean."""
_FEW_PACKETS = 10  # this many may be in transit at any moment


def is_in_warmup(created_s: _Times, first_sent_s: _Times, warmup_s: float, *, is_file: bool) -> Any:
    """Whether the warm-up excludes a packet from the delay figures. It also takes arrays.

    All packets of a file are created at time zero, so they count from their first transmission
    instead. That time is NaN for a packet that was never sent, which is then not excluded.
    """
    return (first_sent_s if is_file else created_s) < warmup_s


class Durations:
    """A histogram of positive durations, with logarithmic bins."""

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
    """Tallies one direction's packets. Only the packet and byte counts include the warm-up."""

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
        first_sent_s, is_file = math.nan if sent_s is None else sent_s, self._flow.file is not None
        if is_in_warmup(created_s, first_sent_s, self._warmup_s, is_file=is_file):
            return
        self._counted[record.outcome] += 1
        self._offered_bytes += record.bytes
        if record.outcome is Fate.QUEUED:
            self._queued_since_sum_s += created_s
        elif delivered_s is not None and sent_s is not None:  # unknown if the source was lost
            self.delays.add(delay_s := delivered_s - created_s)
            self.latencies.add(delivered_s - sent_s)
            self._change_sum_s += abs(delay_s - (self._last_delay_s or delay_s))
            self._last_delay_s = delay_s

    def figures(self, delivered_bytes: int, until_s: float) -> FlowFigures:
        delays, counted_s = self.delays, max(until_s - self._warmup_s, 0.0)
        is_offered, counted_bytes = (
            self._flow.is_offered,
            max(delivered_bytes - self._warmup_bytes, 0),
        )
        return FlowFigures(
            delivered_bytes=delivered_bytes,
            throughput_bps=ratio(8 * counted_bytes, counted_s) or 0.0,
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
        """The number of packets still queued at the end if they bias the delay, or else zero."""
        queued, delays = self._counted[Fate.QUEUED], self.delays
        waited_s = queued * air_s - self._queued_since_sum_s
        if not self._flow.is_offered:
            is_biased = queued > FILLING_SHARE * (queued + delays.count)
        else:
            is_biased = queued > _BACKLOG_SHARE * (queued + delays.count)
            is_biased |= waited_s > _BACKLOG_SHARE * (waited_s + delays.sum_s)
        return queued if is_biased and queued > _FEW_PACKETS else 0
