"""Makes users' text safe to put in a CSV cell, or on one line of a terminal or a plot."""

import csv
import io
from collections.abc import Mapping, Sequence

Row = Mapping[str, object]


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def first_few(items: Sequence[str], most: int, advice: str = "") -> list[str]:
    """The first `most` items. If there are more, a last entry counts them and adds `advice`.

    >>> first_few("abcd", 2), first_few("ab", 2)
    (['a', 'b', 'and 2 more'], ['a', 'b'])
    """
    left_out = len(items) - most
    return [*items[:most], f"and {left_out} more{advice}"] if left_out > 0 else list(items)


def csv_text(rows: Sequence[Row], first: Sequence[str] = (), last: Sequence[str] = ()) -> str:
    """The rows as CSV, with every column that any row has. `first` and `last` order the columns."""
    names = dict.fromkeys([*first, *(name for row in rows for name in row)])
    columns = [*(name for name in names if name not in last), *last]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(csv_cell, columns))
    writer.writerows([csv_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def csv_cell(value: object) -> str:
    """A value as text that no spreadsheet takes for a formula.

    >>> [csv_cell(value) for value in ("=1+1", -30.0, None, True)]
    ["'=1+1", '-30.0', '', '1']
    """
    if isinstance(value, str):
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
