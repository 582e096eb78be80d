"""Collects a table's measurements as text, in the same form for every layout."""

from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sdrrelay.inputs.links.cells import (
    CellFault,
    decimal_marks,
    doubtful_number,
    read_numbers,
    unit_of,
)
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.columns import TableColumn
from sdrrelay.inputs.links.headings import MEASURES, UNITS, ColumnUnit
from sdrrelay.inputs.links.layout import TableLayout
from sdrrelay.inputs.links.reading import LinkReading
from sdrrelay.inputs.links.sheet import MAX_MEASUREMENTS, oversized
from sdrrelay.inputs.links.table import Indexes, name_key
from sdrrelay.inputs.links.workbook_scan import UNCALCULATED
from sdrrelay.units import Floats

MAX_FILE_NODES = 2000


class Gathered:
    """The rows of a table so far. Nodes are indexes into `names`.

    Rows may be dropped only after all of them have been added.
    """

    def __init__(
        self, layout: TableLayout, choices: TableChoices, columns: list[TableColumn]
    ) -> None:
        self.layout, self.sheet, self.choices, self.columns = layout, layout.sheet, choices, columns
        self.reading = LinkReading(self.sheet.label(self.sheet.path.name), layout.kind)
        self.names: list[str] = []  # a name is emptied if it proves to be a total and not a node
        self._nodes: dict[str, int] = {}  # by spelling, and by `name_key`
        self._rows = array("i")

    def node(self, name: str) -> int:
        """A node's index. A name that has not been seen in any spelling becomes a new node."""
        if name not in self._nodes:
            node = self._nodes.setdefault(name_key(name), len(self.names))
            self._nodes[name] = node
            if node == len(self.names):
                self.names.append(name)
            if len(self.names) > MAX_FILE_NODES:
                raise oversized(self.sheet.path, f"{MAX_FILE_NODES} nodes")
        return self._nodes[name]

    def knows(self, name: str) -> bool:
        return name_key(name) in self._nodes

    def add(self, rows: Sequence[Sequence[object]]) -> None:
        """Each row has its line, its sender's name, its receiver's, and a cell for each column."""
        if not rows:
            return
        if len(self._rows) // 3 + len(rows) > MAX_MEASUREMENTS + MAX_FILE_NODES:
            raise oversized(self.sheet.path, f"{MAX_MEASUREMENTS:,} measurements")
        lines, senders, receivers, *cells = zip(*rows, strict=True)
        names = dict.fromkeys(
            name for pair in zip(senders, receivers, strict=True) for name in pair
        )
        node = {name: self.node(name) for name in names}.__getitem__
        block = np.array([lines, [*map(node, senders)], [*map(node, receivers)]], np.int32)
        self._rows.frombytes(block.T.tobytes())
        for column, own in zip(self.columns, cells, strict=True):
            column.cells.extend(own)

    @property
    def rows(self) -> Indexes:
        """Shape (3, rows): each row's line number, its sender and its receiver."""
        return np.frombuffer(self._rows, np.int32).reshape(-1, 3).T

    def drop(self, rows: NDArray[np.bool_], why: str, *, noun: str = "row") -> None:
        """Remove rows, and report them to the user with the reason `why`, unless that is empty."""
        if rows.any():
            if why:
                self.reading.leave_out(why, self.rows[0, rows], noun=noun)
            self._rows = array("i", self.rows.T[~rows].tobytes())
            for column in self.columns:
                column.cells = column.cells.only(~rows)

    def of(self, role: str) -> TableColumn | None:
        return next((column for column in self.columns if column.role == role), None)

    def unit(self, column: TableColumn) -> ColumnUnit:
        return unit_of(column.cells, UNITS[column.role], column.heading.unit)

    def numbers(self, column: TableColumn) -> Floats:
        """The column in dB, dBm or seconds. Raises `CellFault`."""
        # No level reaches a thousand decibels, so in such a column any mark is a decimal mark.
        doubt = None if self.unit(column).in_db else doubtful_number(column.cells)
        mark = self._decimal_mark(column, doubt) if doubt else None
        return read_numbers(column.cells, UNITS[column.role], column.heading.unit, mark)

    def _decimal_mark(self, column: TableColumn, doubt: str) -> str:
        """The decimal mark for an ambiguous number such as 1,500. Raises `CellFault` if unsure.

        The user's choice comes first, then the mark that other numbers in the file use. Failing
        both, it is a point if the delimiter and the numbers look English.
        """
        if chosen := self.choices.column("decimal"):
            return "." if chosen == "point" else ","
        levels = (other.cells for other in self.columns if other.role in MEASURES)
        shown = decimal_marks(column.cells) or set().union(*map(decimal_marks, levels))
        if len(shown) == 1:
            return shown.pop()
        has_wholes = bool(column.cells.search(r"(?m)^[1-9][0-9]{0,2}$"))  # as 500 beside 1,500
        if self.layout.delimiter == ",":
            is_english = "." in doubt or has_wholes
        else:
            is_english = "." in doubt and not has_wholes and self.layout.delimiter != ";"
        if is_english and not shown:
            return "."
        fix = self.choices.advice({"decimal": "point"}, {"decimal": "comma"})
        row = next(k for k, cell in enumerate(column.cells) if cell.startswith(doubt))
        raise CellFault(row, f"{doubt!r} could have a decimal mark or a thousands separator; {fix}")

    def explain(self, fault: CellFault, fix: str) -> tuple[int, str]:
        """The fault's line and message. `fix` is added unless the message already gives one."""
        line, cause = int(self.rows[0, fault.row]), str(fault)
        if UNCALCULATED in cause:
            cause = "a formula has no stored result; open the workbook in a spreadsheet and save it"
        return line, cause if "; " in cause else f"{cause}; {fix}"
