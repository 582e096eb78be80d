"""Pads a burst's packets to one length, as the modem needs, and removes the padding again."""

from collections.abc import Sequence

from sdrrelay.traffic.direction import Direction
from sdrrelay.transceiver.base import BurstContent, Packet

_REVERSE_OFFSET = 2**31
"""Added to reverse sequence numbers on the air, so that no listener combines a packet's soft values
with those of the other direction's packet of the same number."""
_LEAST_STEP_BYTES = 16


def padded_bytes(longest_bytes: int, full_bytes: int) -> int:
    """The padded length of a burst's packets.

    Each length needs its own tables in the modem, so only eight lengths per octave are used.

    >>> [padded_bytes(size, 1460) for size in (42, 86, 752, 1400, 1410)]
    [48, 96, 768, 1408, 1460]
    """
    step = max(1 << max(longest_bytes.bit_length() - 4, 0), _LEAST_STEP_BYTES)
    return min(-(-longest_bytes // step) * step, full_bytes)


def pad(packets: Sequence[Packet], size: int, direction: Direction) -> list[Packet]:
    offset = _REVERSE_OFFSET * direction
    return [Packet(n + offset, payload.ljust(size, b"\0")) for n, payload in packets]


def unpad(
    packets: Sequence[Packet | None], content: BurstContent, direction: Direction
) -> dict[int, Packet]:
    """The decoded packets by slot, as their sender held them."""
    offset, sizes = _REVERSE_OFFSET * direction, content.sizes or [None] * len(packets)
    return {
        slot: Packet(packet.sequence - offset, packet.payload[:size])
        for slot, (packet, size) in enumerate(zip(packets, sizes, strict=True))
        if packet is not None
    }
