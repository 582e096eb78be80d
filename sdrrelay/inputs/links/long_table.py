"""The rows of a table that has one for each measurement. A k7 trace is one, under some JSON."""

from collections.abc import Iterator
from itertools import islice
from operator import itemgetter

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import BLOCK_ROWS, value_and_unit
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.edge_list import EDGE_LIST, TOSSIM
from sdrrelay.inputs.links.gathering import Gathered, TableColumn
from sdrrelay.inputs.links.header import LongLayout, check_columns, header_cells
from sdrrelay.inputs.links.headings import ENDS, MEASURES, UNITS, stated_unit
from sdrrelay.inputs.links.measurements import note_direction, table_of
from sdrrelay.inputs.links.reading import LinkReading, UsedColumn
from sdrrelay.inputs.links.sheet import Sheet
from sdrrelay.inputs.links.table import LinkTable
from sdrrelay.inputs.links.titles import name_the_measure
from sdrrelay.inputs.links.totals import drop_totals, is_total

_AS_COMMENTS = "commented out"


def read_long_table(
    sheet: Sheet, layout: LongLayout, choices: TableChoices, reading: LinkReading
) -> LinkTable:
    if all(column.role for column in layout.columns):
        check_columns(sheet, layout, choices)
    sender, receiver = (layout.all_of(end)[0] for end in ENDS)
    columns = [column for column in layout.columns if column.role not in ENDS]
    columns.sort(key=lambda column: column.role not in ("", *MEASURES))
    titles = [title for _, title in sheet.head[: layout.top]]
    is_k7 = any(title.lstrip().startswith("{") for title in titles)
    reading.layout = "a k7 trace" if is_k7 else layout.kind
    reading.direction = f"{sender.label} sends to {receiver.label}"
    reading.columns += [UsedColumn(column.role, column.label) for column in (sender, receiver)]

    gathered = Gathered(sheet, choices, reading, layout.delimiter, columns)
    _RowReader(gathered, layout, sender, receiver).read()
    drop_totals(gathered)
    gathered.drop(gathered.rows[1] == gathered.rows[2], "from a node to itself")
    if not columns[0].role:
        name_the_measure(gathered, titles)
    elif not is_k7:
        _check_unit_in(titles, gathered)
    table = table_of(gathered)
    used = {column.column for column in reading.columns} | {
        c.label for c in columns if c.role in ("version", "unit", "date")
    }
    reading.unused_columns = [
        cell for cell in layout.header if cell and repr(cell[:40]) not in used
    ]
    if layout.kind == EDGE_LIST and not (sender.is_chosen or receiver.is_chosen):
        fix = choices.advice({"sender": receiver.reference, "receiver": sender.reference})
        note_direction(table, fix)
    return table


def _check_unit_in(titles: list[str], gathered: Gathered) -> None:
    """A title that says "in dBW" may hold for a column that has no unit of its own."""
    for column in gathered.columns:
        if column.role == "rssi" and not column.heading.unit:
            for unit in (stated_unit(title, in_prose=True) for title in titles):
                if UNITS["rssi"].get(unit) != UNITS["rssi"][""] and unit.startswith("db"):
                    fix = gathered.choices.advice(
                        *(
                            {f"rssi_{u}": column.reference}
                            for u in (unit, "dbm")
                            if u in UNITS["rssi"]
                        )
                    )
                    raise gathered.sheet.fault(
                        None, f"a title speaks of {unit}, and {column.label} has no unit; {fix}"
                    )


