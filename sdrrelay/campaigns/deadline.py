"""Parses the time that `sdrrelay campaign --until` is given."""

import re
from contextlib import suppress
from datetime import datetime, time, timedelta

from sdrrelay.errors import InputError

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def seconds_until(until: str | datetime, now: datetime) -> float:
    """Seconds from `now` (local time) to a time of day, a date and time, or a span's end.

    >>> night = datetime(2030, 1, 15, 22, 0)
    >>> [seconds_until(text, night) / 3600 for text in ("6:30", "2030-01-15 23:00", "90m")]
    [8.5, 1.0, 1.5]
    """
    if isinstance(until, str):
        if span := re.fullmatch(r"\+?([0-9]{1,9}(?:\.[0-9]+)?) ?(s|m|min|h|d)", until.strip()):
            return float(span[1]) * _SECONDS[span[2]]
        until = _moment(until.strip(), now)
    left_s = until.timestamp() - now.timestamp()
    if left_s <= 0.0:
        raise InputError(f"--until {until} is in the past; give a later time")
    return left_s


def _moment(text: str, now: datetime) -> datetime:
    with suppress(ValueError):
        if re.fullmatch(r"[0-9]{1,2}(:[0-9]{2}){1,2}", text):
            hour, _, rest = text.partition(":")
            today = datetime.combine(now, time.fromisoformat(f"{hour:0>2}:{rest}"))
            return today if today > now else today + timedelta(days=1)
        if (moment := datetime.fromisoformat(text)).year > 1970:
            return moment
    raise InputError(
        f"--until {text!r} is not a time; write 06:30, '2030-01-31 06:30', or a span such as 8h"
    )
