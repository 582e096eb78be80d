"""Finding a matrix among the first lines of a sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sdrrelay.inputs.links import text
from sdrrelay.inputs.links.cells import is_blank, value_and_unit
from sdrrelay.inputs.links.choices import TableChoices
from sdrrelay.inputs.links.direction import AXES
from sdrrelay.inputs.links.headings import ENDS, parse_heading
from sdrrelay.inputs.links.sheet import Sheet
from sdrrelay.inputs.links.table import name_key
from sdrrelay.inputs.links.text import Line

_SAMPLE_ROWS = 8


@dataclass(frozen=True)
class MatrixLayout:
    top: int  # the place in the sheet's head of the first line that is no title
    delimiter: str
    names: list[str] | None = None  # of the rows and columns, if the rows do not begin with theirs
    has_header: bool = True


def find_named_matrix(sheet: Sheet) -> MatrixLayout | None:
    """One in which a line lists the nodes that begin the rows below."""
    for index, (_, heading) in enumerate(sheet.head[: text.HEADER_LINES]):
        for delimiter in sheet.delimiters:
            if _is_header(text.split(heading, delimiter), sheet.head[index + 1 :], delimiter):
                return MatrixLayout(index, delimiter)
    return None


def find_other_matrix(sheet: Sheet, choices: TableChoices) -> MatrixLayout | None:
    """A square of numbers, or a matrix whose rows and columns are said to name different nodes."""
    is_said = any((choices.column(end) or "").lower() in AXES for end in ENDS)
    for index, (_, first) in enumerate(sheet.head[: text.HEADER_LINES]):
        for delimiter in sheet.delimiters:
            cells = text.split(first, delimiter)
            if len(cells) < 2 or text.is_comment(first):
                continue
            if _are_values(cells) and (layout := _square(sheet, index, delimiter, len(cells))):
                return layout
            roles = {parse_heading(word).role for word in re.split(r"[\W_]+", cells[0])}
            for _, row in text.rows(sheet.head[index + 1 : index + 2], delimiter):
                fits = len(row) == len(cells) and row[0] and _are_values(row[1:]) and all(cells[1:])
                if fits and (is_said or roles >= set(ENDS)):
                    return MatrixLayout(index, delimiter)
    return None


def _is_header(header: list[str], body: Sequence[Line], delimiter: str) -> bool:
    listed = [name_key(cell) for cell in header if cell]
    names = set(listed)
    if len(listed) < 2 or len(set(listed[1:])) < len(listed[1:]):
        return False
    if any(re.fullmatch(r"-[0-9.,]+", name) for name in names):
        return False
    firsts = []
    for _, row in text.records(body[:_SAMPLE_ROWS], delimiter):
        first = name_key(next(filter(None, text.split(row, delimiter)), ""))
        if not text.is_comment(row) or (first in names and first != "#"):
            firsts.append(first)
    found = [first for first in firsts if first in names]
    if len(set(found)) < max(len(found), 2) or 2 * len(found) <= len(firsts):
        return False
    # A symmetric matrix without names also repeats its first line down its first column.
    values = [text.number_or_nan(cell) for cell in header]
    return not (_are_values(header) and values[0] == 0.0 and not any(v <= 20.0 for v in values[1:]))


def _are_values(cells: Sequence[str]) -> bool:
    return all(is_blank(cell) or value_and_unit(cell) for cell in cells)


def _square(sheet: Sheet, index: int, delimiter: str, size: int) -> MatrixLayout | None:
    """Its nodes are 0, 1, 2, ..., unless the line above names them."""
    rows = list(text.rows(sheet.head[index:], delimiter))
    if any(len(cells) != size or not _are_values(cells) for _, cells in rows):
        return None
    diagonal = {text.squeezed(cells[k]) for k, (_, cells) in enumerate(rows[:size])}
    is_counted = sum(1 for _ in text.rows(sheet.below(index), delimiter)) == size
    # A few rows of a long table without headings are a square too.
    if not is_counted or (size < 6 and len(diagonal - text.BLANKS - {"0", "0.0", "inf"}) > 1):
        return None
    above = text.split(sheet.head[index - 1][1].lstrip("# "), delimiter) if index else []
    is_named = len(set(above)) == len(above) == size and not any(c[:1] in "-" for c in above)
    if is_named and (delimiter != text.WHITESPACE or all(map(str.isdecimal, above))):
        return MatrixLayout(index - 1, delimiter, above)
    if len(above) == size and _are_values(above) and not text.is_comment(sheet.head[index - 1][1]):
        return None
    return MatrixLayout(index, delimiter, [str(node) for node in range(size)], has_header=False)
