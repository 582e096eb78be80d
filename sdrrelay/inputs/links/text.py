"""Lines, cells and numbers of a table, as people and spreadsheets save them."""

import codecs
import csv
import gzip
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from unicodedata import normalize

from sdrrelay.errors import InputError

MAX_TEXT_BYTES = 100_000_000
HEADER_LINES = 60  # the header is among the first so many lines that hold anything
WHITESPACE = " "
DELIMITERS = (";", "\t", ",", "|", WHITESPACE)

SUMMARIES = frozenset(("total", "sum", "mean", "average", "avg", "median", "min", "max"))

Line = tuple[int, str]  # its number, from one, and its text

_BLANKS = frozenset(("", "-", "--", "–", "—", "?", "x", "na", "n/a", "#n/a", "nan", "none", "null"))
_NUMBER = re.compile(r"([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[+-]?[0-9]+)?|[+-]?inf)(?:dbm?)?")
_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "‑": "-", "∞": "inf"})
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|[A-Z/0]+[!?])\s*[,;\t|]")  # a cell, and no comment
_NOTHING = re.compile(r"[\s,;|+=:\"─┼-]*")  # an empty row, or a rule


def read_lines(path: Path) -> list[Line]:
    """The lines that hold anything, of a plain or gzipped file in UTF-8, UTF-16 or Windows-1252."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file; name the table of links")
        with path.open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if zipped else file).read(MAX_TEXT_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged or incomplete gzip file; fetch it again") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} holds over {MAX_TEXT_BYTES // 10**6} MB of text; thin it out")
    lines = re.finditer(r"([^\r\n]*)(?:\r*\n|\r|$)", _decode(path, data))
    return list(numbered(line[1] for line in lines))


def numbered(texts: Iterable[str]) -> Iterator[Line]:
    """The lines that hold anything, without their invisible characters."""
    lines = enumerate((_INVISIBLE.sub("", text) for text in texts), 1)
    return (line for line in lines if not _NOTHING.fullmatch(line[1]))


def _decode(path: Path, data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or a zip file; save or unpack it as CSV")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV in UTF-8")
    return text


def split(text: str, delimiter: str) -> list[str]:
    """A line's cells, without quotes and padding."""
    if delimiter == WHITESPACE:
        return [cell.strip("\"'") for cell in re.findall(r'"[^"]*"|[^\s|]+', text)]
    cells = text.split(delimiter)
    if '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def rows(lines: Iterable[Line], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and cells, comments left out. A quoted cell may span lines."""
    opened: Line | None = None
    for line, text in lines:
        if opened is not None:
            line, text, opened = opened[0], f"{opened[1]} {text}", None
        elif text.lstrip().startswith(("#", "//")) and not _SPREADSHEET_ERROR.match(text):
            continue
        if text.count('"') % 2 and len(text) < 2000 and _ends_in_quote(text, delimiter):
            opened = (line, text)
        else:
            yield line, split(text, delimiter)
    if opened is not None:
        yield opened[0], split(opened[1], delimiter)


def _ends_in_quote(text: str, delimiter: str) -> bool:
    return bool(re.search(rf'(^|{re.escape(delimiter)})"([^"]|"")*$', text))


def number(cell: str) -> float | None:
    """A cell's value, None if it is blank, or `ValueError`.

    >>> number("−43,5 dBm"), number("n/a"), number("-inf")
    (-43.5, None, -inf)
    """
    text = "".join(cell.lower().split())
    if text in _BLANKS:
        return None
    found = _NUMBER.fullmatch(text if text.isascii() else normalize("NFKC", text).translate(_SIGNS))
    if not found:
        raise ValueError(cell)
    return float(found[1].replace(",", "."))


def number_or_nan(cell: str) -> float:
    """NaN, which is in no range, for all that is not a number."""
    try:
        value = number(cell)
    except ValueError:
        return math.nan
    return math.nan if value is None else value


def number_at(path: Path, line: int, cell: str) -> float | None:
    try:
        return number(cell)
    except ValueError:
        raise InputError(
            f"{path}, line {line}: {cell[:40]!r} is not a number; correct it, or leave it blank"
        ) from None


def words(cell: str) -> list[str]:
    """The words of a heading.

    >>> words("meanRSSI (dBm)")
    ['mean', 'rssi', 'dbm']
    """
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?i)dbm?", lambda unit: f" {unit[0].lower()} ", cell)
    )
    return re.findall(r"[a-z]+|[0-9]+", spaced.lower())
