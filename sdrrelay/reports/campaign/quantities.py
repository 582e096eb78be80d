"""Derives an axis label and a unit from the name of a summary's figure or of a swept key."""

from collections.abc import Iterable
from typing import NamedTuple

from sdrrelay.reports.words import rate_unit
from sdrrelay.results.figures import USERS_PREFIX

_WORDS = {
    "policy.power_budget_dbm": "power budget",
    "primary_users.*.busy_probability": "primary users' busy probability",
    "traffic.rate_bps": "offered load",
    "traffic.reverse.rate_bps": "reverse offered load",
    "offered_bps": "offered load",
    "reverse_offered_bps": "reverse offered load",
    "air_s": "length of the relay phase",
    "wall_s": "wall-clock time of the relay phase",
    "busy_share": "time that a node is busy",
    "drop_share": "packets dropped",
    "reverse_drop_share": "reverse packets dropped",
    "protection.overlap_share": "overlap with primary users",
    "protection.miss_share": "missed detections",
    "protection.false_alarm_share": "false alarms",
    "protection.vacate.within_deadline_share": "vacated within the deadline",
}
_TERMS = {
    "funnel": "bursts",
    "latency": "time in transit",
    "snr": "SNR",
    "sinr": "SINR",
    "tx": "transmit",
}
_STATISTICS = {
    **{f"p{share}": f"{share}th percentile of" for share in (90, 95, 99)},
    "mean": "mean",
    "median": "median",
    "max": "longest",
}
_UNITS = {
    "dbm": "dBm",
    "db": "dB",
    "dbfs": "dBFS",
    "dbc": "dBc",
    "m": "m",
    "ppm": "ppm",
    "deg": "°",
}
_SHARES = ("_share", "packet_error_rate", "duty_cycle")


class NamedUnit(NamedTuple):
    words: str
    unit: str = ""
    scale: float = 1.0  # divide a stored value by this to get it in `unit`

    @property
    def label(self) -> str:
        return f"{self.words} ({self.unit})" if self.unit else self.words


def quantity(name: str, values: Iterable[float] = ()) -> NamedUnit:
    """The values choose between units such as ms and s.

    >>> quantity("protection.vacate.p99_s", [0.08]).label
    '99th percentile of time to vacate (ms)'
    >>> quantity("protection.users.tv.receiver.mean_sinr_db").label
    'Receiver mean SINR, tv (dB)'
    """
    stem, _, suffix = name.rpartition("_")
    largest = max(map(abs, values), default=1.0)
    scale, unit = 1.0, _UNITS.get(suffix, "")
    if suffix == "bps":
        scale, unit = rate_unit(largest)
    elif suffix == "s":
        scale, unit = (1e-3, "ms") if 0.0 < largest < 1.0 else (1.0, "s")
    elif suffix == "hz":
        scale, unit = (1e6, "MHz") if largest >= 1e6 else (1e3, "kHz")
    elif name.endswith(_SHARES):
        scale, unit, stem = 0.01, "%", name.removesuffix("_share")
    words = _WORDS.get(name) or _words(stem if unit and stem else name)
    return NamedUnit(words[:1].upper() + words[1:], unit, scale)


def _words(stem: str) -> str:
    if stem.startswith(USERS_PREFIX):
        user, _, figure = stem.removeprefix(USERS_PREFIX).partition(".")
        return f"{_words(figure)}, {user}"
    stem = stem.removeprefix("protection.").removeprefix("policy.options.")
    stem = stem.replace("worst_", "worst user's_").replace(".*.", ".")
    parts = [_TERMS.get(part, part) for part in stem.replace(".", "_").split("_")]
    if len(parts) > 1 and parts[-1] in _STATISTICS:
        parts = [
            _STATISTICS[parts[-1]],
            *(p.replace("vacate", "time to vacate") for p in parts[:-1]),
        ]
    return " ".join(parts)
