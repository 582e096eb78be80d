"""Tables with a row per measurement. A k7 trace is one, under a line of JSON."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.inputs.links import text, times
from sdrrelay.inputs.links.table import Collector, LinkTable, Quantity
from sdrrelay.inputs.links.text import Line

_HEADINGS = {
    "sender": "tx sender src source from transmitter",
    "receiver": "rx receiver dst dest destination to target",
    "loss": "loss pathloss pl attenuation",
    "rssi": "rssi rss rxpower receivedpower prx signal signalstrength rsrp",
    "snr": "snr esn0",
    "time": "time t timestamp datetime elapsed elapsedtime unixtime epoch",
    "date": "date",
    "channel": "channel ch chan",
    "power": "txpower transmitpower ptx",
    "version": "formatversion",
}
_ROLES = {heading: role for role, headings in _HEADINGS.items() for heading in headings.split()}
_UNITS_S = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNITS_S |= {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_FILLERS = {"db", "dbm", "mean", "avg", "average", "median", "node", "id", "name", "utc"}
_FILLERS |= {"addr", "address", "mac", "value"}
_QUANTITIES: tuple[Quantity, ...] = ("loss", "rssi", "snr")  # the most direct first


def _role(heading: str) -> str | None:
    kept = [word for word in text.words(heading) if word not in _FILLERS]
    if kept and kept[-1] in _UNITS_S and _ROLES.get("".join(kept[:-1])) == "time":
        return "time"
    return _ROLES.get("".join(kept))


def read_long_table(
    path: Path, lines: Sequence[Line], quantity: Quantity | None
) -> LinkTable | None:
    """None if no line near the top has headings for a sender and a receiver."""
    incomplete = None
    for index, (line, heading) in enumerate(lines[: text.HEADER_LINES]):
        for delimiter in text.DELIMITERS:
            header = text.split(heading[:10_000].lstrip("# "), delimiter)
            roles = [_role(cell) for cell in header]
            if "sender" not in roles or "receiver" not in roles:
                continue
            found = [name for name in _QUANTITIES if name in roles and quantity in (None, name)]
            if found[1:] and "loss" in (cell.lower() for cell in header):
                found.remove("loss")  # beside an RSSI or SNR, a plain "loss" counts packets
            if found:
                for role in ("sender", "receiver", found[0]):
                    if roles.count(role) > 1:
                        twins = " and ".join(repr(c) for c in header if _role(c) == role)
                        raise InputError(
                            f"{path}, line {line}: {twins} both give the {role}; rename one"
                        )
                return _read_rows(path, lines[index + 1 :], delimiter, header, found[0])
            if delimiter != text.WHITESPACE:
                incomplete = incomplete or (line, header)
    if incomplete:
        raise InputError(
            f"{path}, line {incomplete[0]}: none of the columns {', '.join(incomplete[1])[:200]} "
            f"holds the {quantity or 'measurement'}; head it rssi_dbm, path_loss_db or snr_db"
        )
    return None


def _read_rows(
    path: Path, lines: Sequence[Line], delimiter: str, header: list[str], quantity: Quantity
) -> LinkTable:
    roles = [_role(cell) for cell in header]
    columns = {role: roles.index(role) for role in roles if role}
    width = max(index for index, cell in enumerate(header) if cell) + 1
    collector = Collector(path, quantity)
    extras: dict[str, list[str]] = {
        role: [] for role in ("time", "date", "channel", "power", "version") if role in columns
    }
    kept_lines = []
    for line, cells in text.rows(lines, delimiter):
        if cells == header or sum(map(bool, cells)) < 2:  # files joined end to end; a remark
            continue
        if any(cells[width:]) or (delimiter == text.WHITESPACE and len(cells) < width):
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells under {width} headings; quote any "
                "cell that holds the separator, and write - for a blank between spaces"
            )
        cells += [""] * (width - len(cells))
        sender, receiver = cells[columns["sender"]], cells[columns["receiver"]]
        value_db = text.number_at(path, line, cells[columns[quantity]])
        if not (sender and receiver):
            if value_db is not None and cells[0].lower() not in text.SUMMARIES:
                raise InputError(f"{path}, line {line} lacks its sender or receiver; fill it in")
        elif collector.add(line, sender, receiver, value_db):
            kept_lines.append(line)
            for role, column in extras.items():
                column.append(cells[columns[role]])
    table = _with_settings(collector.table(), extras, kept_lines)
    return _with_times(table, extras, header[columns.get("time", 0)])


def _with_settings(table: LinkTable, extras: dict[str, list[str]], lines: list[int]) -> LinkTable:
    for version in set(extras.get("version", ())) - {"", "1", "1.0"}:
        raise InputError(f"{table.path} has format version {version[:20]}; upgrade sdrrelay")
    if "channel" in extras:
        known = {cell: text.number_or_nan(cell) for cell in set(extras["channel"])}
        table = replace(table, channels=np.array([known[cell] for cell in extras["channel"]]))
    if "power" in extras and table.quantity != "loss":
        powers_dbm = np.array([text.number_or_nan(cell) for cell in extras["power"]])
        for row in np.flatnonzero(~(np.abs(powers_dbm) <= 200.0)):
            raise InputError(
                f"{table.path}, line {lines[row]}: {extras['power'][row][:40]!r} is not a "
                "transmit power in dBm; correct it, or remove that column"
            )
        table = replace(table, tx_powers_dbm=powers_dbm)
    return table


def _with_times(table: LinkTable, extras: dict[str, list[str]], heading: str) -> LinkTable:
    parts = [extras[role] for role in ("date", "time") if role in extras]
    if not parts:
        return table
    if len(parts) == 2 and not (":" in parts[1][0] and len(parts[1][0]) <= 15):
        parts = parts[1:]  # the time column stands alone, unless it is a time of day
    unit_s = _UNITS_S.get((text.words(heading) or [""])[-1])
    try:
        times_s = times.to_seconds([" ".join(cells) for cells in zip(*parts, strict=True)], unit_s)
    except (ValueError, OverflowError) as error:
        return replace(table, no_times=str(error))  # a fault only if the times are wanted
    return replace(table, times_s=times_s)
