"""Whether a run's logs still hold the rows that its summary counts."""

import math
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdrrelay.results.logs import (
    FRAMES_FILE,
    LISTENERS_FILE,
    LOG_FILES,
    PACKETS_FILE,
    PERIODS_FILE,
    SENSING_FILE,
)
from sdrrelay.results.summary import Status, Summary
from sdrrelay.scenario.schema import Scenario

_PIECE_BYTES = 1 << 18
_ROUNDING_S = 1e-6


class LogFault(NamedTuple):
    words: str  # the rest of a sentence that begins with the log's name
    is_short: bool = False  # rows are missing


class _Shape(NamedTuple):
    rows: int  # whole lines after the header
    last_row: bytes
    fault: LogFault | None


def log_faults(
    folder: Path, scenario: Scenario, summary: Summary, unread: Collection[str] = ()
) -> dict[str, LogFault]:
    """The fault of each damaged log, by file name. Logs in `unread` are not checked.

    A killed run's logs may go on past its summary and may end in mid-line, so neither is a fault
    there.
    """
    counts = _counted_rows(summary)
    names = dict.fromkeys([FRAMES_FILE, SENSING_FILE, PERIODS_FILE, *counts])
    shapes = {n: _shape(folder / n, summary.has_ended) for n in names if n not in unread}
    faults = {name: shape.fault for name, shape in shapes.items() if shape.fault}
    if not {SENSING_FILE, PERIODS_FILE} <= counts.keys() and PERIODS_FILE not in faults:
        sensing_rows = shapes[SENSING_FILE].rows
        faults = _clock_faults(scenario, summary, shapes[PERIODS_FILE], sensing_rows) | faults
    for name in (name for name in shapes if name in counts and name not in faults):
        found, (least, most) = shapes[name].rows, counts[name]
        if not least <= found <= most:
            words = f"has {found:,} rows, and {Summary.NAME} counts {least:,}"
            faults[name] = LogFault(words, is_short=found < least)
    return faults


def short_log(folder: Path, summary: Summary) -> Path | None:
    """The first log that lacks rows, if any. It only counts lines, to be quick for a campaign."""
    for name, (least, _) in _counted_rows(summary).items():
        try:
            with (folder / name).open("rb") as file:
                pieces = iter(partial(file.read, _PIECE_BYTES), b"")
                rows = sum(piece.count(b"\n") for piece in pieces) - 1
        except OSError:  # users delete a campaign's logs to save room
            continue
        if rows < least:
            return folder / name
    return None


def _counted_rows(summary: Summary) -> dict[str, tuple[int, float]]:
    """The fewest and the most rows that each log may have.

    Release 0.1.0 stored no `log_rows`, so the summary's other counts serve as lower bounds.
    """
    frames = summary.funnel.sent + summary.probes
    counts = {FRAMES_FILE: (frames, math.inf)}
    if summary.listeners_per_burst is not None:
        counts[LISTENERS_FILE] = summary.funnel.sent, math.inf
    if summary.offered_packets is not None:
        counts[PACKETS_FILE] = summary.offered_packets, math.inf
    surplus: float = 0
    if not summary.has_ended:
        surplus = math.inf
    elif summary.status is Status.INTERRUPTED:
        surplus = 1  # the signal may come between writing a row and counting it
    stated = {name: summary.log_rows[name] for name in LOG_FILES if name in summary.log_rows}
    counts |= {name: (rows, rows + surplus) for name, rows in stated.items()}
    if summary.status is Status.COMPLETE:
        counts[FRAMES_FILE] = frames, frames
    return counts


def _clock_faults(
    scenario: Scenario, summary: Summary, periods: _Shape, sensing_rows: int
) -> dict[str, LogFault]:
    """Check periods.csv and sensing.csv against a summary that does not count their rows.

    They must reach the end of the run, and sensing.csv needs a row for each node in each period.
    """
    is_whole, leeway_s = summary.status is Status.COMPLETE, _ROUNDING_S
    if not is_whole:  # the last period may lack its row
        leeway_s += scenario.sensing.period_s
    if scenario.radio.traits.real_time:
        leeway_s += scenario.sensing.period_s
        if not is_whole:  # waiting for a lost radio may have drawn that period out
            leeway_s += scenario.schedule.radio_timeout_s
    try:
        last_s = float(periods.last_row.partition(b",")[0] or 0.0)
    except ValueError:
        return {PERIODS_FILE: LogFault("is damaged in its last row")}
    if last_s < summary.air_s - leeway_s:
        words = f"ends at {last_s:g} s, and the run lasted {summary.air_s:g} s"
        return {PERIODS_FILE: LogFault(words, is_short=True)}
    expected = periods.rows * len(scenario.nodes)
    if sensing_rows < expected:
        words = f"has {sensing_rows:,} rows, and the periods of {PERIODS_FILE} need {expected:,}"
        return {SENSING_FILE: LogFault(words, is_short=True)}
    if is_whole and sensing_rows > expected:
        words = f"has {periods.rows:,} rows, too few for the {sensing_rows:,} of {SENSING_FILE}"
        return {PERIODS_FILE: LogFault(words, is_short=True)}
    return {}


def _shape(path: Path, has_ended: bool) -> _Shape:
    """Count a log's rows, and find any that are cut, malformed or repeated.

    No sound log has a quoted cell or two equal rows, so counting commas and hashing lines is
    enough.
    """
    hashes, last_row, fault = [np.empty(0, np.int64)], b"", None
    try:
        with path.open("rb") as file:
            header, line_number = file.readline(_PIECE_BYTES), 1
            if (commas := header.count(b",")) == 0 and (header or has_ended):
                words = "is damaged at line 1" if header else "is damaged: it is empty"
                return _Shape(0, b"", LogFault(words))
            while lines := file.readlines(_PIECE_BYTES):
                if not lines[-1].endswith(b"\n"):
                    lines.pop()
                    if has_ended:
                        fault = fault or LogFault("ends in mid-line", is_short=True)
                for number, line in enumerate(lines, line_number + 1):
                    if line.count(b",") != commas and line.strip():
                        fault = fault or LogFault(f"is damaged at line {number}")
                line_number += len(lines)
                if rows := [line for line in lines if line.strip()]:
                    hashes.append(np.fromiter(map(hash, rows), np.int64))
                    last_row = rows[-1]
    except OSError as error:
        return _Shape(0, b"", LogFault(f"cannot be read ({error.strerror})"))
    ordered = np.sort(np.concatenate(hashes))
    if repeats := np.count_nonzero(ordered[1:] == ordered[:-1]):
        fault = fault or LogFault(f"repeats {repeats:,} of its rows")
    return _Shape(len(ordered), last_row, fault)
