"""When the blocks of a Pluto's receive ring hold what. The samples carry no timestamps.

The radio fills a ring of blocks in turn. Each read hands the block of the read before back to the
ring, and gets the oldest full one. While a free block is waiting, the samples are contiguous, so
their index tells their time. When none is, the radio stops until one is handed back: an overflow.

Two facts tie the index to the host's clock. A block cannot begin before it was handed back, and it
cannot end after its read has returned. All times here are `time.monotonic()` readings.
"""

import math
from collections import deque
from typing import NamedTuple

_DRIFT = 100e-6  # between the radio's crystal and the host's, with room to spare
_SETTLED_BLOCKS = 32  # without a gap; by then a prompt read has shown where the stream stands


class BlockTime(NamedTuple):
    start_s: float  # errs early, by half a round trip if the host is prompt
    follows_gap: bool


class RingTimes:
    """Follows the reads of one open buffer.

    >>> ring = RingTimes(block_s=1.0, block_count=2, opened_s=0.0, doubt_s=0.0)
    >>> ring.note_read(1.5, 1.6), ring.note_read(1.6, 2.1)  # the second waited for its block
    (BlockTime(start_s=0.0, follows_gap=False), BlockTime(start_s=1.0, follows_gap=False))
    >>> ring.note_read(9.0, 9.1).start_s, ring.note_read(9.1, 10.1)  # a stale block, then a gap
    (2.0, BlockTime(start_s=9.0, follows_gap=True))
    """

    def __init__(self, block_s: float, block_count: int, opened_s: float, doubt_s: float) -> None:
        """The radio began to fill the ring at `opened_s`, or up to `doubt_s` later."""
        self.transfer_s = math.inf  # the quickest read so far
        self.lag_s = 0.0  # how long the last block lay full in the ring
        self._block_s = block_s
        self._queued = deque(BlockTime(opened_s + k * block_s, False) for k in range(block_count))
        self._queued_gaps = 0
        self._end_s = opened_s + block_count * block_s  # of the last queued block
        self._shift_s = 0.0  # what has been learned since; it applies to all of these times
        self.doubt_s = doubt_s  # the stream may be later still by this much
        self._is_lent = False
        self._is_timed = False  # a read has found its block full, so `transfer_s` holds no wait
        self._unbroken = 0  # blocks handed back since the last gap
        self._block_count = block_count

    def note_read(self, asked_s: float, arrived_s: float) -> BlockTime:
        """Say when a read began and returned, and learn the time of the block that it got."""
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
        """The FPGA has dropped samples, though the reads were in time. The stream is now later."""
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
        """A block that came early moves the stream back at once. It moves forward only within
        the doubt, so that a host that is merely behind never takes old samples for new."""
        self.doubt_s = min(self.doubt_s, max(lag_s, 0.0))
        self._shift_s += min(lag_s, 0.0)
        if self._unbroken >= self._block_count + _SETTLED_BLOCKS:
            self._shift_s += self.doubt_s
            self.doubt_s, self._unbroken = 0.0, self._block_count
