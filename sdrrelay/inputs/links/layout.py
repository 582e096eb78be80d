"""Finds where a sheet's table begins, its delimiter, and whether it is a matrix or a long table.

Titles and comments may precede the table, so each line near the top is tried with each delimiter.

1. The table begins at the first line that is a header. A matrix's header lists the node names that
   also begin the rows below it. A long table's header names a sender, a receiver and a measurement.
2. If no line is such a header, the table begins at the first row with a number. Without the user's
   help it must then be a square of numbers, a TOSSIM gain file, or a list of two names and a value.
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

# The kinds of layout, in the words that the user is shown.
LONG = "a long table"
MATRIX = "a matrix"
LIST = "a list without headings"
TOSSIM = "a TOSSIM gain file"

_NUMERIC = re.compile(r"nan|-?inf|[-−]?[0-9]*[.,]?[0-9]*")
# No node is named like a negative number, or like a cell that was split at the wrong delimiter.
_NOT_A_NAME = re.compile(r"[-−][0-9.,]+|[0-9.]+,|.*[;|\t].*")
_SAMPLE_ROWS = 8
_MOST_COLUMNS = 1000
_LEAST_LOSS_DB = 20.0  # antennas a wavelength apart lose more, so smaller numbers are node names
_SURE_SQUARE_SIZE = 6  # a smaller square of numbers may be just a short list


@dataclass
class TableLayout:
    """Where a table lies in its sheet. `header_index` and `first_row_index` index `sheet.head`."""

    sheet: Sheet
    kind: str
    delimiter: str
    header_index: int  # equal to `first_row_index` if there is no header
    first_row_index: int
    header: list[str]
    columns: list[TableColumn] = field(default_factory=list)  # empty for a matrix
    has_labels: bool = True  # whether each row of a matrix begins with its node's name

    @property
    def titles(self) -> list[str]:
        """The lines above the table."""
        return [title for _, title in self.sheet.head[: self.header_index]]


def find_layout(sheet: Sheet, choices: TableChoices) -> TableLayout:
    """Raises `InputError` if the sheet has no table, or if its columns are ambiguous."""
    for index, delimiter, cells in _candidate_lines(sheet):
        if _is_matrix_header(cells, _sample_rows(sheet, index + 1, delimiter), choices):
            return TableLayout(sheet, MATRIX, delimiter, index, index + 1, cells)
        if layout := _long_table_with_header(sheet, index, delimiter, choices):
            return layout
    for index, delimiter, cells in _candidate_lines(sheet):
        if _is_first_row(sheet, index, delimiter, cells):
            return _table_from_first_row(sheet, index, delimiter, cells, choices)
    raise InputError(
        f"{sheet.place(None)} begins with {sheet.head[0][1][:60]!r}, and no table of links was "
        "found in it. Give its columns the headings tx, rx and one of rssi_dbm, path_loss_db and "
        "snr_db, or make it a square matrix with the nodes' names along the top and down the side"
    )


def _candidate_lines(sheet: Sheet) -> Iterator[tuple[int, str, list[str]]]:
    """Each line near the top, once for each delimiter that splits it: (index, delimiter, cells)."""
    for index, (_, line) in enumerate(sheet.head[: text.HEADER_LINES]):
        unquoted = re.sub(r'"[^"]*"', "", line)
        for delimiter in sheet.delimiters:
            if delimiter in unquoted or delimiter == text.WHITESPACE:
                cells = text.split(line, delimiter)
                if len(cells) > 1:
                    yield index, delimiter, cells


def _sample_rows(sheet: Sheet, index: int, delimiter: str) -> list[list[str]]:
    """The cells of the first few rows from `index` on."""
    lines = [line for line in sheet.head[index:] if not _is_remark(line[1])][:_SAMPLE_ROWS]
    return [text.split(row, delimiter) for _, row in text.records(lines, delimiter)]


def _is_remark(line: str) -> bool:
    """Whether a line is a comment or a TOSSIM noise floor. `#2` may be a node, so it is neither."""
    is_comment = text.is_comment(line) and not re.match(r"\s*#\w", line)
    return is_comment or bool(re.match(r"noise\s+\d+\s+-\S+\s+\S+$", line))


def _headings(line: str, delimiter: str) -> list[str]:
    """A header's cells, without any comment mark. A unit in brackets stays with its heading.

    >>> _headings("# tx rx rssi (dBm)", " ")
    ['tx', 'rx', 'rssi (dBm)']
    """
    if delimiter != text.WHITESPACE:
        return text.split(re.sub(r"^ *#+ *", "", line), delimiter)[:_MOST_COLUMNS]
    cells: list[str] = []
    for cell in text.split(re.sub(r"^\s*(#+|//|%+)", "", line), delimiter)[:_MOST_COLUMNS]:
        if cells and cell.startswith(("(", "[")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def _is_matrix_header(cells: list[str], rows: list[list[str]], choices: TableChoices) -> bool:
    """Whether these cells are the node names above a matrix whose first rows are `rows`.

    The first cell may be the corner, which stands above the rows' labels and names no node.
    """
    names = [name_key(cell) for cell in cells if cell]
    if len(names) < 2 or not rows or _has_repeats(names[1:]):
        return False
    if any(_NOT_A_NAME.fullmatch(cell) for cell in cells[1:]):
        return False
    if _is_declared_matrix(cells, rows[0], choices):
        return True

    # Otherwise most of the rows must begin with a name from the header, each with another one.
    labels = [name_key(next(filter(None, row), "")) for row in rows]
    matched = [
        label
        for label, row in zip(labels, rows, strict=True)
        if label in names and (len(row) == 1 or any(map(is_value, row[1:])))
    ]
    if len(matched) < 2 or _has_repeats(matched) or 2 * len(matched) <= len(labels):
        return False
    first_cell_is_node = cells[0] and names[0] in labels and names[0] not in names[1:]
    if first_cell_is_node:
        # A header without a corner looks like a row of a list, so more of its names must match.
        return set(names[: _SAMPLE_ROWS - 1]) <= set(labels) or len(matched) == _SAMPLE_ROWS
    # In a symmetric matrix of losses without names, the first column also repeats the first line.
    is_row_of_losses = (
        cells[0]
        and all(map(is_value, cells))
        and not any(text.number_or_nan(cell) <= _LEAST_LOSS_DB for cell in cells[1:])
    )
    return not is_row_of_losses


def _is_declared_matrix(cells: list[str], first_row: list[str], choices: TableChoices) -> bool:
    """Whether the user or a corner such as `tx/rx` says "matrix", and the first row agrees.

    Its rows and its columns may then be different sets of nodes.
    """
    if not choices.axis_of_senders and set(ends_in(cells[0])) != set(ENDS):
        return False
    if len(first_row) != len(cells) or not all(cells[1:]):
        return False
    return bool(first_row[0]) and all(map(is_value, first_row[1:]))


def _has_repeats(names: list[str]) -> bool:
    return len(set(names)) < len(names)


def _long_table_with_header(
    sheet: Sheet, index: int, delimiter: str, choices: TableChoices
) -> TableLayout | None:
    """The long table whose header is this line, or None if the line is not a header."""
    line_number, line = sheet.head[index]
    header = _headings(line, delimiter)
    columns = name_columns(header, choices)
    # A column that the user chose by number matches on any line, so it is no sign of a header.
    if not has_a_link(columns) or all(column.is_numbered for column in columns):
        return None
    # A title such as "RSSI from roof to lab" also names a measurement, a sender and a receiver.
    may_be_title = (
        delimiter == text.WHITESPACE
        or text.is_comment(line)
        or any(column.is_numbered for column in columns if column.role in ENDS)
    )
    if may_be_title:
        rows = [row for row in _sample_rows(sheet, index + 1, delimiter) if len(row) == len(header)]
        if not _are_rows_of(columns, rows, choices):
            return None
    units = _unit_row(sheet, index + 1, delimiter, columns)
    if units and delimiter == text.WHITESPACE and len(units) != len(header):
        raise sheet.fault(
            line_number + 1, "it has fewer units than columns; write - for a column without a unit"
        )
    columns = name_columns(header, choices, units)
    columns = settle_columns(sheet, line_number, header, columns, choices)
    first_row_index = index + 2 if units else index + 1
    return TableLayout(sheet, LONG, delimiter, index, first_row_index, header, columns)


def _are_rows_of(columns: list[TableColumn], rows: list[list[str]], choices: TableChoices) -> bool:
    """Whether the rows have values under the measurement, and the first is not the real header."""
    places = [column.index for column in columns if column.role in MEASURES]
    if not any(is_value(row[k]) for row in rows for k in places):
        return False
    return any(map(is_number, rows[0])) or not has_a_link(name_columns(rows[0], choices))


def _unit_row(sheet: Sheet, index: int, delimiter: str, columns: list[TableColumn]) -> list[str]:
    """The cells of this line if it is a row of units under the header, and otherwise nothing.

    Such a row has no number. It has a known unit, or it has text only under the measurement, which
    is then taken for a unit that we do not know.
    """
    line = sheet.head[index][1] if index < len(sheet.head) else ""
    cells = [cell.strip("()[]") for cell in text.split(line.lstrip("# "), delimiter)]
    if any(map(is_number, cells)):
        return []
    by_role = {c.role: cells[c.index] for c in columns if c.index < len(cells) and cells[c.index]}
    has_known_unit = any(
        is_unit("".join(words(cell))) for role, cell in by_role.items() if role not in ENDS
    )
    is_only_under_measure = by_role and by_role.keys() <= set(MEASURES) and not cells[0]
    return cells if has_known_unit or is_only_under_measure else []


def _is_first_row(sheet: Sheet, index: int, delimiter: str, cells: list[str]) -> bool:
    """Whether this line has a number in a column where the next two rows have values too."""
    line = sheet.head[index][1]
    has_decimal_commas = not re.search(r"\D,|,\D", line) and len(line.split()) > 2
    if _is_remark(line) or (delimiter == "," and has_decimal_commas):
        return False
    # A line with text is a title if it is too short for a link, or if a bare matrix follows it.
    has_text = not all(map(is_value, cells))
    if has_text and (len(cells) < 3 or _is_bare_matrix(sheet, index + 1, delimiter)):
        return False
    rows = _sample_rows(sheet, index, delimiter)[:3]
    if any(len(row) != len(cells) for row in rows):
        return False
    return any(
        is_number(cell) and all(is_value(row[k]) for row in rows) for k, cell in enumerate(cells)
    )


def _table_from_first_row(
    sheet: Sheet, index: int, delimiter: str, cells: list[str], choices: TableChoices
) -> TableLayout:
    """The table whose first row is this line. The line above may hold headings unknown to us."""
    above = sheet.head[index - 1][1] if index else ""
    header = _headings(above, delimiter)
    has_header = len(header) == len(cells) and sum(map(bool, header)) > 1
    if _is_remark(above) and not _has_an_end(name_columns(header, choices)):
        has_header = False
    if not has_header:
        header = [""] * len(cells)
    columns = name_columns(header, choices)
    if not _has_an_end(columns) and _is_bare_matrix(sheet, index, delimiter):
        may_be_sentence = ", " in above or delimiter == text.WHITESPACE
        if all(map(str.isdecimal, header)) or (all(header) and not may_be_sentence):
            return TableLayout(sheet, MATRIX, delimiter, index - 1, index, header, has_labels=False)
        numbers = [str(node) for node in range(len(cells))]
        return TableLayout(sheet, MATRIX, delimiter, index, index, numbers, has_labels=False)

    kind, header_index = LIST, index
    if has_header:
        kind, header_index = LONG, index - 1
    elif len(cells) == 4 and cells[0].lower() == "gain":
        kind, columns = TOSSIM, _with_default_columns(columns, start=1, measure="gain")
    elif _is_plain_list(_sample_rows(sheet, index, delimiter), columns):
        # The third column gets its role later, from the titles and the values.
        columns = _with_default_columns(columns, start=0, measure="")
    if all(column.role for column in columns):
        columns = settle_columns(sheet, sheet.head[header_index][0], header, columns, choices)
    return TableLayout(sheet, kind, delimiter, header_index, index, header, columns)


def _has_an_end(columns: list[TableColumn]) -> bool:
    return any(column.role in ENDS for column in columns)


def _is_bare_matrix(sheet: Sheet, index: int, delimiter: str) -> bool:
    """Whether the rest of the sheet is a square of values, without any names."""
    rows = [cells for _, cells in text.rows(sheet.head[index:], delimiter)]
    if not rows or any(len(row) != len(rows[0]) or not all(map(is_value, row)) for row in rows):
        return False
    size = len(rows[0])
    diagonal = {row[k] for k, row in enumerate(rows[:size]) if not is_blank(row[k])}
    if size < _SURE_SQUARE_SIZE and len(diagonal) > 1:  # a matrix's diagonal is blank or constant
        return False
    return sum(1 for _ in text.rows(sheet.below(index), delimiter)) == size


def _is_plain_list(rows: list[list[str]], chosen: list[TableColumn]) -> bool:
    """Whether each row is a sender, a receiver and a value.

    Numbers in the first two columns could be times and not names. They count as names only if they
    are whole, and if some sender also receives or there is only one sender.
    """
    if len(rows[0]) < 3 or not is_number(rows[0][2]) or any(rows[0][3:]):
        return False
    if _has_an_end(chosen):
        return True
    senders = {name_key(row[0]) for row in rows if len(row) > 2}
    receivers = {name_key(row[1]) for row in rows if len(row) > 2}
    numbers = [name for name in senders | receivers if _NUMERIC.fullmatch(name)]
    is_network = bool(senders & receivers) or len(senders) == 1
    return not numbers or (all(map(str.isdecimal, numbers)) and is_network)


def _with_default_columns(chosen: list[TableColumn], start: int, measure: str) -> list[TableColumn]:
    """Add a column for each of sender, receiver and measurement that the user has not chosen.

    They take, in that order, whichever of the three columns from `start` on are still free.
    """
    placed = [measure if column.role in MEASURES else column.role for column in chosen]
    roles = [role for role in (*ENDS, measure) if role not in placed]
    free = [k for k in range(start, start + 3) if all(column.index != k for column in chosen)]
    if len(free) < len(roles):
        return chosen
    return chosen + [
        TableColumn(ColumnHeading(role or None), f"column {k + 1}", str(k + 1), k)
        for role, k in zip(roles, free, strict=False)
    ]
