"""Stores every bin of every sweep in a temporary file, since they may not fit in memory."""

from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.inputs.activity.sweep_rows import RowBand, row_levels_db
from sdrrelay.inputs.activity.sweep_times import SweepFile
from sdrrelay.inputs.activity.sweeps import WHOLE_SHARE, Band, band_text

BinLevels = NDArray[np.float32]  # in dB, shape (sweeps, bins); NaN where there is no reading

MOST_BINS = 1_000_000  # rtl_power over an RTL-SDR's whole range, with bins of 2 kHz
_BLOCK_LEVELS = 2**20  # in memory at once


class SweptSpectrum:
    """The complete sweeps of a file, with their bins sorted by frequency.

    With a band, only the rows that reach into it are kept.
    """

    def __init__(self, path: Path, band_hz: Band | None, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        # The column of each tuning's first bin, in the order in which they were first seen.
        self._columns: dict[RowBand, int] = {}
        self._width = 0
        self._widths = array("q")  # the number of bins stored for each sweep
        sweeps = SweepFile(path)
        read_bins = np.fromiter(self._store(sweeps, band_hz or (0.0, np.inf)), np.int64)
        edges_hz = [tuning.edges_hz for tuning in self._columns]
        low_hz = np.concatenate([edges[:-1] for edges in edges_hz])
        self._order = np.argsort(low_hz, kind="stable")
        self.low_hz = low_hz[self._order]
        self.high_hz = np.concatenate([edges[1:] for edges in edges_hz])[self._order]
        self.band_hz = (float(self.low_hz[0]), float(self.high_hz.max()))
        self._whole = read_bins > WHOLE_SHARE * self._width
        self.edges_s, self.notes = sweeps.edges_s(self._whole, band_text(self.band_hz))
        self.sweep_count = len(self.edges_s) - 1
        if lost := np.ptp(np.flatnonzero(self._whole)) + 1 - self.sweep_count:
            self.notes.append(
                f"{lost} sweep(s) are incomplete, so the previous sweep's levels were used."
            )

    def _store(self, sweeps: SweepFile, band_hz: Band) -> Iterator[int]:
        """Write each sweep to the scratch file, and yield its number of bins (0 if all are NaN)."""
        for all_rows in sweeps:
            rows = [row for row in all_rows if row.tuning.reaches(band_hz)]
            for row in rows:
                if row.tuning not in self._columns:
                    self._columns[row.tuning] = self._width
                    self._width += row.tuning.bin_count
            if self._width > MOST_BINS:
                raise InputError(f"{sweeps.path} has over {MOST_BINS} bins; choose a narrower band")
            levels_db = np.full(self._width, np.nan, np.float32)
            for row in rows:
                first, count = self._columns[row.tuning], row.tuning.bin_count
                levels_db[first : first + count] = row_levels_db(sweeps.path, row, 0, count)
            self._scratch.write(levels_db.tobytes())
            self._widths.append(self._width)
            yield 0 if np.isnan(levels_db).all() else sum(row.tuning.bin_count for row in rows)

    def blocks(self) -> Iterator[tuple[int, BinLevels]]:
        """The levels in blocks of several sweeps, each block with the index of its first sweep."""
        self._scratch.seek(0)
        size, done = max(_BLOCK_LEVELS // self._width, 1), 0
        for first in range(0, len(self._widths), size):
            widths = np.array(self._widths[first : first + size])
            block = np.full((len(widths), self._width), np.nan, np.float32)
            stored = np.frombuffer(self._scratch.read(4 * int(widths.sum())), np.float32)
            block[np.arange(self._width) < widths[:, None]] = stored
            block = block[self._whole[first : first + size]][:, self._order]
            if len(block):
                yield done, block
            done += len(block)
