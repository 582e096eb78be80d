"""Reads a traffic trace, a table of each packet's time and size, in constant memory."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.inputs.lines import stream_lines
from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.headings import words
from sdrrelay.traffic.tap import MOST_PACKET_BYTES

_EPOCH_S = 1e8  # three years; a first time beyond this must be a Unix time

# Accepted headings, split into words. They include Wireshark's and tshark's. The first in each list
# is the one that the manual documents.
_TIME_HEADINGS = (
    *("time s", "time", "time sec", "time seconds", "seconds", "t s", "timestamp", "timestamp s"),
    *("frame time relative", "frame time epoch", "ws col time", "ws col cls time"),
)
_SIZE_HEADINGS = (
    *("bytes", "size", "size bytes", "length", "length bytes", "len", "packet bytes"),
    *("packet size", "frame len", "ip len", "ws col length", "ws col packet length"),
)
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_EXPORT = "tshark -r FILE -T fields -E header=y -e frame.time_relative -e frame.len"


@dataclass(frozen=True)
class _Header:
    delimiter: str
    columns: int
    time: int
    size: int


def read_trace(path: Path) -> Iterator[tuple[float, int]]:
    """Each packet's time in seconds from the start of the relay phase, and its size in bytes."""
    texts = stream_lines(
        path,
        name_advice="name a CSV file with the columns time_s and bytes",
        text_advice=f"save a workbook as CSV in UTF-8, or export a capture with `{_EXPORT}`",
    )
    lines = text.numbered(line.rstrip("\n") for line in texts)
    header = _header(path, lines)
    last_s: float | None = None
    # With this delimiter, this mark is more likely to separate thousands than decimals. It stays in
    # doubt until some time uses it unmistakably as a decimal mark.
    doubtful_mark = {",": ",", ";": "."}.get(header.delimiter)
    for line, cells in text.rows(lines, header.delimiter):
        try:
            time_cell, size_cell = _cells(header, cells)
            if doubtful_mark and doubtful_mark in time_cell:
                if _THOUSANDS.fullmatch(time_cell):
                    raise InputError(
                        f"the time {time_cell!r} could have decimals or thousands; write it with "
                        "four decimals, or as digits only"
                    )
                doubtful_mark = None
            last_s = _time_s(time_cell, last_s)
            size_bytes = _size_bytes(size_cell)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        yield last_s, size_bytes
    if last_s is None:
        raise InputError(f"{path} holds no packet; add a row for each below the header")


def check_trace(path: Path, key: str) -> None:
    """Read the whole trace, so that a fault in it is found before a run and not during one."""
    try:
        for _ in read_trace(path):
            pass
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _header(path: Path, lines: Iterator[text.Line]) -> _Header:
    """Read up to the line that names both columns, which titles and comments may precede."""
    for line, content in islice(lines, text.HEADER_LINES):
        for delimiter in text.DELIMITERS:
            cells = text.split(content.lstrip("#"), delimiter)
            times, sizes = _named(cells, _TIME_HEADINGS), _named(cells, _SIZE_HEADINGS)
            is_prose = delimiter == text.WHITESPACE and content[0] == "#" and len(cells) > 2
            if not times or not sizes or is_prose:
                continue
            for found, ours in ((times, "time_s"), (sizes, "bytes")):
                if len(found) > 1:
                    names = " and ".join(repr(cells[k]) for k in found[:2])
                    raise InputError(
                        f"{path}, line {line}: both {names} could be meant; "
                        f"name just one column {ours}"
                    )
            return _Header(delimiter=delimiter, columns=len(cells), time=times[0], size=sizes[0])
    raise InputError(
        f"{path} has no header that names the columns time_s (in seconds) and bytes; "
        "begin it with the line `time_s,bytes`, and add a row for each packet"
    )


def _named(cells: list[str], headings: tuple[str, ...]) -> list[int]:
    """The columns with the first of these headings or, if there is none, with any of them."""
    names = [" ".join(words(cell)) for cell in cells]
    wanted = headings[:1] if headings[0] in names else headings
    return [k for k, name in enumerate(names) if name in wanted]


def _cells(header: _Header, cells: list[str]) -> tuple[str, str]:
    if any(cells[header.columns :]):
        raise InputError(
            f"it has {len(cells)} cells and the header has {header.columns}; "
            "write decimals with a point, and quote any text that holds the separator"
        )
    padded = cells + [""] * header.columns
    return padded[header.time], padded[header.size]


def _time_s(cell: str, last_s: float | None) -> float:
    time_s = text.number_or_nan(cell)
    said = f"the time {cell[:40]!r}"
    if not 0.0 <= time_s < math.inf:
        raise InputError(f"{said} is not a number of seconds from 0 up; write it as in 0.25")
    if last_s is None and time_s >= _EPOCH_S:
        raise InputError(
            f"{said} is a date, but times count from the start of the relay phase; subtract the "
            "first time from every time, or export frame.time_relative from tshark"
        )
    if last_s is not None and time_s < last_s:
        raise InputError(
            f"{said} is before the previous row's {last_s!r}; sort the rows by time, "
            "or add the times up if they are gaps between packets"
        )
    return time_s


def _size_bytes(cell: str) -> int:
    size = text.number_or_nan(cell)
    said = f"the size {cell[:40]!r}"
    if _THOUSANDS.fullmatch(cell):
        raise InputError(f"{said} could have decimals or thousands; write its digits only")
    if not 1 <= size <= MOST_PACKET_BYTES or not size.is_integer():
        raise InputError(
            f"{said} is not a whole number of bytes from 1 to {MOST_PACKET_BYTES}; "
            "correct it, or remove the row"
        )
    return int(size)
