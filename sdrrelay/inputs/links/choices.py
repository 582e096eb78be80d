"""What the user has said about a table: `channel.links.columns`, or `route --columns`."""

import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from sdrrelay.inputs.links.headings import ENDS, MEASURES, UNITS, parse_heading
from sdrrelay.inputs.section import KeyFaults

Quantity = Literal["rssi", "loss", "snr"]

_OFF = ("off", "none", "false", "no", "")
_WORDS = {"decimal": ("point", "comma"), "comments": ("on", "off")}
_TEXTS = ("sheet", "blank")  # here "none" and "off" may be meant as they stand
_OPTIONS = (*_TEXTS, *_WORDS, "totals")
_KEYS = "sender, receiver, loss, rssi, snr, gain, tx_power, time, date, channel"


@dataclass(frozen=True)
class ColumnChoice:
    key: str  # as the user spelt it
    role: str  # or the name of an option
    unit: str
    column: str | None  # None switches the role off

    @property
    def names_a_column(self) -> bool:
        return self.column is not None and self.role not in _OPTIONS


@dataclass(frozen=True)
class TableChoices:
    given: tuple[ColumnChoice, ...] = ()
    quantity: Quantity | None = None
    tx_power_dbm: float | None = None
    by_flags: bool = False  # whether advice names flags or a scenario's keys

    def of(self, role: str) -> ColumnChoice | None:
        return next((choice for choice in self.given if choice.role == role), None)

    def column(self, role: str) -> str | None:
        choice = self.of(role)
        return choice.column if choice else None

    def is_off(self, role: str) -> bool:
        return self.of(role) is not None and self.column(role) is None

    @property
    def measure(self) -> ColumnChoice | None:
        return next((c for c in self.given if c.role in MEASURES and c.column), None)

    @property
    def axis_of_senders(self) -> str | None:
        """In a matrix: "rows" or "columns"."""
        sender, receiver = (str(self.column(end)).lower() for end in ENDS)
        if sender in ("rows", "columns"):
            return sender
        return {"rows": "columns", "columns": "rows"}.get(receiver)

    def advice(self, *alternatives: Mapping[str, str]) -> str:
        """How to make any one of these settings, where the user is.

        >>> TableChoices(by_flags=True).advice({"rssi": "3"}, {"loss": "4"})
        'add --columns rssi=3 or --columns loss=4'
        >>> TableChoices().advice({"sheet": "Hall 2"})
        'set channel.links.columns to {sheet: "Hall 2"}'
        """
        if self.by_flags:
            flags = (",".join(map("=".join, settings.items())) for settings in alternatives)
            return "add " + " or ".join(f"--columns {shlex.quote(flag)}" for flag in flags)
        mappings = (
            ", ".join(f"{key}: {_in_yaml(value)}" for key, value in settings.items())
            for settings in alternatives
        )
        return "set channel.links.columns to " + " or ".join(f"{{{m}}}" for m in mappings)


def _in_yaml(value: str) -> str:
    return value if re.fullmatch(r"\w+", value) else json.dumps(value, ensure_ascii=False)


def role_of(key: str) -> str | None:
    return key if key in _OPTIONS else parse_heading(key).role


def parse_choices(columns: Mapping[str, str | None]) -> tuple[ColumnChoice, ...]:
    """Raises `KeyFaults`. A key is written like a heading, so it may state a unit: `time_ms`."""
    choices: list[ColumnChoice] = []
    faults = []
    for key, value in columns.items():
        try:
            choices.append(_choice(key, (value or "").strip(), choices))
        except ValueError as error:
            faults.append(((key,), str(error)))
    if faults:
        raise KeyFaults(faults)
    return tuple(choices)


def _choice(key: str, value: str, earlier: list[ColumnChoice]) -> ColumnChoice:
    role, unit = role_of(key), parse_heading(key).unit
    column = None if value.lower() in _OFF and (role not in _TEXTS or not value) else value
    if role is None or role == "version":
        raise ValueError(f"unknown key; the keys here are {_KEYS}, {', '.join(_OPTIONS)}")
    if unit not in UNITS.get(role, ("",)):
        known = dict.fromkeys(name for name in UNITS[role] if name and len(name) < 5)
        raise ValueError(f"{unit!r} is no unit of {role}; end the key in one of {', '.join(known)}")
    if role in _WORDS:
        column = column and {".": "point", ",": "comma", "true": "on"}.get(value, value.lower())
        if (column or "off") not in _WORDS[role]:
            raise ValueError(f"must be {' or '.join(_WORDS[role])}, not {value[:40]!r}")
    if column is None and role in ENDS:
        raise ValueError("cannot be switched off; name its column")
    for other in earlier:
        if other.role == role:
            raise ValueError(f"{other.key} already gives the {role}; keep one of the two")
        if column and other.column and {role, other.role} <= set(MEASURES):
            raise ValueError(f"{other.key} already gives the measurement; set one of them to off")
    return ColumnChoice(key, role, unit, column)
