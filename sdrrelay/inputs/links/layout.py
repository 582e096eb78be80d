"""Where a sheet's table begins, what parts its cells, and which layout it has.

The table begins at the first line that some delimiter splits into a header: the names that begin
the rows below, or headings for a sender, a receiver and a measurement. If no line does, it begins
at the first row of numbers, and only the plainest forms are read without a question.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import is_blank, is_number, is_value
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.columns import TableColumn, has_a_link, name_columns, settle_columns
from sdrrelay.inputs.links.direction import ends_in
from sdrrelay.inputs.links.headings import ENDS, MEASURES, ColumnHeading, is_unit, words
from sdrrelay.inputs.links.sheet import Sheet
from sdrrelay.inputs.links.table import name_key

LONG, MATRIX, LIST = "a long table", "a matrix", "a list without headings"
TOSSIM = "a TOSSIM gain file"
_NUMERIC = re.compile(r"nan|-?inf|[-−]?[0-9]*[.,]?[0-9]*")
_NO_NAME = re.compile(r"[-−][0-9.,]+|[0-9.]+,|.*[;|\t].*")  # a level, or a cell split wrongly
_SAMPLE_ROWS = 8
_MOST_COLUMNS = 1000
_LEAST_LOSS_DB = 20.0  # antennas a wavelength apart lose more, so smaller numbers are names


@dataclass
class TableLayout:
    sheet: Sheet
    kind: str
    delimiter: str
    top: int  # the place in the sheet's head of the first line that is no title
    first: int  # and that of the first row
    header: list[str]
    columns: list[TableColumn] = field(default_factory=list)  # a matrix has none
    has_labels: bool = True  # whether a matrix's rows begin with their names

    @property
    def titles(self) -> list[str]:
        return [title for _, title in self.sheet.head[: self.top]]


def find_layout(sheet: Sheet, choices: TableChoices) -> TableLayout:
    """Raises `InputError` if the sheet has no table, or if its columns are in doubt."""
    for index, delimiter, cells in _splits(sheet):
        if _heads_matrix(cells, _rows(sheet, index + 1, delimiter), choices):
            return TableLayout(sheet, MATRIX, delimiter, index, index + 1, cells)
        if layout := _headed_table(sheet, index, delimiter, choices):
            return layout
    for index, delimiter, cells in _splits(sheet):
        if _is_first_row(sheet, index, delimiter, cells):
            return _table_from_row(sheet, index, delimiter, cells, choices)
    raise InputError(
        f"{sheet.place(None)} begins with {sheet.head[0][1][:60]!r} and is no table of links; head "
        "its columns tx, rx and one of rssi_dbm, path_loss_db and snr_db, or make it a square "
        "matrix with the nodes' names along the top and down the side"
    )


def _splits(sheet: Sheet) -> Iterator[tuple[int, str, list[str]]]:
    for index, (_, line) in enumerate(sheet.head[: text.HEADER_LINES]):
        unquoted = re.sub(r'"[^"]*"', "", line) + text.WHITESPACE
        for delimiter in sheet.delimiters:
            if delimiter in unquoted and len(cells := text.split(line, delimiter)) > 1:
                yield index, delimiter, cells


def _rows(sheet: Sheet, index: int, delimiter: str) -> list[list[str]]:
    """The next few rows. What begins like #2 may be one."""
    lines = [line for line in sheet.head[index:] if not _is_remark(line[1])][:_SAMPLE_ROWS]
    return [text.split(row, delimiter) for _, row in text.records(lines, delimiter)]


def _is_remark(line: str) -> bool:
    """A comment, or one of TOSSIM's noise floors."""
    is_comment = text.is_comment(line) and not re.match(r"\s*#\w", line)
    return is_comment or bool(re.match(r"noise\s+\d+\s+-\S+\s+\S+$", line))


