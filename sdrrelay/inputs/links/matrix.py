"""Matrices with a row for each node and a column for each, delimited or aligned."""

import re
from collections.abc import Iterator

from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import is_blank, value_and_unit
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.direction import AXES, end_of_rows
from sdrrelay.inputs.links.gathering import MAX_FILE_NODES, Gathered, TableColumn
from sdrrelay.inputs.links.headings import ENDS, ColumnHeading, parse_heading
from sdrrelay.inputs.links.matrix_layout import MatrixLayout
from sdrrelay.inputs.links.measurements import note_direction, table_of
from sdrrelay.inputs.links.reading import LinkReading
from sdrrelay.inputs.links.sheet import Sheet, oversized
from sdrrelay.inputs.links.table import LinkTable, name_key
from sdrrelay.inputs.links.text import Line
from sdrrelay.inputs.links.titles import name_the_measure
from sdrrelay.inputs.links.totals import drop_totals

_MatrixRow = tuple[int, str, list[tuple[str, str]]]  # line, node, and each column's node and cell
_SECOND, _APART = "a second matrix begins", "give each a file or a sheet"
_NAMES_SHOWN = 3
_TOKEN = re.compile(r'"[^"]*"|[^\s|]+')


def read_matrix(
    sheet: Sheet, layout: MatrixLayout, choices: TableChoices, reading: LinkReading
) -> LinkTable:
    _check_choices(sheet, choices)
    above, delimiter = sheet.head[: layout.top], layout.delimiter
    titles = [title for _, title in above]
    reading.layout = "a matrix"
    reading.leave_out("above the table", [line for line, _ in above], is_data=False)
    corner, rows = _rows(sheet, layout, reading)
    end, is_sure = end_of_rows(sheet, choices, corner, titles, _axis_labels(sheet, layout))

    column = TableColumn(ColumnHeading(None), "its cells", "cells")
    gathered = Gathered(sheet, choices, reading, delimiter, [column])
    margin: tuple[set[int], set[int]] = (set(), set())
    across: dict[str, int] = {}
    for line, name, cells in rows:
        margin[0].add(gathered.node(name))
        across |= {other: gathered.node(other) for other, _ in cells if other not in across}
        filled = [(line, name, other, cell) for other, cell in cells if cell]
        gathered.add(filled if end == "sender" else [(n, b, a, c) for n, a, b, c in filled])
    margin[1].update(across.values())
    for line, title in above:
        label, *others = [*filter(None, text.split(title, delimiter))] or [""]
        is_row = (
            gathered.knows(label)
            and others
            and all(is_blank(c) or value_and_unit(c) for c in others)
        )
        if is_row and not text.is_comment(title):
            raise sheet.fault(
                sheet.head[layout.top][0], f"{_SECOND}, after a row on line {line}; {_APART}"
            )
    drop_totals(gathered, margin)
    _check_margins(gathered, margin, 2 if end == "sender" else 1)
    gathered.drop(gathered.rows[1] == gathered.rows[2], "")  # the diagonal
    name_the_measure(gathered, titles, corner)
    table = table_of(gathered, blanks_are_lost=False)
    other = "columns" if end == "sender" else "rows"
    reading.direction = "rows send to columns" if end == "sender" else "columns send to rows"
    if not is_sure:
        note_direction(table, choices.advice({"sender": other}))
    return table


def _check_margins(gathered: Gathered, margin: tuple[set[int], set[int]], side: int) -> None:
    """A column that has no row may be one of notes or positions, or be spelt in another way."""
    rowless = []
    for node in sorted(margin[1] - margin[0]):
        own = gathered.rows[side] == node
        cells = [cell for cell in gathered.columns[0].cells.only(own) if not is_blank(cell)]
        if cells and not any(map(value_and_unit, cells)):
            gathered.reading.unused_columns.append(gathered.names[node])
            gathered.drop(own, "")
            gathered.forget([node])
        elif gathered.names[node]:
            rowless.append(gathered.names[node])
        if len(rowless) == _NAMES_SHOWN:
            break
    if rowless and len(margin[0] & margin[1]) > 1:
        names = " and ".join(map(repr, rowless))
        gathered.reading.guesses.append(
            f"there is a column but no row for {names}; check the names"
        )


def _axis_labels(sheet: Sheet, layout: MatrixLayout) -> tuple[str, str]:
    """A lone cell above the columns' names and one below the corner, as pivot tables have them."""
    lines = ["", *(line for _, line in sheet.head), ""][layout.top : layout.top + 3]
    above, header, below = (text.split(line, layout.delimiter) for line in lines)
    over = [*filter(None, above[layout.delimiter != text.WHITESPACE :])]
    under = [*filter(None, below)]
    return "".join(over * (len(over) == 1)), "".join(
        under * (len(under) == 1 and under[0] not in header)
    )


def _check_choices(sheet: Sheet, choices: TableChoices) -> None:
    for choice in choices.given:
        if choice.column and parse_heading(choice.key).role:
            known = AXES if choice.role in ENDS else ["cells"] * (choice is choices.measure)
            if choice.column.lower() not in known:
                fix = choices.advice({"sender": "rows", "rssi": "cells"})
                raise sheet.fault(
                    None,
                    f"it is a matrix, so {choice.key} cannot be {choice.column!r}. The sender is "
                    f"`rows` or `columns` and the measurement is `cells`; for example, {fix}",
                )


