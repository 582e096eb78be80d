"""Estimates when each received block was sampled, since a Pluto gives no timestamps.

The radio fills a ring of blocks in turn. Each read returns the previous block to the ring, and gets
the oldest full block. As long as a free block is available, the samples are contiguous, so a
sample's index gives its time. If no block is free, the radio drops samples: that is an overflow.

Two facts tie the index to the host's clock. A block cannot begin before it was returned to the
ring, and it cannot end after its read has completed. All times are `time.monotonic()` readings.
"""

import math
from collections import deque
from typing import NamedTuple

_DRIFT = 100e-6  # between the radio's crystal and the host's, with room to spare
# After this many blocks without a gap, some read has been prompt enough to reveal the timing.
_SETTLED_BLOCKS = 32


class BlockTime(NamedTuple):
    start_s: float  # early by half a round trip, or by more if the host is slow
    follows_gap: bool


class RingTimes:
    """Tracks the block times of one open buffer.

    >>> ring = RingTimes(block_s=1.0, block_count=2, opened_s=0.0, doubt_s=0.0)
    >>> ring.note_read(1.5, 1.6), ring.note_read(1.6, 2.1)  # the second waited for its block
    (BlockTime(start_s=0.0, follows_gap=False), BlockTime(start_s=1.0, follows_gap=False))
    >>> ring.note_read(9.0, 9.1).start_s, ring.note_read(9.1, 10.1)  # a stale block, then a gap
    (2.0, BlockTime(start_s=9.0, follows_gap=True))
    """

    def __init__(self, block_s: float, block_count: int, opened_s: float, doubt_s: float) -> None:
        """The radio began to fill the ring at `opened_s`, or up to `doubt_s` later."""
        self.transfer_s = math.inf  # the quickest read so far
        self.lag_s = 0.0  # how long the last block waited in the ring after it was full
        self._block_s = block_s
        self._queued = deque(BlockTime(opened_s + k * block_s, False) for k in range(block_count))
        self._queued_gaps = 0
        self._end_s = opened_s + block_count * block_s  # of the last queued block
        self._shift_s = 0.0  # a correction learned from the reads, to be added to all block times
        self.doubt_s = doubt_s  # the true times may be later by up to this much
        self._is_lent = False
        # True once a read has found its block already full, so `transfer_s` includes no waiting.
        self._is_timed = False
        self._unbroken = 0  # blocks handed back since the last gap
        self._block_count = block_count

    def note_read(self, asked_s: float, arrived_s: float) -> BlockTime:
        """Record when a read began and returned. Returns the time of the block that it got."""
        took_s = arrived_s - asked_s
        if took_s < self.transfer_s < math.inf:
            self.doubt_s += self.transfer_s - took_s
        self.transfer_s = min(self.transfer_s, took_s)
        full_by_s = arrived_s - self.transfer_s
        if self._is_lent:
            self._hand_back(asked_s - self._shift_s, full_by_s - self._shift_s)
        self._is_lent = True
        start_s, follows_gap = self._queued.popleft()
        self.lag_s = full_by_s - (start_s + self._shift_s + self._block_s)
        self._queued_gaps -= follows_gap
        self._is_timed |= asked_s >= start_s + self._shift_s + self._block_s
        if self._is_timed and not self._queued_gaps:
            self._learn(self.lag_s)
        return BlockTime(start_s + self._shift_s, follows_gap)

    def note_unseen_loss(self) -> None:
        """The FPGA flagged an overflow that the read times did not show, so widen the doubt."""
        self.doubt_s, self._unbroken = self._block_count * self._block_s, 0

    def _hand_back(self, earliest_s: float, latest_s: float) -> None:
        start_s = max(self._end_s, earliest_s)
        late_end_s = self._end_s + self.doubt_s + _DRIFT * self._block_s
        self.doubt_s = max(late_end_s, latest_s, start_s) - start_s
        follows_gap = start_s > self._end_s
        self._unbroken = 0 if follows_gap else self._unbroken + 1
        self._queued_gaps += follows_gap
        self._queued.append(BlockTime(start_s, follows_gap))
        self._end_s = start_s + self._block_s

    def _learn(self, lag_s: float) -> None:
        """Correct the block times from the last read's lag.

        A block that arrives early proves that the times are too late, so they are corrected at
        once. They are moved later only by `doubt_s`, so that a slow host never takes old samples
        for new.
        """
        self.doubt_s = min(self.doubt_s, max(lag_s, 0.0))
        self._shift_s += min(lag_s, 0.0)
        if self._unbroken >= self._block_count + _SETTLED_BLOCKS:
            self._shift_s += self.doubt_s
            self.doubt_s, self._unbroken = 0.0, self._block_count
