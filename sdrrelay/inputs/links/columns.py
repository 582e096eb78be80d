"""Which of a long table's columns has which role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from sdrrelay.errors import InputError
from sdrrelay.inputs.links.cells import Cells, is_blank
from sdrrelay.inputs.links.choices import ColumnChoice, TableChoices
from sdrrelay.inputs.links.headings import (
    ENDS,
    MEASURES,
    ColumnHeading,
    parse_heading,
    stated_unit,
    words,
)
from sdrrelay.inputs.links.sheet import Sheet
from sdrrelay.inputs.links.table import name_key


@dataclass
class TableColumn:
    heading: ColumnHeading
    label: str  # what messages call it
    reference: str  # what `columns` calls it
    index: int = 0
    is_chosen: bool = False
    is_numbered: bool = False  # chosen by its number
    cells: Cells = field(default_factory=Cells)

    @property
    def role(self) -> str:
        return self.heading.role or ""


def name_columns(
    header: list[str], choices: TableChoices, units: Sequence[str] = ()
) -> list[TableColumn]:
    """The columns that the user or a heading gives a role. `units` stand below the headings."""
    chosen = [(_place(header, choice), choice) for choice in choices.given]
    columns = []
    for index, cell in enumerate(header):
        label = repr(cell[:40]) if cell else f"column {index + 1}"
        is_plain = re.fullmatch(r"[^\W\d][\w .()\[\]%-]{0,39}", cell) and header.count(cell) == 1
        reference = cell if is_plain else str(index + 1)
        heading, below = parse_heading(cell), units[index] if index < len(units) else ""
        if not is_blank(below) and heading.role not in ENDS and words(below) != [heading.unit]:
            heading = parse_heading(cell := f"{cell} ({below})")
        own = [choice for place, choice in chosen if place == index]
        for choice in own:
            unit = choice.unit
            if not unit and choice.role in (*MEASURES, "tx_power", "time"):
                is_known = heading.role == choice.role and heading.is_understood
                unit = heading.unit if is_known else stated_unit(cell)
            said, is_numbered = ColumnHeading(choice.role, unit), str(choice.column).isdecimal()
            columns.append(TableColumn(said, label, reference, index, True, is_numbered))
        is_taken = choices.of(heading.role or "") or (heading.role in MEASURES and choices.measure)
        if heading.role and not own and not is_taken:
            columns.append(TableColumn(heading, label, reference, index))
    return columns


def _place(header: list[str], choice: ColumnChoice) -> int | None:
    """A number counts the columns from 1. A heading may be given without its brackets."""
    if not choice.names_a_column or choice.column is None:
        return None
    if re.fullmatch(r"[0-9]{1,4}", choice.column):
        return int(choice.column) - 1
    for key in (str, name_key, lambda cell: name_key(re.split(r"[(\[]", cell)[0])):
        if found := [k for k, cell in enumerate(header) if key(cell) == key(choice.column)]:
            return found[0] if len(found) == 1 else None
    return None


def has_a_link(columns: list[TableColumn]) -> bool:
    roles = {column.role for column in columns}
    return roles >= set(ENDS) and not roles.isdisjoint(MEASURES)


def settle_columns(
    sheet: Sheet, line: int, header: list[str], columns: list[TableColumn], choices: TableChoices
) -> list[TableColumn]:
    """One column for each role, and all that may be the measurement. Raises `InputError`."""
    for choice in choices.given:
        if choice.names_a_column and all(column.role != choice.role for column in columns):
            raise sheet.fault(
                line,
                f"{choice.key} is to be {choice.column!r}, which is not one of its columns, or is "
                f"several; choose by heading or by number from {_listed(header)}",
            )
    wanted = {None: MEASURES, "loss": ("loss", "gain")}.get(choices.quantity, (choices.quantity,))
    kept: list[TableColumn] = []
    for column in sorted(columns, key=lambda column: column.heading.rank):
        if sum(other.index == column.index for other in columns) > 1:
            raise sheet.fault(line, f"{column.label} is chosen for two roles; give each its own")
        better = next((other for other in kept if other.role == column.role), None)
        if column.role in MEASURES:
            if column.heading.is_understood and (column.role in wanted or column.is_chosen):
                kept.append(column)
        elif better is None:
            kept.append(column)
        elif column.role in (*ENDS, "tx_power") and better.heading.rank == column.heading.rank:
            raise twins(sheet, better, column, choices)
    # Beside an RSSI in an unknown unit, a vague "attenuation" is more likely a setting.
    unknown = [c for c in columns if c.role in ("rssi", "snr") and not c.heading.is_understood]
    is_vague = all(column.heading.vague for column in kept if column.role in MEASURES)
    if not has_a_link(kept):
        raise _question(sheet, line, header, columns, choices)
    if is_vague and not choices.quantity and any(stated_unit(header[c.index]) for c in unknown):
        raise _question(sheet, line, header, columns, choices)
    return kept


def twins(sheet: Sheet, one: TableColumn, other: TableColumn, choices: TableChoices) -> InputError:
    fix = choices.advice({one.role: one.reference}, {other.role: other.reference})
    return sheet.fault(None, f"{one.label} and {other.label} both give the {one.role}; {fix}")


def _question(
    sheet: Sheet, line: int, header: list[str], columns: list[TableColumn], choices: TableChoices
) -> InputError:
    """Say which roles no column is known to have, and how to give them."""
    known = {column.role: column.reference for column in columns}
    lacking = [end for end in ENDS if end not in known]
    example = {end: known.get(end, "COLUMN") for end in ENDS if lacking}
    measures = [column for column in columns if column.role in MEASURES]
    cause = more = ""
    if not lacking or not any(column.heading.is_understood for column in measures):
        role = choices.quantity or "rssi"
        lacking.append(choices.quantity or "measurement")
        example[f"{role}_{'dbm' if role == 'rssi' else 'db'}"] = "COLUMN"
        more = " (or loss_db, gain_db, snr_db, rssi_mw), or head it rssi_dbm or path_loss_db"
        if odd := next((column for column in measures if not column.heading.is_understood), None):
            cause = f" {odd.label} has {odd.heading.unit!r}, no unit of {odd.role}."
    if all(column.index == 0 for column in columns) and all(header[1:]):
        more += f". If it is a matrix, {choices.advice({'sender': 'rows'})}"
    return sheet.fault(
        line,
        f"it is not clear which column holds the {' or the '.join(lacking)}.{cause} The columns "
        f"are {_listed(header)}. With a heading or a number for COLUMN, "
        f"{choices.advice(example)}{more}",
    )


def _listed(header: list[str]) -> str:
    named = [f"{k} {cell[:30]!r}" for k, cell in enumerate(header, 1) if cell]
    return ", ".join(named[:30]) + ", ..." * (len(named) > 30) or f"1 to {len(header)}"
