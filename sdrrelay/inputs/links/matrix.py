"""Square matrices with a row per sender, delimited or in aligned columns."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.table import MAX_FILE_NODES, Collector, LinkTable, Quantity, name_key
from sdrrelay.inputs.links.text import Line

_Cell = tuple[int, str, str, str]  # line, row's node, column's node, text
_TOKEN = re.compile(r'"[^"]*"|[^\s|]+')
_RECEIVER_FIRST = re.compile(r"(?i)(rx|receiver|dst|to)\W+(tx|sender|transmitter|src|from)")
_HINTS: dict[str, Quantity] = {"rssi": "rssi", "loss": "loss", "pathloss": "loss", "snr": "snr"}
_SAMPLE_ROWS = 8


def read_matrix(path: Path, lines: Sequence[Line], quantity: Quantity | None) -> LinkTable | None:
    """None unless some line lists the nodes that begin the rows below, or all is numbers."""
    for index, (_, heading) in enumerate(lines[: text.HEADER_LINES]):
        for delimiter in text.DELIMITERS:
            header, body = text.split(heading, delimiter), lines[index + 1 :]
            if _is_header(header, body, delimiter):
                if delimiter == text.WHITESPACE:
                    cells = list(_aligned_cells(path, heading, body))
                else:
                    cells = list(_delimited_cells(path, header, body, delimiter))
                if any(_RECEIVER_FIRST.fullmatch(cell) for cell in header):
                    cells = [(line, column, row, cell) for line, row, column, cell in cells]
                return _table(path, cells, quantity, lines[: index + 1])
    for index in range(min(len(lines), text.HEADER_LINES)):
        for delimiter in text.DELIMITERS:
            if cells := _bare_cells(lines[index:], delimiter):
                return _table(path, cells, quantity, lines[:index])
    return None


def _is_header(header: list[str], body: Sequence[Line], delimiter: str) -> bool:
    names = [name_key(cell) for cell in header if cell]
    if not 2 <= len(names) <= MAX_FILE_NODES + 5 or len(set(names[1:])) < len(names[1:]):
        return False
    if any(re.fullmatch(r"-[0-9.,]+", name) for name in names):
        return False
    rows = [[c for c in cells if c] for _, cells in text.rows(body[:_SAMPLE_ROWS], delimiter)]
    firsts = [name_key(cells[0]) for cells in rows if cells]
    listed = [first for first in firsts if first in names]
    if len(set(listed)) < max(len(listed), 2) or 2 * len(listed) <= len(firsts):
        return False
    # A symmetric matrix without names also repeats its first line down its first column.
    return not _looks_like_losses(header)


def _looks_like_losses(first: list[str]) -> bool:
    """Whether a first line is numbers that begin with the zero of a diagonal."""
    try:
        values = [text.number(cell) for cell in first]
    except ValueError:
        return False
    return values[0] == 0.0 and all(value is None or value > 20.0 for value in values[1:])


def _delimited_cells(
    path: Path, header: list[str], body: Sequence[Line], delimiter: str
) -> Iterator[_Cell]:
    rows = [(line, cells) for line, cells in text.rows(body, delimiter) if any(cells)]
    start = next(index for index, cell in enumerate(rows[0][1]) if cell)
    names = {name_key(cells[start]) for _, cells in rows if len(cells) > start}
    if start < len(header) and name_key(header[start]) in names - {
        name_key(cell) for cell in header[start + 1 :]
    }:
        header = [*header[:start], "", *header[start:]]  # R writes no corner cell
    for line, cells in rows:
        if len(cells) <= start or (sum(map(bool, cells)) < 2 and not _among(cells[start], header)):
            continue
        for column, cell in enumerate(cells[start + 1 :], start + 1):
            name = header[column] if column < len(header) else ""
            if name and cells[start]:
                yield line, cells[start], name, cell
            elif cell:
                raise InputError(
                    f"{path}, line {line}: {cell[:40]!r} lies under or beside no node's name; "
                    "add the name, or quote any cell that holds the separator"
                )


def _among(name: str, header: list[str]) -> bool:
    return bool(name) and name_key(name) in map(name_key, header)


def _aligned_cells(path: Path, heading: str, body: Sequence[Line]) -> Iterator[_Cell]:
    rows = [(line, list(_TOKEN.finditer(row.expandtabs()))) for line, row in body]
    names = {name_key(tokens[0][0].strip("\"'")) for _, tokens in rows}
    columns = list(_TOKEN.finditer(heading.expandtabs()))
    # The corner may hold several words: it reaches to the first name that begins a row.
    while name_key(columns[0][0].strip("\"'")) not in names and (
        len(columns) > len(names) or columns[0].start() < rows[0][1][0].end()
    ):
        columns.pop(0)
    for line, (label, *tokens) in rows:
        if label[0].startswith("#"):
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
                raise InputError(
                    f"{path}, line {line} has {len(tokens)} values for {len(columns)} columns, and "
                    "they do not line up with the names above; align them, or write - for a blank"
                )
        for column, token in zip(under, tokens, strict=True):
            yield line, label[0].strip("\"'"), column[0].strip("\"'"), token[0]


def _bare_cells(lines: Sequence[Line], delimiter: str) -> list[_Cell]:
    """A square of numbers without names: its nodes are 0, 1, 2, ..."""
    size = len(lines)
    if not 2 <= size <= MAX_FILE_NODES or len(text.split(lines[0][1], delimiter)) != size:
        return []
    rows = list(text.rows(lines, delimiter))
    try:
        if len(rows) != size or any(len(list(map(text.number, row))) != size for _, row in rows):
            return []
    except ValueError:
        return []
    return [
        (line, str(row), str(column), cell)
        for row, (line, cells) in enumerate(rows)
        for column, cell in enumerate(cells)
    ]


def _table(
    path: Path, cells: list[_Cell], quantity: Quantity | None, above: Sequence[Line]
) -> LinkTable:
    # A total is a row or a column; a node that happens to have such a name is both.
    one_sided = {cell[1].lower() for cell in cells} ^ {cell[2].lower() for cell in cells}
    totals = one_sided & text.SUMMARIES
    cells = [cell for cell in cells if not totals & {cell[1].lower(), cell[2].lower()}]
    values = [text.number_at(path, line, cell) for line, _, _, cell in cells]
    if quantity is None:
        hints = {_HINTS[w] for _, title in above for w in text.words(title) if w in _HINTS}
        heard = sorted(value for value in values if value)
        if len(hints) != 1 and heard and heard[len(heard) // 2] > -25.0:
            raise InputError(
                f"{path} does not say whether it holds path loss or SNR; set quantity to loss or "
                "snr, or write that word in the top left cell"
            )
        quantity = hints.pop() if len(hints) == 1 else "rssi"
    collector = Collector(path, quantity)
    for (line, sender, receiver, _), value_db in zip(cells, values, strict=True):
        collector.add(line, sender, receiver, value_db)
    return collector.table()
