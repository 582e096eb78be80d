"""Stores a column's cells, and converts them to numbers."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, compress, islice
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.headings import ColumnUnit
from sdrrelay.units import Floats

BLOCK_ROWS = 20_000  # rows that are processed at once
# A number, and the unit that follows it.
_VALUE = re.compile(r"([+-]?(?:inf(?:inity)?|[0-9.,']*[0-9][.,]?(?:e[+-]?[0-9]+)?))([^\W\d]*|%)")
# A number with thousands separators. The groups are its whole part, the separator and its decimals.
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([.,'])[0-9]{3}(?:\2[0-9]{3})*)((?!\2)[.,][0-9]*)?")
# A number such as 1,500, whose one mark could be a decimal mark or a thousands separator.
_DOUBTFUL = re.compile(r"(?m)^[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9.,]|[eE][0-9+-])")
_PLAIN = re.compile(r"[0-9.eE+\n-]*")
_SURE_MARK = re.compile(  # a mark that can only be decimal, as in 0,500 or 1,5 or 1.500,000
    r"(?m)^[+-]?(?:0|[0-9]{4,})?([.,])[0-9]|([.,])(?:[0-9]{1,2}(?![0-9])|[0-9]{4})"
    r"|\.[0-9]{3}(,)[0-9]|,[0-9]{3}(\.)[0-9]"
)


class CellFault(ValueError):
    """A cell cannot be read. `row` is its index in the column."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


@dataclass
class Cells:
    """A column's cells. They are joined into long strings, which takes a tenth of the memory."""

    blocks: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, cells: Iterable[str]) -> Self:
        made, rest = cls(), iter(cells)
        while block := list(islice(rest, BLOCK_ROWS)):
            made.extend(block)
        return made

    def __getitem__(self, row: int) -> str:
        return next(islice(self, row, None))

    def extend(self, cells: Iterable[str]) -> None:
        if cells := list(cells):
            self.blocks.append("\n".join(cells))

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block.split("\n") for block in self.blocks)

    def only(self, wanted: NDArray[np.bool_]) -> "Cells":
        if wanted.all():
            return self
        kept, start = Cells(), 0
        for block in self.blocks:
            cells = block.split("\n")
            kept.extend(compress(cells, wanted[start : start + len(cells)].tolist()))
            start += len(cells)
        return kept

    def search(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        return next(filter(None, (re.search(pattern, block) for block in self.blocks)), None)


def value_and_unit(cell: str) -> tuple[str, str] | None:
    """A number's digits and the unit after them, or None if the cell is no number.

    >>> value_and_unit("−1,5 dBµV"), value_and_unit("2 %"), value_and_unit("a1")
    (('-1,5', 'dbuv'), ('2', 'percent'), None)
    """
    found = _VALUE.fullmatch(text.squeezed(cell))
    return (found[1], found[2].replace("μ", "u").replace("%", "percent")) if found else None


def is_blank(cell: str) -> bool:
    return text.squeezed(cell) in text.BLANKS


def is_number(cell: str) -> bool:
    return value_and_unit(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell can stand in a column of measurements: it is a number or a blank."""
    return is_blank(cell) or is_number(cell)


def plain_value(cell: str) -> float:
    """The number without its unit, or NaN."""
    found = value_and_unit(cell)
    return text.number_or_nan(found[0]) if found else math.nan


def unit_of(cells: Cells, units: Mapping[str, ColumnUnit], stated: str) -> ColumnUnit:
    """A column has one unit: its heading's, or else that of its first number."""
    _, spelling = next(filter(None, map(value_and_unit, cells)), ("", ""))
    return units.get(stated or spelling, units[""])


def doubtful_number(cells: Cells) -> str | None:
    """The first number, such as 1,500, whose mark could separate decimals or thousands."""
    found = cells.search(_DOUBTFUL)
    return found[0] if found else None


def decimal_marks(cells: Cells) -> set[str]:
    """The marks, of "." and ",", that some cell uses unmistakably as a decimal mark."""
    return {"".join(found) for block in cells.blocks for found in _SURE_MARK.findall(block)}


def read_numbers(
    cells: Cells, units: Mapping[str, ColumnUnit], stated: str, decimal_mark: str | None
) -> Floats:
    """The values in dB, dBm or seconds, with NaN for a blank. Raises `CellFault`.

    `stated` is the heading's unit. Without a `decimal_mark`, both 1,500 and 1.500 are 1.5.
    """
    unit = unit_of(cells, units, stated)

    def read(cell: str) -> float:
        if is_blank(cell):
            return math.nan
        digits, spelling = value_and_unit(cell) or ("", "")
        if units.get(spelling or stated) != unit:
            raise ValueError(f"{cell[:40]!r} is not a number in {unit.label}")
        grouped = _GROUPED.fullmatch(digits)
        doubt = _DOUBTFUL.fullmatch(digits)
        if grouped and not (doubt and decimal_mark in (None, doubt[1])):
            digits = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
        try:
            value = float(digits.replace(",", "."))
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a number") from None
        if unit.db_per_decade and value < 0:
            raise ValueError(f"{cell[:40]!r} is negative, but a level in {unit.label} cannot be")
        return value

    is_plain = unit == units[stated] and not unit.db_per_decade and decimal_mark != ","
    parts: list[Floats] = []
    for block in cells.blocks:
        listed = block.split("\n")
        if is_plain and _PLAIN.fullmatch(block):
            with suppress(ValueError):  # a blank or a bad cell, which the slow path below handles
                parts.append(np.array(listed, float))
                continue
        known = dict.fromkeys(listed, 0.0)
        for cell in known:
            try:
                known[cell] = read(cell)
            except ValueError as error:
                raise CellFault(sum(map(len, parts)) + listed.index(cell), str(error)) from None
        parts.append(np.array([known[cell] for cell in listed]))
    return unit.convert(np.concatenate([np.empty(0), *parts]))
