"""`packets.csv`, reduced to histograms of delay whose size does not grow with the run's length."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from sdrrelay.experiment.delays import is_in_warmup
from sdrrelay.network.records import Fate
from sdrrelay.reports.run.digest import tally
from sdrrelay.results.log_reader import LogReader, Piece
from sdrrelay.results.logs import PACKETS_FILE
from sdrrelay.results.summary import Status, Summary
from sdrrelay.scenario.traffic import FlowSection, TrafficSection
from sdrrelay.traffic.direction import Direction
from sdrrelay.units import Floats

_BINS_PER_DECADE = 100  # a step of 2.3% is too small to see
_SHORTEST_S = 1e-6  # a logarithm needs a floor, and no burst is so short
_COLUMNS = ("direction", "outcome", "created_s", "first_sent_s", "delivered_s")


@dataclass
class Delays:
    """What became of one direction's packets after the warm-up, as histograms over `_bins`."""

    delivered: Counter[int] = field(default_factory=Counter)
    queued: Counter[int] = field(default_factory=Counter)  # by their age at the end
    dropped: int = 0
    unlogged: int = 0  # queued when the run was killed, so of unknown age
    logged: Counter[str] = field(default_factory=Counter)  # by outcome, including the warm-up

    @property
    def pending(self) -> int:
        return self.queued.total() + self.unlogged

    @property
    def total(self) -> int:
        return self.delivered.total() + self.dropped + self.pending

    def within(self) -> tuple[Floats, Floats, Floats]:
        """The bins' delays and, for each, how many packets arrived within it or still could."""
        first = min(self.delivered) - 1
        bins = np.array([first, *sorted(k for k in self.delivered | self.queued if k > first)])
        younger = self.unlogged + sum(count for k, count in self.queued.items() if k < first)
        arrived, waiting = (
            np.cumsum([counter[k] for k in bins.tolist()], dtype=float)
            for counter in (self.delivered, self.queued)
        )
        return 10.0 ** (bins / _BINS_PER_DECADE), arrived, younger + waiting


def read_delays(
    reader: LogReader, traffic: TrafficSection, summary: Summary
) -> dict[Direction, Delays]:
    """Empty for a folder from release 0.1.0, which has no such log."""
    figures = {way: flow for way in traffic.flows if (flow := summary.flow(way))}
    found = {direction: Delays() for direction in figures}
    for piece in reader.pieces(PACKETS_FILE, _COLUMNS) if found else ():
        for direction, delays in found.items():
            own = piece[piece["direction"] == str(direction)]
            _add(delays, own, summary, traffic.flows[direction])
    for direction, delays in found.items():
        delays.unlogged = max(figures[direction].pending_packets - delays.logged[Fate.QUEUED], 0)
    return found


def _add(delays: Delays, packets: Piece, summary: Summary, flow: FlowSection) -> None:
    delays.logged.update(packets["outcome"].tolist())
    if summary.status is not Status.COMPLETE:  # a killed run's log goes on past its summary
        packets = packets[np.fmax(packets["created_s"], packets["delivered_s"]) <= summary.air_s]
    times_s = packets["created_s"], packets["first_sent_s"]
    packets = packets[~is_in_warmup(*times_s, summary.warmup_s, is_file=flow.file is not None)]
    # A source that was lost leaves the times of its packets unknown.
    is_timed = np.isfinite(packets["first_sent_s"] + packets["delivered_s"])
    delivered = packets[is_timed & (packets["outcome"] == Fate.DELIVERED)]
    queued = packets[packets["outcome"] == Fate.QUEUED]
    tally(delays.delivered, _bins(delivered["delivered_s"] - delivered["created_s"]))
    tally(delays.queued, _bins(summary.air_s - queued["created_s"]))
    delays.dropped += int(np.count_nonzero(packets["outcome"] == Fate.DROPPED))


def _bins(delays_s: Floats) -> Floats:
    """Each delay is rounded up, so the share within a bin's delay is exact."""
    bins: Floats = np.ceil(_BINS_PER_DECADE * np.log10(np.maximum(delays_s, _SHORTEST_S)))
    return bins
