"""Which column holds the measurement, and whether its values can be what its heading says."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from sdrrelay.inputs.links.cells import CellFault, Cells
from sdrrelay.inputs.links.gathering import Gathered, TableColumn
from sdrrelay.inputs.links.header import twins
from sdrrelay.inputs.links.headings import MEASURES, ColumnUnit
from sdrrelay.inputs.links.table import name_key
from sdrrelay.inputs.links.titles import LEAST_SNR_DB
from sdrrelay.units import Floats

_PLAUSIBLE = {
    "rssi": (-math.inf, -1e-9, "an RSSI in dBm is negative"),
    "loss": (1e-9, math.inf, "a path loss in dB is positive"),
    "gain": (-math.inf, -1e-9, "a path gain in dB is negative"),
    "snr": (-math.inf, 150.0, "an SNR in dB is under 150"),
}
_LEAST_PLAIN_LOSS_DB = 15.0  # antennas a wavelength apart lose 22 dB, so less may count packets
_LEAST_RSSI_DBM = -200.0  # far below the thermal noise in 1 Hz
_AGREEMENT_DB = 3.0  # about the accuracy of a radio's RSSI


@dataclass(frozen=True, eq=False)
class Measured:
    column: TableColumn
    values_db: Floats  # NaN for a blank
    units: list[ColumnUnit]


def choose_measure(gathered: Gathered) -> tuple[Measured, Measured | None]:
    """The most direct measurement, and beside a loss the one that could replace it."""
    columns = [column for column in gathered.columns if column.role in MEASURES]
    columns = [column for column in columns if column.cells.search(r"[0-9]")] or columns
    first, *others = sorted(columns, key=_preference)
    if others and _preference(others[0]) == _preference(first):
        raise twins(gathered.sheet, [first, others[0]], gathered.choices)
    for other in others:
        if (
            other.role == "rssi"
            and other.heading.vague
            and first.role != "loss"
            and not gathered.of("tx_power")
        ):
            gathered.reading.guesses.append(
                f"{other.label} is not used; if it is the power that was sent, "
                + gathered.choices.advice({"tx_power": other.reference})
            )
    rivals = [other for other in others if first.heading.vague or not other.heading.vague]
    if first.role != "loss" or not rivals:
        return _read(gathered, first), None
    if rivals[0].role == "loss":
        raise twins(gathered.sheet, [first, rivals[0]], gathered.choices)
    try:
        rival = Measured(rivals[0], *gathered.numbers(rivals[0]))
    except CellFault:
        rival = Measured(rivals[0], np.full(gathered.rows.shape[1], np.nan), [])
    return _read(gathered, first), rival


def _preference(column: TableColumn) -> tuple[bool, int, bool, int]:
    """Beside another measure, a plain "loss" counts packets, and a "gain" is a setting."""
    is_last = column.heading.vague and (column.role != "loss" or _is_plain_loss(column))
    return is_last, MEASURES.index(column.role), column.heading.vague, column.heading.rank


def _is_plain_loss(column: TableColumn) -> bool:
    return column.heading.vague and not column.heading.unit and "loss" in column.label.lower()


def _read(gathered: Gathered, column: TableColumn) -> Measured:
    units, choices = gathered.of("unit"), gathered.choices
    if blank := choices.column("blank"):
        keys = {name_key(spelling) for spelling in blank.split("|")}
        is_blank = cache(lambda cell: name_key(cell) in keys)
        column.cells = Cells.of("" if is_blank(cell) else cell for cell in column.cells)
    if units is not None and units.index == column.index + 1:
        pairs = zip(column.cells, units.cells, strict=True)
        column.cells = Cells.of(cell + unit * cell[-1:].isdigit() for cell, unit in pairs)
    try:
        return Measured(column, *gathered.numbers(column))
    except CellFault as fault:
        advice = choices.advice({"blank": column.cells[fault.row][:40]})
        fix = f"correct it or, if it stands for no measurement, {advice}"
        raise gathered.sheet.fault(*gathered.explain(fault, fix)) from None


def check_values(gathered: Gathered, measured: Measured) -> None:
    column, values_db, advice = measured.column, measured.values_db, gathered.choices.advice
    low_db, high_db, rule = _PLAUSIBLE[column.role]
    for row in np.flatnonzero((values_db < low_db) | (values_db > high_db))[:1]:
        line, sender, receiver = gathered.rows[:, row].tolist()
        fitting = ("rssi_dbm", "gain_db") if values_db[row] < 0 else ("loss_db", "snr_db")
        others = [{key: column.reference} for key in fitting if column.role not in key]
        fix = advice({"blank": column.cells[row][:40]}, *others * bool(values_db[row]))
        raise gathered.sheet.fault(
            line,
            f"{gathered.names[sender]} to {gathered.names[receiver]} is {values_db[row]:g}, but "
            f"{rule}; leave the cell blank if nothing was heard, or {fix}",
        )
    heard_db = values_db[np.isfinite(values_db)]
    if column.is_chosen or gathered.choices.quantity or not len(heard_db):
        return
    is_bare = _is_plain_loss(column) and not column.cells.search("(?i)db")
    if column.role == "loss" and is_bare and heard_db.min() < _LEAST_PLAIN_LOSS_DB:
        raise gathered.sheet.fault(
            None,
            f"{column.label} has no unit and falls to {heard_db.min():g}, so it may count lost "
            f"packets; if it is a path loss, {advice({'loss_db': column.reference})}",
        )
    if column.role == "rssi" and heard_db.max() < _LEAST_RSSI_DBM:
        raise gathered.sheet.fault(
            None,
            f"all of {column.label} is weaker than any receiver hears; write it in dBm, and not "
            "in tenths or hundredths of one",
        )
    if column.role == "snr" and np.median(heard_db) < LEAST_SNR_DB:
        fix = advice({"rssi_dbm": column.reference}, {"snr_db": column.reference})
        raise gathered.sheet.fault(
            None, f"{column.label} lies around {np.median(heard_db):g}, as an RSSI would; {fix}"
        )
    if column.role == "rssi" and column.heading.vague:
        gathered.reading.guesses.append(
            f"{column.label} is taken as what was received; to confirm that, "
            + advice({"rssi": column.reference})
        )


def check_agreement(
    gathered: Gathered, loss: Measured, rival: Measured, sent_dbm: Floats | float | None
) -> None:
    """A path loss and an RSSI add up to the power sent. An attenuator's setting need not."""
    if rival.column.role == "gain":
        sent_dbm = 0.0
    with np.errstate(invalid="ignore"):
        sums_db = loss.values_db + rival.values_db - (0.0 if sent_dbm is None else sent_dbm)
    sums_db = sums_db[np.isfinite(sums_db)]
    is_rssi, is_vague = rival.column.role != "snr", loss.column.heading.vague
    is_constant = np.nanmin(loss.values_db) == np.nanmax(loss.values_db)
    spread_db, offset_db = (sums_db.std(), abs(sums_db.mean())) if len(sums_db) else (0.0, 0.0)
    is_offset = is_rssi and sent_dbm is not None and offset_db > _AGREEMENT_DB
    is_confirmed = is_rssi and sent_dbm is not None and not is_offset and spread_db < 0.5
    fix = gathered.choices.advice(*({m.column.role: m.column.reference} for m in (rival, loss)))
    labels = f"{loss.column.label} and {rival.column.label}"
    if (spread_db > _AGREEMENT_DB and (is_rssi or is_vague)) or (
        is_vague and (is_offset or (is_constant and not is_confirmed))
    ):
        setting = ", and the first is constant like a setting" * bool(is_constant)
        raise gathered.sheet.fault(None, f"{labels} give different path losses{setting}; {fix}")
    if is_offset:
        gathered.reading.guesses.append(
            f"{labels} give path losses {offset_db:.1f} dB apart, and the first is used; to "
            f"choose, {fix}"
        )
