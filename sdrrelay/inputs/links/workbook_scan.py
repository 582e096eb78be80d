"""Scans a workbook's XML before python-calamine loads it.

That library allocates each sheet as a full grid, so one stray cell far from the rest can exhaust
the machine's memory. It also drops a cell's format, which may show a unit, and it reads a formula
without a stored result as a blank. The scan finds all three cases.
"""

import posixpath
import re
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from sdrrelay.errors import InputError
from sdrrelay.inputs.links.sheet import oversized

CellPlace = tuple[int, int]  # row and column, from 0
_Attributes = dict[str, str]

UNCALCULATED = "=FORMULA"
MAX_UNZIPPED_BYTES = 200_000_000  # holds a sheet with every one of its million rows in use
MAX_CELLS = 10_000_000  # the library takes 32 bytes for each
_MOST_INDEX_BYTES = 20_000_000
_PERCENT_FORMATS = {"9": "%", "10": "%"}  # built into every workbook


def scan_workbook(path: Path) -> dict[str, dict[CellPlace, str]]:
    """By sheet, the cells that are `UNCALCULATED` or whose format shows a unit."""
    with ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNZIPPED_BYTES:
            raise oversized(path, f"{MAX_UNZIPPED_BYTES // 10**6} MB once it is unzipped")
        if part := archive.testzip():  # also finds a part that is larger than it claims
            raise ValueError(f"its part {part} is corrupt")
        if "xl/workbook.xml" in archive.namelist():
            return _scan_xlsx(path, archive)
    raise not_xlsx(path)


def not_xlsx(path: Path) -> InputError:
    return InputError(
        f"{path} is not an .xlsx workbook, or has a password; save it as .xlsx without a "
        "password, or as CSV"
    )


def _index(archive: ZipFile, part: str) -> ElementTree.Element:
    if part not in archive.namelist():
        return ElementTree.Element("absent")
    if archive.getinfo(part).file_size > _MOST_INDEX_BYTES:
        raise ValueError(f"its part {part} is too large")
    return ElementTree.fromstring(archive.read(part))


def _scan_xlsx(path: Path, archive: ZipFile) -> dict[str, dict[CellPlace, str]]:
    book, styles = _index(archive, "xl/workbook.xml"), _index(archive, "xl/styles.xml")
    parts = {
        r.get("Id"): r.get("Target", "") for r in _index(archive, "xl/_rels/workbook.xml.rels")
    }
    formats = _PERCENT_FORMATS | {
        entry.get("numFmtId", ""): _shown_unit(entry.get("formatCode", ""))
        for entry in styles.iterfind("{*}numFmts/*")
    }
    styled = enumerate(styles.iterfind("{*}cellXfs/*"))
    units = {str(k): formats.get(style.get("numFmtId", ""), "") for k, style in styled}
    # Programs that cannot evaluate formulas store 0 for each, and set this flag for recalculation.
    is_stale = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))
    marks = {}
    for sheet in book.iterfind("{*}sheets/*"):
        key = next((value for name, value in sheet.items() if name.endswith("}id")), None)
        scan = _XlsxScan(path, units, is_stale)
        part = posixpath.normpath(posixpath.join("/xl", parts[key])).lstrip("/")
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = scan.start, scan.letters
        with archive.open(part) as file:
            parser.ParseFile(file)
        marks[sheet.get("name", "")] = scan.marks
    return marks


def _shown_unit(code: str) -> str:
    """The unit that a number format displays after the digits.

    >>> [_shown_unit(code) for code in ('0.0%', '0 "mW"', r'0\\ \\m\\s', '0.00;[Red]-0.00')]
    ['%', 'mW', 'ms', '']
    """
    after = re.split(r"[0#]", code.split(";")[0])[1:]
    return "".join(re.findall(r"%|[^\W\d_]", after[-1])) if after else ""


@lru_cache(maxsize=1024)
def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(letters.upper()[::-1])) - 1


class _XlsxScan:
    """The expat callbacks for one sheet, which collect `marks` and check the sheet's extent."""

    def __init__(self, path: Path, units: dict[str, str], is_stale: bool) -> None:
        self.marks: dict[CellPlace, str] = {}
        self._path, self._units, self._is_stale = path, units, is_stale
        self._row = self._column = self._last_row = self._last_column = -1
        self._tag, self._cell, self._is_formula = "", _Attributes(), False

    def start(self, tag: str, attributes: _Attributes) -> None:
        self._tag = tag = tag.rpartition(":")[2]
        if tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif tag == "c":
            self._cell, self._is_formula = attributes, False
            self._column += 1
            if place := attributes.get("r"):
                letters = place.rstrip("0123456789")
                self._row, self._column = int(place[len(letters) :]) - 1, _column(letters[:9])
        elif tag in ("v", "is", "f"):
            if self._row > self._last_row or self._column > self._last_column:
                self._last_row = max(self._row, self._last_row)
                self._last_column = max(self._column, self._last_column)
                self._check_extent(self._last_row + 1, self._last_column + 1)
            if tag == "f" and self._cell.get("t") != "str":  # the result "" is a blank
                self.marks[self._row, self._column], self._is_formula = UNCALCULATED, True

    def letters(self, letters: str) -> None:
        if self._tag != "v" or not letters.strip():
            return
        self._tag, place = "", (self._row, self._column)
        if self._is_formula:
            if self._is_stale and letters == "0":
                return
            del self.marks[place]
        if unit := self._units.get(self._cell.get("s", "0")):
            self.marks[place] = unit

    def _check_extent(self, rows: int, columns: int) -> None:
        if rows * columns > MAX_CELLS:
            raise InputError(
                f"{self._path} has cells across {rows:,} rows and {columns:,} columns, which is "
                f"over {MAX_CELLS:,} cells; delete those outside the table, or save it as CSV"
            )
