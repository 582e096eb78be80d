"""A column's cells, and the numbers that they hold."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, islice
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.headings import ColumnUnit
from sdrrelay.units import Floats

BLOCK_ROWS = 20_000  # so many are handled at once
_VALUE = re.compile(r"([+-]?(?:inf(?:inity)?|[0-9.,']*[0-9][.,]?(?:e[+-]?[0-9]+)?))(\D*)")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([.,'])[0-9]{3}(?:\2[0-9]{3})*)((?!\2)[.,][0-9]*)?")
_DOUBTFUL = re.compile(r"(?m)^[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9.,]|[eE][0-9+-])")
_PLAIN = re.compile(r"[0-9.eE+\n-]*")
_OTHER_MARK = {".": ",", ",": "."}


class CellFault(ValueError):
    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


@dataclass
class Cells:
    """They are kept in long joined strings, which take a tenth of the memory of single ones."""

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
            kept.extend(compress(cells, wanted[start : (start := start + len(cells))].tolist()))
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


def read_numbers(
    cells: Cells, units: Mapping[str, ColumnUnit], stated: str, decimal_mark: Callable[[], str]
) -> tuple[Floats, list[ColumnUnit]]:
    """The values in dB, dBm or seconds, with NaN for a blank, and the units that they had.

    `stated` is the heading's unit, with which any unit in a cell must agree. Raises `CellFault`.
    """
    usual = units[stated]
    seen: dict[ColumnUnit, None] = {}
    bare: dict[bool, str] = {}  # a cell without a unit, and one in another than the usual unit

    def read(cell: str) -> float:
        if is_blank(cell):
            return math.nan
        digits, spelling = value_and_unit(cell) or ("", "")
        unit = units.get(spelling) if spelling else usual
        if unit is None or (stated and unit != usual):
            raise ValueError(f"{cell[:40]!r} is not a number in {usual.label}")
        if not spelling or unit != usual:
            bare[not spelling] = cell
        if len(bare) == 2:
            raise ValueError(f"{bare[True][:40]!r} has no unit, though {bare[False][:40]!r} has")
        seen[unit] = None
        # No level is a thousand decibels, so there a lone mark is the decimal one.
        doubt = _DOUBTFUL.fullmatch(digits)
        grouped = _GROUPED.fullmatch(digits)
        if grouped and not (doubt and (unit.in_db or doubt[1] == decimal_mark())):
            digits = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
        try:
            value = float(digits.replace(",", "."))
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a number") from None
        if unit.db_per_decade and value < 0:
            raise ValueError(f"{cell[:40]!r} is negative, which no level in {unit.label} is")
        return float(unit.convert(np.array(value)))

    parts: list[Floats] = []
    for block in cells.blocks:
        listed = block.split("\n")
        if _PLAIN.fullmatch(block) and False not in bare:
            try:
                if usual.in_db or not _DOUBTFUL.search(block) or decimal_mark() == ".":
                    values = usual.convert(np.array(listed, float))
                    if not np.isnan(values).any():
                        parts.append(values)
                        seen[usual], bare[True] = None, listed[0]
                        continue
            except ValueError:
                pass  # the careful way finds the blank or the fault
        known = dict.fromkeys(listed, 0.0)
        for cell in known:
            try:
                known[cell] = read(cell)
            except ValueError as error:
                raise CellFault(sum(map(len, parts)) + listed.index(cell), str(error)) from None
        parts.append(np.array([known[cell] for cell in listed]))
    return np.concatenate([np.empty(0), *parts]), list(seen) or [usual]


def decimal_mark_of(
    cells: Cells, levels: Sequence[Cells], delimiter: str, choices: TableChoices
) -> str:
    """The mark in a column that holds a cell such as 1,500, or `ValueError` if nothing tells.

    The column's other cells tell first, and then the file's `levels` in decibels.
    """
    if chosen := choices.column("decimal"):
        return "." if chosen == "point" else ","
    own = {mark for mark in ".," if cells.search(_sure_decimals(mark))}
    shown = own or {m for m in ".," for other in levels if other.search(rf"[0-9]\{m}[0-9]")}
    if len(shown) == 1:
        return shown.pop()
    doubt = cells.search(_DOUBTFUL)
    mark = doubt[1] if doubt else "."
    # Whoever pads 1.500 with zeros also pads 500, unless the mark separates thousands.
    is_grouped = cells.search(r"(?m)^[1-9][0-9]{0,2}$") and cells.search(r"(?m)[.,][0-9]{2}0$")
    if not shown and mark == "." and delimiter != ";" and not is_grouped:
        return "."
    if not shown and mark == delimiter == "," and is_grouped:
        return "."
    fix = choices.advice({"decimal": "point"}, {"decimal": "comma"})
    raise ValueError(f"{doubt[0] if doubt else 'a number'!r} may have decimals or thousands; {fix}")


def _sure_decimals(mark: str) -> str:
    own, other = re.escape(mark), re.escape(_OTHER_MARK[mark])
    return (
        rf"(?m)^[+-]?(?:0|[0-9]{{4,}})?{own}[0-9]|{own}(?:[0-9]{{1,2}}(?![0-9])|[0-9]{{4}})"
        rf"|{other}[0-9]{{3}}[.,][0-9]"
    )
