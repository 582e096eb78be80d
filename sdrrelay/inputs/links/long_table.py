"""Reads a long table, which has one row per measurement. A k7 trace is one under a JSON line."""

from collections.abc import Iterator
from itertools import islice
from operator import itemgetter

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import BLOCK_ROWS, is_number
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.gathering import Gathered
from sdrrelay.inputs.links.headings import ENDS, MEASURES, UNITS, is_unit, words
from sdrrelay.inputs.links.layout import LIST, TOSSIM, TableLayout
from sdrrelay.inputs.links.measurements import note_direction, table_of
from sdrrelay.inputs.links.reading import UsedColumn
from sdrrelay.inputs.links.table import LinkTable
from sdrrelay.inputs.links.titles import name_the_measure, units_in
from sdrrelay.inputs.links.totals import drop_totals, is_total

_POWER_WORDS = {"power", "pwr", "eirp", "erp"}
_RECEIVED_WORDS = {"rx", "received", "noise", "signal", "interference"}


def read_long_table(layout: TableLayout, choices: TableChoices) -> LinkTable:
    sender, receiver = (next(c for c in layout.columns if c.role == end) for end in ENDS)
    columns = [column for column in layout.columns if column.role not in ENDS]
    gathered = Gathered(layout, choices, columns)
    reading = gathered.reading
    if any(title.lstrip().startswith("{") for title in layout.titles):
        reading.layout = "a k7 trace"
    reading.direction = f"{sender.label} sends to {receiver.label}"
    reading.columns += [UsedColumn(column.role, column.label) for column in (sender, receiver)]

    rows = _RowReader(gathered, (sender.index, receiver.index)).rows()
    while block := list(islice(rows, BLOCK_ROWS)):
        gathered.add(block)
    drop_totals(gathered, "row")
    gathered.drop(gathered.rows[1] == gathered.rows[2], "from a node to itself")
    if columns[0].role:
        _ask_about_stray_units(gathered)
    else:
        name_the_measure(gathered)
    table = table_of(gathered)
    used = [column.column for column in reading.columns]
    used += [column.label for column in columns if column.role in ("version", "date")]
    reading.unused_columns = [
        cell for cell in layout.header if cell and repr(cell[:40]) not in used
    ]
    _note_unused_power(table, gathered)
    if layout.kind == LIST and not (sender.is_chosen or receiver.is_chosen):
        fix = choices.advice({"sender": receiver.reference, "receiver": sender.reference})
        note_direction(table, fix)
    return table


def _note_unused_power(table: LinkTable, gathered: Gathered) -> None:
    """Warn of an unused column such as `EIRP`. If it is the transmit power, every loss changes."""
    if table.quantity == "loss" or gathered.of("tx_power") or gathered.choices.of("tx_power"):
        return
    for place, cell in enumerate(gathered.layout.header, 1):
        said = set(words(cell))
        if (
            cell in table.reading.unused_columns
            and said & _POWER_WORDS
            and not said & _RECEIVED_WORDS
        ):
            table.reading.guesses.append(
                f"{cell[:40]!r} is not used; if it is the power that was sent, "
                + gathered.choices.advice({"tx_power": str(place)})
            )


def _ask_about_stray_units(gathered: Gathered) -> None:
    """Refuse a column without a unit if a title or a `unit` column names an unusual one."""
    titles = [title for title in gathered.layout.titles if not title.lstrip().startswith("{")]
    units = {unit for title in titles for unit in units_in(title) if unit.startswith("db")}
    if listed := gathered.of("unit"):
        units |= set(filter(is_unit, ("".join(words(cell)) for cell in set(listed.cells))))
    units -= {"db", "dbm", "s", *(column.heading.unit for column in gathered.columns)}
    for column in gathered.columns:
        if column.role not in (*MEASURES, "time") or column.heading.unit:
            continue
        for unit in sorted(units):
            if (unit in UNITS["time"]) == (column.role == "time"):
                usual = UNITS[column.role][""].label.lower()
                keys = [f"{column.role}_{u}" for u in (unit, usual) if u in UNITS[column.role]]
                fix = gathered.choices.advice(*({key: column.reference} for key in keys))
                raise gathered.sheet.fault(
                    None, f"it mentions the unit {unit}, but {column.label} states no unit; {fix}"
                )


