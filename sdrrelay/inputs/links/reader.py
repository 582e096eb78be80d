"""Reading a file of measured links.

1. `sheet` or `workbook` checks the file's size, and gives its lines.
2. `layout` finds where the table begins, its delimiter, and whether it is a matrix.
3. `long_table` or `matrix` gathers a sender, a receiver and the cells of each measurement.
   A heading is a role and a unit (`headings`), and each role gets one column (`columns`). Where
   there are no headings, the titles say what the values are (`titles`) and who sends (`direction`).
4. `measurements` turns the cells into decibels and seconds, and checks that they are possible.

No step goes back on an earlier one. Where a step can go two ways, it raises an `InputError` that
offers the settings of `columns` (`choices`) for each. Every line that gives no measurement is
counted in the `LinkReading`, which is shown to the user.
"""

import hashlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.inputs.links.choices import Quantity, TableChoices, parse_choices
from sdrrelay.inputs.links.layout import MATRIX, find_layout
from sdrrelay.inputs.links.long_table import read_long_table
from sdrrelay.inputs.links.matrix import read_matrix
from sdrrelay.inputs.links.sheet import MAX_TEXT_BYTES, oversized, text_sheet
from sdrrelay.inputs.links.table import LinkTable
from sdrrelay.inputs.links.workbook import is_workbook, workbook_sheets


def read_links(
    path: Path,
    quantity: Quantity | None = None,
    columns: Mapping[str, str | None] | None = None,
    *,
    tx_power_dbm: float | None = None,
    by_flags: bool = False,
) -> LinkTable:
    """Read a table of links, or raise `InputError` with the cause or the open question.

    The arguments are those of `channel.links`. With `by_flags`, advice names `route`'s flags.
    """
    choices = TableChoices(parse_choices(columns or {}), quantity, tx_power_dbm, by_flags)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file; name the table of links")
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise oversized(path, f"{MAX_TEXT_BYTES // 10**6} MB")
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").digest()
        return _read(path, digest, choices)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


@lru_cache(maxsize=2)  # a job asks several times
def _read(path: Path, _digest: bytes, choices: TableChoices) -> LinkTable:
    layouts, questions = [], []
    for sheet in workbook_sheets(path, choices) if is_workbook(path) else [text_sheet(path)]:
        try:
            if sheet.head:
                layouts.append(find_layout(sheet, choices))
        except InputError as question:  # a workbook's other sheets may hold anything
            questions.append(question)
    if not layouts:
        raise questions[0] if questions else InputError(f"{path} is empty")
    if len(layouts) > 1:
        fix = choices.advice(*({"sheet": layout.sheet.name or ""} for layout in layouts[:5]))
        raise InputError(f"{path} has tables of links on {len(layouts)} sheets; {fix}")
    read = read_matrix if layouts[0].kind == MATRIX else read_long_table
    return read(layouts[0], choices)
