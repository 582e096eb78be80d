"""A column of times, in seconds from the start of the relay phase."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from sdrrelay.inputs.links.text import number
from sdrrelay.units import Floats

_DATES = (
    "%d.%m.%Y",
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%Y-%m-%d",
    "%d %b %Y",
    "%b %d %Y",
    "%d-%b-%Y",
)
_CLOCKS = (" %H:%M:%S", " %H:%M:%S.%f", " %H:%M", " %I:%M:%S %p", " %I:%M %p", "")
_IN_SECONDS = re.compile(r"(?<=\d)\s*(s|sec)$", re.IGNORECASE)
_FIX = "write seconds under the heading time_s, or dates as 2025-03-11 14:30:00"


def to_seconds(cells: Sequence[str], unit_s: float | None) -> Floats:
    """Seconds stay as they are; dates and Unix times count from the earliest.

    Raises `ValueError`, with the reason, if the column cannot be read without a guess.
    """
    distinct = list(dict.fromkeys(cells))
    try:
        values = _numbers_s(distinct, unit_s)
    except ValueError:
        values = _dates_s(distinct)
        values -= values.min()
    else:
        if unit_s is None and 30_000 < values.min() <= values.max() < 70_000:
            raise ValueError(f"{distinct[0]!r} may be seconds or a spreadsheet's days; {_FIX}")
    known = dict(zip(distinct, values.tolist(), strict=True))
    return np.array([known[cell] for cell in cells])


def _numbers_s(cells: Sequence[str], unit_s: float | None) -> Floats:
    if unit_s in (None, 1.0) and all(_IN_SECONDS.search(cell) for cell in cells):
        cells, unit_s = [_IN_SECONDS.sub("", cell) for cell in cells], 1.0
    values = np.array([number(cell) for cell in cells], float)
    if not (np.abs(values) < 1e20).all():
        raise ValueError
    if unit_s is None:
        # Unix times in seconds have ten digits; three more each for ms, µs and ns.
        unit_s = 1e-3 ** sum(values.min() > limit for limit in (1e11, 1e14, 1e17))
    if values.min() * unit_s > 1e8:
        values -= values.min()
    return np.asarray(values * unit_s)


def _dates_s(cells: Sequence[str]) -> Floats:
    try:
        return np.array([_unix_s(datetime.fromisoformat(cell)) for cell in cells])
    except ValueError:
        pass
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
