"""A table's rows as text, gathered in one form from every layout."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sdrrelay.inputs.links.cells import CellFault, Cells, decimal_mark_of, read_numbers
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.headings import MEASURES, UNITS, ColumnHeading, ColumnUnit
from sdrrelay.inputs.links.reading import LinkReading
from sdrrelay.inputs.links.sheet import MAX_MEASUREMENTS, Sheet, oversized
from sdrrelay.inputs.links.table import Indexes, name_key
from sdrrelay.inputs.links.workbook_scan import UNCALCULATED
from sdrrelay.units import Floats

MAX_FILE_NODES = 2000


@dataclass
class TableColumn:
    heading: ColumnHeading
    label: str  # what messages call it
    reference: str  # what `columns` calls it
    index: int = 0
    is_chosen: bool = False
    cells: Cells = field(default_factory=Cells)

    @property
    def role(self) -> str:
        return self.heading.role or ""


@dataclass
class Gathered:
    """Nodes are indexes into `names`. Rows may be dropped once all have been added."""

    sheet: Sheet
    choices: TableChoices
    reading: LinkReading
    delimiter: str
    columns: list[TableColumn]
    names: list[str] = field(default_factory=list)
    _nodes: dict[str, int] = field(default_factory=dict)  # by spelling, and by `name_key`
    _rows: "array[int]" = field(default_factory=lambda: array("i"))

    def node(self, name: str) -> int:
        if name not in self._nodes:
            node = self._nodes[name] = self._nodes.setdefault(name_key(name), len(self.names))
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
        """[line or sender or receiver, row]"""
        return np.frombuffer(self._rows, np.int32).reshape(-1, 3).T

    def drop(self, rows: NDArray[np.bool_], why: str, *, noun: str = "row") -> None:
        """Without a `why`, the rows are no loss, and go untold."""
        if rows.any():
            if why:
                self.reading.leave_out(why, self.rows[0, rows], noun=noun)
            self._rows = array("i", self.rows.T[~rows].tobytes())
            for column in self.columns:
                column.cells = column.cells.only(~rows)

    def forget(self, nodes: Sequence[int]) -> None:
        """These names are no nodes, and their rows have been dropped."""
        for node in nodes:
            self.names[node] = ""

    def of(self, role: str) -> TableColumn | None:
        return next((column for column in self.columns if column.role == role), None)

    def numbers(self, column: TableColumn) -> tuple[Floats, list[ColumnUnit]]:
        """The column in dB, dBm or seconds, and the units that it had. Raises `CellFault`."""
        marks: list[str] = []

        def decimal_mark() -> str:
            if not marks:
                levels = [c.cells for c in self.columns if c is not column and _is_level(c)]
                marks.append(decimal_mark_of(column.cells, levels, self.delimiter, self.choices))
            return marks[0]

        return read_numbers(column.cells, UNITS[column.role], column.heading.unit, decimal_mark)

    def explain(self, fault: CellFault, fix: str) -> tuple[int, str]:
        """The fault's line, and its cause with a fix."""
        line, cause = int(self.rows[0, fault.row]), str(fault)
        if UNCALCULATED in cause:
            cause = "a formula has no stored result; open the workbook in a spreadsheet and save it"
        return line, cause if "; " in cause else f"{cause}; {fix}"


def _is_level(column: TableColumn) -> bool:
    return column.role in MEASURES and UNITS[column.role][column.heading.unit].in_db
