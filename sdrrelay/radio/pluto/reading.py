"""The ways in which a Pluto's samples can be read, from the quickest to the slowest."""

import math
from enum import StrEnum
from typing import NamedTuple

SAMPLE_BYTES = 4

_MOST_RING_SAMPLES = 2**23  # 32 MiB of the radio's memory


class RingShape(NamedTuple):
    block_samples: int
    block_count: int


class ReadMode(StrEnum):
    """Opening tries them in this order, and takes the first in which a radio keeps up."""

    STREAM = "stream"
    STREAM_LONG_BLOCKS = "stream_long_blocks"  # for slow calls, or a slow host
    ON_DEMAND = "on_demand"  # for a bus that cannot carry all of its radios at once
    REOPEN = "reopen"  # for a rate that even one radio's link cannot carry

    @property
    def streams(self) -> bool:
        return self in (ReadMode.STREAM, ReadMode.STREAM_LONG_BLOCKS)

    def ring(self, sample_rate_hz: float) -> RingShape:
        """`REOPEN` has no lasting ring: each capture is one block of a new buffer."""
        block_s, block_count = _RINGS[self]
        samples = 64 * math.ceil(block_s * sample_rate_hz / 64)
        return RingShape(samples, min(block_count, _MOST_RING_SAMPLES // samples))


# A capture ends, on average, half a block before its last block is full, so blocks are short. But
# under 4 ms, a call's cost leaves a stream too slow to catch up after the host has stalled. With 40
# blocks, a stall of 0.15 s loses nothing. On demand, all blocks but one are stale and must be read
# first, so there are few. The fresh one is long enough to hold a probe, because on an overloaded
# bus a gap follows it.
_RINGS = {
    ReadMode.STREAM: (0.004, 40),
    ReadMode.STREAM_LONG_BLOCKS: (0.012, 16),
    ReadMode.ON_DEMAND: (0.012, 3),
}
