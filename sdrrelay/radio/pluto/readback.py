"""Reads back a Pluto's attributes and registers, since it ignores many writes without error."""

import re
from dataclasses import dataclass
from typing import Any

from sdrrelay.errors import RunError

PHY_NAME, ADC_NAME, DAC_NAME = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"

_STATUS_REGISTER, _OVERFLOW_BIT = 0x80000088, 0x4  # the FPGA sets it when the ring is full


class Disagreement(RunError):
    """The device reads back something other than what was written."""


@dataclass(frozen=True)
class Expected:
    """An attribute and the value that it must have. Do not keep it after its context is closed."""

    attribute: Any
    value: str | float
    otherwise: str  # what any other value means, as in "the radio has ..."
    tolerance: float = 0.0

    def departure(self) -> str | None:
        """Read the attribute once. Returns None if it has the expected value, or else its text."""
        text: str = self.attribute.value.strip()
        word = "".join(text.split()[:1])  # a unit or further fields may follow
        if isinstance(self.value, str):
            return None if word == self.value else text
        try:
            return None if abs(float(word) - self.value) <= self.tolerance else text
        except ValueError:
            return text


def channel_attribute(device: Any, channel: str, name: str, *, output: bool) -> Any:
    """A channel's attribute, or None if this firmware lacks the channel or the attribute."""
    found = device.find_channel(channel, output)
    return None if found is None else found.attrs.get(name)


def write_checked(owner: Any, name: str, value: str) -> None:
    """Set and read back an attribute of a device or a channel."""
    attribute = owner.attrs[name]
    attribute.value = value
    if (actual := Expected(attribute, value, name).departure()) is not None:
        raise Disagreement(f"{name} was set to {value} but reads {actual}")


def firmware_number(text: str) -> tuple[int, int] | None:
    """Major and minor version, if a firmware's name begins with them.

    >>> firmware_number("v0.38-dirty"), firmware_number("virtual")
    ((0, 38), None)
    """
    number = re.match(r"v?(\d+)\.(\d+)", text)
    return (int(number[1]), int(number[2])) if number else None


def has_registers(device: Any) -> bool:
    return "direct_reg_access" in device.debug_attrs


def has_overflowed(adc: Any) -> bool | None:
    """Whether the FPGA has dropped samples since `clear_overflow`, or None if it cannot say."""
    return bool(adc.reg_read(_STATUS_REGISTER) & _OVERFLOW_BIT) if has_registers(adc) else None


def clear_overflow(adc: Any) -> None:
    if has_registers(adc):
        adc.reg_write(_STATUS_REGISTER, _OVERFLOW_BIT)
