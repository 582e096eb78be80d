"""Chooses the column that holds the measurement, and checks that its values are plausible."""

import math
from functools import cache

import numpy as np

from sdrrelay.inputs.links.cells import CellFault, Cells
from sdrrelay.inputs.links.columns import TableColumn, duplicate_role
from sdrrelay.inputs.links.gathering import Gathered
from sdrrelay.inputs.links.headings import MEASURES
from sdrrelay.inputs.links.table import name_key
from sdrrelay.inputs.links.titles import LEAST_SNR_DB
from sdrrelay.units import Floats

_PLAUSIBLE = {
    "rssi": (-math.inf, -1e-9, "an RSSI in dBm is negative"),
    "loss": (1e-9, math.inf, "a path loss in dB is positive"),
    "gain": (-math.inf, -1e-9, "a path gain in dB is negative"),
    "snr": (-math.inf, 150.0, "an SNR in dB is under 150"),
}
_LEAST_PLAIN_LOSS_DB = 15.0  # antennas a wavelength apart lose 22 dB; less may be a packet count
_LEAST_RSSI_DBM = -200.0  # far below the thermal noise in 1 Hz
_AGREEMENT_DB = 3.0  # about the accuracy of a radio's RSSI


def read_measure(gathered: Gathered) -> tuple[TableColumn, Floats]:
    """The column with the most direct measurement, and its values, with NaN for a blank."""
    columns = [column for column in gathered.columns if column.role in MEASURES]
    columns = [column for column in columns if column.cells.search(r"[0-9]")] or columns
    column, *others = sorted(columns, key=_preference)
    if others and _preference(others[0]) == _preference(column):
        raise duplicate_role(gathered.sheet, column, others[0], gathered.choices)
    values_db = _values_db(gathered, column)
    rivals = [other for other in others if not _is_setting(other)]
    if (
        column.role == "loss"
        and rivals
        and not _is_path_loss(gathered, column, values_db, rivals[0])
    ):
        fix = gathered.choices.advice(*({c.role: c.reference} for c in (rivals[0], column)))
        raise gathered.sheet.fault(
            None,
            f"{column.label} does not agree with {rivals[0].label}, so it may be a setting and "
            f"not a path loss; {fix}",
        )
    _check_range(gathered, column, values_db)
    if not column.is_chosen and not gathered.choices.quantity and np.isfinite(values_db).any():
        _check_meaning(gathered, column, values_db[np.isfinite(values_db)])
    return column, values_db


def _preference(column: TableColumn) -> tuple[object, ...]:
    """A sort key. A bare "loss" may count packets and "gain" may be a setting, so both are last."""
    is_last = _is_plain_loss(column) or (column.heading.vague and column.role != "loss")
    return is_last, MEASURES.index(column.role), column.heading.rank


def _is_setting(column: TableColumn) -> bool:
    """Whether a column looks like an equipment setting: a vague heading and no negative value."""
    is_in_db = column.heading.unit in ("", "db", "dbm")
    is_vague = column.heading.vague and column.role != "loss"
    return is_vague and is_in_db and not column.cells.search("[-−][0-9]")


def _is_plain_loss(column: TableColumn) -> bool:
    """Whether the heading is just "loss" without a unit, which could also mean packet loss."""
    return column.heading.vague and not column.heading.unit and "loss" in column.label.lower()


def _values_db(gathered: Gathered, column: TableColumn) -> Floats:
    if blank := gathered.choices.column("blank"):
        keys = {name_key(spelling) for spelling in blank.split("|")}
        is_blank = cache(lambda cell: name_key(cell) in keys)
        column.cells = Cells.of("" if is_blank(cell) else cell for cell in column.cells)
    try:
        return gathered.numbers(column)
    except CellFault as fault:
        advice = gathered.choices.advice({"blank": column.cells[fault.row][:40]})
        fix = f"correct it or, if it stands for no measurement, {advice}"
        raise gathered.sheet.fault(*gathered.explain(fault, fix)) from None


def _is_path_loss(
    gathered: Gathered, loss: TableColumn, losses_db: Floats, level: TableColumn
) -> bool:
    """Whether a loss column agrees with the column of received levels beside it.

    A true path loss plus the received level is the transmit power, so the sum is steady. That need
    not hold for an attenuator's setting. A vague heading must meet stricter tests.
    """
    has_one_power = level.role == "rssi" and not gathered.of("tx_power")
    try:
        with np.errstate(invalid="ignore"):
            sums_db = losses_db + gathered.numbers(level)
    except CellFault:
        return not loss.heading.vague
    sums_db = sums_db[np.isfinite(sums_db)]
    is_steady = len(sums_db) == 0 or bool(sums_db.std() <= _AGREEMENT_DB)
    if not loss.heading.vague or len(sums_db) == 0:
        return is_steady or not has_one_power
    varies = bool(np.nanmin(losses_db) < np.nanmax(losses_db))
    sent_dbm = gathered.choices.tx_power_dbm
    if not has_one_power or sent_dbm is None:
        return is_steady and varies
    is_sent = abs(sums_db.mean() - sent_dbm) <= _AGREEMENT_DB
    return is_steady and is_sent and (varies or np.ptp(sums_db) == 0)


def _check_range(gathered: Gathered, column: TableColumn, values_db: Floats) -> None:
    low_db, high_db, rule = _PLAUSIBLE[column.role]
    outside = (values_db < low_db) | (values_db > high_db)
    if not outside.any():
        return
    row = int(outside.argmax())
    line, sender, receiver = gathered.rows[:, row].tolist()
    fitting = ("rssi_dbm", "gain_db") if values_db[row] < 0 else ("loss_db", "snr_db")
    others = [
        {key: column.reference} for key in fitting if column.role not in key and values_db[row]
    ]
    fix = gathered.choices.advice({"blank": column.cells[row][:40]}, *others)
    raise gathered.sheet.fault(
        line,
        f"{gathered.names[sender]} to {gathered.names[receiver]} is {values_db[row]:g}, but "
        f"{rule}; leave the cell blank if nothing was heard, or {fix}",
    )


def _check_meaning(gathered: Gathered, column: TableColumn, heard_db: Floats) -> None:
    """Refuse a column whose values suggest a different quantity from its heading."""
    advice, reference = gathered.choices.advice, column.reference
    is_bare = _is_plain_loss(column) and not column.cells.search("(?i)db")
    if is_bare and heard_db.min() < _LEAST_PLAIN_LOSS_DB:
        raise gathered.sheet.fault(
            None,
            f"{column.label} has no unit and is as low as {heard_db.min():g}, so it may count "
            f"lost packets; if it is a path loss, {advice({'loss_db': reference})}",
        )
    if column.role == "rssi" and heard_db.max() < _LEAST_RSSI_DBM:
        raise gathered.sheet.fault(
            None,
            f"every value of {column.label} is weaker than any receiver can hear; write the values "
            "in dBm, and not in tenths or hundredths of a dBm",
        )
    if column.role == "snr" and np.median(heard_db) < LEAST_SNR_DB:
        fix = advice({"rssi_dbm": reference}, {"snr_db": reference})
        raise gathered.sheet.fault(
            None,
            f"{column.label} is around {np.median(heard_db):g}, which looks like an RSSI; {fix}",
        )
