"""The look of the tables that commands print."""

from typing import Any

from rich import box
from rich.table import Column, Table


def figure_table(*columns: str | Column, **style: Any) -> Table:
    """A column that is given by its heading alone holds figures, and is aligned to the right."""
    aligned = (Column(c, justify="right") if isinstance(c, str) else c for c in columns)
    return Table(*aligned, box=box.SIMPLE_HEAD, pad_edge=False, **style)
