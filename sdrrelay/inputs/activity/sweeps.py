"""One band's level in each sweep of an rtl_power or hackrf_sweep file."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.inputs.activity.sweep_rows import RowBand, SweepRow, level_db, sweep_rows
from sdrrelay.inputs.links.times import to_seconds
from sdrrelay.units import Floats

Band = tuple[float, float]

MOST_SWEEPS = 5_000_000  # five numbers are kept of each; hackrf_sweep needs hours for so many
_HIGHEST_DB = 300.0
_LEAST_COVERAGE = 0.5  # of the band; less says little about the rest
_PAUSE_STEPS, _SHORTEST_PAUSE_S = 10, 1.0  # a busy host delays a sweep by less than either


@dataclass(frozen=True, eq=False)
class BandLevels:
    """Level k holds from edge k to edge k + 1, and the first edge is 0."""

    edges_s: Floats
    levels_db: Floats  # the mean power of the band's bins, in the file's own dB
    notes: tuple[str, ...]


def read_band_levels(path: Path, band_hz: Band) -> BandLevels:
    """Raises `InputError` on a bad file. Memory grows with the sweeps, but not with their bins."""
    sweeps = _Sweeps(path, band_hz)
    dates: dict[str, int] = {}
    values = array("d")
    for first, tally in sweeps:
        date = dates.setdefault(first.date, len(dates))
        values.extend((first.line, date, first.clock_s, tally.covered_hz, tally.mean_power))
        if len(values) > 5 * MOST_SWEEPS:
            raise InputError(f"{path} holds over {MOST_SWEEPS} sweeps; keep a part of it")
    lines, date_indexes, clocks_s, covered_hz, powers = np.frombuffer(values).reshape(-1, 5).T
    widest_hz = covered_hz.max(initial=0.0)
    notes = sweeps.coverage_notes(widest_hz)
    whole = (covered_hz > 0.99 * widest_hz) & ~np.isnan(powers)
    if whole.sum() < max(2, len(whole) / 2):
        raise InputError(
            f"{path} has {whole.sum()} whole sweep(s) of {band_text(band_hz)} among {len(whole)}; "
            "measure for longer, and keep the rows in the order in which they were written"
        )
    times_s = _days_s(path, list(dates))[date_indexes.astype(int)] + clocks_s
    edges_s, pauses = _edges_s(path, times_s, lines)
    if len(pauses):
        notes.append(
            f"Its clock pauses or jumps {len(pauses)} time(s), first at line {pauses[0]:.0f}, "
            "and the sweeps on both sides were joined."
        )
    # The reading before a sweep that is not whole holds on, unless that sweep is at either end.
    kept = np.flatnonzero(whole)
    edges_s = edges_s[np.r_[kept, kept[-1] + 1]]
    with np.errstate(divide="ignore"):
        return BandLevels(edges_s - edges_s[0], 10.0 * np.log10(powers[kept]), tuple(notes))


def band_text(band_hz: Band) -> str:
    return "{:.10g} to {:.10g} MHz".format(*(edge_hz / 1e6 for edge_hz in band_hz))


@dataclass
class _Tally:
    """What one sweep holds of the band. A bin counts by its width inside the band."""

    covered_hz: float = 0.0
    read_hz: float = 0.0  # less the bins that are NaN
    weighted_power: float = 0.0

    @property
    def mean_power(self) -> float:
        return self.weighted_power / self.read_hz if self.read_hz else math.nan


class _Sweeps:
    """Groups a file's rows into sweeps, and gives the first row and the tally of each."""

    def __init__(self, path: Path, band_hz: Band) -> None:
        self._path, self._band_hz = path, band_hz
        self._lowest_hz, self._highest_hz = math.inf, -math.inf

    def __iter__(self) -> Iterator[tuple[SweepRow, _Tally]]:
        """Times alone cannot part sweeps: hackrf_sweep gives one several, and several one."""
        first, tally, seen = None, _Tally(), set[RowBand]()
        for row in sweep_rows(self._path):
            low_hz, high_hz, _ = row.tuning
            if first and (
                row.tuning in seen or (low_hz <= self._lowest_hz and row.clock_s != first.clock_s)
            ):
                yield first, tally
                first, tally, seen = None, _Tally(), set()
            first = first or row
            seen.add(row.tuning)
            self._lowest_hz = min(self._lowest_hz, low_hz)
            self._highest_hz = max(self._highest_hz, high_hz)
            if low_hz < self._band_hz[1] and high_hz > self._band_hz[0]:
                self._add(row, tally)
        if first is None:
            raise InputError(f"{self._path} has no whole row; measure for longer")
        yield first, tally

    def coverage_notes(self, covered_hz: float) -> list[str]:
        """`InputError` if too little of the band was swept."""
        band, share = band_text(self._band_hz), covered_hz / (self._band_hz[1] - self._band_hz[0])
        if share < _LEAST_COVERAGE:
            swept = band_text((self._lowest_hz, self._highest_hz))
            raise InputError(
                f"{self._path} runs from {swept}, and covers {share:.0%} of the band from {band}; "
                "give a band that it covers as `band_hz: [low, high]`"
            )
        return [f"It covers only {share:.0%} of the band from {band}."] * bool(share < 0.99)

    def _add(self, row: SweepRow, tally: _Tally) -> None:
        first_bin, widths_hz = _bins_in_band(row.tuning, self._band_hz)
        try:
            levels_db = np.array(list(map(level_db, row.cells[first_bin:][: len(widths_hz)])))
        except ValueError as error:
            raise InputError(
                f"{self._path}, line {row.line}: {str(error).strip()[:40]!r} is not a level in "
                "dB; correct it, or write nan"
            ) from None
        read = levels_db < _HIGHEST_DB
        tally.covered_hz += widths_hz.sum()
        tally.read_hz += float(widths_hz @ read)
        tally.weighted_power += float(widths_hz[read] @ 10.0 ** (levels_db[read] / 10.0))


@lru_cache(maxsize=4096)
def _bins_in_band(tuning: RowBand, band_hz: Band) -> tuple[int, Floats]:
    """The first bin that reaches into the band, and how much of it and of the next lies there."""
    edges_hz = np.linspace(tuning.low_hz, tuning.high_hz, tuning.bin_count + 1)
    widths_hz = np.diff(edges_hz.clip(*band_hz))
    return int(np.argmax(widths_hz > 0.0)), widths_hz[widths_hz > 0.0]


def _days_s(path: Path, dates: list[str]) -> Floats:
    """The start of each date, from that of the earliest."""
    try:
        return to_seconds([f"{date} 00:00:00" for date in dates], None)
    except ValueError as error:
        cause = str(error).partition(";")[0].replace(" 00:00:00", "").replace("time", "date", 1)
        raise InputError(f"{path}: {cause}; write dates as 2025-03-11") from None


def _edges_s(path: Path, times_s: Floats, lines: Floats) -> tuple[Floats, Floats]:
    """When each sweep begins and the last one ends, and the lines at which the clock jumps.

    Sweeps with one time share the step to the next. A pause or a change of the clock counts as
    one usual step, since nothing is known of the band meanwhile.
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
