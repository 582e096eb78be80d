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
    """When a radio is opened, these are tried in order until one keeps up with the samples."""

    STREAM = "stream"
    STREAM_LONG_BLOCKS = "stream_long_blocks"  # for slow calls, or a slow host
    ON_DEMAND = "on_demand"  # for a bus that cannot carry all of its radios at once
    REOPEN = "reopen"  # for a rate that even one radio's link cannot carry

    @property
    def streams(self) -> bool:
        return self in (ReadMode.STREAM, ReadMode.STREAM_LONG_BLOCKS)

    def ring(self, sample_rate_hz: float) -> RingShape:
        """The kernel's receive queue for this mode. `REOPEN` has none, so do not call it there."""
        block_s, block_count = _RINGS[self]
        samples = 64 * math.ceil(block_s * sample_rate_hz / 64)
        return RingShape(samples, min(block_count, _MOST_RING_SAMPLES // samples))


# Each mode's block duration and number of blocks. A capture waits half a block on average for its
# last block to fill, so blocks should be short. Below 4 ms, however, the overhead of each read
# stops a stream from catching up after a stall. With 40 blocks, a stall of 0.15 s loses nothing.
# ON_DEMAND must first read and discard all blocks but one, so it has few. Its one fresh block is
# long enough for a whole probe, because a gap follows that block on an overloaded bus.
_RINGS = {
    ReadMode.STREAM: (0.004, 40),
    ReadMode.STREAM_LONG_BLOCKS: (0.012, 16),
    ReadMode.ON_DEMAND: (0.012, 3),
}
