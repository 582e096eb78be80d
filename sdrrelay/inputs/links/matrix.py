"""Reads a matrix, which has a row and a column for each node.

Its cells are either separated by a delimiter, or aligned under the names with spaces.
"""

import re
from collections.abc import Iterator
from itertools import dropwhile
from operator import not_

from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import is_number, is_value
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.columns import TableColumn
from sdrrelay.inputs.links.direction import axes_of_senders
from sdrrelay.inputs.links.gathering import MAX_FILE_NODES, Gathered
from sdrrelay.inputs.links.headings import ENDS, ColumnHeading, parse_heading
from sdrrelay.inputs.links.layout import TableLayout
from sdrrelay.inputs.links.measurements import note_direction, table_of
from sdrrelay.inputs.links.sheet import oversized
from sdrrelay.inputs.links.table import LinkTable, name_key
from sdrrelay.inputs.links.titles import name_the_measure
from sdrrelay.inputs.links.totals import ask_about_totals, drop_totals

# Each row's line number, and its label followed by its cells.
_Rows = Iterator[tuple[int, list[str]]]
_TOKEN = re.compile(r'"[^"]*"|[^\s|]+')
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks")
_APART = "put each matrix in a file or a sheet of its own"


def read_matrix(layout: TableLayout, choices: TableChoices) -> LinkTable:
    sheet = layout.sheet
    _check_choices(layout, choices)
    if len(layout.header) > 2 * MAX_FILE_NODES:
        raise oversized(sheet.path, f"{MAX_FILE_NODES} nodes")
    gathered = Gathered(layout, choices, [TableColumn(ColumnHeading(None), "its cells", "cells")])
    is_aligned = layout.has_labels and layout.delimiter == text.WHITESPACE
    corner, names, rows = _aligned(layout) if is_aligned else _delimited(layout)
    axis = choices.axis_of_senders or _axis_of_senders(layout, corner, choices)

    row_nodes = set()
    for line, label, cells in _checked_rows(gathered, names, rows):
        row_nodes.add(gathered.node(label))
        if axis == "columns":
            gathered.add([(line, name, label, cell) for name, cell in cells])
        else:
            gathered.add([(line, label, name, cell) for name, cell in cells])
    column_nodes = {gathered.node(name) for name in names if _is_node(name)}
    gathered.reading.unused_columns = [name for name in names if name and not _is_node(name)]
    _pass_over_titles(gathered)
    drop_totals(gathered, "cell", one_sided=row_nodes ^ column_nodes)
    ask_about_totals(gathered)
    rowless = [gathered.names[node] for node in sorted(column_nodes - row_nodes)]
    rowless = [repr(name) for name in rowless if name]
    if rowless and len(row_nodes & column_nodes) > 1:
        gathered.reading.guesses.append(
            f"there is a column but no row for {' and '.join(rowless[:3])}; check the names"
        )
    gathered.drop(gathered.rows[1] == gathered.rows[2], "")  # the diagonal
    name_the_measure(gathered, corner)
    table = table_of(gathered, blanks_are_lost=False)
    table.reading.direction = (
        "columns send to rows" if axis == "columns" else "rows send to columns"
    )
    if axis is None:
        note_direction(table, choices.advice({"sender": "columns"}))
    return table


def _is_node(name: str) -> bool:
    return bool(name) and name.lower() not in _NOTES


def _check_choices(layout: TableLayout, choices: TableChoices) -> None:
    for choice in choices.given:
        is_axis = choice.role in ENDS and choices.axis_of_senders
        is_cells = choice is choices.measure and str(choice.column).lower() == "cells"
        if choice.names_a_column and not (is_axis or is_cells):
            fix = choices.advice({"sender": "rows", "rssi": "cells"})
            raise layout.sheet.fault(
                None,
                f"it is a matrix, so {choice.key} cannot be {choice.column!r}. The sender is "
                f"`rows` or `columns` and the measurement is `cells`; for example, {fix}",
            )


def _axis_of_senders(layout: TableLayout, corner: str, choices: TableChoices) -> str | None:
    def label(index: int, start: int) -> str:
        """A pivot table's name for an axis, which stands alone on its line."""
        line = layout.sheet.head[index][1] if 0 <= index < len(layout.sheet.head) else ""
        cells = [*filter(None, text.split(line, layout.delimiter)[start:])]
        is_label = len(cells) == 1 and cells[0] not in layout.header[1:]
        return cells[0] if is_label and parse_heading(cells[0]).role in ENDS else ""

    above = label(layout.header_index - 1, 0 if layout.delimiter == text.WHITESPACE else 1)
    axes = axes_of_senders(corner, layout.titles, above, label(layout.first_row_index, 0))
    if len(axes) > 1:
        fix = choices.advice({"sender": "rows"}, {"sender": "columns"})
        raise layout.sheet.fault(
            None, f"it is not clear whether its rows or its columns are the senders; {fix}"
        )
    return axes.pop() if axes else None


