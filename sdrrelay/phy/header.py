"""The burst's header: seven bytes, sent as a small packet with a CRC of its own."""

from dataclasses import dataclass, replace
from functools import cache

from sdrrelay.phy import layout
from sdrrelay.phy.coding import PacketCodec
from sdrrelay.phy.mcs import LADDER

HEADER_BYTES = 7
FRAME_MODULUS = 1 << 30

_MCS_VALUES = 32


@dataclass(frozen=True)
class Header:
    sender: int
    """Not a field on the air: it chooses the preamble, the pilots and the scrambler."""
    frame: int
    """Sent modulo FRAME_MODULUS."""
    mcs: int


@dataclass(frozen=True)
class Contents:
    """All that a header says."""

    header: Header
    packet_bytes: int
    packet_count: int


def pack(contents: Contents) -> bytes:
    """From the top bit down: frame (30 bits), MCS (5), count less one (8), size less one (13)."""
    value = contents.header.frame % FRAME_MODULUS * _MCS_VALUES + contents.header.mcs
    value = value * layout.MAX_PACKETS_PER_BURST + contents.packet_count - 1
    value = value * layout.MAX_PACKET_BYTES + contents.packet_bytes - 1
    return value.to_bytes(HEADER_BYTES, "big")


def unpack(field: bytes, sender: int) -> Contents | None:
    """None if the bytes are no header.

    >>> unpack(pack(Contents(Header(3, 41, 8), 1458, 2)), 3)
    Contents(header=Header(sender=3, frame=41, mcs=8), packet_bytes=1458, packet_count=2)
    """
    value, size = divmod(int.from_bytes(field, "big"), layout.MAX_PACKET_BYTES)
    value, count = divmod(value, layout.MAX_PACKETS_PER_BURST)
    frame, mcs = divmod(value, _MCS_VALUES)
    if len(field) != HEADER_BYTES or mcs >= len(LADDER):
        return None
    return Contents(Header(sender, frame, mcs), size + 1, count + 1)


@cache
def header_codec(groups: int) -> PacketCodec:
    """QPSK and the rate-1/2 code, punctured or repeated to fill that many groups."""
    return PacketCodec(
        replace(layout.packet_shape(0, HEADER_BYTES), symbols=groups * layout.GROUP_DATA_SYMBOLS)
    )
