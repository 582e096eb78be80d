"""Converts a column of dates, times of day or numbers to seconds."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from sdrrelay.units import Floats

_DATES = (
    "%d.%m.%Y",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%Y-%m-%d",
    "%d %b %Y",
    "%b %d %Y",
    "%d-%b-%Y",
)
_CLOCKS = (" %H:%M:%S", " %H:%M:%S.%f", " %H:%M", " %I:%M:%S %p", " %I:%M %p", "")
_DOTTED = re.compile(r"(\d{4})[-.](\d\d)[-.](\d\d)[_ T-](\d\d)[.:-](\d\d)[.:-](\d\d(?:\.\d+)?)")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_FIX = "write seconds under the heading time_s, or dates as 2025-03-11 14:30:00"
_HALF_DAY_S = 43_200


def from_dates(cells: Iterable[str]) -> Floats:
    """Seconds from the earliest date or time of day. `cells` is read more than once.

    Raises `ValueError`, with the reason, if the column cannot be read without a guess.
    """
    try:
        values = np.fromiter(map(_iso_s, cells), float)
    except ValueError:
        distinct = list(dict.fromkeys(cells))
        is_clock = all(map(_CLOCK.fullmatch, distinct))
        read = _clocks_s(distinct) if is_clock else _dates_s(distinct)
        by_cell = dict(zip(distinct, read, strict=True))
        values = np.fromiter((by_cell[cell] for cell in cells), float)
    return np.asarray(values - values.min())


def from_numbers(values_s: Floats, *, has_unit: bool) -> Floats:
    """Times in seconds. Unix times are shifted to start at 0, and other times are left alone."""
    if not (np.abs(values_s) < 1e20).all():
        raise ValueError(f"a row has no time; {_FIX}")
    first, unit_s = values_s.min(), 1.0
    if not has_unit:
        if 30_000 < first <= values_s.max() < 70_000:
            raise ValueError(f"{first:g} may be seconds or a spreadsheet's days")
        # Unix times in seconds have ten digits; three more each for ms, µs and ns.
        unit_s = 1e-3 ** sum(first > limit for limit in (1e11, 1e14, 1e17))
    is_unix = first * unit_s > 1e8
    return np.asarray((values_s - (first if is_unix else 0.0)) * unit_s)


def _iso_s(cell: str) -> float:
    if cell[13:14] != ":" and (found := _DOTTED.fullmatch(cell)):
        cell = "{}-{}-{} {}:{}:{}".format(*found.groups())
    return _unix_s(datetime.fromisoformat(cell))


def _clocks_s(cells: Sequence[str]) -> Floats:
    parts = np.array([cell.replace(",", ".").split(":") for cell in cells], float)
    values_s = parts @ [3600.0, 60.0, 1.0]
    if (
        values_s.max() < 2 * _HALF_DAY_S
        and np.diff(np.sort(values_s), prepend=values_s.min()).max() > _HALF_DAY_S
    ):
        raise ValueError(f"the times of day may pass midnight; {_FIX}")
    return np.asarray(values_s)


def _dates_s(cells: Sequence[str]) -> Floats:
    """Try every date format, and refuse dates on which the formats that fit them disagree."""
    readings, unread = [], 0
    for date in _DATES:
        values = []
        for cell in cells:
            if (value_s := _read(cell, date)) is None:
                break
            values.append(value_s)
        else:
            readings.append(np.array(values) - min(values))
        unread = max(unread, len(values))
    if not readings:
        raise ValueError(f"the time {cells[unread][:40]!r} cannot be read; {_FIX}")
    if not np.array_equal(readings[0], readings[-1]):
        raise ValueError(f"{cells[0]!r} may have the day or the month first; {_FIX}")
    return np.asarray(readings[0])


def _read(cell: str, date: str) -> float | None:
    cell = re.sub(r",? +|T", " ", cell)
    for clock in _CLOCKS:
        try:
            return _unix_s(datetime.strptime(cell, date + clock))
        except ValueError:
            continue
    return None


def _unix_s(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
