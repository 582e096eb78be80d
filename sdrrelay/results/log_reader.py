"""Reads a run's CSV logs by column name, a piece at a time, so that memory stays bounded."""

import warnings
from collections import namedtuple
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.network.records import Fate
from sdrrelay.results.logs import LISTENERS_FILE
from sdrrelay.results.summary import Summary
from sdrrelay.traffic.direction import Direction
from sdrrelay.transceiver.base import Kind

Piece = NDArray[Any]
"""Some rows of a log, as a structured array: `piece["tx"]` is a column, `piece[mask]` some rows."""

_PIECE_BYTES = 1 << 21
_ROWS_PIECE_BYTES = 1 << 16
"""`rows` reads smaller pieces, because Python objects take far more memory than an array."""
_NODE_COLUMNS = ("node", "tx", "rx", "segment_head", "segment_end")
_WORDS = {
    "direction": [str(direction) for direction in Direction],
    "outcome": [str(fate) for fate in Fate],
}
_TYPES = {"kind": "U8", **dict.fromkeys(_WORDS, "U10"), **dict.fromkeys(_NODE_COLUMNS, "i8")}
_OPTIONAL_COLUMNS = ("first_sent_s", "delivered_s", "hops")
"""An empty cell of these is read as NaN."""


class LogReader:
    """Reads one run's logs. It skips a cut last line, and passes other faults to `on_fault`."""

    indexes: Sequence[str] = ("node", "tx")
    """The columns that must name a node of the chain."""
    may_be_empty = True
    """Whether an empty file is a log without rows. A run that is killed early can leave one."""

    def __init__(self, folder: Path, node_count: int) -> None:
        self.node_count, self._folder = node_count, folder

    def pieces(
        self, name: str, columns: Sequence[str], kind: Kind | None = None
    ) -> Iterator[Piece]:
        """A log as arrays of these columns. With `kind`, only such transmissions are kept."""
        return self._pieces(name, columns, f",{kind}," if kind else "", _PIECE_BYTES)

    def rows(self, name: str, columns: Sequence[str]) -> Iterator[Any]:
        """A log one row at a time. Each row is a named tuple of these columns."""
        row = namedtuple("row", columns)  # type: ignore[misc]
        for piece in self._pieces(name, columns, "", _ROWS_PIECE_BYTES):
            yield from map(row._make, piece.tolist())

    def has_listeners(self, summary: Summary) -> bool:
        """Whether the run wrote listeners.csv, even if it is gone now. Earlier releases did not."""
        return summary.listeners_per_burst is not None or (self._folder / LISTENERS_FILE).exists()

    def on_fault(self, name: str, fault: str) -> None:
        """Raise `InputError`. A subclass may note the fault instead, and use the rows before it."""
        raise InputError(
            f"{self._folder / name} {fault}; restore it, or name a run that has relayed"
        )

    def _pieces(self, name: str, columns: Sequence[str], mark: str, size: int) -> Iterator[Piece]:
        line_number = 1
        try:
            with (self._folder / name).open(encoding="utf-8-sig", errors="replace") as file:
                if not (first_line := file.readline(_PIECE_BYTES)) and self.may_be_empty:
                    return
                header = first_line.strip().split(",")
                places = {column: header.index(column) for column in columns}
                while lines := file.readlines(size):
                    try:
                        yield from self._parse(lines, places, mark)
                        line_number += len(lines)
                    except ValueError:  # go through them singly, up to the damaged one
                        for line in lines:
                            line_number += 1
                            yield from self._parse([line], places, mark)
        except OSError as error:
            self.on_fault(name, f"cannot be read ({error.strerror})")
        except ValueError:
            self.on_fault(name, f"is damaged at line {line_number}")

    def _parse(self, lines: list[str], places: dict[str, int], mark: str) -> Iterator[Piece]:
        """Parse the whole lines that contain `mark`. `ValueError` if any of them is damaged."""
        if whole := [line for line in lines if mark in line and line[1:].endswith("\n")]:
            types = [(column, _TYPES.get(column, "f8")) for column in places]
            optional: Any = {places[name]: _or_nan for name in _OPTIONAL_COLUMNS if name in places}
            with warnings.catch_warnings():
                # An older numpy rounds a fraction in a column of integers, and only warns.
                warnings.simplefilter("error", DeprecationWarning)
                piece = np.loadtxt(
                    whole,
                    types,
                    comments=None,
                    delimiter=",",
                    converters=optional,
                    usecols=[*places.values()],
                    ndmin=1,
                )
            for column in places.keys() - {"kind"}:
                if not self._is_sound(column, piece[column]):
                    raise ValueError(column)
            yield piece

    def _is_sound(self, column: str, cells: Piece) -> bool:
        if column in _WORDS:
            return bool(np.isin(cells, _WORDS[column]).all())
        if column == "energy_db":  # NaN from a lost radio, and minus infinity from a dead one
            return True
        if column in _OPTIONAL_COLUMNS:
            cells = cells[~np.isnan(cells)]
        low, high = (0, self.node_count) if column in self.indexes else (-1e18, 1e18)
        return bool(np.all((low <= cells) & (cells < high)))


def _or_nan(cell: str) -> float:
    return float(cell.strip() or "nan")
