"""A run's CSV logs, written as things happen. No user's text ever enters them."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from sdrrelay.network.records import DecisionRecord, FrameRecord, PeriodRecord, SensingRecord

FRAMES_FILE = "frames.csv"
DECISIONS_FILE = "decisions.csv"
SENSING_FILE = "sensing.csv"
PERIODS_FILE = "periods.csv"


def _cell(value: float | None, style: str = "") -> str:
    return "" if value is None else format(value, style)


class CsvLogs:
    """Times have nanoseconds, so that the order of events survives. The stack closes the files."""

    def __init__(self, folder: Path, node_count: int, stack: ExitStack) -> None:
        def begin(name: str, *columns: str) -> TextIO:
            file = stack.enter_context((folder / name).open("w", encoding="utf-8", newline=""))
            file.write(",".join(columns) + "\n")
            return file

        nodes, self._last_node = range(node_count), node_count - 1
        candidates = [f"node{node}_{what}" for node in nodes[1:] for what in ("snr_db", "cost")]
        self._no_candidates = [","] * (node_count - 1)
        self._frames = begin(FRAMES_FILE, *FrameRecord._fields)
        self._decisions = begin(DECISIONS_FILE, *DecisionRecord._fields[:-2], *candidates)
        self._sensing = begin(SENSING_FILE, *SensingRecord._fields)
        queues = [f"node{node}_queue_packets" for node in nodes[1:-1]]
        self._periods = begin(
            PERIODS_FILE, "time_s", "delivered_bytes", "energy_mj", "level_db", *queues
        )

    def flush(self) -> None:
        for file in (self._frames, self._decisions, self._periods):
            file.flush()

    def frame(self, record: FrameRecord) -> None:
        r = record
        common = (
            f"{r.start_s:.9f},{r.end_s:.9f},{r.kind},{r.tx},{r.rx},{r.segment_head},"
            f"{r.segment_end},{r.tx_gain_db},{_cell(r.mcs)},{_cell(r.snr_db, '.2f')},{r.ok:d},"
            f"{r.frame},{r.tx_power_dbm:.2f},{r.airtime_s:.9f}"
        )
        packets = (
            ",,," if r.packet is None else f"{r.packet},{r.packets},{r.packets_ok},{r.attempt}"
        )
        figures = ",,,"
        if r.evm_db is not None:
            figures = (
                f"{r.evm_db:.2f},{r.offset_hz:.0f},{r.clipped_fraction:.3g},"
                f"{r.decoder_iterations:.1f}"
            )
        self._frames.write(f"{common},{packets},{r.failure},{figures}\n")

    def decision(self, record: DecisionRecord) -> None:
        r = record
        candidates = self._no_candidates.copy()
        for node, snr_db in r.snr_db.items():
            if snr_db is None:
                snr_db = -math.inf
            candidates[node - 1] = f"{snr_db:.2f},{_cell(r.cost.get(node), '.4g')}"
        burst = ",,," if r.rx is None else f"{r.rx},{r.mcs},{r.tx_gain_db},{r.packets}"
        self._decisions.write(
            f"{r.time_s:.9f},{r.frame},{r.node},{r.segment_head},{r.segment_end},{r.choice},"
            f"{r.reason},{burst},{r.level_db:.2f},{_cell(r.probe_gain_db)},{','.join(candidates)}\n"
        )

    def sensing(self, record: SensingRecord) -> None:
        r = record
        self._sensing.write(
            f"{r.start_s:.9f},{r.end_s:.9f},{r.node},{r.energy_db:.2f},{r.busy:d},{r.detected:d},"
            f"{_cell(r.floor_dbfs, '.2f')}\n"
        )
        if r.node == self._last_node:  # no frame may reach the disk before its quiet period has
            self._sensing.flush()

    def period(self, record: PeriodRecord) -> None:
        r = record
        queues = "".join(f",{length}" for length in r.queues[1:-1])
        self._periods.write(
            f"{r.time_s:.9f},{r.delivered_bytes},{r.energy_mj:.6g},{r.level_db:.2f}{queues}\n"
        )
