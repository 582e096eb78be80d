"""Groups the rows of a file into sweeps, and finds when each sweep began."""

import math
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.inputs.activity.sweep_rows import RowBand, SweepRow, sweep_rows
from sdrrelay.inputs.links.times import from_dates
from sdrrelay.units import Floats

MOST_SWEEPS = 5_000_000  # limits memory; hackrf_sweep needs hours to make so many
# A gap is a pause if it exceeds both this many usual steps and this time. The delays of a busy host
# are shorter.
_PAUSE_STEPS, _SHORTEST_PAUSE_S = 10, 1.0


class SweepFile:
    """Iterates over a file's sweeps. Afterwards it knows their times and their frequency range."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lowest_hz, self.highest_hz = math.inf, -math.inf
        self._dates: dict[str, int] = {}
        self._firsts = array("d")  # the line, the date and the time of each sweep

    def __iter__(self) -> Iterator[list[SweepRow]]:
        """The rows of each sweep.

        Timestamps alone cannot separate sweeps: hackrf_sweep may use several within one sweep, or
        one for several sweeps. So a sweep ends when a tuning repeats, or when the lowest frequency
        returns with a new timestamp.
        """
        rows: dict[RowBand, SweepRow] = {}
        for row in sweep_rows(self.path):
            low_hz, high_hz, _ = row.tuning
            if rows and (
                row.tuning in rows or (low_hz <= self.lowest_hz and row.clock_s != self._firsts[-1])
            ):
                yield list(rows.values())
                rows = {}
            if not rows:
                self._begin(row)
            rows[row.tuning] = row
            self.lowest_hz = min(self.lowest_hz, low_hz)
            self.highest_hz = max(self.highest_hz, high_hz)
        if not rows:
            raise InputError(f"{self.path} has no whole row; measure for longer")
        yield list(rows.values())

    def _begin(self, row: SweepRow) -> None:
        date = self._dates.setdefault(row.date, len(self._dates))
        self._firsts.extend((row.line, date, row.clock_s))
        if len(self._firsts) > 3 * MOST_SWEEPS:
            raise InputError(f"{self.path} holds over {MOST_SWEEPS} sweeps; keep a part of it")

    def edges_s(self, whole: NDArray[np.bool_], band: str) -> tuple[Floats, list[str]]:
        """The start of each complete sweep from 0, then the end of the last; and any warnings."""
        if whole.sum() < max(2, len(whole) / 2):
            raise InputError(
                f"{self.path} has {whole.sum()} whole sweep(s) of {band} among {len(whole)}; "
                "measure for longer, and keep the rows in the order in which they were written"
            )
        lines, date_indexes, clocks_s = np.frombuffer(self._firsts).reshape(-1, 3).T
        times_s = _days_s(self.path, list(self._dates))[date_indexes.astype(int)] + clocks_s
        edges_s, pauses = _edges_s(self.path, times_s, lines)
        notes = []
        if len(pauses):
            notes.append(
                f"Its clock pauses or jumps {len(pauses)} time(s), first at line {pauses[0]:.0f}, "
                "and the sweeps on both sides were joined."
            )
        # An incomplete sweep extends the one before it. At either end of the file it is dropped.
        kept = np.flatnonzero(whole)
        edges_s = edges_s[np.r_[kept, kept[-1] + 1]]
        return edges_s - edges_s[0], notes


def _days_s(path: Path, dates: list[str]) -> Floats:
    """The start of each date, from that of the earliest."""
    try:
        return from_dates([f"{date} 00:00:00" for date in dates])
    except ValueError as error:
        cause = str(error).partition(";")[0].replace(" 00:00:00", "").replace("time", "date", 1)
        raise InputError(f"{path}: {cause}; write dates as 2025-03-11") from None


def _edges_s(path: Path, times_s: Floats, lines: Floats) -> tuple[Floats, Floats]:
    """When each sweep begins and the last one ends, and the lines at which the clock jumps.

    Sweeps with the same timestamp are spread evenly up to the next timestamp. A pause or a change
    of the clock counts as one usual step, since nothing is known of the band during it.
    """
    firsts = np.flatnonzero(np.diff(times_s, prepend=-np.inf))
    steps_s, counts = np.diff(times_s[firsts]), np.diff(firsts, append=len(times_s))
    if not len(steps_s):
        raise InputError(f"all sweeps of {path} have the same time; measure for longer")
    backward = steps_s < 0.0
    if backward.all() or backward.sum() > 1 + len(steps_s) // 100:
        raise InputError(
            f"{path}, line {lines[firsts[1:]][backward][0]:.0f}: the time runs backwards; "
            "sort the rows by date and time"
        )
    usual_s = float(np.quantile(steps_s[~backward], 0.5, method="lower"))
    jumps = backward | (steps_s > max(_PAUSE_STEPS * usual_s, _SHORTEST_PAUSE_S))
    steps_s = np.r_[np.where(jumps, usual_s, steps_s), usual_s]
    return np.r_[0.0, np.repeat(steps_s / counts, counts).cumsum()], lines[firsts[1:]][jumps]
