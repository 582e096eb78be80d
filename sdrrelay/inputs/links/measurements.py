"""Converts a table's gathered text to measurements, with their powers, times and channels."""

import re

import numpy as np

from sdrrelay.inputs.links import text, times
from sdrrelay.inputs.links.cells import CellFault, Cells, is_number
from sdrrelay.inputs.links.choices import Quantity
from sdrrelay.inputs.links.columns import TableColumn
from sdrrelay.inputs.links.gathering import Gathered
from sdrrelay.inputs.links.headings import DBUV
from sdrrelay.inputs.links.measure import read_measure
from sdrrelay.inputs.links.reading import UsedColumn
from sdrrelay.inputs.links.table import LinkTable, name_key
from sdrrelay.units import Floats

_QUANTITIES: dict[str, Quantity] = {"loss": "loss", "gain": "loss", "rssi": "rssi", "snr": "snr"}
_MOST_PLAIN_POWER_DBM = 50.0  # without a unit, a larger figure is more likely mW or percent


def table_of(gathered: Gathered, *, blanks_are_lost: bool = True) -> LinkTable:
    """Build the table. With `blanks_are_lost`, the user is warned of rows without a value.

    A matrix turns that off, because its blanks are simply links that were not measured.
    """
    reading, sheet = gathered.reading, gathered.sheet
    if (version := gathered.of("version")) and (unknown := set(version.cells) - {"", "1", "1.0"}):
        raise sheet.fault(None, f"it has format version {unknown.pop()[:20]}; upgrade sdrrelay")
    column, values_db = read_measure(gathered)
    blank = np.isnan(values_db)
    gathered.drop(blank, "without a value" if blanks_are_lost else "")
    if blank.all():
        raise sheet.fault(None, reading.with_warnings("it holds no measurement between two nodes"))
    values_db = -values_db[~blank] if column.role == "gain" else values_db[~blank]
    _note_use(gathered, column)
    quantity = _QUANTITIES[column.role]
    powers_dbm = None if quantity == "loss" else _tx_powers_dbm(gathered)
    try:
        times_s, no_times = _times_s(gathered), ""
    except (ValueError, OverflowError) as error:
        times_s, no_times = None, str(error)  # an error only if the scenario replays the times

    order = sorted(
        (node for node, name in enumerate(gathered.names) if name),
        key=lambda node: _order(gathered.names[node]),
    )
    places = np.zeros(len(gathered.names), np.int32)
    places[order] = np.arange(len(order))
    lines, senders, receivers = gathered.rows
    rows = np.argsort(lines, kind="stable")
    links = (places[senders] * len(order) + places[receivers])[rows]
    reading.nodes, reading.links = len(order), len(np.unique(links))
    reading.measurements = len(rows)
    channels = _channels(gathered)
    _note_like_names(gathered)
    return LinkTable(
        path=sheet.path,
        reading=reading,
        nodes=tuple(gathered.names[node] for node in order),
        quantity=quantity,
        links=links,
        values_db=values_db[rows],
        times_s=None if times_s is None else times_s[rows],
        no_times=no_times,
        channels=None if channels is None else channels[rows],
        tx_powers_dbm=None if powers_dbm is None else powers_dbm[rows],
        names=gathered.choices.names,
    )


def _note_like_names(gathered: Gathered) -> None:
    """Warn of names that differ only by trailing punctuation, which splits one node into two."""
    seen: dict[str, str] = {}
    for name in filter(None, gathered.names):
        if (other := seen.setdefault(name_key(name.rstrip(".,;:")), name)) != name:
            gathered.reading.guesses.append(
                f"{other[:40]!r} and {name[:40]!r} are taken as two nodes; if they are one, spell "
                "them alike"
            )
            return


def note_direction(table: LinkTable, fix: str) -> None:
    """Warn that the direction was assumed, unless every link is the same both ways."""
    senders, receivers = np.divmod(table.links, len(table.nodes))
    back = receivers * len(table.nodes) + senders
    there, again = np.lexsort((table.values_db, table.links)), np.lexsort((table.values_db, back))
    same_links = np.array_equal(table.links[there], back[again])
    if not (same_links and np.array_equal(table.values_db[there], table.values_db[again])):
        table.reading.guesses.append(
            f"it does not say which nodes send, so it was assumed that {table.reading.direction}; "
            f"for the reverse, {fix}"
        )


