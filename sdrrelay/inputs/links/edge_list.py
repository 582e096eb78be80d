"""Lists of links without headings: three columns, TOSSIM's gain lines, or columns by number."""

import re

from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import is_blank, value_and_unit
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.gathering import TableColumn
from sdrrelay.inputs.links.header import LongLayout, header_cells, name_columns
from sdrrelay.inputs.links.headings import ENDS, MEASURES, ColumnHeading, parse_heading
from sdrrelay.inputs.links.sheet import Sheet
from sdrrelay.inputs.links.table import name_key

EDGE_LIST, TOSSIM = "a list without headings", "a TOSSIM gain file"
_SPACED_NAME = re.compile(r"^\S+ [^\t|]+[\t|].*[\t|]")  # where tabs or bars part the cells


def find_numbered_columns(sheet: Sheet, choices: TableChoices) -> LongLayout | None:
    """The table in which the user has given both ends and the measurement by number."""
    given = [*map(choices.column, ENDS), choices.measure and choices.measure.column]
    if not all(column and column.isdecimal() and 0 < int(column) < 1000 for column in given):
        return None
    places = [int(column or 0) - 1 for column in given]
    for index, (_, line) in enumerate(sheet.head[: text.HEADER_LINES]):
        for delimiter in sheet.delimiters:
            cells = text.split(line, delimiter)
            if len(cells) <= max(places) or text.is_comment(line):
                continue
            if value_and_unit(cells[places[2]]) or (
                is_blank(cells[places[2]]) and all(cells[k] for k in places[:2])
            ):
                above = header_cells(sheet.head[index - 1][1], delimiter) if index else []
                if len(above) == len(cells) and all(above[k] for k in places):
                    return LongLayout(
                        index - 1, index, delimiter, above, name_columns(above, choices)
                    )
                header = [""] * len(cells)
                columns = name_columns(header, choices)
                return LongLayout(index, index, delimiter, header, columns, EDGE_LIST)
    return None


def find_edge_list(sheet: Sheet, choices: TableChoices) -> LongLayout | None:
    """Rows of two names and a number. Its value has no role yet, unless it is TOSSIM's gain."""
    for index, (_, line) in enumerate(sheet.head[: text.HEADER_LINES]):
        for delimiter in sheet.delimiters:
            cells = text.split(line, delimiter)
            filled = [k for k, cell in enumerate(cells) if cell]
            if len(filled) not in (3, 4) or filled[-1] - filled[0] >= len(filled):
                continue
            if delimiter == text.WHITESPACE and _SPACED_NAME.search(line):
                continue
            is_tossim = len(filled) == 4 and cells[filled[0]].lower() == "gain"
            start = filled[is_tossim]
            if text.is_comment(line) or not _is_link(cells[start:]):
                continue
            rows = [row[start:] for _, row in text.rows(sheet.head[index:], delimiter)]
            above = sheet.head[index - 1][1] if index else ""
            if is_tossim or _is_list(rows, above, delimiter, start, choices):
                return _layout(index, delimiter, start, is_tossim, choices)
    return None


def _layout(
    index: int, delimiter: str, start: int, is_tossim: bool, choices: TableChoices
) -> LongLayout:
    header = [""] * (start + 3)
    columns = name_columns(header, choices)
    free = [k for k in range(start, start + 3) if all(column.index != k for column in columns)]
    roles = {"measure" if column.role in MEASURES else column.role for column in columns}
    for role, k in zip((r for r in (*ENDS, "measure") if r not in roles), free, strict=False):
        heading = ColumnHeading(role if role in ENDS else "gain" if is_tossim else None)
        columns.append(TableColumn(heading, f"column {k + 1}", str(k + 1), k))
    return LongLayout(index, index, delimiter, header, columns, TOSSIM if is_tossim else EDGE_LIST)


def _is_link(cells: list[str]) -> bool:
    if len(cells) < 3 or any(cells[3:]) or not (is_blank(cells[2]) or value_and_unit(cells[2])):
        return False
    names = [name_key(cell) for cell in cells[:2]]
    is_level = [name[:1] in "-−" or text.number_or_nan(name) % 1 > 0 for name in names]
    if any(re.search(r"[|;\t]|[0-9] [-−0-9]", cell) for cell in cells[:2]):
        return False  # it was split at its decimal commas
    return not any(is_level) and not {*names} & {"nan", "inf", "na", "n/a"}


def _holds_values(line: str) -> bool:
    """Whether this is a row of some other table, whose last rows only look like a list."""
    splits = ([*filter(None, text.split(line, mark))] for mark in text.DELIMITERS)
    return not text.is_comment(line) and any(
        len(cells) > 2 and 2 * sum(bool(value_and_unit(cell)) for cell in cells) > len(cells)
        for cells in splits
    )


def _is_list(
    rows: list[list[str]], above: str, delimiter: str, start: int, choices: TableChoices
) -> bool:
    links = [row for row in rows if _is_link(row)]
    if 2 * len(links) <= len(rows) or _holds_values(above):
        return False
    if choices.column("sender") or choices.column("receiver"):
        return all((choices.column(end) or "1").isdecimal() for end in ENDS)
    before = header_cells(above, delimiter)[start:]
    # Headings that are not understood may put the receiver first.
    may_be_headings = not text.is_comment(above) or any(
        parse_heading(c).role in ENDS for c in before
    )
    if may_be_headings and len([*filter(None, before)]) == 3:
        return False
    if len(rows) <= 4:  # a matrix of two named nodes, or of three without names
        names = [row[0] for row in rows[-2:] if row]
        if names in ([*filter(None, cells)][-2:] for cells in (before, *rows[-3:-2])):
            return False
        if len(rows) > 2 and len({"".join(row[k : k + 1]) for k, row in enumerate(rows[-3:])}) == 1:
            return False
    # Numbers that are only ever in one column may be times, and not names.
    senders, receivers = ({name_key(row[k]) for row in links} for k in (0, 1))
    numeric = {name[0].isdigit() for name in senders | receivers}
    is_star = len(senders) == len(numeric) == 1
    return bool(senders & receivers) or numeric == {False} or is_star
