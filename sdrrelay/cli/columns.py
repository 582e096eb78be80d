"""The look of the tables that commands print."""

from typing import Any

from rich import box
from rich.table import Column, Table

from sdrrelay.output.streams import one_line


class _FigureTable(Table):
    def add_row(self, *cells: Any, **style: Any) -> None:
        super().add_row(*(one_line(c) if isinstance(c, str) else c for c in cells), **style)


def figure_table(*columns: str | Column, **style: Any) -> Table:
    """A table in which a column given as a plain string holds numbers, aligned to the right."""
    aligned = (Column(c, justify="right") if isinstance(c, str) else c for c in columns)
    return _FigureTable(
        *aligned, box=box.SIMPLE_HEAD, pad_edge=False, caption_justify="left", **style
    )
