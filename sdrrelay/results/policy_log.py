"""`policy.csv`: the rows that a user's policy logs, under columns of its own choosing."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from sdrrelay.errors import RunError
from sdrrelay.files import drafting, open_log
from sdrrelay.network.records import PolicyRecord
from sdrrelay.output.cells import csv_cell

POLICY_FILE = "policy.csv"

_MOST_COLUMNS = 1000  # each new column means rewriting the whole file


class PolicyLog:
    """The file is created with its first row. After every flush, all rows have all the columns."""

    def __init__(self, folder: Path, *, is_two_way: bool) -> None:
        self._path = folder / POLICY_FILE
        self._fixed = ["time_s", "frame", "node"] + (["direction"] if is_two_way else [])
        self._own: dict[str, None] = {}  # the policy's columns, in the order of first use
        self._file: TextIO | None = None

    def add(self, record: PolicyRecord) -> None:
        file = self._file
        if file is None or not record.columns.keys() <= self._own.keys():
            file = self._widen(record.columns)
        fixed = (f"{record.time_s:.9f}", record.frame, record.node, record.direction)
        own = [csv_cell(record.columns.get(name)) for name in self._own]
        csv.writer(file).writerow([*fixed[: len(self._fixed)], *own])

    def flush(self) -> None:
        if self._file is not None and not self._file.closed:
            self._file.flush()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _widen(self, names: Iterable[str]) -> TextIO:
        """Rewrite the file with any new columns, which are empty in the earlier rows."""
        own = self._own | dict.fromkeys(names)
        if len(own) > _MOST_COLUMNS:
            raise RunError(
                f"the policy logs more than {_MOST_COLUMNS} columns; give `self.log` the same "
                "names each time, and put what varies in their values"
            )
        self.close()
        header, blanks = list(self._fixed), [""] * (len(own) - len(self._own))
        for name in own:
            while name in header:
                name = f"policy_{name}"
            header.append(name)
        with drafting(self._path) as draft, open_log(draft) as wider:
            writer = csv.writer(wider)
            writer.writerow(map(csv_cell, header))
            if self._file is not None:
                with self._path.open(encoding="utf-8", newline="") as earlier:
                    next(rows := csv.reader(earlier))
                    writer.writerows(row + blanks for row in rows)
        self._own, self._file = own, open_log(self._path, append=True)
        return self._file
