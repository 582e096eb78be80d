"""Splits a column's heading into its role and its unit."""

import math
import re
from dataclasses import dataclass
from typing import Literal, get_args
from unicodedata import normalize

import numpy as np

from sdrrelay.units import Floats

Measure = Literal["loss", "rssi", "snr", "gain"]
MEASURES: tuple[Measure, ...] = get_args(Measure)  # in order of preference
ENDS = ("sender", "receiver")


@dataclass(frozen=True)
class ColumnUnit:
    """A unit, and how to convert it to dB, dBm or seconds."""

    label: str
    scale: float = 1.0
    offset_db: float = 0.0
    # 10 for a linear power, 20 for an amplitude, 0 if no logarithm is needed
    db_per_decade: float = 0.0
    in_db: bool = True

    def convert(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.db_per_decade:
                values = self.db_per_decade * np.log10(values)
            return np.asarray(values * self.scale + self.offset_db)


def _named(names: str, unit: ColumnUnit) -> dict[str, ColumnUnit]:
    return dict.fromkeys(names.split(" "), unit)


def _linear(
    names: str, label: str, offset_db: float = 0.0, decade_db: float = 10
) -> dict[str, ColumnUnit]:
    return _named(names, ColumnUnit(label, 1.0, offset_db, decade_db, in_db=False))


def _duration(names: str, label: str, unit_s: float) -> dict[str, ColumnUnit]:
    return _named(names, ColumnUnit(label, unit_s, in_db=False))


DBUV = ColumnUnit("dBµV across 50 Ω", offset_db=-90.0 - 10.0 * math.log10(50.0))
_POWERS = {
    **_named(" dbm dbmw db", ColumnUnit("dBm")),
    **_named("dbw", ColumnUnit("dBW", offset_db=30.0)),
    **_named("dbuv", DBUV),
    **_linear("w watt watts", "W", 30.0),
    **_linear("mw milliwatt milliwatts", "mW"),
    **_linear("uw", "µW", -30.0),
    **_linear("nw", "nW", -60.0),
    **_linear("pw", "pW", -90.0),
}
# A linear loss or gain may be of power or of amplitude, so it must say which.
_RATIOS = {
    **_named(" db", ColumnUnit("dB")),
    **_linear("powerratio", "power ratio"),
    **_linear("amplituderatio", "amplitude ratio", decade_db=20.0),
}
UNITS: dict[str, dict[str, ColumnUnit]] = {
    "loss": _RATIOS,
    "gain": _RATIOS,
    "snr": _RATIOS | _linear("linear lin", "power ratio"),
    "rssi": _POWERS,
    "tx_power": _POWERS,
    "time": {
        **_duration(" s sec secs second seconds", "s", 1.0),
        **_duration("ms msec millis millisecond milliseconds", "ms", 1e-3),
        **_duration("us usec micros microsecond microseconds", "µs", 1e-6),
        **_duration("ns nsec nanos nanosecond nanoseconds", "ns", 1e-9),
        **_duration("min mins minute minutes", "min", 60.0),
        **_duration("h hr hrs hour hours", "h", 3600.0),
        **_duration("d day days", "days", 86400.0),
    },
    "channel": _named(" number no nr index mhz", ColumnUnit("", in_db=False)),
}
"""The units of each role, by spelling. The empty spelling is the role's default unit."""
_OTHER_UNITS = "percent pct raw ratio rate index idx code adc count counts asu ticks samples uv mv"
_ANY_UNIT = {*_OTHER_UNITS.split(), *(u for r in UNITS if r != "channel" for u in UNITS[r])}

_NAMES = {
    "sender": "tx sender src source from transmitter senders transmitters",
    "receiver": "rx receiver dst dest destination to target receivers",
    "loss": "pathloss linkloss propagationloss transmissionloss",
    "rssi": "rssi rss rxpower rxpwr rxrssi receivedpower receivepower prx rsrp signal "
    "signalstrength receivedsignal receivedsignalstrength",
    "snr": "snr esn0 signaltonoise signaltonoiseratio",
    "gain": "pathgain channelgain linkgain s21",
    "time": "time t timestamp datetime elapsed elapsedtime unixtime epoch",
    "date": "date",
    "channel": "channel ch chan",
    "tx_power": "txpower txpwr transmitpower transmittedpower transmissionpower ptx",
    "unit": "unit units",
    "version": "formatversion",
}
# These names may also mean something else, such as a setting or a count of packets. A column with
# one of the names above is therefore preferred.
_VAGUE_NAMES = {
    "sender": "origin emitter sources",
    "receiver": "recv sink listener destinations",
    "loss": "loss pl attenuation atten",
    "rssi": "power level rxlevel rsl signallevel signalpower",
    "gain": "gain",
    "time": "ts",
    "tx_power": "txp txpow txlevel powertx outputpower powersent sentpower senderpower "
    "transmitterpower",
}
_ROLES = {
    name: role
    for table in (_NAMES, _VAGUE_NAMES)
    for role, names in table.items()
    for name in names.split()
}
_VAGUE = " ".join(_VAGUE_NAMES.values()).split()
_FILLERS = (
    *("mean", "avg", "average", "median", "value", "measured", "of", "in", "the", "utc", "unix"),
    *("node", "id", "name", "addr", "address", "mac", "mote", "station", "device"),
)
_JOINED_FILLER = re.compile(r"(node|nodeid|id|name|addr|address|mac)$")  # as in srcmac
_DECIBELS = re.compile(r"(?:(?<![A-Za-z])[dD][bB]|(?<=[A-Za-z])(?:dB|(?i:db(?=m?\b))))[A-Za-z]*")


@dataclass(frozen=True)
class ColumnHeading:
    role: str | None
    unit: str = ""  # everything after the role's name, even if it is not a known unit
    vague: bool = False

    @property
    def is_understood(self) -> bool:
        return self.role is not None and self.unit in UNITS.get(self.role, ("",))

    @property
    def rank(self) -> tuple[bool, bool, bool]:
        """A sort key. Of several columns with one role, the lowest in rank is used."""
        is_converted = self.role != "time" and self.unit not in ("", "db", "dbm")
        return not self.is_understood, self.vague, is_converted


def words(cell: str) -> list[str]:
    """A heading's words and signs, in lower case and without accents.

    >>> words("meanRSSI (dBµV)"), words("Empfänger [mW]"), words("Loss%")
    (['mean', 'rssi', 'dbuv'], ['empfanger', 'mw'], ['loss', 'percent'])
    """
    text = re.sub("[\u0300-\u036f]", "", normalize("NFKD", cell[:500])).replace("μ", "u")
    text = _DECIBELS.sub(lambda unit: f" {unit[0].lower()} ", text).replace("%", " percent ")
    text = re.sub(r"(?<![A-Za-z])[munp]W\b", lambda unit: unit[0].lower(), text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    return re.findall(r"[^\W\d_]+|\d+|[^\w\s()\[\]{}.,:;/\\|#*=\"'-]", text)


def parse_heading(cell: str) -> ColumnHeading:
    """The role is the longest name that the heading begins with, and the rest is the unit.

    >>> [(h.role, h.unit) for h in map(parse_heading, ("Avg. RX power (mW)", "Loss %", "tx_count"))]
    [('rssi', 'mw'), ('loss', 'percent'), (None, '')]
    """
    said = [word for word in words(cell) if word not in _FILLERS]
    said.sort(key=lambda word: word.startswith("db"))  # as in "dBm RSSI"
    for size in range(min(len(said), 5), 0, -1):
        whole = "".join(said[:size])
        name = whole if whole in _ROLES else _JOINED_FILLER.sub("", whole)
        if (role := _ROLES.get(name)) is None:
            continue
        unit = "".join(word for word in said[size:] if _ROLES.get(word) != role)
        if role in ENDS and unit in _POWERS and unit not in ("", "db"):  # as in rx_dbm
            return ColumnHeading("tx_power" if role == "sender" else "rssi", unit, vague=True)
        if unit == "dbm" and role in ("loss", "snr"):
            unit = "db"  # a common slip; if it really is dBm, the range check will object
        if role in (*MEASURES, "tx_power", "time") or unit in UNITS.get(role, ("",)):
            return ColumnHeading(role, unit, name in _VAGUE or name != whole)
        break
    return ColumnHeading(None)


def stated_unit(cell: str) -> str:
    """The unit that a heading states, even if the role or the unit is unknown.

    >>> stated_unit("ant1_mw"), stated_unit("level (bars)"), stated_unit("w")
    ('mw', 'bars', '')
    """
    bracketed = words(" ".join(re.findall(r"[(\[]([^)\]]*)", cell)))
    if unit := "".join(word for word in bracketed if word not in _FILLERS):
        return unit
    return next(filter(is_unit, reversed(words(cell)[1:])), "")


def is_unit(word: str) -> bool:
    return word.startswith("db") or (word != "" and word in _ANY_UNIT)
