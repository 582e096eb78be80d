"""An attribute of a virtual Pluto, and the text in which the driver reads and writes values."""

import errno
import re
from collections.abc import Callable
from dataclasses import dataclass

from sdrrelay.radio.virtual.protocol import Refusal


def _read_only(text: str) -> None:
    raise Refusal(errno.EACCES)


@dataclass(frozen=True)
class Attribute:
    read: Callable[[], object]
    write: Callable[[str], None] = _read_only


AttributeTable = dict[str, Attribute]
AttributePlace = tuple[str, str, str]
"""A `Target` without the attribute's name: device, group and channel."""


def constant(value: object) -> Attribute:
    return Attribute(lambda: value)


def stored(*choices: str) -> Attribute:
    """A setting that is stored but has no effect in the emulator. It boots as the first choice."""
    held = [choices[0]]

    def write(text: str) -> None:
        held[0] = one_of(text, choices)

    return Attribute(lambda: held[0], write)


def switch(read: Callable[[], bool], write: Callable[[bool], None]) -> Attribute:
    return Attribute(lambda: int(read()), lambda text: write(bool(whole(text))))


def span(low: int, step: int, high: int) -> str:
    return f"[{low} {step} {high}]"


def one_of(text: str, choices: tuple[str, ...]) -> str:
    if text not in choices:
        raise Refusal
    return text


def whole(text: str) -> int:
    """Parse an integer as the driver parses frequencies, with no exponent or decimal point."""
    if not re.fullmatch(r"\+?[0-9]{1,12}", text):
        raise Refusal
    return int(text)


def real(text: str) -> float:
    if not re.fullmatch(r"[-+]?[0-9]{1,12}(\.[0-9]{0,20})?( ?dB)?", text):
        raise Refusal
    return float(text.removesuffix("dB"))