def _headings(line: str, delimiter: str) -> list[str]:
    """
    >>> _headings("# tx rx rssi (dBm)", " ")
    ['tx', 'rx', 'rssi (dBm)']
    """
    if delimiter != text.WHITESPACE:
        return text.split(re.sub(r"^ *#+ *", "", line), delimiter)[:_MOST_COLUMNS]
    cells: list[str] = []
    for cell in text.split(re.sub(r"^\s*(#+|//|%+)", "", line), delimiter)[:_MOST_COLUMNS]:
        if cells and cell.startswith(("(", "[")):
            cell = f"{cells.pop()} {cell}"
        cells.append(cell)
    return cells


def _heads_matrix(cells: list[str], rows: list[list[str]], choices: TableChoices) -> bool:
    names = [name_key(cell) for cell in cells if cell]
    labels = [name_key(next(filter(None, row), "")) for row in rows]
    if len(names) < 2 or not rows or len(set(names[1:])) < len(names[1:]):
        return False
    if any(map(_NO_NAME.fullmatch, cells[1:])):
        return False
    # Senders and receivers may be different nodes, if the user or the corner says so.
    is_said = choices.axis_of_senders or set(ends_in(cells[0])) == set(ENDS)
    fits = len(rows[0]) == len(cells) and rows[0][0] and all(map(is_value, rows[0][1:]))
    if is_said and fits and all(cells[1:]):
        return True
    listed = [
        label
        for label, row in zip(labels, rows, strict=True)
        if label in names and (len(row) == 1 or any(map(is_value, row[1:])))
    ]
    if len(listed) < 2 or len(set(listed)) < len(listed) or 2 * len(listed) <= len(labels):
        return False
    if cells[0] and names[0] in labels and names[0] not in names[1:]:
        # There is no corner, unless this is a row of a list.
        return set(names[: _SAMPLE_ROWS - 1]) <= set(labels) or len(listed) == _SAMPLE_ROWS
    # A symmetric matrix without names also repeats its first line down its first column.
    are_losses = not any(text.number_or_nan(cell) <= _LEAST_LOSS_DB for cell in cells[1:])
    return not (cells[0] and all(map(is_value, cells)) and are_losses)


def _headed_table(
    sheet: Sheet, index: int, delimiter: str, choices: TableChoices
) -> TableLayout | None:
    number, line = sheet.head[index]
    header = _headings(line, delimiter)
    columns = name_columns(header, choices)
    if not has_a_link(columns) or all(column.is_numbered for column in columns):
        return None
    # A title such as "RSSI from roof to lab" names all three too, but no rows fit under it.
    is_numbered = any(column.is_numbered for column in columns if column.role in ENDS)
    if delimiter == text.WHITESPACE or text.is_comment(line) or is_numbered:
        places = [column.index for column in columns if column.role in MEASURES]
        rows = [row for row in _rows(sheet, index + 1, delimiter) if len(row) == len(header)]
        if not any(is_value(row[k]) for row in rows for k in places):
            return None
        if not any(map(is_number, rows[0])) and has_a_link(name_columns(rows[0], choices)):
            return None
    units = _unit_row(sheet, index + 1, delimiter, columns)
    if units and delimiter == text.WHITESPACE and len(units) != len(header):
        raise sheet.fault(number + 1, "it has fewer units than columns; write - for a blank")
    columns = settle_columns(sheet, number, header, name_columns(header, choices, units), choices)
    return TableLayout(sheet, LONG, delimiter, index, index + 1 + bool(units), header, columns)


def _unit_row(sheet: Sheet, index: int, delimiter: str, columns: list[TableColumn]) -> list[str]:
    """The cells of this line, if it has no number, but a unit or a lone word under a measure."""
    line = sheet.head[index][1] if index < len(sheet.head) else ""
    cells = [cell.strip("()[]") for cell in text.split(line.lstrip("# "), delimiter)]
    under = {c.role: cells[c.index] for c in columns if c.index < len(cells) and cells[c.index]}
    has_unit = any(is_unit("".join(words(under[role]))) for role in under if role not in ENDS)
    is_lone = under and under.keys() <= set(MEASURES) and not cells[0]
    return cells if (has_unit or is_lone) and not any(map(is_number, cells)) else []


