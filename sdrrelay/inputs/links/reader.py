"""Reading a file of measured links, whichever layout it has."""

import hashlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import value_and_unit
from sdrrelay.inputs.links.choices import Quantity, TableChoices, parse_choices
from sdrrelay.inputs.links.edge_list import find_edge_list, find_numbered_columns
from sdrrelay.inputs.links.header import (
    LongLayout,
    ask_for_columns,
    check_columns,
    find_header,
    header_cells,
    name_columns,
)
from sdrrelay.inputs.links.long_table import read_long_table
from sdrrelay.inputs.links.matrix import read_matrix
from sdrrelay.inputs.links.matrix_layout import MatrixLayout, find_named_matrix, find_other_matrix
from sdrrelay.inputs.links.reading import LinkReading
from sdrrelay.inputs.links.sheet import MAX_TEXT_BYTES, Sheet, oversized, text_sheet
from sdrrelay.inputs.links.table import LinkTable
from sdrrelay.inputs.links.workbook import XLS_START, ZIP_START, workbook_sheets


def read_links(
    path: Path,
    quantity: Quantity | None = None,
    columns: Mapping[str, str | None] | None = None,
    *,
    tx_power_dbm: float | None = None,
    by_flags: bool = False,
) -> LinkTable:
    """Read a table of links, or raise `InputError` with the cause or the open question.

    The arguments are those of `channel.links`. With `by_flags`, advice names `route`'s flags.
    """
    choices = TableChoices(parse_choices(columns or {}), quantity, tx_power_dbm, by_flags)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file; name the table of links")
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise oversized(path, f"{MAX_TEXT_BYTES // 10**6} MB")
        with path.open("rb") as file:
            start = file.peek(4)[:4]
            digest = hashlib.file_digest(file, "sha256").digest()
        return _read(path, start, digest, choices)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


@lru_cache(maxsize=2)  # a job asks several times
def _read(path: Path, start: bytes, _digest: bytes, choices: TableChoices) -> LinkTable:
    if start in (ZIP_START, XLS_START):
        sheets = workbook_sheets(path, start == ZIP_START, choices)
    else:
        sheets = iter([text_sheet(path)])
    found: tuple[Sheet, LongLayout | MatrixLayout] | None = None
    names, question = [], None
    for sheet in (sheet for sheet in sheets if sheet.head):
        if layout := _find_layout(sheet, choices):
            found = found or (sheet, layout)
            names.append(sheet.name or "")
        else:
            question = question or _question(sheet, choices)
    if len(names) > 1:
        fix = choices.advice(*({"sheet": name} for name in names[:5]))
        raise InputError(f"{path} has tables of links on {len(names)} sheets; {fix}")
    if found is None:
        raise question or InputError(f"{path} is empty")
    sheet, layout = found
    reading = LinkReading(sheet.label(path.name))
    if isinstance(layout, MatrixLayout):
        return read_matrix(sheet, layout, choices, reading)
    return read_long_table(sheet, layout, choices, reading)


def _find_layout(sheet: Sheet, choices: TableChoices) -> LongLayout | MatrixLayout | None:
    if numbered := find_numbered_columns(sheet, choices):
        return numbered
    long, has_rows = find_header(sheet, choices)
    if has_rows:
        return long
    if long is None:
        found = find_edge_list(sheet, choices) or find_named_matrix(sheet)
        return found or find_other_matrix(sheet, choices)
    # A matrix may have nodes named tx and rx, and a long table may begin with many blanks.
    if matrix := find_named_matrix(sheet):
        return matrix
    has_measure = long.all_of("loss", "rssi", "snr", "gain")
    return long if has_measure and (sheet.name is None or sheet.head[long.first :]) else None


def _question(sheet: Sheet, choices: TableChoices) -> InputError:
    """Ask about the columns of whatever looks most like a table."""
    layout = find_header(sheet, choices)[0] or _any_table(sheet, choices)
    if layout is None:
        return InputError(
            f"{sheet.label(sheet.path)} begins with {sheet.head[0][1][:60]!r} and is no table of "
            "links; head its columns tx, rx and one of rssi_dbm, path_loss_db and snr_db, or make "
            "it a square matrix with the nodes' names along the top and down the side"
        )
    question = ask_for_columns(sheet, layout, choices)
    try:
        if any(choice.column for choice in choices.given if choice.role != "sheet"):
            check_columns(sheet, layout, choices)
    except InputError as error:
        question = error
    if not layout.columns and layout.header[1:] and all(layout.header[1:]):
        return InputError(f"{question}. If it is a matrix, {choices.advice({'sender': 'rows'})}")
    return question


def _any_table(sheet: Sheet, choices: TableChoices) -> LongLayout | None:
    for index, (_, line) in enumerate(sheet.head[: text.HEADER_LINES]):
        for delimiter in sheet.delimiters:
            cells = text.split(line, delimiter)
            following = [text.split(row, delimiter) for _, row in sheet.head[index + 1 :][:2]]
            is_regular = all(len(row) == len(cells) for row in following)
            if len(cells) > 2 and is_regular and any(map(value_and_unit, cells)):
                above = header_cells(sheet.head[index - 1][1], delimiter) if index else []
                has_header = len(above) == len(cells)
                header = above if has_header else [""] * len(cells)
                columns = name_columns(header, choices)
                return LongLayout(index - has_header, index, delimiter, header, columns)
    return None
