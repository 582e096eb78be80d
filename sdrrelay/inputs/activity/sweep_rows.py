"""The rows of the CSV files that rtl_power, hackrf_sweep and soapy_power write.

A row is one tuning of the receiver: `date, time, low Hz, high Hz, bin width, samples, dB, dB, ...`
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.inputs.lines import stream_lines
from sdrrelay.inputs.links import text
from sdrrelay.units import Floats

_FORM = "date, time, low Hz, high Hz, bin width, samples, dB, dB, ..."
_ADVICE = "name the CSV file of rtl_power or hackrf_sweep, or what `sdrrelay sense` wrote"
_LEADING_CELLS = 6
_HIGHEST_DB = 300.0
_GLANCE_LETTERS = 1000  # enough for the leading cells of any row
_ROUNDING_HZ = 0.005  # both tools write the bin width with two decimals
_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d):((?:[0-5]\d|60)(?:[.,]\d+)?)(?: ?([AP])M)?", re.I)
_DECIMALS = re.compile(r"[.,]\d+$")
_NO_READING = re.compile(r"[+-]?(nan|1\.#).*", re.I)  # as C libraries print NaN


class RowBand(NamedTuple):
    low_hz: float
    high_hz: float
    bin_width_hz: float

    @property
    def bin_count(self) -> int:
        """The fewest bins that the row can have, given that their width was rounded."""
        return max(round((self.high_hz - self.low_hz) / (self.bin_width_hz + _ROUNDING_HZ)), 1)

    @property
    def edges_hz(self) -> Floats:
        return np.linspace(self.low_hz, self.high_hz, self.bin_count + 1)

    def reaches(self, band_hz: tuple[float, float]) -> bool:
        return self.low_hz < band_hz[1] and self.high_hz > band_hz[0]

    @property
    def most_levels(self) -> int:
        """rtl_power writes its last bin twice, and its cropping can leave two more."""
        return round((self.high_hz - self.low_hz) / (self.bin_width_hz - _ROUNDING_HZ)) + 3


class SweepRow(NamedTuple):
    line: int
    date: str
    clock_s: float  # since midnight
    tuning: RowBand
    cells: list[str]  # a level for each bin, left as text because most are never needed


def holds_sweeps(path: Path) -> bool:
    """Whether a file begins like one of sweeps. It may still have faults."""
    with suppress(InputError):
        lines = stream_lines(path, name_advice=_ADVICE, text_advice=_ADVICE)
        for _, content in islice(text.numbered(lines), text.HEADER_LINES):
            start = content[:_GLANCE_LETTERS]
            if start.count("\ufffd") > _GLANCE_LETTERS / 10:  # binary data, such as IQ samples
                break
            if _delimiter(start):
                return True
    return False


def sweep_rows(path: Path) -> Iterator[SweepRow]:
    """Every whole row. Titles may precede them, and a last row that was cut off is left out."""
    lines = text.numbered(stream_lines(path, name_advice=_ADVICE, text_advice=_ADVICE))
    delimiter, fault, titles = None, None, []
    for line, content in lines:
        if content.lstrip().startswith("#") or content in titles:
            continue
        if fault is not None:
            raise fault
        delimiter = delimiter or _delimiter(content)
        if delimiter is None:
            if line > text.HEADER_LINES:
                break
            titles.append(content)
            continue
        try:
            row = _row(line, _split(content, delimiter))
        except ValueError as error:
            fault = InputError(f"{path}, line {line}: {error}; correct the row, or remove it")
            continue
        # A cut inside the last number would turn -39.85 into -3, which looks like a burst.
        if content.endswith("\n") or _DECIMALS.search(row.cells[-1]):
            yield row
    if delimiter is None:
        raise InputError(f"{path} has no row of the form `{_FORM}`; {_ADVICE}")


def row_levels_db(path: Path, row: SweepRow, first_bin: int, count: int) -> Floats:
    """The levels of some bins, with NaN for those that have none."""
    try:
        levels_db = np.array(list(map(level_db, row.cells[first_bin : first_bin + count])))
    except ValueError as error:
        raise InputError(
            f"{path}, line {row.line}: {str(error).strip()[:40]!r} is not a level in dB; correct "
            "it, or write nan"
        ) from None
    return np.where(levels_db < _HIGHEST_DB, levels_db, np.nan)


def level_db(cell: str) -> float:
    """A bin's level, NaN if there is none, or `ValueError`.

    >>> [level_db(cell) for cell in (" -39.5", "-39,5", "-inf", "-nan(ind)", "-1.#J")]
    [-39.5, -39.5, -inf, nan, nan]
    """
    try:
        return float(cell)
    except ValueError:
        value = None if _NO_READING.fullmatch(cell.strip()) else text.number(cell)
        return math.nan if value is None else value


def _delimiter(content: str) -> str | None:
    """The delimiter that puts a time of day in the line's second cell, if any does."""
    for delimiter in text.DELIMITERS:
        cells = _split(content, delimiter)
        if len(cells) > _LEADING_CELLS and _CLOCK.fullmatch(cells[1].strip()):
            return delimiter
    return None


def _split(content: str, delimiter: str) -> list[str]:
    content = content.strip().rstrip(delimiter)
    is_plain = delimiter != text.WHITESPACE and '"' not in content
    return content.split(delimiter) if is_plain else text.split(content, delimiter)


def _row(line: int, cells: list[str]) -> SweepRow:
    if len(cells) <= _LEADING_CELLS:
        raise ValueError(f"it is not of the form `{_FORM}`")
    clock_s, tuning, levels = _clock_s(cells[1]), _tuning(*cells[2:5]), cells[_LEADING_CELLS:]
    if not tuning.bin_count <= len(levels) <= tuning.most_levels:
        raise ValueError(f"it has {len(levels)} level(s) for {tuning.bin_count} bin(s)")
    return SweepRow(line, cells[0].strip(), clock_s, tuning, levels)


@lru_cache(maxsize=1)  # neighbouring rows mostly share their time
def _clock_s(cell: str) -> float:
    if not (found := _CLOCK.fullmatch(cell.strip())):
        raise ValueError(f"{cell.strip()[:40]!r} is not a time of day such as 14:30:00")
    hours, minutes, seconds, half = found.groups()
    hour = int(hours) if half is None else int(hours) % 12 + 12 * (half in "Pp")
    return 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", "."))


@lru_cache(maxsize=4096)
def _tuning(*cells: str) -> RowBand:
    low_hz, high_hz, bin_width_hz = map(text.number_or_nan, cells)
    if not (0.0 <= low_hz < high_hz < 1e13 and _ROUNDING_HZ < bin_width_hz < 1e13):
        said = ", ".join(repr(cell.strip()[:20]) for cell in cells)
        raise ValueError(f"{said} are not a low frequency, a high one and a bin width in Hz")
    return RowBand(low_hz, high_hz, bin_width_hz)
