"""Decoding a burst in two stages, so that most of the work is over when its last sample arrives."""

import math
from dataclasses import replace
from typing import NamedTuple

from sdrrelay.phy.modem import Reception

# The first stage waits for its last block, and then takes about a tenth of the burst's length.
_TAIL_S, _TAIL_SHARE = 0.003, 0.1
_ROOM_SAMPLES = 1024  # for the header's share in a packet's mean length, and the filters' tails
_PACKETS_SHARE = 0.97  # of a long burst, at least; its tail may hold none of the preambles


class Stages(NamedTuple):
    """The first stage decodes `early_packets`, from a capture that lacks `tail_samples`."""

    early_packets: int
    tail_samples: int

    @classmethod
    def of(cls, sample_count: int, packet_count: int, sample_rate_hz: float) -> "Stages | None":
        """None if the burst is too short to gain by it.

        >>> Stages.of(60_000, 10, 2e6), Stages.of(12_000, 2, 2e6)
        (Stages(early_packets=7, tail_samples=16436), None)
        """
        each = int(_PACKETS_SHARE * sample_count / packet_count)
        tail = _TAIL_S * sample_rate_hz + _TAIL_SHARE * sample_count
        late_packets = math.ceil((tail + _ROOM_SAMPLES) / each)
        if late_packets >= packet_count:
            return None
        return cls(packet_count - late_packets, late_packets * each - _ROOM_SAMPLES)


def known_lead(first: Reception) -> int:
    """The samples ahead of the burst, which the second stage need not capture again."""
    if first.header is None or first.stats is None:
        return 0
    return max(int(first.stats.start_sample) - _ROOM_SAMPLES, 0)


def late_slots(first: Reception, early_packets: int) -> slice:
    """The second stage's packets: all of them, if only the tail has a header that can be read."""
    return slice(0 if first.header is None else early_packets, None)


def joined(first: Reception, second: Reception, early_packets: int) -> Reception:
    """What one stage would have given. The first stands for itself if the second has no header."""
    if first.header is None and second.detected:
        return second
    if second.header != first.header or first.stats is None or second.stats is None:
        return replace(first, end_snr_db=None)
    return replace(
        second,
        packets=first.packets[:early_packets] + second.packets[early_packets:],
        soft=first.soft[:early_packets] + second.soft[early_packets:],
        stats=replace(second.stats, iterations=first.stats.iterations + second.stats.iterations),
    )
