"""What a heading says: the role of its column, and the unit."""

import math
import re
from dataclasses import dataclass
from typing import Literal, get_args
from unicodedata import normalize

import numpy as np

from sdrrelay.units import Floats

Measure = Literal["loss", "rssi", "snr", "gain"]
MEASURES: tuple[Measure, ...] = get_args(Measure)  # the preferred first
ENDS = ("sender", "receiver")


@dataclass(frozen=True)
class ColumnUnit:
    """Brings values to dB, dBm or seconds."""

    label: str
    scale: float = 1.0
    offset_db: float = 0.0
    db_per_decade: float = 0.0  # of a linear level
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
"""By role and spelling. The empty spelling gives the unit of a heading that names none."""
_OTHER_UNITS = "percent pct raw ratio rate index idx code adc count counts asu ticks samples uv mv"
_ANY_UNIT = {*_OTHER_UNITS.split(), *(u for r in UNITS if r != "channel" for u in UNITS[r])}

# For each role: its usual headings, and those that count only where a table has none of these.
_NAMES = {
    "sender": (
        "tx sender src source from transmitter",
        "emitter origin senders transmitters sources von quelle emetteur emisor origen",
    ),
    "receiver": (
        "rx receiver dst dest destination to target",
        "recv sink listener receivers destinations nach ziel empfanger empfaenger recepteur "
        "receptor destino",
    ),
    "loss": (
        "loss pathloss pl attenuation",
        "linkloss propagationloss transmissionloss pathattenuation atten dampfung pfadverlust",
    ),
    "rssi": (
        "rssi rss rxpower receivedpower prx signal signalstrength rsrp",
        "rxpwr rxlevel rsl receivepower receivedsignalstrength receivedsignal signallevel "
        "signalpower rxrssi power level pegel empfangspegel",
    ),
    "snr": ("snr esn0", "signaltonoise signaltonoiseratio"),
    "gain": ("pathgain channelgain linkgain s21", "gain"),
    "time": ("time t timestamp datetime elapsed elapsedtime unixtime epoch", "ts epochtime zeit"),
    "date": ("date", "datum"),
    "channel": ("channel ch chan", "kanal"),
    "tx_power": (
        "txpower transmitpower ptx",
        "txpwr txpow txp txlevel powertx transmittedpower transmissionpower transmitterpower "
        "outputpower powersent sentpower senderpower sendeleistung",
    ),
    "unit": ("unit units", ""),
    "version": ("formatversion", ""),
}
_ROLES = {
    name: (role, rank)
    for role, ranks in _NAMES.items()
    for rank, names in enumerate(ranks)
    for name in names.split()
}
_VAGUE = {"loss", "pl", "attenuation", "atten", "dampfung", "gain", "power", "level", "pegel"}
_FILLERS = "mean avg average median node id name utc addr address mac value"
_RARE_FILLERS = "of in the measured unix mote station device radio"
_JOINED_FILLERS = re.compile(
    r"^(?:mean|avg|node)|(?:node|nodeid|id|name|addr|address|mac|mean|avg)$"
)
_DECIBELS = re.compile(r"(?:(?<![A-Za-z])[dD][bB]|(?<=[A-Za-z])(?:dB|(?i:db(?=m?\b))))[A-Za-z]*")


@dataclass(frozen=True)
class ColumnHeading:
    role: str | None
    unit: str = ""  # all that follows the role's name, so nothing that is not understood is lost
    rank: int = 0  # of several columns for one role, the lowest is used
    vague: bool = False  # the same word also names settings and packet counts

    @property
    def is_understood(self) -> bool:
        return self.role is not None and self.unit in UNITS.get(self.role, ("",))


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
    given = [word for word in words(cell) if word not in _FILLERS.split()]
    kept = [word for word in given if word not in _RARE_FILLERS.split()]
    kept.sort(key=lambda word: word.startswith("db"))  # as in "dBm RSSI"
    for size in range(min(len(kept), 5), 0, -1):
        whole = "".join(kept[:size])
        name = whole if whole in _ROLES else _JOINED_FILLERS.sub("", whole)
        if name not in _ROLES:
            continue
        role, rank = _ROLES[name]
        unit = "".join(w for w in kept[size:] if _ROLES.get(w, ("",))[0] != role)
        if role in ENDS and unit in _POWERS and unit not in ("", "db"):
            role, rank = "tx_power" if role == "sender" else "rssi", 1
        elif unit == "dbm" and role in ("loss", "snr"):
            unit = "db"  # a common slip, which the check of the values would expose
        elif (
            unit and role not in (*MEASURES, "tx_power", "time") and unit not in UNITS.get(role, ())
        ):
            break
        is_rare = (
            name != whole or kept != given or (role != "time" and unit not in ("", "db", "dbm"))
        )
        return ColumnHeading(role, unit, rank + is_rare, name in _VAGUE)
    return ColumnHeading(None)


def stated_unit(cell: str, *, in_prose: bool = False) -> str:
    """The unit in any text, understood or not. Prose has brackets and short words of its own.

    >>> stated_unit("ant1_mw"), stated_unit("level (bars)")
    ('mw', 'bars')
    >>> stated_unit("RSSI (hall) in dBW, sent at 1 mW", in_prose=True)
    'dbw'
    """
    said = words(cell)
    if in_prose:  # a unit after a number belongs to a setting, as in "sent at 8 dBm"
        said = [
            w
            for k, w in enumerate(said)
            if not (k and said[k - 1].isdigit() and said[k - 1] != "21")
        ]
        marked = words(" ".join(re.findall(r"(?:[(\[]|\bin )\s*([^\s)\]]+)\s*(?:[)\]]|$)", cell)))
        said = [w for w in said if w.startswith("db") or w in (*marked, "mw", "percent")]
        said = [w for w in said if w not in UNITS["time"]]
    else:
        inside = words(" ".join(re.findall(r"[(\[]([^)\]]*)", cell)))
        if unit := "".join(w for w in inside if w not in _FILLERS.split() + _RARE_FILLERS.split()):
            return unit
        said = said[1:] if len(said) > 1 or said[:1] in (["d"], ["h"], ["s"], ["w"]) else said
    return next((w for w in reversed(said) if w in _ANY_UNIT or w.startswith("db")), "")
