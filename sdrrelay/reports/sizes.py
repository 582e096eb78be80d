"""The size of an exported figure, as users give it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sdrrelay.errors import InputError

NAMED_WIDTHS_IN = {"column": 3.5, "page": 7.16}  # of the IEEE's two-column journals

_INCHES_PER_UNIT = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72}
_SMALLEST_IN, _LARGEST_IN = 1.0, 20.0
_LENGTH = rf"\s*(\d*\.?\d+)\s*({'|'.join(_INCHES_PER_UNIT)})?\s*"
_FORMS = "write column, page, a width such as 88mm, or a width and a height such as 3.5x2.4in"


class Size(NamedTuple):
    width_in: float
    height_in: float | None = None  # None lets each figure choose its own height

    def __str__(self) -> str:
        height = "wide" if self.height_in is None else f"by {self.height_in:.3g} in"
        return f"{self.width_in:.3g} in {height}"


def parse_size(size: str | float | Sequence[float]) -> Size:
    """Numbers without a unit are inches.

    >>> parse_size("column"), parse_size("127 x 25.4 mm") == parse_size((5, 1))
    (Size(width_in=3.5, height_in=None), True)
    """
    is_pair = isinstance(size, Sequence) and not isinstance(size, str)
    text = "x".join(map(str, size)) if is_pair else str(size)  # type: ignore[arg-type]
    if width_in := NAMED_WIDTHS_IN.get(text.strip().lower()):
        return Size(width_in)
    if not (found := re.fullmatch(f"{_LENGTH}(?:[x×]{_LENGTH})?", text.lower())):
        raise InputError(f"{size!r} is not a size; {_FORMS}")
    width, width_unit, height, height_unit = found.groups()
    sides_in = [
        round(float(length) * _INCHES_PER_UNIT[unit or "in"], 9)
        for length, unit in (
            (width, width_unit or height_unit),
            (height, height_unit or width_unit),
        )
        if length
    ]
    if not all(_SMALLEST_IN <= side_in <= _LARGEST_IN for side_in in sides_in):
        raise InputError(
            f"the size {size!r} is {Size(*sides_in)}; give each side from {_SMALLEST_IN:g} to "
            f"{_LARGEST_IN:g} in, and add the unit if it is cm, mm or pt"
        )
    return Size(*sides_in)
