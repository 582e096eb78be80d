"""A run's CSV logs as arrays, a piece at a time, as far as they are whole."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from sdrrelay.units import Floats

Columns = Mapping[str, Floats]

_PIECE_BYTES = 1 << 21
_NODE_COLUMNS = ("node", "tx", "rx", "segment_head", "segment_end")


class LogReader:
    """Reading never fails: `problems` says, by file, what had to be left out."""

    def __init__(self, folder: Path, node_count: int) -> None:
        self.problems: dict[str, str] = {}
        self._folder, self._node_count = folder, node_count

    def pieces(self, name: str, columns: Sequence[str], kind: str = "") -> Iterator[Columns]:
        """The numbers in these columns; with `kind`, only from the transmissions of that kind."""
        mark, lines_read = f",{kind}," if kind else ",", 1
        try:
            with (self._folder / name).open(encoding="utf-8-sig", errors="replace") as file:
                header = file.readline(_PIECE_BYTES).strip().split(",")
                places = [header.index(column) for column in columns]
                while lines := file.readlines(_PIECE_BYTES):
                    # A kill can cut the last line short.
                    if whole := [line for line in lines if mark in line and line[-1] == "\n"]:
                        table = np.loadtxt(whole, delimiter=",", usecols=places, ndmin=2)
                        yield self._checked(dict(zip(columns, table.T, strict=True)))
                    lines_read += len(lines)
        except OSError as error:
            self.problems[name] = f"{name} cannot be read ({error.strerror})"
        except ValueError:
            self.problems[name] = f"{name} is damaged, and is read only up to line {lines_read}"

    def _checked(self, piece: Columns) -> Columns:
        for column, values in piece.items():
            low, high = (0, self._node_count) if column in _NODE_COLUMNS else (-1e18, 1e18)
            if not np.all((low <= values) & (values < high)):
                raise ValueError(column)
        return piece