def _is_first_row(sheet: Sheet, index: int, delimiter: str, cells: list[str]) -> bool:
    """It has a number, and so have the next rows in the same column."""
    line = sheet.head[index][1]
    has_decimal_commas = not re.search(r"\D,|,\D", line) and len(line.split()) > 2
    if _is_remark(line) or (delimiter == "," and has_decimal_commas):
        return False
    if not all(map(is_value, cells)) and (
        len(cells) < 3 or _is_square(sheet, index + 1, delimiter)
    ):
        return False  # a title
    rows = _rows(sheet, index, delimiter)[:3]
    return all(len(row) == len(cells) for row in rows) and any(
        is_number(cell) and all(is_value(row[k]) for row in rows) for k, cell in enumerate(cells)
    )


def _table_from_row(
    sheet: Sheet, index: int, delimiter: str, cells: list[str], choices: TableChoices
) -> TableLayout:
    above = sheet.head[index - 1][1] if index else ""
    header = _headings(above, delimiter)
    has_header = len(header) == len(cells) and len([*filter(None, header)]) > 1
    if _is_remark(above) and not any(c.role in ENDS for c in name_columns(header, choices)):
        has_header = False
    top, header = index - has_header, header if has_header else [""] * len(cells)
    columns = name_columns(header, choices)
    if not any(column.role in ENDS for column in columns) and _is_square(sheet, index, delimiter):
        is_prose = ", " in above or delimiter == text.WHITESPACE
        is_named = all(map(str.isdecimal, header)) or (all(header) and not is_prose)
        names = header if is_named else [str(node) for node in range(len(cells))]
        return TableLayout(sheet, MATRIX, delimiter, index - is_named, index, names, [], False)

    kind = LONG if has_header else LIST
    if not has_header and len(cells) == 4 and cells[0].lower() == "gain":
        kind, columns = TOSSIM, _with_defaults(columns, 1, "gain")
    elif not has_header and _is_plain_list(_rows(sheet, index, delimiter), columns):
        columns = _with_defaults(columns, 0, "")  # the titles will say what the values are
    if all(column.role for column in columns):
        columns = settle_columns(sheet, sheet.head[top][0], header, columns, choices)
    return TableLayout(sheet, kind, delimiter, top, index, header, columns)


def _is_square(sheet: Sheet, index: int, delimiter: str) -> bool:
    rows = [cells for _, cells in text.rows(sheet.head[index:], delimiter)]
    if not rows or any(len(row) != len(rows[0]) or not all(map(is_value, row)) for row in rows):
        return False
    size = len(rows[0])
    diagonal = {row[k] for k, row in enumerate(rows[:size]) if not is_blank(row[k])}
    if size < 6 and len(diagonal) > 1:  # a few rows of a list are a square too
        return False
    return sum(1 for _ in text.rows(sheet.below(index), delimiter)) == size


def _is_plain_list(rows: list[list[str]], chosen: list[TableColumn]) -> bool:
    """Two names and a value. Numbers may be times, unless one also receives or one sends all."""
    if len(rows[0]) < 3 or not is_number(rows[0][2]) or any(rows[0][3:]):
        return False
    senders, receivers = ({name_key(row[k]) for row in rows if len(row) > 2} for k in (0, 1))
    is_network = bool(senders & receivers) or len(senders) == 1
    numbers = [*filter(_NUMERIC.fullmatch, senders | receivers)]
    if any(column.role in ENDS for column in chosen):
        return True
    return not numbers or (all(map(str.isdecimal, numbers)) and is_network)


def _with_defaults(chosen: list[TableColumn], start: int, measure: str) -> list[TableColumn]:
    """The sender, receiver and measurement that the user has not placed take the free columns."""
    placed = [measure if column.role in MEASURES else column.role for column in chosen]
    roles = [role for role in (*ENDS, measure) if role not in placed]
    free = [k for k in range(start, start + 3) if all(column.index != k for column in chosen)]
    if len(free) < len(roles):
        return chosen
    return chosen + [
        TableColumn(ColumnHeading(role or None), f"column {k + 1}", str(k + 1), k)
        for role, k in zip(roles, free, strict=False)
    ]