def _order(name: str) -> tuple[bool, str]:
    """A sort key that puts numbered nodes first, in numerical order."""
    key = name_key(name)
    return not key.isdigit(), key.zfill(20) if key.isdigit() else key


def _note_use(gathered: Gathered, column: TableColumn) -> None:
    unit = gathered.unit(column)
    gathered.reading.columns.append(UsedColumn(column.role, column.label, unit.label or None))
    if unit == DBUV:
        gathered.reading.guesses.append("its levels are voltages, which are taken as across 50 Ω")


def _tx_powers_dbm(gathered: Gathered) -> Floats | None:
    column, choices, guesses = gathered.of("tx_power"), gathered.choices, gathered.reading.guesses
    if column is None or not column.cells.search(r"\S"):
        return None
    stated = [{key: column.reference} for key in ("tx_power_dbm", "tx_power_mw")]
    fix = choices.advice(*stated, {"tx_power": "off"})
    if not column.heading.is_understood:
        cause = f"{column.label} has {column.heading.unit!r}, which is not a unit of power"
        if column.is_chosen:
            raise gathered.sheet.fault(None, f"{cause}; {fix}")
        guesses.append(f"{cause}, so it was not used; to say what it is, {fix}")
        return None
    try:
        powers_dbm = gathered.numbers(column)
        is_bare = not column.heading.unit and not column.cells.search("[a-zA-Z]")
        most_dbm = _MOST_PLAIN_POWER_DBM if is_bare else 200.0
        plausible = (powers_dbm >= -200.0) & (powers_dbm <= most_dbm)
        if not plausible.all():
            row = int(plausible.argmin())
            cell = column.cells[row]
            raise CellFault(
                row, f"{cell[:40]!r} is not a transmit power in {gathered.unit(column).label}"
            )
    except CellFault as fault:
        raise gathered.sheet.fault(*gathered.explain(fault, f"correct it, or {fix}")) from None
    _note_use(gathered, column)
    given_dbm = choices.tx_power_dbm
    if given_dbm is not None and np.abs(powers_dbm - given_dbm).max() > 0.05:
        guesses.append(
            f"the transmit power was taken from {column.label}, and not from the {given_dbm:g} dBm "
            f"that you gave; to use yours, {choices.advice({'tx_power': 'off'})}"
        )
    return powers_dbm


def _times_s(gathered: Gathered) -> Floats:
    """The rows' times. Raises `ValueError` with the reason if they are missing or ambiguous."""
    date, advice = gathered.of("date"), gathered.choices.advice
    column = gathered.of("time") or date
    if column is None:
        raise ValueError(f"no time column was found; to name one, {advice({'time_s': 'COLUMN'})}")
    cells = column.cells
    first = next(iter(cells))
    if column is date or not is_number(first):
        if date and column is not date and re.match(r"\d+:", first):  # a time of day
            cells = Cells.of(map(" ".join, zip(date.cells, cells, strict=True)))
        times_s = times.from_dates(cells)
        gathered.reading.columns.append(UsedColumn("time", column.label))
        return times_s
    fix = advice({"time_s": column.reference}, {"time_ms": column.reference})
    if not column.heading.is_understood:
        raise ValueError(
            f"{column.label} has {column.heading.unit!r}, which is not a unit of time; {fix}"
        )
    try:
        values_s = gathered.numbers(column)
    except CellFault as fault:
        line, cause = gathered.explain(fault, "correct it")
        raise ValueError(f"the time on line {line} cannot be read: {cause}") from None
    has_unit = bool(column.heading.unit or cells.search(r"[a-df-zA-DF-Z]"))
    try:
        times_s = times.from_numbers(values_s, has_unit=has_unit)
    except ValueError as error:
        fix = advice({"time_s": column.reference}, {"time_days": column.reference})
        raise ValueError(error if "; " in str(error) else f"{error}; {fix}") from None
    is_unix = not has_unit and values_s.min() > times_s.min()
    unit = "Unix time" if is_unix else gathered.unit(column).label
    gathered.reading.columns.append(UsedColumn("time", column.label, unit))
    return times_s


def _channels(gathered: Gathered) -> Floats | None:
    if (column := gathered.of("channel")) is None:
        return None
    gathered.reading.columns.append(UsedColumn("channel", column.label))
    known = {cell: text.number_or_nan(cell) for cell in set(column.cells)}
    return np.fromiter(map(known.__getitem__, column.cells), float)
