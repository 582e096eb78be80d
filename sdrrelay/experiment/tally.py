"""A run's counts and sums, added up as it goes, in constant memory."""

import math
from collections import Counter, defaultdict

from sdrrelay.network.records import FrameRecord, PeriodRecord
from sdrrelay.results.summary import Funnel
from sdrrelay.transceiver.base import Failure
from sdrrelay.units import from_db


class Tally:
    def __init__(self) -> None:
        self.energy_mj = self.probe_energy_mj = 0.0
        self.packets_sent = self.packets_lost = self.probes = self.listeners = self.overlapping = 0
        self.airtimes_s: defaultdict[int, float] = defaultdict(float)  # by node
        self.packets_by_hop_length: Counter[int] = Counter()
        self.periods, self.busy_periods = 0, 0.0  # each period counts by its share of busy nodes
        self._bursts: Counter[Failure | None] = Counter()
        self._last_end_s = -math.inf

    def frame(self, record: FrameRecord) -> None:
        energy_mj = from_db(record.tx_power_dbm) * record.airtime_s
        self.energy_mj += energy_mj
        self.airtimes_s[record.tx] += record.airtime_s
        # A node that was disconnected reports its frames late, after others that ended later.
        self.overlapping += record.start_s < self._last_end_s <= record.end_s
        self._last_end_s = max(self._last_end_s, record.end_s)
        if record.packets is None or record.packets_ok is None:
            self.probes += 1
            self.probe_energy_mj += energy_mj
            return
        self._bursts[record.failure] += 1
        self.listeners += len(record.listeners)
        for listener in record.listeners:
            if listener.taken:
                self.packets_by_hop_length[abs(listener.rx - record.tx)] += listener.taken
        # Without the ACK, the number that arrived is unknown.
        if record.failure is Failure.NO_ANSWER:
            return
        self.packets_sent += record.packets
        self.packets_lost += record.packets - record.packets_ok

    def period(self, record: PeriodRecord) -> None:
        self.periods += 1
        self.busy_periods += sum(record.busy) / len(record.busy)

    def funnel(self) -> Funnel:
        bursts = self._bursts
        return Funnel(
            sent=bursts.total(),
            detected=bursts[None] + bursts[Failure.PAYLOAD] + bursts[Failure.HEADER],
            header_good=bursts[None] + bursts[Failure.PAYLOAD],
            payload_good=bursts[None],
        )


def ratio(part: float, whole: float) -> float | None:
    """`part / whole`, or None if `whole` is zero."""
    return part / whole if whole else None
