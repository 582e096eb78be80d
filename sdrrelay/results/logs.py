"""A run's CSV logs, written as things happen.

`_COLUMNS` gives each log's columns in order, as `name` or `name:format`. A column is filled from
the record's field of the same name. Times have nanoseconds, so that the order of events survives.
Cells need no quoting, because only policy.csv holds text from a user.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from sdrrelay.files import open_log
from sdrrelay.network.records import (
    DecisionRecord,
    FrameRecord,
    PacketRecord,
    PeriodRecord,
    SensingRecord,
)
from sdrrelay.results.policy_log import PolicyLog
from sdrrelay.scenario.traffic import TrafficSection
from sdrrelay.traffic.direction import Direction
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
    PACKETS_FILE: "packet direction bytes created_s:.9f first_sent_s:.9f delivered_s:.9f hops "
    "outcome",
}
LOG_FILES = tuple(_COLUMNS)
_ONE_WAY = TrafficSection()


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


def queue_columns(node_count: int, direction: Direction = Direction.FORWARD) -> list[str]:
    return [f"{direction.prefix}node{node}_queue_packets" for node in range(1, node_count - 1)]


def source_queue_column(direction: Direction) -> str:
    return f"{direction.prefix}source_queue_packets"


class _CsvFile:
    """One log. Its columns are those of `_COLUMNS`, then `more`, then `by_node`.

    `more` are filled from the record too. The cells of `by_node` are passed to `add` as text. A
    write error is kept in `fault` and raised later, so that the summary still counts the whole
    sensing period.
    """

    def __init__(
        self, path: Path, stack: ExitStack, more: Sequence[str] = (), by_node: Sequence[str] = ()
    ) -> None:
        columns = (column.partition(":") for column in (*_COLUMNS[path.name].split(), *more))
        names, _, self._styles = zip(*columns, strict=True)
        self._fields = attrgetter(*names)
        self._templates: dict[tuple[type, ...], str] = {}  # by the types of a row's values
        self.name, self.rows = path.name, 0
        self.fault: OSError | None = None
        self._file = stack.enter_context(open_log(path))
        self._file.write(",".join([*names, *by_node]) + "\n")
        self._file.flush()

    def flush(self) -> None:
        try:
            self._file.flush()
        except OSError as error:
            self.fault = error

    def add(self, record: object, by_node: Sequence[str] = ()) -> None:
        values = self._fields(record)
        kinds = tuple(map(type, values))
        if (template := self._templates.get(kinds)) is None:
            pairs = zip(values, self._styles, strict=True)
            # "%.0s" takes a value and prints nothing, so None becomes an empty cell.
            cells = ("%.0s" if value is None else f"%{style or 's'}" for value, style in pairs)
            template = self._templates[kinds] = ",".join(cells)
        row = template % values
        try:
            self._file.write(f"{row},{','.join(by_node)}\n" if by_node else row + "\n")
        except OSError as error:
            self.fault = error
        self.rows += 1


class CsvLogs:
    """The logs of a run. Their files close when `stack` does."""

    def __init__(
        self, folder: Path, node_count: int, stack: ExitStack, traffic: TrafficSection = _ONE_WAY
    ) -> None:
        """Columns for a direction or a source's queue are added only if the traffic needs them."""
        is_two_way, self._last_node = traffic.reverse is not None, node_count - 1
        self._receivers = range(0 if is_two_way else 1, node_count)
        candidates = [f"node{n}_{what}" for n in self._receivers for what in ("snr_db", "cost")]
        way = ["direction"] if is_two_way else []
        totals = ["reverse_delivered_bytes"] if is_two_way else []
        totals += [source_queue_column(d) for d, f in traffic.flows.items() if f.is_offered]
        queues = [name for d in traffic.flows for name in queue_columns(node_count, d)]
        self._frames = _CsvFile(folder / FRAMES_FILE, stack, way)
        self._listeners = _CsvFile(folder / LISTENERS_FILE, stack)
        self._decisions = _CsvFile(folder / DECISIONS_FILE, stack, way, candidates)
        self._sensing = _CsvFile(folder / SENSING_FILE, stack)
        self._periods = _CsvFile(folder / PERIODS_FILE, stack, totals, queues)
        self._packets = _CsvFile(folder / PACKETS_FILE, stack)
        self.policy = stack.enter_context(closing(PolicyLog(folder, is_two_way=is_two_way)))
        self._all = (
            self._frames,
            self._listeners,
            self._decisions,
            self._sensing,
            self._periods,
            self._packets,
        )

    @property
    def rows(self) -> dict[str, int]:
        """The number of rows of each log, including any that could not be written."""
        return {log.name: log.rows for log in self._all}

    def flush(self) -> None:
        for log in self._all:
            log.flush()
        self.policy.flush()
        self.check()

    def check(self) -> None:
        """Raises the `OSError` of any row that could not be written."""
        for log in self._all:
            if log.fault:
                raise log.fault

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
        candidates, first = [","] * len(self._receivers), self._receivers.start
        for node, heard_db in record.snr_db.items():
            snr_db = -math.inf if heard_db is None else heard_db
            cost = record.cost.get(node)
            candidates[node - first] = f"{snr_db:.2f}," + ("" if cost is None else f"{cost:.4g}")
        self._decisions.add(record, candidates)

    def sensing(self, record: SensingRecord) -> None:
        self._sensing.add(record)
        # Flush each quiet period at once, so that a killed run's logs never hold a frame without
        # the sensing that allowed it.
        if record.node == self._last_node:
            self._sensing.flush()

    def period(self, record: PeriodRecord) -> None:
        lengths = (*record.queues[1:-1], *record.reverse_queues[1:-1])
        self._periods.add(record, list(map(str, lengths)))

    def packet(self, record: PacketRecord) -> None:
        self._packets.add(record)
