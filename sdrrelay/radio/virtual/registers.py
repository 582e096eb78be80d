"""The registers of a data device in the FPGA, as its `direct_reg_access` attribute gives them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from sdrrelay.radio.virtual.protocol import Refusal

STATUS_REGISTER = 0x80000088
CONTROL_REGISTER = 0x800000BC
RX_OVERFLOW, TX_UNDERFLOW = 0x4, 0x1

_NUMBER = r"(0[xX][0-9a-fA-F]{1,8}|[0-9]{1,10})"
_OFFSET_BITS = 0xFFFF  # the driver ignores the rest of an address


@dataclass(frozen=True)
class Register:
    read: Callable[[], int]
    write: Callable[[int], None]


def status_register(bit: int, is_set: Callable[[], bool], clear: Callable[[], None]) -> Register:
    """A flag that stays set until a client writes its bit back."""
    return Register(lambda: bit * is_set(), lambda value: clear() if value & bit else None)


class RegisterAccess:
    """Writing "ADDRESS" selects a register for reading, and "ADDRESS VALUE" also sets it.

    All clients share the selection. Registers that are not emulated just store their values.

    >>> access = RegisterAccess({})
    >>> access.write("0x800000bc 0x2a")
    >>> access.write("2147483836")
    >>> access.read()
    '0x2A'
    """

    def __init__(self, working: dict[int, Register]) -> None:
        self._working = {address & _OFFSET_BITS: register for address, register in working.items()}
        self._kept: dict[int, int] = {}
        self._offset = 0

    def read(self) -> str:
        register = self._working.get(self._offset)
        return f"0x{register.read() if register else self._kept.get(self._offset, 0):X}"

    def write(self, text: str) -> None:
        match = re.fullmatch(rf"{_NUMBER}(?: {_NUMBER})?", text)
        if match is None:
            raise Refusal
        self._offset = _number(match[1]) & _OFFSET_BITS
        if match[2] is None:
            return
        value = _number(match[2]) & 0xFFFFFFFF
        if self._offset in self._working:
            self._working[self._offset].write(value)
        else:
            self._kept[self._offset] = value


def _number(text: str) -> int:
    return int(text, 16 if text[:2].lower() == "0x" else 10)
