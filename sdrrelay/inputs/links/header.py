"""The header of a long table, and which of its columns has which role."""

import re
from dataclasses import dataclass, field, replace

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import is_blank, value_and_unit
from sdrrelay.inputs.links.choices import ColumnChoice, TableChoices
from sdrrelay.inputs.links.gathering import TableColumn
from sdrrelay.inputs.links.headings import (
    ENDS,
    MEASURES,
    UNITS,
    ColumnHeading,
    parse_heading,
    stated_unit,
)
from sdrrelay.inputs.links.sheet import Sheet
from sdrrelay.inputs.links.table import name_key

_MOST_COLUMNS = 1000


@dataclass
class LongLayout:
    top: int  # the place in the sheet's head of the first line that is no title
    first: int  # and that of the first row
    delimiter: str
    header: list[str]  # empty cells, if the table has none
    columns: list[TableColumn] = field(default_factory=list)
    kind: str = "a long table"

    def all_of(self, *roles: str) -> list[TableColumn]:
        return [column for column in self.columns if column.role in roles]


def header_cells(line: str, delimiter: str) -> list[str]:
    """
    >>> header_cells("# tx rx rssi (dBm)", " ")
    ['tx', 'rx', 'rssi (dBm)']
    """
    if delimiter != text.WHITESPACE:
        return text.split(re.sub(r"^ *#+ *", "", line), delimiter)[:_MOST_COLUMNS]
    cells: list[str] = []
    for cell in text.split(re.sub(r"^\s*(#+|//|%+)", "", line), delimiter)[:_MOST_COLUMNS]:
        cells += [f"{cells.pop()} {cell}" if cells and cell[:1] in ("(", "[") else cell]
    return cells


def find_header(sheet: Sheet, choices: TableChoices) -> tuple[LongLayout | None, bool]:
    """The line that names a sender and a receiver, and whether measurements follow it.

    A title such as "RSSI from roof to lab" names them too, so the last such line above the first
    measurement is the header.
    """
    best, first_row, doubtful = None, len(sheet.head), None
    for index, (_, line) in enumerate(sheet.head[: text.HEADER_LINES]):
        if index >= first_row:
            break
        for delimiter in sheet.delimiters:
            layout = LongLayout(index, index + 1, delimiter, header_cells(line, delimiter))
            layout.columns = name_columns(layout.header, choices)
            if not all(map(layout.all_of, ENDS)):
                continue
            row = _first_measurement(sheet, layout)
            if row is not None and not (best and text.is_comment(line)):
                best, first_row = layout, row
                break
            is_prose = delimiter == text.WHITESPACE and len(layout.columns) < len(layout.header)
            if not is_prose and not value_and_unit([*filter(None, layout.header)][-1]):
                doubtful = max(doubtful or layout, layout, key=lambda one: len(one.columns))
    return (_with_unit_row(sheet, best, choices), True) if best else (doubtful, False)


def _first_measurement(sheet: Sheet, layout: LongLayout) -> int | None:
    places = [column.index for column in layout.all_of(*MEASURES)]
    for index, (_, line) in enumerate(sheet.head[layout.first :], layout.first):
        cells = text.split(line, layout.delimiter)
        fits = layout.delimiter != text.WHITESPACE or len(cells) == len(layout.header)
        if fits and any(value_and_unit(cells[k]) for k in places if k < len(cells)):
            return index
    return None


def _with_unit_row(sheet: Sheet, layout: LongLayout, choices: TableChoices) -> LongLayout:
    """Units may stand on a line of their own, below the headings."""
    cells = text.split(sheet.head[layout.first][1].lstrip("# "), layout.delimiter)
    units = [cell.strip("()[] ") for cell in cells + [""] * len(layout.header)]
    if any(value_and_unit(unit) for unit in units) or not any(
        stated_unit(units[column.index]) for column in layout.all_of(*MEASURES, "time", "tx_power")
    ):
        return layout
    ends = [column.index for column in layout.all_of(*ENDS)]
    header = [
        heading if k in ends or is_blank(unit) else f"{heading} ({unit})"
        for k, (heading, unit) in enumerate(zip(layout.header, units, strict=False))
    ]
    columns = name_columns(header, choices, layout.header)
    return replace(layout, first=layout.first + 1, header=header, columns=columns)


def name_columns(
    header: list[str], choices: TableChoices, names: list[str] | None = None
) -> list[TableColumn]:
    """The columns that have a role. `names` are the headings as `choices` knows them."""
    names = names or header
    chosen = [(_place(names, choice), choice) for choice in choices.given]
    columns = []
    for index, cell in enumerate(header):
        label = repr(cell[:40]) if cell else f"column {index + 1}"
        name = names[index]
        is_plain = re.fullmatch(r"[^\W\d][\w .()\[\]%-]{0,39}", name) and names.count(name) == 1
        reference, heading = name if is_plain else str(index + 1), parse_heading(cell)
        own = [choice for place, choice in chosen if place == index]
        for choice in own:
            role, unit = choice.role, choice.unit
            if not unit and role in UNITS and role != "channel":
                is_known = heading.role == role and heading.is_understood
                unit = heading.unit if is_known else stated_unit(cell)
            columns.append(TableColumn(ColumnHeading(role, unit), label, reference, index, True))
        is_settled = choices.of(heading.role or "") or (
            heading.role in MEASURES and choices.measure
        )
        if heading.role and not own and not is_settled:
            columns.append(TableColumn(heading, label, reference, index))
    return columns


