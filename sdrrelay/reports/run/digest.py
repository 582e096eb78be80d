"""Reduces a run's logs to what its charts need, in memory that does not grow with the run."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdrrelay.results.log_checks import LogFault
from sdrrelay.results.log_reader import LogReader, Piece
from sdrrelay.results.logs import (
    FRAMES_FILE,
    LISTENERS_FILE,
    PERIODS_FILE,
    SENSING_FILE,
    queue_columns,
    source_queue_column,
)
from sdrrelay.scenario.traffic import TrafficSection
from sdrrelay.traffic.direction import Direction
from sdrrelay.transceiver.base import Kind
from sdrrelay.units import Floats

MOST_BINS = 400

_WINDOW_PERIODS = 3
_WINDOW_RANGE_S = (0.05, 2.0)
_SLACK = 1e-6  # of a bin; a time on a bin's edge may be rounded either way
_BURST_COLUMNS = (
    *("start_s", "end_s", "tx", "rx", "segment_head", "segment_end"),
    *("tx_gain_db", "mcs", "airtime_s", "packets", "packets_ok"),
)


class TolerantReader(LogReader):
    """Reads each log up to its first damage. `problems` says, by file, what had to be left out."""

    indexes = ("node", "tx", "rx", "segment_head", "segment_end")
    may_be_empty = False

    def __init__(self, folder: Path, node_count: int, faults: Mapping[str, LogFault] = {}) -> None:
        """A log that is named in `faults` is read as empty, because its charts would mislead."""
        super().__init__(folder, node_count)
        self._faults = faults
        self.problems = {
            name: f"{name} {fault.words}, so its figures are missing."
            for name, fault in faults.items()
        }

    def _pieces(self, name: str, columns: Sequence[str], mark: str, size: int) -> Iterator[Piece]:
        return iter(()) if name in self._faults else super()._pieces(name, columns, mark, size)

    def on_fault(self, name: str, fault: str) -> None:
        self.problems[name] = f"{name} {fault}, so figures are missing or short."


@dataclass(frozen=True)
class TimeBins:
    """Equal stretches of the relay phase, each a whole number of sensing periods."""

    width_s: float
    end_s: float

    @classmethod
    def covering(cls, air_s: float, period_s: float) -> "TimeBins":
        return cls(period_s * math.ceil(air_s / period_s / MOST_BINS), air_s)

    @property
    def count(self) -> int:
        return max(math.ceil(self.end_s / self.width_s - _SLACK), 1)

    @property
    def edges_s(self) -> Floats:
        return np.append(np.arange(self.count) * self.width_s, self.end_s)

    def of(self, times_s: Floats, *, closing: bool = False) -> NDArray[np.intp]:
        """Each time's bin. A time on an edge is in the later bin or, if `closing`, the earlier."""
        places = np.floor(times_s / self.width_s + (-_SLACK if closing else _SLACK))
        return np.clip(places, 0, self.count - 1).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Bursts:
    hops: Floats  # [sender, receiver]: packets that the receiver took
    by_mcs: Counter[int]  # packets sent
    lost_by_mcs: Counter[int]
    by_gain_db: Counter[int]  # bursts, by the nearest whole decibel
    airtime_s: Floats  # [node, bin]
    window_s: tuple[float, float]  # the stretch of time to show in the timeline's close-up


@dataclass(frozen=True, eq=False)
class FlowPeriods:
    delivered_bytes: Floats
    queue_packets: dict[int, Floats]  # by node: the relays, and the source of an offered load


@dataclass(frozen=True, eq=False)
class Periods:
    """The state at the last period in each bin; queues are means over the bin."""

    time_s: Floats
    energy_mj: Floats
    flows: dict[Direction, FlowPeriods]


def _until(piece: Piece, column: str, end_s: float) -> Piece:
    """A killed run's logs go on past its summary; the page stops where the summary does."""
    kept: Piece = piece[piece[column] <= end_s + 1e-9]
    return kept


def tally(counter: Counter[int], keys: Floats, weights: Floats | None = None) -> None:
    found, places = np.unique(np.floor(keys + 0.5).astype(int), return_inverse=True)
    totals = np.bincount(places, weights).astype(int)
    counter.update(dict(zip(found.tolist(), totals.tolist(), strict=True)))


def read_bursts(
    reader: LogReader, node_count: int, bins: TimeBins, period_s: float, has_listeners: bool
) -> Bursts:
    """Without `has_listeners`, each burst had one receiver, which took all that it decoded."""
    hops, airtime_s = np.zeros((node_count, node_count)), np.zeros((node_count, bins.count))
    by_mcs, lost_by_mcs, by_gain_db = Counter[int](), Counter[int](), Counter[int]()
    span_s = float(np.clip(_WINDOW_PERIODS * period_s, *_WINDOW_RANGE_S))
    best = (0.0, 0.0)
    for piece in reader.pieces(FRAMES_FILE, _BURST_COLUMNS, Kind.DATA):
        piece = _until(piece, "start_s", bins.end_s)
        if not len(piece):
            break
        np.add.at(hops, (piece["tx"], piece["rx"]), piece["packets_ok"])
        np.add.at(airtime_s, (piece["tx"], bins.of(piece["start_s"])), piece["airtime_s"])
        tally(by_mcs, piece["mcs"], piece["packets"])
        tally(lost_by_mcs, piece["mcs"], piece["packets"] - piece["packets_ok"])
        tally(by_gain_db, piece["tx_gain_db"])
        best = max(best, _richest_window(piece, node_count, span_s), key=lambda pair: pair[0])
    window_s = (best[1], min(round(best[1] + span_s, 9), bins.end_s))
    hops = _read_takers(reader, bins) if has_listeners else hops
    return Bursts(hops, by_mcs, lost_by_mcs, by_gain_db, airtime_s, window_s)


