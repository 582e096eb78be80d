"""Writing a Pluto's attributes and reading them back, since the driver ignores much in silence."""

from dataclasses import dataclass
from typing import Any

from sdrrelay.errors import RunError

PHY_NAME, ADC_NAME, DAC_NAME = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"


class Disagreement(RunError):
    """The device reads back something other than what was written."""


@dataclass(frozen=True)
class Expected:
    """An attribute and the value that it must have. It may not outlive its context."""

    attribute: Any
    value: str | float
    otherwise: str  # what any other value means, as in "the radio has ..."
    tolerance: float = 0.0

    def departure(self) -> str | None:
        """Read the attribute once. Returns what it reads, if that is not the value."""
        text: str = self.attribute.value.strip()
        word = "".join(text.split()[:1])  # a unit or further fields may follow
        if isinstance(self.value, str):
            return None if word == self.value else text
        try:
            return None if abs(float(word) - self.value) <= self.tolerance else text
        except ValueError:
            return text


def channel_attribute(device: Any, channel: str, name: str, *, output: bool) -> Any:
    """None if this firmware has no such channel or attribute."""
    found = device.find_channel(channel, output)
    return None if found is None else found.attrs.get(name)


def write_checked(owner: Any, name: str, value: str) -> None:
    """Set and read back an attribute of a device or a channel."""
    attribute = owner.attrs[name]
    attribute.value = value
    if (actual := Expected(attribute, value, name).departure()) is not None:
        raise Disagreement(f"{name} was set to {value} but reads {actual}")
