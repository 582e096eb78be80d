"""A run's figures, added up as it goes, in constant memory."""

import math
from collections import Counter
from typing import Any

from sdrrelay.network.records import FrameRecord, PeriodRecord
from sdrrelay.units import from_db, to_db

_BINS_PER_NEPER = 100  # delay quantiles are good to half a percent
_FUNNEL = (("detected", "not found"), ("header_good", "header"), ("payload_good", "payload"))


class Tally:
    def __init__(self) -> None:
        self._energy_mj = self._probe_energy_mj = 0.0
        self._outcomes: Counter[str] = Counter()
        self._hops: Counter[int] = Counter()
        self._packets_sent = self._packets_ok = self._probes = 0
        self._overlapping = 0
        self._last_end_s = -math.inf
        self._periods = 0
        self._busy_share = 0.0
        self._delays: Counter[int] = Counter()
        self._delay_sum_s = self._longest_delay_s = 0.0

    def frame(self, record: FrameRecord) -> None:
        energy_mj = from_db(record.tx_power_dbm) * record.airtime_s
        self._energy_mj += energy_mj
        self._overlapping += record.start_s < self._last_end_s
        self._last_end_s = max(self._last_end_s, record.end_s)
        if record.packets is None or record.packets_ok is None:
            self._probes += 1
            self._probe_energy_mj += energy_mj
            return
        self._outcomes[record.failure] += 1
        self._hops[record.rx - record.tx] += record.packets_ok
        self._packets_sent += record.packets
        self._packets_ok += record.packets_ok

    def period(self, record: PeriodRecord) -> None:
        self._periods += 1
        self._busy_share += sum(record.busy) / len(record.busy)

    def delay(self, delay_s: float) -> None:
        self._delays[round(_BINS_PER_NEPER * math.log(delay_s))] += 1
        self._delay_sum_s += delay_s
        self._longest_delay_s = max(self._longest_delay_s, delay_s)

    def figures(self, air_s: float) -> dict[str, Any]:
        """A figure that has no value yet is None."""
        arrived = self._delays.total()
        remaining = self._outcomes.total()
        funnel = {"sent": remaining}
        remaining -= self._outcomes["radio lost"]
        for stage, failure in _FUNNEL:
            funnel[stage] = remaining = remaining - self._outcomes[failure]
        return {
            "mean_power_dbm": to_db(self._energy_mj / air_s) if self._energy_mj else None,
            "latency_mean_s": _ratio(self._delay_sum_s, arrived),
            "latency_median_s": self._delay_quantile_s(0.5),
            "latency_p95_s": self._delay_quantile_s(0.95),
            "latency_max_s": self._longest_delay_s if arrived else None,
            "packet_error_rate": _ratio(self._packets_sent - self._packets_ok, self._packets_sent),
            "busy_share": _ratio(self._busy_share, self._periods),
            "probes": self._probes,
            "probe_energy_share": _ratio(self._probe_energy_mj, self._energy_mj),
            "overlapping_transmissions": self._overlapping,
            "funnel": funnel,
            "packets_by_hop_length": dict(sorted(self._hops.items())),
        }

    def _delay_quantile_s(self, share: float) -> float | None:
        left = share * self._delays.total()
        for place, count in sorted(self._delays.items()):
            left -= count
            if left <= 0:
                return min(math.exp(place / _BINS_PER_NEPER), self._longest_delay_s)
        return None


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