def _read_takers(reader: LogReader, bins: TimeBins) -> Floats:
    """The packets taken, by sender and listener."""
    hops = np.zeros((reader.node_count, reader.node_count))
    for piece in reader.pieces(LISTENERS_FILE, ("start_s", "tx", "rx", "taken")):
        piece = _until(piece, "start_s", bins.end_s)
        np.add.at(hops, (piece["tx"], piece["rx"]), piece["taken"])
    return hops


def _richest_window(bursts: Piece, node_count: int, span_s: float) -> tuple[float, float]:
    """The score and the start time of the window that best illustrates the schedule.

    Simultaneous bursts score most, followed by the number of different segments and links.
    """
    order = np.argsort(bursts["start_s"], kind="stable")
    starts_s, ends_s = bursts["start_s"][order], bursts["end_s"][order]
    windows, places = np.unique(np.floor(starts_s / span_s + _SLACK), return_inverse=True)
    scores = np.zeros(len(windows))
    for first, second, weight in (("segment_head", "segment_end", 8.0), ("tx", "rx", 1.0)):
        pairs = (bursts[first] * node_count + bursts[second])[order]
        distinct = np.unique(places * node_count**2 + pairs) // node_count**2
        scores += weight * np.bincount(distinct, minlength=len(windows))
    overlapping = starts_s[1:] < np.maximum.accumulate(ends_s)[:-1]
    overlaps = np.bincount(places[1:][overlapping], minlength=len(windows))
    scores += 8 * node_count**2 * np.minimum(overlaps, 4)
    return float(scores.max()), round(float(windows[scores.argmax()] * span_s), 9)


def read_busy_share(reader: LogReader, node_count: int, bins: TimeBins) -> Floats:
    """The share of quiet periods in which a node was busy, as [node, bin].

    A bin without a quiet period, as when one ran late, repeats the bin before it.
    """
    busy, sensed = np.zeros((2, node_count, bins.count))
    for piece in reader.pieces(SENSING_FILE, ("start_s", "node", "busy")):
        piece = _until(piece, "start_s", bins.end_s)
        places = (piece["node"], bins.of(piece["start_s"]))
        np.add.at(busy, places, piece["busy"])
        np.add.at(sensed, places, 1.0)
    seen = np.flatnonzero(sensed.any(axis=0))
    share = np.full_like(busy, np.nan)
    if len(seen):
        covered = np.arange(seen[0], seen[-1] + 1)
        latest = seen[np.searchsorted(seen, covered, side="right") - 1]
        share[:, covered] = (busy / np.maximum(sensed, 1.0))[:, latest]
    return share


def read_periods(reader: LogReader, traffic: TrafficSection, bins: TimeBins) -> Periods:
    delivered = {direction: f"{direction.prefix}delivered_bytes" for direction in traffic.flows}
    queues = {
        direction: _queue_columns(direction, reader.node_count, flow.is_offered)
        for direction, flow in traffic.flows.items()
    }
    latest = {name: np.zeros(bins.count) for name in ("time_s", "energy_mj", *delivered.values())}
    sums = {name: np.zeros(bins.count) for own in queues.values() for name in own.values()}
    counts = np.zeros(bins.count)
    for piece in reader.pieces(PERIODS_FILE, (*latest, *sums)):
        piece = _until(piece, "time_s", bins.end_s)
        places = bins.of(piece["time_s"], closing=True)
        counts += np.bincount(places, minlength=bins.count)
        for column, row in latest.items():
            np.maximum.at(row, places, piece[column])  # all of these only grow
        for column, row in sums.items():
            row += np.bincount(places, piece[column], bins.count)
    seen = (counts > 0) & (latest["time_s"] > 0)
    flows = {
        direction: FlowPeriods(
            delivered_bytes=latest[delivered[direction]][seen],
            queue_packets={node: sums[name][seen] / counts[seen] for node, name in own.items()},
        )
        for direction, own in queues.items()
    }
    return Periods(time_s=latest["time_s"][seen], energy_mj=latest["energy_mj"][seen], flows=flows)


def _queue_columns(direction: Direction, node_count: int, is_offered: bool) -> dict[int, str]:
    """The columns of periods.csv that hold queue lengths, by node, in the order of the route."""
    names = dict(enumerate(queue_columns(node_count, direction), 1))
    if is_offered:
        names[direction.source(node_count)] = source_queue_column(direction)
    return dict(sorted(names.items()))