def _rows(
    sheet: Sheet, layout: MatrixLayout, reading: LinkReading
) -> tuple[str, Iterator[_MatrixRow]]:
    """The corner's text, and the rows."""
    heading, first = sheet.head[layout.top][1], layout.top + layout.has_header
    if len(text.split(heading, layout.delimiter)) > 2 * MAX_FILE_NODES:
        raise oversized(sheet.path, f"{MAX_FILE_NODES} nodes")
    lines = text.records(sheet.below(first), layout.delimiter)
    if (names := layout.names) is not None:
        return "", (
            (line, name, list(zip(names, cells, strict=False)))
            for name, (line, cells) in zip(names, text.rows(lines, layout.delimiter), strict=True)
        )
    if layout.delimiter == text.WHITESPACE:
        return _aligned_rows(sheet, heading, first, reading)
    header = text.split(heading, layout.delimiter)
    sample = [text.split(row, layout.delimiter) for _, row in sheet.head[first:]]
    keys = [name_key(cell) for cell in header]
    starts = ([*map(bool, cells), True].index(True) for cells in sample)
    labelled = zip(starts, ([*cells, ""] for cells in sample), strict=True)
    start = next((k for k, cells in labelled if cells[k] and name_key(cells[k]) in keys), 0)
    down = {name_key(cells[start]) for cells in sample if len(cells) > start and cells[start]}
    if start < len(header) and keys[start] in down - set(keys[start + 1 :]):
        header.insert(start, "")  # R writes no corner cell
    rows = _delimited_rows(sheet, lines, layout.delimiter, header, start, reading)
    return " ".join(header[: start + 1]), rows


def _delimited_rows(
    sheet: Sheet,
    lines: Iterator[Line],
    delimiter: str,
    header: list[str],
    start: int,
    reading: LinkReading,
) -> Iterator[_MatrixRow]:
    names = header[start + 1 :]
    keys, width = {name_key(name) for name in names if name}, len([*filter(None, names)])
    for line, row in lines:
        label, *cells = text.split(row, delimiter)[start:] or [""]
        if name_key(label) not in keys and (text.is_comment(row) or not any(cells)):
            is_row = any(map(value_and_unit, cells)) or any(map(value_and_unit, label.split()[1:]))
            reading.leave_out("outside the matrix", [line], is_data=is_row)
            continue
        if cells == names and name_key(label) not in keys:
            if label != header[start]:
                raise sheet.fault(line, f"{_SECOND}; {_APART}")
            reading.leave_out("with the names again", [line], is_data=False)
            continue
        named = list(zip(names + [""] * (len(cells) - len(names)), cells, strict=False))
        for cell in (cell for name, cell in named if cell and not (name and label)):
            raise sheet.fault(
                line,
                f"{cell[:40]!r} lies under or beside no node's name; add the name, or quote any "
                "cell that holds the separator",
            )
        if len(cells) < width - 1 and any(cells) and not reading.guesses:
            reading.guesses.append(
                f"line {line} has only {len(cells)} of {width} cells, which are taken as the first"
            )
        yield line, label, [(name, cell) for name, cell in named if name]


def _aligned_rows(
    sheet: Sheet, heading: str, first: int, reading: LinkReading
) -> tuple[str, Iterator[_MatrixRow]]:
    def bare(token: re.Match[str]) -> str:
        return token[0].strip("\"'")

    labels = [found for _, row in sheet.below(first) if (found := _TOKEN.search(row.expandtabs()))]
    names = {name_key(bare(label)) for label in labels}
    columns, corner = list(_TOKEN.finditer(heading.expandtabs())), []
    # The corner may hold several words: it reaches to the first name that begins a row.
    while columns[1:] and (name_key(bare(columns[0])) not in names or bare(columns[0]) == "#"):
        if len(columns) <= len(names) and columns[0].start() >= labels[0].end():
            break
        corner.append(columns.pop(0)[0])
    keys = {name_key(bare(column)) for column in columns}

    def rows() -> Iterator[_MatrixRow]:
        for line, row in sheet.below(first):
            label, *tokens = _TOKEN.finditer(row.expandtabs())
            has_values = any(value_and_unit(token[0]) for token in tokens)
            if name_key(bare(label)) not in keys and (text.is_comment(row) or not has_values):
                reading.leave_out("outside the matrix", [line], is_data=has_values)
                continue
            under = columns
            if len(tokens) != len(columns):
                under = [
                    c
                    for t in tokens
                    for c in columns
                    if c.start() < t.end() and t.start() < c.end()
                ]
                if len(under) != len(tokens) or len(set(under)) != len(under):
                    raise sheet.fault(
                        line,
                        f"it has {len(tokens)} values for {len(columns)} columns, and they do not "
                        "line up with the names above; align them, or write - for a blank",
                    )
            cells = dict.fromkeys(columns, "") | dict(zip(under, map(bare, tokens), strict=True))
            yield line, bare(label), [(bare(column), cell) for column, cell in cells.items()]

    return " ".join(corner), rows()