class _RowReader:
    """Every line below the header is either gathered, or counted with the reason why not."""

    def __init__(
        self, gathered: Gathered, layout: LongLayout, sender: TableColumn, receiver: TableColumn
    ) -> None:
        self._gathered, self._layout, self._reading = gathered, layout, gathered.reading
        self._ends = (sender.index, receiver.index)
        self._pick = itemgetter(*self._ends, *(column.index for column in gathered.columns))
        self._values = [c.index for c in gathered.columns if c.role in ("", *MEASURES)]
        named = [k for k, cell in enumerate(layout.header) if cell] or [len(layout.header) - 1]
        self._width = max(*named, *(column.index for column in layout.columns)) + 1
        self._hashed: list[text.Line] = []  # rows that begin like a comment

    def read(self) -> None:
        sheet, layout = self._gathered.sheet, self._layout
        for line, title in sheet.head[: layout.top]:
            is_row = self._is_row(text.split(title, layout.delimiter))
            self._reading.leave_out(
                "above the headings" if is_row else "above the table", [line], is_data=is_row
            )
        self._gather(self._rows(text.records(sheet.below(layout.first), layout.delimiter)))
        self._gather(self._rows_of_hashed_names())

    def _gather(self, rows: Iterator[tuple[object, ...]]) -> None:
        while block := list(islice(rows, BLOCK_ROWS)):
            self._gathered.add(block)

    def _is_row(self, cells: list[str]) -> bool:
        if len(cells) <= max(*self._ends, *self._values) or not all(cells[k] for k in self._ends):
            return False
        least = self._width if self._layout.delimiter == text.WHITESPACE else 0
        fits = least <= len(cells) and not any(cells[self._width :]) and cells[0][:1] != "{"
        return fits and any(value_and_unit(cells[k]) for k in self._values)

    def _rows(self, lines: Iterator[text.Line]) -> Iterator[tuple[object, ...]]:
        layout, (sender, receiver), width = self._layout, self._ends, self._width
        has_comments, tag = not self._gathered.choices.is_off("comments"), min(self._ends) - 1
        for line, content in lines:
            cells = text.split(content, layout.delimiter)
            if text.is_comment(content) and (has_comments or not self._is_row(cells)):
                if self._is_row(cells) or self._is_row(header_cells(content, layout.delimiter)):
                    self._hashed.append((line, content))
                else:
                    self._reading.leave_out("with a comment", [line], is_data=False)
            elif layout.kind == TOSSIM and "".join(cells[tag : tag + 1]).lower() != "gain":
                is_noise = "noise" in content.lower()
                why = "with a noise floor" if is_noise else "without the word gain"
                self._reading.leave_out(why, [line], is_data=not is_noise)
            elif cells == layout.header:  # files joined end to end
                self._reading.leave_out("with the headings again", [line], is_data=False)
            elif (len(cells) == width and cells[sender] and cells[receiver]) or self._mend(
                line, cells
            ):
                yield line, *self._pick(cells)

    def _mend(self, line: int, cells: list[str]) -> bool:
        """Whether an irregular row can be used. If so, it has been padded to the full width."""
        count, filled = len(cells), [cell for cell in cells if cell]
        is_spaced = self._layout.delimiter == text.WHITESPACE
        cells += [""] * (self._width - count)
        has_ends = all(cells[k] for k in self._ends)
        has_value = any(value_and_unit(cells[k]) for k in self._values)
        why = None
        if filled and is_total(filled[0]) and (not has_ends or (is_spaced and count < self._width)):
            why = "in totals"
        elif len(filled) < 2 or (is_spaced and not any(map(value_and_unit, filled))):
            why = "with a remark or a lone cell"
        elif any(cells[self._width :]) or (is_spaced and count < self._width):
            raise InputError(
                f"{self._gathered.sheet.place(line)} has {count} cells for {self._width} columns; "
                "quote any cell that holds the separator, and write - for a blank between spaces"
            )
        elif not has_ends and has_value:
            place = self._gathered.sheet.place(line)
            raise InputError(f"{place} lacks its sender or receiver; fill it in")
        elif not has_ends or count <= min(self._values):
            why = "with too few cells"
        if why:
            self._reading.leave_out(why, [line])
        return why is None

    def _rows_of_hashed_names(self) -> Iterator[tuple[object, ...]]:
        """A row may begin with a name such as #2, or may have been commented out."""
        gathered, delimiter, place = self._gathered, self._layout.delimiter, min(self._ends)
        rows = ((line, text.split(content, delimiter)) for line, content in self._hashed)
        others = {cells[max(self._ends)] for _, cells in rows if self._is_row(cells)}
        for line, content in self._hashed:
            cells = text.split(content, delimiter)
            name = cells[place] if self._is_row(cells) and not any(cells[:place]) else ""
            if name and (gathered.knows(name) or name in others) and self._mend(line, cells):
                yield line, *self._pick(cells)
            elif not name or not (gathered.knows(name) or name in others):
                if all(entry.why != _AS_COMMENTS for entry in self._reading.left_out):
                    self._reading.guesses.append(
                        f"line {line} is taken as a comment, though it looks like a row; if # "
                        f"begins a name, {gathered.choices.advice({'comments': 'off'})}"
                    )
                self._reading.leave_out(_AS_COMMENTS, [line])
