"""A workbook's sheets as lines of text, which are then read like those of any other file."""

import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile
from zlib import error as ZlibError

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    CellError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.sheet import Sheet
from sdrrelay.inputs.links.workbook_scan import UNCALCULATED, CellPlace, not_xlsx, scan_workbook

_ZIP_START = b"PK\x03\x04"
_OLE_START = b"\xd0\xcf\x11\xe0"  # the start of an .xls file, or of a password-protected workbook
_DAMAGE = (CalamineError, BadZipFile, ExpatError, ZlibError, EOFError, SyntaxError)
_ODD_CONTENT = (KeyError, ValueError, OverflowError, RuntimeError)


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4)
    if start == _OLE_START:
        raise not_xlsx(path)
    return start == _ZIP_START


def workbook_sheets(path: Path, choices: TableChoices) -> Iterator[Sheet]:
    """The sheet that was chosen by name or by number, or else every visible one."""
    with _refusing_damage(path):
        marks = scan_workbook(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if wanted := choices.column("sheet"):
        found = [sheet.name for sheet in sheets if sheet.name.strip().lower() == wanted.lower()]
        found = found or [name for k, name in enumerate(names, 1) if str(k) == wanted]
        if not found:
            listed = ", ".join(map(repr, names[:30]))
            raise InputError(f"{path} has no sheet {wanted!r}; choose one of {listed}")
        names = found
    for name in names:
        with _refusing_damage(path):
            sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        if sheet.start is not None:
            # One column may hold the lines of a CSV file that was opened with another separator.
            delimiters = ("\t",) if sheet.width > 1 else text.DELIMITERS
            yield Sheet(path, partial(_lines, path, sheet, marks.get(name, {})), name, delimiters)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:  # calamine's Rust panics do not derive from Exception
        is_damage = isinstance(error, _DAMAGE + _ODD_CONTENT) and not isinstance(error, InputError)
        if not is_damage and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path} is a damaged workbook ({str(error)[:100]}); save it again as .xlsx or CSV"
        ) from None


def _lines(path: Path, sheet: CalamineSheet, marks: Mapping[CellPlace, str]) -> Iterator[text.Line]:
    left = sheet.start[1] if sheet.start else 0
    # A cell that is merged down a column, as a sender's name often is, holds for each of its rows.
    merged: dict[int, list[tuple[int, int]]] = {}
    for (top, column), (bottom, right) in sheet.merged_cell_ranges or ():
        if column == right:
            merged.setdefault(top, []).append((column - left, bottom))

    def texts() -> Iterator[str]:
        held: dict[int, tuple[str, int]] = {}
        rows: Iterator[Sequence[object]] = sheet.iter_rows(preserve_errors=True)
        for row, values in enumerate(rows):
            cells = [_text(v, marks.get((row, k), "")) for k, v in enumerate(values, left)]
            while (row, left + len(cells)) in marks:  # the library ends a row at its last value
                cells.append(_text("", marks[row, left + len(cells)]))
            for column, (cell, bottom) in held.items():
                cells[column] = cell if row <= bottom else cells[column]
            held |= {k: (cells[k], end) for k, end in merged.get(row, ()) if 0 <= k < len(values)}
            yield cells[0] if len(cells) == 1 else "\t".join(map(_quoted, cells))

    with _refusing_damage(path):
        yield from text.numbered(texts())


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell


def _text(value: object, mark: str) -> str:
    """A cell as it would be typed. `mark` is the unit that its format shows."""
    if mark == UNCALCULATED:
        return mark
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float):
        digits = f"{value * 100 if mark == '%' else value:.16g}"
        # 1.500 could be read as 1500, so add a fourth decimal.
        if re.fullmatch(r"-?\d+\.\d{3}", digits):
            digits += "0"
        return digits + mark
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(value.value if isinstance(value, CellError) else value).split())
