"""Splits a table's text into lines, cells and numbers, in the forms that people save them."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from unicodedata import normalize

HEADER_LINES = 60  # the header must be within this many non-empty lines of the top
WHITESPACE = " "
DELIMITERS = (";", "\t", ",", "|", WHITESPACE)

Line = tuple[int, str]  # its number, from one, and its text

BLANKS = frozenset(("", "-", "--", "?", "x", "na", "n/a", "#n/a", "<na>", "nan", "none", "null"))
_NUMBER = re.compile(r"([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[+-]?[0-9]+)?|[+-]?inf)(?:dbm?)?")
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "‐": "-", "‑": "-", "∞": "inf", "’": "'"})
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
# #N/A is a cell, not a comment
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|[A-Z/0]+[!?])\s*[,;\t|]")
_NOTHING = re.compile(r"[\s,;|+=:\"─┼-]*")  # an empty row, or a horizontal line
_CLOSING_QUOTE = re.compile(r'((?:[^"]|"")*)(?:"\s*(?:[,;\t|].*)?)?')
_PADDING = re.compile(r"[\s\"']")
_MOST_CELL_LINES = 50


def numbered(texts: Iterable[str]) -> Iterator[Line]:
    """The non-empty lines with their line numbers, without invisible characters."""
    for line, text in enumerate(texts, 1):
        if not text.isascii() or "\x1a" in text:
            text = _INVISIBLE.sub("", text)
        if text[:1].isalnum() or not _NOTHING.fullmatch(text):
            yield line, text


def is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "//")) and not _SPREADSHEET_ERROR.match(text)


def split(text: str, delimiter: str) -> list[str]:
    """A line's cells, without quotes and padding. A quote that is never closed is ignored."""
    if delimiter == WHITESPACE:
        return [cell.strip("\"'") for cell in re.findall(r'"(?:[^"]|"")*"|[^\s|]+', text)]
    cells = text.split(delimiter)
    if not _PADDING.search(text.replace(delimiter, "")):
        return cells
    if '"' in text:
        if _ends_in_quote(text, delimiter):
            closed, _, rest = text.rpartition('"')
            text = closed + rest
        if len(text) < csv.field_size_limit():
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def records(lines: Iterable[Line], delimiter: str) -> Iterator[Line]:
    """The lines, joined wherever a quoted cell spans several of them.

    A quote that is never closed, or that would swallow data rows, is taken for a typing mistake.
    """
    held: list[Line] = []
    for line in lines:
        text = line[1]
        if held:
            found = _CLOSING_QUOTE.fullmatch(text)
            if found and len(held) < _MOST_CELL_LINES and not _is_row(found[1], delimiter):
                held.append(line)
                joined = " ".join(part for _, part in held)
                if not _ends_in_quote(joined, delimiter):
                    yield held[0][0], joined
                    held = []
                continue
            yield from held
            held = []
        if '"' in text and _ends_in_quote(text, delimiter) and not is_comment(text):
            held = [line]
        else:
            yield line
    yield from held


def rows(lines: Iterable[Line], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's line number and cells, comments left out."""
    for line, text in records(lines, delimiter):
        if not is_comment(text):
            yield line, split(text, delimiter)


def _ends_in_quote(text: str, delimiter: str) -> bool:
    """Whether the line ends inside a quoted cell."""
    if text.count('"') % 2 == 0:
        return False
    return bool(re.search(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$', text))


def _is_row(text: str, delimiter: str) -> bool:
    cells = text.split(delimiter)
    return len(cells) > 1 and any(not math.isnan(number_or_nan(cell)) for cell in cells)


def squeezed(cell: str) -> str:
    """A cell in lower case and without spaces, with typographic signs replaced by ASCII ones."""
    text = "".join(cell.lower().split())
    return text if text.isascii() else normalize("NFKC", text).translate(_SIGNS)


def number(cell: str) -> float | None:
    """A cell's value, None if it is blank, or `ValueError`.

    >>> number("−43,5 dBm"), number("n/a"), number("-inf")
    (-43.5, None, -inf)
    """
    text = squeezed(cell)
    if text in BLANKS:
        return None
    found = _NUMBER.fullmatch(text)
    if not found:
        raise ValueError(cell)
    return float(found[1].replace(",", "."))


def number_or_nan(cell: str) -> float:
    """A cell's value, or NaN if it is not a number. NaN fails every range check."""
    try:
        value = number(cell)
    except ValueError:
        return math.nan
    return math.nan if value is None else value