def _checked_rows(
    gathered: Gathered, names: list[str], rows: _Rows
) -> Iterator[tuple[int, str, list[tuple[str, str]]]]:
    """Each row's line, its node, and its filled cells with their columns' nodes."""
    sheet, reading = gathered.sheet, gathered.reading
    keys, nodes = {name_key(name) for name in names if name}, set(filter(_is_node, names))
    for line, (label, *cells) in rows:
        is_listed = name_key(label) in keys
        if not is_listed and (text.is_comment(label) or not any(cells)):
            is_data = any(map(is_number, [*cells, *label.split()[1:]]))
            reading.leave_out("outside the matrix", [line], is_data=is_data)
            continue
        if not is_listed and cells == names:
            raise sheet.fault(line, f"a second matrix begins; {_APART}")
        filled = [pair for pair in zip(names + [""] * len(cells), cells, strict=False) if pair[1]]
        if strays := [cell for name, cell in filled if not (name and label)]:
            raise sheet.fault(
                line,
                f"{strays[0][:40]!r} is in a row or a column without a node's name; add the "
                "name, or quote any cell that holds the separator",
            )
        if filled and len(cells) < len(keys) - 1 and not reading.guesses:
            reading.guesses.append(
                f"line {line} has only {len(cells)} of {len(keys)} cells, "
                "which were assigned to the first columns"
            )
        yield line, label, [(name, cell) for name, cell in filled if name in nodes]


def _pass_over_titles(gathered: Gathered) -> None:
    """Record the lines above the matrix, and refuse any that is a row of an earlier matrix."""
    layout = gathered.layout
    for line, title in layout.sheet.head[: layout.header_index]:
        cells = [*dropwhile(not_, text.split(title, layout.delimiter))]
        is_row = len(cells) > 2 and any(cells[1:]) and all(map(is_value, cells[1:]))
        if is_row and not text.is_comment(title) and gathered.knows(cells[0]):
            raise layout.sheet.fault(line, f"this row lies above another matrix; {_APART}")
        gathered.reading.leave_out("above the table", [line], is_data=False)


def _delimited(layout: TableLayout) -> tuple[str, list[str], _Rows]:
    """The corner, the columns' names, and the rows."""
    sheet, header, delimiter = layout.sheet, layout.header, layout.delimiter
    if not layout.has_labels:
        bare = zip(header, text.rows(sheet.below(layout.first_row_index), delimiter), strict=True)
        return "", header, ((line, [name, *cells]) for name, (line, cells) in bare)
    keys = [name_key(cell) for cell in header]
    sample = [text.split(row, delimiter) for _, row in sheet.head[layout.first_row_index :]]
    margin = _left_margin(sample, keys)
    labels = {name_key(cells[margin]) for cells in sample if len(cells) > margin and cells[margin]}
    corner, names = " ".join(filter(None, header[: margin + 1])), header[margin + 1 :]
    if name_key(corner) in labels - set(keys[margin + 1 :]):
        corner, names = "", [corner, *names]  # R writes no corner cell
    lines = text.records(sheet.below(layout.first_row_index), delimiter)
    return (
        corner,
        names,
        ((line, text.split(row, delimiter)[margin:] or [""]) for line, row in lines),
    )


def _left_margin(rows: list[list[str]], keys: list[str]) -> int:
    """The number of empty columns to the left of the matrix, whose nodes have these keys."""
    for cells in rows:
        first = next((k for k, cell in enumerate(cells) if cell), None)
        if first is not None and name_key(cells[first]) in keys:
            return first
    return 0


def _aligned(layout: TableLayout) -> tuple[str, list[str], _Rows]:
    """Like `_delimited`, for spaces. In a row with gaps, a value belongs to the name above it."""
    sheet = layout.sheet

    def tokens_of(line: str) -> list[re.Match[str]]:
        return list(_TOKEN.finditer(line.expandtabs()))

    def bare(token: re.Match[str]) -> str:
        return token[0].strip("\"'")

    labels = [
        found
        for _, row in sheet.below(layout.first_row_index)
        if (found := _TOKEN.search(row.expandtabs()))
    ]
    keys = {name_key(bare(label)) for label in labels} - {"#"}
    columns, corner = tokens_of(sheet.head[layout.header_index][1]), []
    # The corner may be several words. It ends at the first word that also labels a row.
    while columns[1:] and name_key(bare(columns[0])) not in keys:
        if len(columns) <= len(keys) and columns[0].start() >= labels[0].end():
            break
        corner.append(bare(columns.pop(0)))
    listed = {name_key(bare(column)) for column in columns}

    def rows() -> _Rows:
        for line, row in sheet.below(layout.first_row_index):
            label, *tokens = tokens_of(row)
            is_prose = text.is_comment(row) or not any(is_number(bare(t)) for t in tokens)
            if is_prose and name_key(bare(label)) not in listed:
                yield line, [row.strip()]
                continue
            under = columns
            if len(tokens) != len(columns):
                under = [
                    column
                    for token in tokens
                    for column in columns
                    if column.start() < token.end() and token.start() < column.end()
                ]
            if len(under) != len(tokens) or len(set(under)) != len(under):
                raise sheet.fault(
                    line,
                    f"it has {len(tokens)} values for {len(columns)} columns, and they do not "
                    "line up with the names above; align them, or write - for a blank",
                )
            cells = dict(zip(under, map(bare, tokens), strict=True))
            yield line, [bare(label), *(cells.get(column, "") for column in columns)]

    return " ".join(corner), [bare(column) for column in columns], rows()
