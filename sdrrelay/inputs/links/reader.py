"""Reads a file of measured links.

The file is either a long table, with one row for each measurement, or a matrix, with one row and
one column for each node. In a long table each column has a *role*, such as sender, RSSI or time.
Sender and receiver are called the *ends*, and path loss, path gain, RSSI and SNR the *measures*.

1. `sheet` or `workbook` checks the file's size, and supplies its lines.
2. `layout` finds where the table begins, its delimiter, and whether it is a matrix.
3. `long_table` or `matrix` collects the sender, the receiver and the cells of each measurement.
   `headings` splits each heading into a role and a unit, and `columns` picks one column per role.
   A table without headings is explained by the lines above it, its *titles*: `titles` finds which
   measure it holds, and `direction` whether its rows or its columns are the senders.
4. `measurements` converts the cells to decibels and seconds, and checks that they are plausible.

No step revises an earlier one. Where the file is ambiguous, the step raises an `InputError` that
offers one setting of `columns` for each possible reading (see `choices`). Every line that yields no
measurement is counted in the `LinkReading`, which is shown to the user.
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
from sdrrelay.option_names import SCENARIO_KEYS, OptionNames


def read_links(
    path: Path,
    quantity: Quantity | None = None,
    columns: Mapping[str, str | None] | None = None,
    *,
    tx_power_dbm: float | None = None,
    names: OptionNames = SCENARIO_KEYS,
) -> LinkTable:
    """Read a table of links, or raise `InputError` if it is faulty or ambiguous.

    The arguments are those of `channel.links`. Messages call the options by these `names`.
    """
    choices = TableChoices(parse_choices(columns or {}), quantity, tx_power_dbm, names)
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


@lru_cache(maxsize=2)  # one job reads the file several times; the digest notices a change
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
