"""A run's CSV logs, written as things happen. No user's text ever enters them.

`_COLUMNS` gives each log's columns in order, as `name` or `name:format`. A column is filled from
the record's field of the same name. Times have nanoseconds, so that the order of events survives.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from sdrrelay.network.records import DecisionRecord, FrameRecord, PeriodRecord, SensingRecord
from sdrrelay.transceiver.base import Failure

FRAMES_FILE = "frames.csv"
LISTENERS_FILE = "listeners.csv"
DECISIONS_FILE = "decisions.csv"
SENSING_FILE = "sensing.csv"
PERIODS_FILE = "periods.csv"
PACKETS_FILE = "packets.csv"

_COLUMNS = {
    FRAMES_FILE: "start_s:.9f end_s:.9f kind tx rx segment_head segment_end tx_gain_db mcs "
    "snr_db:.2f ok:d frame tx_power_dbm:.2f airtime_s:.9f packet packets packets_ok attempt "
    "failure evm_db:.2f offset_hz:.0f clipped_fraction:.3g decoder_iterations:.1f",
    LISTENERS_FILE: "start_s:.9f frame tx rx rank snr_db:.2f decoded taken failure",
    DECISIONS_FILE: "time_s:.9f frame node segment_head segment_end choice reason rx mcs "
    "tx_gain_db packets level_db:.2f probe_gain_db",
    SENSING_FILE: "start_s:.9f end_s:.9f node energy_db:.2f busy:d detected:d floor_dbfs:.2f",
    PERIODS_FILE: "time_s:.9f delivered_bytes energy_mj:.6g level_db:.2f",
}


class _ListenerRow(NamedTuple):
    start_s: float
    frame: int
    tx: int
    rx: int
    rank: int
    snr_db: float | None
    decoded: int
    taken: int
    failure: Failure | None


def queue_columns(node_count: int) -> list[str]:
    return [f"node{node}_queue_packets" for node in range(1, node_count - 1)]


class _CsvFile:
    """One log. The columns in `by_node` follow those of `_COLUMNS`."""

    def __init__(self, path: Path, stack: ExitStack, by_node: Sequence[str] = ()) -> None:
        columns = (column.partition(":") for column in _COLUMNS[path.name].split())
        names, _, self._styles = zip(*columns, strict=True)
        self._fields = attrgetter(*names)
        self._templates: dict[tuple[type, ...], str] = {}  # by the types of a row's values
        self.file = stack.enter_context(path.open("w", encoding="utf-8", newline=""))
        self.file.write(",".join([*names, *by_node]) + "\n")
        self.file.flush()

    def add(self, record: object, by_node: Sequence[str] = ()) -> None:
        values = self._fields(record)
        kinds = tuple(map(type, values))
        if (template := self._templates.get(kinds)) is None:
            pairs = zip(values, self._styles, strict=True)
            cells = ("%.0s" if value is None else f"%{style or 's'}" for value, style in pairs)
            template = self._templates[kinds] = ",".join(cells)
        row = template % values
        self.file.write(f"{row},{','.join(by_node)}\n" if by_node else row + "\n")


class CsvLogs:
    """The five logs of a run. Their files close when `stack` does."""

    def __init__(self, folder: Path, node_count: int, stack: ExitStack) -> None:
        self._last_node, receivers = node_count - 1, range(1, node_count)
        candidates = [f"node{node}_{what}" for node in receivers for what in ("snr_db", "cost")]
        self._frames = _CsvFile(folder / FRAMES_FILE, stack)
        self._listeners = _CsvFile(folder / LISTENERS_FILE, stack)
        self._decisions = _CsvFile(folder / DECISIONS_FILE, stack, candidates)
        self._sensing = _CsvFile(folder / SENSING_FILE, stack)
        self._periods = _CsvFile(folder / PERIODS_FILE, stack, queue_columns(node_count))

    def flush(self) -> None:
        for log in (self._frames, self._listeners, self._decisions, self._periods):
            log.file.flush()

    def frame(self, record: FrameRecord) -> None:
        self._frames.add(record)
        for rank, listener in enumerate(record.listeners):
            row = _ListenerRow(
                start_s=record.start_s,
                frame=record.frame,
                tx=record.tx,
                rx=listener.rx,
                rank=rank,
                snr_db=listener.snr_db,
                decoded=listener.decoded,
                taken=listener.taken,
                failure=listener.failure,
            )
            self._listeners.add(row)

    def decision(self, record: DecisionRecord) -> None:
        candidates = [","] * self._last_node
        for node, heard_db in record.snr_db.items():
            snr_db = -math.inf if heard_db is None else heard_db
            cost = record.cost.get(node)
            candidates[node - 1] = f"{snr_db:.2f}," if cost is None else f"{snr_db:.2f},{cost:.4g}"
        self._decisions.add(record, candidates)

    def sensing(self, record: SensingRecord) -> None:
        self._sensing.add(record)
        if record.node == self._last_node:  # no frame may reach the disk before its quiet period
            self._sensing.file.flush()

    def period(self, record: PeriodRecord) -> None:
        self._periods.add(record, [str(length) for length in record.queues[1:-1]])
