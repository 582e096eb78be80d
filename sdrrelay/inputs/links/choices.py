"""The user's settings for reading a table: `channel.links.columns`, or `route --columns`."""

import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from sdrrelay.inputs.links.headings import ENDS, MEASURES, UNITS, parse_heading
from sdrrelay.inputs.section import KeyFaults
from sdrrelay.option_names import FLAGS, SCENARIO_KEYS, OptionNames

Quantity = Literal["rssi", "loss", "snr"]

_OFF = ("off", "none", "false", "no", "")
_ALLOWED_VALUES = {"decimal": ("point", "comma"), "comments": ("on", "off")}
_TEXT_OPTIONS = (
    "sheet",
    "blank",
)  # their values are free text, so "none" and "off" are taken literally
_OPTIONS = (*_TEXT_OPTIONS, *_ALLOWED_VALUES, "totals")
_KEYS = "sender, receiver, loss, rssi, snr, gain, tx_power, time, date, channel"


@dataclass(frozen=True)
class ColumnChoice:
    """One entry of `columns`, such as `rssi_dbm: 3` or `decimal: comma`."""

    key: str  # as the user spelt it
    role: str  # a column's role, or the name of an option such as `sheet`
    unit: str
    column: str | None  # a heading, a column number or the option's value; None means "off"

    @property
    def names_a_column(self) -> bool:
        return self.column is not None and self.role not in _OPTIONS


@dataclass(frozen=True)
class TableChoices:
    given: tuple[ColumnChoice, ...] = ()
    quantity: Quantity | None = None
    tx_power_dbm: float | None = None
    names: OptionNames = SCENARIO_KEYS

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
        """Where a matrix has its senders: "rows", "columns", or None if the user has not said."""
        sender, receiver = (str(self.column(end)).lower() for end in ENDS)
        if sender in ("rows", "columns"):
            return sender
        return {"rows": "columns", "columns": "rows"}.get(receiver)

    def advice(self, *alternatives: Mapping[str, str]) -> str:
        """The words that tell the user to make one of these settings, by flag or by key.

        >>> TableChoices(names=FLAGS).advice({"rssi": "3"}, {"loss": "4"})
        'add --columns rssi=3 or --columns loss=4'
        >>> TableChoices().advice({"sheet": "Hall 2"})
        'set channel.links.columns to {sheet: "Hall 2"}'
        """
        option = self.names.columns
        if self.names is FLAGS:
            return "add " + " or ".join(f"{option} {_in_shell(each)}" for each in alternatives)
        return f"set {option} to " + " or ".join(map(_in_yaml, alternatives))


def _in_shell(settings: Mapping[str, str]) -> str:
    return shlex.quote(",".join(f"{key}={value}" for key, value in settings.items()))


def _in_yaml(settings: Mapping[str, str]) -> str:
    def quoted(value: str) -> str:
        return value if re.fullmatch(r"\w+", value) else json.dumps(value, ensure_ascii=False)

    return "{" + ", ".join(f"{key}: {quoted(value)}" for key, value in settings.items()) + "}"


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
    is_off = not value if role in _TEXT_OPTIONS else value.lower() in _OFF
    column = None if is_off else value
    if role is None or role == "version":
        raise ValueError(f"unknown key; the keys here are {_KEYS}, {', '.join(_OPTIONS)}")
    if unit not in UNITS.get(role, ("",)):
        known = dict.fromkeys(name for name in UNITS[role] if name and len(name) < 5)
        raise ValueError(
            f"{unit!r} is not a unit of {role}; end the key in one of {', '.join(known)}"
        )
    if role in _ALLOWED_VALUES:
        column = column and {".": "point", ",": "comma", "true": "on"}.get(value, value.lower())
        if (column or "off") not in _ALLOWED_VALUES[role]:
            raise ValueError(f"must be {' or '.join(_ALLOWED_VALUES[role])}, not {value[:40]!r}")
    if column is None and role in ENDS:
        raise ValueError("cannot be switched off; name its column")
    for other in earlier:
        if other.role == role:
            raise ValueError(f"{other.key} already gives the {role}; keep one of the two")
        if column and other.column and {role, other.role} <= set(MEASURES):
            raise ValueError(f"{other.key} already gives the measurement; set one of them to off")
    return ColumnChoice(key, role, unit, column)
