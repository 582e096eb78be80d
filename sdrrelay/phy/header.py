"""The burst's header: seven bytes, sent as a small packet with a CRC of its own."""

from dataclasses import dataclass, replace
from functools import cache

from sdrrelay.phy import layout
from sdrrelay.phy.coding import PacketCodec
from sdrrelay.phy.mcs import LADDER

HEADER_BYTES = 7
FRAME_MODULUS = 1 << 30
PARTED_FRAME_MODULUS = 1 << 17

_MCS_VALUES = 32
_PARTED = _MCS_VALUES - 1  # this value in the MCS field marks a burst of several parts


@dataclass(frozen=True)
class Header:
    sender: int
    """The sender is not transmitted. It selects the preamble, the pilots and the scrambler."""
    frame: int
    """Sent modulo FRAME_MODULUS, or modulo PARTED_FRAME_MODULUS in a burst of several parts."""
    mcs: int

    def is_of(self, frame: int) -> bool:
        return (frame - self.frame) % PARTED_FRAME_MODULUS == 0


@dataclass(frozen=True)
class Contents:
    """Everything that a header tells the receiver."""

    header: Header
    packet_bytes: int
    packet_count: int
    """The number of packets in the whole burst."""
    part: int | None = None
    """Which part this header opens, from 0. None if all the packets follow this one header."""


def pack(contents: Contents) -> bytes:
    """From the top bit down: frame (30 bits), MCS (5), count less one (8), size less one (13).

    In a part's header the MCS field is 31, and the 30 bits hold frame (17), part (8) and MCS (5).
    """
    frame, mcs = contents.header.frame, contents.header.mcs
    if contents.part is not None:
        place = frame % PARTED_FRAME_MODULUS * layout.MAX_PACKETS_PER_BURST + contents.part
        frame, mcs = place * _MCS_VALUES + mcs, _PARTED
    value = frame % FRAME_MODULUS * _MCS_VALUES + mcs
    value = value * layout.MAX_PACKETS_PER_BURST + contents.packet_count - 1
    value = value * layout.MAX_PACKET_BYTES + contents.packet_bytes - 1
    return value.to_bytes(HEADER_BYTES, "big")


def unpack(field: bytes, sender: int) -> Contents | None:
    """The inverse of `pack`. Returns None if the bytes are not a valid header.

    >>> unpack(pack(Contents(Header(3, 41, 8), 1458, 2)), 3)
    Contents(header=Header(sender=3, frame=41, mcs=8), packet_bytes=1458, packet_count=2, part=None)
    """
    value, size = divmod(int.from_bytes(field, "big"), layout.MAX_PACKET_BYTES)
    value, count = divmod(value, layout.MAX_PACKETS_PER_BURST)
    frame, mcs = divmod(value, _MCS_VALUES)
    part = None
    if mcs == _PARTED:
        place, mcs = divmod(frame, _MCS_VALUES)
        frame, part = divmod(place, layout.MAX_PACKETS_PER_BURST)
    if len(field) != HEADER_BYTES or mcs >= len(LADDER):
        return None
    if part is not None and part * layout.packets_per_part(mcs, size + 1) > count:
        return None
    return Contents(Header(sender, frame, mcs), size + 1, count + 1, part)


@cache
def header_codec(groups: int) -> PacketCodec:
    """QPSK and the rate-1/2 code, punctured or repeated to fill that many groups."""
    return PacketCodec(
        replace(layout.packet_shape(0, HEADER_BYTES), symbols=groups * layout.GROUP_DATA_SYMBOLS)
    )
