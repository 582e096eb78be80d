"""Assigns roles, such as sender or RSSI, to the columns of a long table."""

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
    label: str  # the column's name in messages
    reference: str  # the heading or number that selects it in `columns`
    index: int = 0
    is_chosen: bool = False  # the user gave it its role
    is_numbered: bool = False  # the user chose it by its number, not by its heading
    cells: Cells = field(default_factory=Cells)

    @property
    def role(self) -> str:
        return self.heading.role or ""


def name_columns(
    header: list[str], choices: TableChoices, units: Sequence[str] = ()
) -> list[TableColumn]:
    """The columns that get a role from the user or from their heading.

    `units` is the row of units under the header, if there is one.
    """
    chosen = [(_place(header, choice), choice) for choice in choices.given]
    columns = []
    for index, cell in enumerate(header):
        label = repr(cell[:40]) if cell else f"column {index + 1}"
        is_plain = re.fullmatch(r"[^\W\d][\w .()\[\]%-]{0,39}", cell) and header.count(cell) == 1
        reference = cell if is_plain else str(index + 1)
        heading = parse_heading(cell)
        below = units[index] if index < len(units) else ""
        if not is_blank(below) and heading.role not in ENDS and words(below) != [heading.unit]:
            cell = f"{cell} ({below})"
            heading = parse_heading(cell)
        own = [choice for place, choice in chosen if place == index]
        for choice in own:
            unit = choice.unit
            if not unit and choice.role in (*MEASURES, "tx_power", "time"):
                is_known = heading.role == choice.role and heading.is_understood
                unit = heading.unit if is_known else stated_unit(cell)
            columns.append(
                TableColumn(
                    ColumnHeading(choice.role, unit),
                    label,
                    reference,
                    index,
                    is_chosen=True,
                    is_numbered=str(choice.column).isdecimal(),
                )
            )
        is_taken = choices.of(heading.role or "") or (heading.role in MEASURES and choices.measure)
        if heading.role and not own and not is_taken:
            columns.append(TableColumn(heading, label, reference, index))
    return columns


def _place(header: list[str], choice: ColumnChoice) -> int | None:
    """The index of the column that a choice names, or None if there is not exactly one.

    A number counts the columns from 1. A heading is matched exactly, then regardless of case and
    spaces, and then without its part in brackets.
    """
    if not choice.names_a_column or choice.column is None:
        return None
    if re.fullmatch(r"[0-9]{1,4}", choice.column):
        return int(choice.column) - 1
    for key in (str, name_key, lambda cell: name_key(re.split(r"[(\[]", cell)[0])):
        if found := [k for k, cell in enumerate(header) if key(cell) == key(choice.column)]:
            return found[0] if len(found) == 1 else None
    return None


def has_a_link(columns: list[TableColumn]) -> bool:
    """Whether the columns include a sender, a receiver and a measurement."""
    roles = {column.role for column in columns}
    return roles >= set(ENDS) and not roles.isdisjoint(MEASURES)


def settle_columns(
    sheet: Sheet, line: int, header: list[str], columns: list[TableColumn], choices: TableChoices
) -> list[TableColumn]:
    """Keep the best column for each role, and every candidate for the measurement.

    `measure.py` chooses among those candidates once their values are known. Raises `InputError` if
    a role is missing or ambiguous.
    """
    for choice in choices.given:
        if choice.names_a_column and all(column.role != choice.role for column in columns):
            raise sheet.fault(
                line,
                f"{choice.key} is set to {choice.column!r}, but no column, or more than one, has "
                f"that name; give a heading or a number from {_listed(header)}",
            )
    wanted: Sequence[str] = (choices.quantity,) if choices.quantity else MEASURES
    if choices.quantity == "loss":
        wanted = ("loss", "gain")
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
            raise duplicate_role(sheet, better, column, choices)
    # If the table has an RSSI or SNR in an unknown unit, a vague heading such as "attenuation" is
    # probably an equipment setting. Ask, and do not fall back on that column.
    unknown = [c for c in columns if c.role in ("rssi", "snr") and not c.heading.is_understood]
    is_vague = all(column.heading.vague for column in kept if column.role in MEASURES)
    if not has_a_link(kept):
        raise _missing_roles(sheet, line, header, columns, choices)
    if is_vague and not choices.quantity and any(stated_unit(header[c.index]) for c in unknown):
        raise _missing_roles(sheet, line, header, columns, choices)
    return kept


def duplicate_role(
    sheet: Sheet, one: TableColumn, other: TableColumn, choices: TableChoices
) -> InputError:
    fix = choices.advice({one.role: one.reference}, {other.role: other.reference})
    return sheet.fault(None, f"{one.label} and {other.label} both give the {one.role}; {fix}")


def _missing_roles(
    sheet: Sheet, line: int, header: list[str], columns: list[TableColumn], choices: TableChoices
) -> InputError:
    """The error for roles that no column is known to have, with the setting that assigns them."""
    known = {column.role: column.reference for column in columns}
    lacking = [end for end in ENDS if end not in known]
    example = {end: known.get(end, "COLUMN") for end in ENDS if lacking}
    measures = [column for column in columns if column.role in MEASURES]
    cause = more = ""
    if not lacking or not any(column.heading.is_understood for column in measures):
        role = choices.quantity or "rssi"
        lacking.append(choices.quantity or "measurement")
        example[f"{role}_{'dbm' if role == 'rssi' else 'db'}"] = "COLUMN"
        more = (
            ". Other measurements are loss_db, gain_db, snr_db and rssi_mw. You can also change "
            "the column's heading to rssi_dbm or path_loss_db"
        )
        if odd := next((column for column in measures if not column.heading.is_understood), None):
            cause = f" {odd.label} has {odd.heading.unit!r}, which is not a unit of {odd.role}."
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
    if len(named) > 30:
        named[30:] = ["..."]
    return ", ".join(named) or f"1 to {len(header)}"
