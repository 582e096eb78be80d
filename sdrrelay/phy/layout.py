"""The sizes of everything on the air.

A probe is 256 known symbols. A burst is 256 other known symbols (the preamble) and then groups
of 31 data symbols and one pilot. The first groups hold the header, the rest the packets.

A long burst repeats this structure in consecutive "parts", each with its own preamble and header,
so that one fade cannot hide the whole burst.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from sdrrelay.errors import InputError
from sdrrelay.phy.mcs import LADDER, SAMPLES_PER_SYMBOL

PULSE_HALF_SAMPLES = 12
KNOWN_SYMBOLS = 256
GROUP_SYMBOLS = 32
GROUP_DATA_SYMBOLS = GROUP_SYMBOLS - 1
HEADER_GROUPS = (4, 12, 32)
CRC_BYTES = 4
CODEWORD_BITS = (648, 1296, 1944)

MAX_SENDERS = 128
MAX_PACKET_BYTES = 8192
MAX_PACKETS_PER_BURST = 256

# A part's packets are about this many times as long as its preamble and header. At 2 MS/s the
# fast schemes then have a preamble every 22 ms or so, which is about the length of a brief fade.
_PART_OPENINGS = 56


def waveform_samples(symbols: int) -> int:
    """Length of that many symbols after pulse shaping, both tails included."""
    return SAMPLES_PER_SYMBOL * symbols + 2 * PULSE_HALF_SAMPLES


PROBE_SAMPLES = waveform_samples(KNOWN_SYMBOLS)


@dataclass(frozen=True)
class PacketShape:
    """How a packet and its CRC are spread evenly over codewords and symbols."""

    packet_bytes: int
    code_rate: Fraction
    codeword_bits: int
    codewords: int
    message_bits: int
    """Per codeword. The remaining information bits are zero and are not sent (shortening)."""
    bits_per_axis: int
    symbols: int

    @property
    def soft_bytes(self) -> int:
        """The memory that the packet's LLRs take."""
        return 2 * self.codewords * self.codeword_bits


@lru_cache(maxsize=1024)
def packet_shape(mcs: int, packet_bytes: int) -> PacketShape:
    """The fewest codewords that hold the packet, and the symbols that give the scheme's rate.

    Shortening lowers the code rate, and puncturing raises it again. At most half of the parity bits
    are punctured, so packets under half of the shortest codeword are sent below the nominal rate.

    >>> shape = packet_shape(8, 1458)
    >>> shape.codewords, shape.message_bits, shape.symbols
    (13, 900, 5848)
    """
    if not 0 <= mcs < len(LADDER):
        raise InputError(f"mcs must be from 0 to {len(LADDER) - 1}, not {mcs}")
    if not 1 <= packet_bytes <= MAX_PACKET_BYTES:
        raise InputError(f"a packet must have 1 to {MAX_PACKET_BYTES} bytes, not {packet_bytes}")
    scheme = LADDER[mcs]
    rate = scheme.code_rate
    bits = 8 * (packet_bytes + CRC_BYTES)
    codewords = math.ceil(bits / (rate * CODEWORD_BITS[-1]))
    message_bits = math.ceil(bits / codewords)
    length = next(length for length in CODEWORD_BITS if rate * length >= message_bits)
    fewest_bits = codewords * (message_bits + math.ceil((1 - rate) * length / 2))
    symbols = max(
        math.ceil(round(bits / scheme.bits_per_symbol, 6)),
        math.ceil(fewest_bits / (2 * scheme.bits_per_axis)),
    )
    return PacketShape(
        packet_bytes, rate, length, codewords, message_bits, scheme.bits_per_axis, symbols
    )


def header_groups(mcs: int) -> int:
    """The header's length. It is longer for slow schemes, to stay more robust than the packets."""
    bits_per_symbol = LADDER[mcs].bits_per_symbol
    short, medium, long = HEADER_GROUPS
    if bits_per_symbol < 1:
        return long
    return medium if bits_per_symbol < 2 else short


def part_groups(mcs: int, packet_bytes: int, packet_count: int) -> int:
    """The number of groups in a part with that many packets, including the header's groups."""
    symbols = packet_count * packet_shape(mcs, packet_bytes).symbols
    return header_groups(mcs) + -(-symbols // GROUP_DATA_SYMBOLS)


def part_symbols(mcs: int, packet_bytes: int, packet_count: int) -> int:
    """The number of symbols in a part with that many packets, including its preamble."""
    return KNOWN_SYMBOLS + GROUP_SYMBOLS * part_groups(mcs, packet_bytes, packet_count)


@lru_cache(maxsize=1024)
def packets_per_part(mcs: int, packet_bytes: int) -> int:
    """The number of packets in each part of a burst. The last part may have fewer."""
    symbols = packet_shape(mcs, packet_bytes).symbols * GROUP_SYMBOLS / GROUP_DATA_SYMBOLS
    return max(round(_PART_OPENINGS * part_symbols(mcs, packet_bytes, 0) / symbols), 1)


def part_samples(mcs: int, packet_bytes: int) -> int:
    """The distance from one preamble of a burst to the next."""
    return SAMPLES_PER_SYMBOL * part_symbols(mcs, packet_bytes, packets_per_part(mcs, packet_bytes))


def part_slots(mcs: int, packet_bytes: int, packet_count: int) -> list[range]:
    """The packets in each part of a burst.

    >>> part_slots(8, 1458, 9)
    [range(0, 4), range(4, 8), range(8, 9)]
    """
    if not 1 <= packet_count <= MAX_PACKETS_PER_BURST:
        raise InputError(
            f"a burst must have 1 to {MAX_PACKETS_PER_BURST} packets, not {packet_count}"
        )
    each = packets_per_part(mcs, packet_bytes)
    return [range(k, min(k + each, packet_count)) for k in range(0, packet_count, each)]


@lru_cache(maxsize=8192)
def burst_samples(mcs: int, packet_bytes: int, packet_count: int) -> int:
    """Length of the waveform that `modulate_burst` makes.

    >>> burst_samples(8, 1458, 1)
    12888
    """
    parts = part_slots(mcs, packet_bytes, packet_count)
    whole = part_symbols(mcs, packet_bytes, len(parts[0]))
    last = part_symbols(mcs, packet_bytes, len(parts[-1]))
    return waveform_samples((len(parts) - 1) * whole + last)
