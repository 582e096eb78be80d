"""Reads the `results.csv` of an earlier campaign, for an expectation's `stored` key."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.inputs.parsing.convert import parse_number
from sdrrelay.inputs.parsing.reader import decode_text
from sdrrelay.output.cells import csv_cell
from sdrrelay.results.summary import Status

MAX_STORED_BYTES = 200_000_000

Label = tuple[object, ...]
Earlier = dict[Label, dict[object, float]]
"""An earlier campaign's values of one figure, by point and by repeat."""


def label_of(values: Iterable[object]) -> Label:
    """Swept values in a form that is the same whether typed, resolved or read from CSV.

    >>> label_of(["-30", "true", "paper"]) == label_of([-30.0, True, "paper"])
    True
    """
    label: list[object] = []
    for text in (csv_cell(value).strip().removeprefix("'") for value in values):
        number = parse_number({"true": "1", "false": "0"}.get(text.lower(), text))
        label.append(text if number is None else number)
    return tuple(label)


def read_stored(path: Path, keys: Sequence[str], figure: str) -> Earlier:
    """The figure of each complete run, by point and repeat."""
    path = path / "results.csv" if path.is_dir() else path
    try:
        if path.stat().st_size > MAX_STORED_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_STORED_BYTES / 1e6:g} MB")
        text = decode_text(path.read_bytes()).lstrip("\r\n")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    columns = [*keys, "repeat", "status", figure]
    stored: Earlier = {}
    unended_line = text.count("\n") + 1  # a last line without a line feed may be cut short
    try:
        header = [name.strip().lower() for name in next(reader, [])]
        if absent := [name for name in columns if name.lower() not in header]:
            raise ValueError(f"no column {', '.join(absent)}; name this sweep's results.csv")
        indexes = [header.index(name.lower()) for name in columns]
        for cells in (cells for cells in reader if any(map(str.strip, cells))):
            is_cut = len(cells) < len(header) and reader.line_num == unended_line
            if is_cut or len(cells) <= max(indexes) or any(cells[len(header) :]):
                raise ValueError(f"{len(cells)} cells under {len(header)} headings; store it anew")
            _add(stored, [cells[index].strip() for index in indexes], figure)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}:{reader.line_num}: {error}") from None
    return stored


def _add(stored: Earlier, cells: list[str], figure: str) -> None:
    *values, repeat_text, status, text = cells
    if status and status.lower() not in tuple(Status):
        raise ValueError(f"status is {status!r}; write complete, failed or radio_lost")
    if status.lower() != Status.COMPLETE or not text:
        return
    repeat, value = parse_number(repeat_text), parse_number(text)
    if repeat is None or value is None or not math.isfinite(value):
        name, bad = ("repeat", repeat_text) if repeat is None else (figure, text)
        raise ValueError(f"{name} is {bad!r}; write a plain number, with a decimal point")
    point = stored.setdefault(label_of(values), {})
    if repeat in point:
        raise ValueError(f"a second row for repeat {repeat} of this point; is it the same sweep?")
    point[repeat] = value
