"""A report of how a table was read and what was left out, which every job shows to the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

_LINES_SHOWN = 5
_COLUMNS_SHOWN = 8


@dataclass
class LeftOut:
    why: str  # a phrase that follows a count, such as "without a value"
    is_data: bool  # false for titles and comments, which need no warning
    noun: str
    count: int = 0
    lines: list[int] = field(default_factory=list)  # the first few

    def __str__(self) -> str:
        more = ", ..." if self.count > len(self.lines) == _LINES_SHOWN else ""
        word = "lines" if len(self.lines) > 1 else "line"
        lines = f"{word} {', '.join(map(str, self.lines))}{more}"
        return f"{_counted(self.count, self.noun)} {self.why} ({lines})"


@dataclass(frozen=True)
class UsedColumn:
    role: str
    column: str
    unit: str | None = None


@dataclass
class LinkReading:
    """The reader fills this in as it goes."""

    source: str  # the file's name, and the sheet's
    layout: str = ""
    direction: str = ""
    columns: list[UsedColumn] = field(default_factory=list)
    unused_columns: list[str] = field(default_factory=list)
    nodes: int = 0
    links: int = 0
    measurements: int = 0
    left_out: list[LeftOut] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)  # assumptions, each with how to override it

    def leave_out(
        self,
        why: str,
        lines: Sequence[int] | NDArray[np.int32],
        *,
        is_data: bool = True,
        noun: str = "row",
    ) -> None:
        if len(lines) == 0:
            return
        entry = next(
            (entry for entry in self.left_out if (entry.why, entry.is_data) == (why, is_data)), None
        )
        if entry is None:
            entry = LeftOut(why, is_data, noun if is_data else "line")
            self.left_out.append(entry)
        entry.count += len(lines)
        if len(entry.lines) < _LINES_SHOWN:
            entry.lines = sorted({*entry.lines, *map(int, lines[:100])})[:_LINES_SHOWN]

    @property
    def summary(self) -> str:
        """What was read, and from which columns. Lost data and assumptions are in `warnings`."""
        used = ", ".join(
            f"{c.role} from {c.column}" + (f" in {c.unit}" if c.unit else "")
            for c in self.columns
            if c.role not in ("sender", "receiver")
        )
        counts = (_counted(self.nodes, "node"), _counted(self.links, "link"))
        text = (
            f"Read {self.source} as {self.layout}: {', '.join(counts)}, "
            f"{_counted(self.measurements, 'measurement')}; {self.direction}; {used}."
        )
        unused = [repr(name[:40]) for name in self.unused_columns[:_COLUMNS_SHOWN]]
        if more := len(self.unused_columns) - len(unused):
            unused.append(f"{more} more")
        if unused:
            text += f" Columns not used: {', '.join(unused)}."
        if passed := [str(entry) for entry in self.left_out if not entry.is_data]:
            text += f" Passed over: {'; '.join(passed)}."
        return text

    @property
    def lost(self) -> str:
        """A description of the data that was left out; empty if there was none."""
        return "; ".join(str(entry) for entry in self.left_out if entry.is_data)

    @property
    def warnings(self) -> list[str]:
        lost = [f"Left out of {self.source}: {self.lost}."] if self.lost else []
        return [*lost, *(f"{self.source}: {guess}." for guess in self.guesses)]

    def with_warnings(self, message: str) -> str:
        """An error message followed by the warnings, since one of them may be its cause."""
        return ". ".join([message, *(warning.rstrip(".") for warning in self.warnings)])


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