class _RowReader:
    """Yields a table's rows. Every other line is recorded in the reading, with the reason."""

    def __init__(self, gathered: Gathered, ends: tuple[int, int]) -> None:
        self._gathered, self._layout, self._reading = gathered, gathered.layout, gathered.reading
        self._ends, self._is_spaced = ends, self._layout.delimiter == text.WHITESPACE
        self._pick = itemgetter(*ends, *(column.index for column in gathered.columns))
        self._values = [c.index for c in gathered.columns if c.role in ("", *MEASURES)]
        header = self._layout.header
        named = [k for k, cell in enumerate(header) if cell] or [len(header) - 1]
        self._width = max(*named, *(column.index for column in self._layout.columns)) + 1

    def rows(self) -> Iterator[tuple[object, ...]]:
        layout, reading = self._layout, self._reading
        for line, title in layout.sheet.head[: layout.header_index]:
            is_row = self._is_row(text.split(title, layout.delimiter))
            reading.leave_out("above the table", [line], is_data=is_row)
        has_comments = not self._gathered.choices.is_off("comments")
        # A row that begins with # is a comment, unless its first cell is a node's name such as #2.
        # That is so if the name also occurs later in some row, so such rows wait until the end.
        hashed, hashed_names = [], set()
        for line, content in text.records(
            layout.sheet.below(layout.first_row_index), layout.delimiter
        ):
            cells = text.split(content, layout.delimiter)
            if "#" in content and self._is_row(cells):
                hashed_names.add(cells[max(self._ends)])
            if text.is_comment(content) and (has_comments or not self._is_row(cells)):
                if self._is_row(cells) or self._is_row(cells[1:]):
                    hashed.append((line, cells))
                else:
                    reading.leave_out("with a comment", [line], is_data=False)
            elif layout.kind == TOSSIM and cells[0].lower() != "gain":
                reading.leave_out("without a gain", [line], is_data=cells[0].lower() != "noise")
            elif cells == layout.header:  # files joined end to end
                reading.leave_out("with the headings again", [line], is_data=False)
            elif self._is_regular(cells) or self._mend(line, cells):
                yield line, *self._pick(cells)
        comments = [line for line, cells in hashed if cells[0] not in hashed_names]
        for line, cells in hashed:
            if cells[0] in hashed_names and self._mend(line, cells):
                yield line, *self._pick(cells)
        if comments:
            reading.leave_out("commented out", comments)
            reading.guesses.append(
                f"line {comments[0]} is taken as a comment, though it looks like a row; if # "
                f"begins a name, {self._gathered.choices.advice({'comments': 'off'})}"
            )

    def _is_regular(self, cells: list[str]) -> bool:
        sender, receiver = self._ends
        return len(cells) == self._width and bool(cells[sender] and cells[receiver])

    def _is_row(self, cells: list[str]) -> bool:
        """Whether the cells look like a measurement, with both ends and a number."""
        if len(cells) <= max(*self._ends, *self._values) or not all(cells[k] for k in self._ends):
            return False
        if any(cells[self._width :]) or (self._is_spaced and len(cells) < self._width):
            return False
        return not cells[0].startswith("{") and any(is_number(cells[k]) for k in self._values)

    def _mend(self, line: int, cells: list[str]) -> bool:
        """Whether an irregular row can be used. If so, it has been padded to the full width."""
        count, filled = len(cells), [cell for cell in cells if cell]
        is_short = self._is_spaced and count < self._width
        cells += [""] * (self._width - count)
        has_ends, place = all(cells[k] for k in self._ends), self._layout.sheet.place(line)
        if filled and is_total(filled[0]) and (is_short or not has_ends):
            why = "in totals"
        elif len(filled) < 2 or (self._is_spaced and not any(map(is_number, filled))):
            why = "with a remark or a lone cell"
        elif is_short or any(cells[self._width :]):
            raise InputError(
                f"{place} has {count} cells for {self._width} columns; quote any cell that holds "
                "the separator, and if spaces separate the cells, write - for an empty one"
            )
        elif not has_ends and any(is_number(cells[k]) for k in self._values):
            raise InputError(f"{place} lacks its sender or receiver; fill it in")
        elif not has_ends or count <= min(self._values):
            why = "with too few cells"
        else:
            return True
        self._reading.leave_out(why, [line])
        return False