def _place(header: list[str], choice: ColumnChoice) -> int | None:
    """A number counts the columns from 1. A heading may be given without its brackets."""
    if choice.column is None or parse_heading(choice.key).role is None:
        return None
    if re.fullmatch(r"[0-9]{1,4}", choice.column):
        return int(choice.column) - 1 if 0 < int(choice.column) <= len(header) else None
    for key in (str, name_key, lambda cell: name_key(re.split(r"[(\[]", cell)[0])):
        if found := [k for k, cell in enumerate(header) if key(cell) == key(choice.column)]:
            return found[0] if len(found) == 1 else None
    return None


def check_columns(sheet: Sheet, layout: LongLayout, choices: TableChoices) -> None:
    """Keep the one column for each role, and each kind of measurement. Raises `InputError`."""
    line = sheet.head[layout.top][0]
    for choice in choices.given:
        if choice.column and parse_heading(choice.key).role and not layout.all_of(choice.role):
            raise sheet.fault(
                line,
                f"{choice.key} is to be {choice.column!r}, which is not one of its columns, or is "
                f"several; choose by heading or by number from {_listed(layout.header)}",
            )
    places = [column.index for column in layout.columns]
    for column in (column for column in layout.columns if places.count(column.index) > 1):
        raise sheet.fault(line, f"{column.label} is chosen for two roles; give each its own column")
    wanted = {None: MEASURES, "loss": ("loss", "gain")}.get(choices.quantity, (choices.quantity,))
    kept = []
    for role in dict.fromkeys(column.role for column in layout.columns):
        rivals = layout.all_of(role)
        if role in MEASURES:
            rivals = [
                c for c in rivals if c.heading.is_understood and (role in wanted or c.is_chosen)
            ]
        order = [(not c.heading.is_understood, c.heading.rank) for c in rivals]
        best = [column for column, rank in zip(rivals, order, strict=True) if rank == min(order)]
        is_exclusive = role in (*ENDS, "tx_power") and best[0].heading.is_understood
        if len(best) > 1 and is_exclusive:
            raise twins(sheet, best, choices)
        kept += rivals if role == "rssi" else best if role in MEASURES else best[:1]
    if not any(column.role in MEASURES for column in kept):
        raise ask_for_columns(sheet, layout, choices)
    measures = [column for column in kept if column.role in MEASURES]
    if choices.quantity is None and all(column.heading.vague for column in measures):
        for other in layout.all_of("rssi", "snr"):
            if other.heading.is_understood or not stated_unit(layout.header[other.index]):
                continue
            fix = choices.advice(
                {f"{other.role}_{'dbm' if other.role == 'rssi' else 'db'}": other.reference},
                {measures[0].role: measures[0].reference},
            )
            raise sheet.fault(
                line,
                f"{other.label} has {other.heading.unit!r}, no unit of {other.role}, and "
                f"{measures[0].label} may be a setting or a count; {fix}",
            )
    layout.columns = kept


def twins(sheet: Sheet, columns: list[TableColumn], choices: TableChoices) -> InputError:
    role, labels = columns[0].role, " and ".join(column.label for column in columns[:2])
    fix = choices.advice(*({role: column.reference} for column in columns[:2]))
    return sheet.fault(None, f"{labels} both give the {role}; {fix}")


def ask_for_columns(sheet: Sheet, layout: LongLayout, choices: TableChoices) -> InputError:
    """Say which roles no column is known to have, and how to give them."""
    known = {end: found[0].reference for end in ENDS if (found := layout.all_of(end))}
    lacking = [end for end in ENDS if end not in known]
    example = {end: known.get(end, "COLUMN") for end in ENDS if lacking}
    measures, remark, other_fix = layout.all_of(*MEASURES), "", ""
    if not (lacking and any(column.heading.is_understood for column in measures)):
        role = choices.quantity or "rssi"
        lacking.append(choices.quantity or "measurement")
        example[f"{role}_{'dbm' if role == 'rssi' else 'db'}"] = "COLUMN"
        other_fix = " (or loss_db, gain_db, snr_db, rssi_mw), or head it rssi_dbm or path_loss_db"
        for column in [column for column in measures if not column.heading.is_understood][:1]:
            remark = f" {column.label} has {column.heading.unit!r}, no unit of {column.role}."
    return sheet.fault(
        sheet.head[layout.top][0],
        f"it is not clear which column holds the {' or the '.join(lacking)}.{remark} The columns "
        f"are {_listed(layout.header)}. With a heading or a number for COLUMN, "
        f"{choices.advice(example)}{other_fix}",
    )


def _listed(header: list[str]) -> str:
    named = [f"{k} {cell[:30]!r}" for k, cell in enumerate(header, 1) if cell]
    return ", ".join(named[:30]) + ", ..." * (len(named) > 30) or f"1 to {len(header)}"
