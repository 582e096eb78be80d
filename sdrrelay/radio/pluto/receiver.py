"""A Pluto's open receive buffer. A thread reads its blocks and assembles captures from them.

The "ring" is the queue of blocks in the radio's kernel, which `ring.py` describes.
"""

import errno
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdrrelay.radio.levels import FULL_SCALE_STEPS
from sdrrelay.radio.pluto.owner import promise
from sdrrelay.radio.pluto.reading import RingShape
from sdrrelay.radio.pluto.ring import BlockTime, RingTimes
from sdrrelay.units import Samples

_KEPT_SAMPLES = 2**22  # enough to look back over the longest burst
# The first read waits this long, so that it finds a full block and measures the transfer alone.
_FIRST_PAUSE_BLOCKS = 4
# Time allowed for a running read to finish, because cancelling it makes libiio print an error.
_PARTING_S = 0.1
_PROMPT_S = 0.005  # opening a buffer takes less, unless the previous one is still closing
_SURE_S = 0.0002  # no burst starts sooner than this, so a smaller timing error is harmless
# Time allowed for a read request to reach the radio. Waiting for the reply would be certain, but
# that takes 14 ms on a bus with six radios.
_REQUEST_S = 0.002
_LATE_S = 0.012  # a read later than this is no better than streaming in long blocks
_MOST_LATE_S = 3.0  # a stream catches up sooner than this after a single stall
_SETTLING_BLOCKS = 100  # a stream that keeps up needs about 70
_TRIAL_PAUSE_S = 0.02
_TRIAL_S = 0.5  # catching up on that pause within this time needs 4% spare speed
_TRIAL_READS = 4
_MOST_BUSY_SHARE = 0.8  # of a block's duration; with slower reads, any stall causes a gap


class Cut(NamedTuple):
    samples: Samples
    end_s: float  # the earliest `time.monotonic()` at which it could have reached the host
    gaps: tuple[int, ...]  # as in a `Capture`


class PendingCut(NamedTuple):
    running: Future[None]  # done when the capture starts (within `lateness_s`) or fails
    cut: Future[Cut]


class _Block(NamedTuple):
    start_s: float
    levels: NDArray[np.int16]  # I and Q in turn
    follows_gap: bool


@dataclass
class _Wanted:
    """A capture while its blocks arrive."""

    from_s: float
    count: int
    running: Future[None] = field(default_factory=promise)
    future: Future[Cut] = field(default_factory=promise)
    parts: list[NDArray[np.int16]] = field(default_factory=list)
    held: int = 0
    gaps: tuple[int, ...] = ()

    def note_running(self) -> None:
        if not self.running.done():
            self.running.set_result(None)


class Receiver:
    """Thread-safe. A failed read ends the reading thread, and every later capture then fails.

    If `continuous`, it reads all the time and keeps the latest blocks. Otherwise it reads only
    while a capture is armed, and first discards the stale blocks that the radio has queued.
    """

    def __init__(
        self, open_buffer: Callable[[], Any], shape: RingShape, rate_hz: float, *, continuous: bool
    ) -> None:
        self.gaps = 0  # the number of overflows that lost samples from a stream or a capture
        asked_s = time.monotonic()
        self._buffer = open_buffer()
        self._shape, self._rate_hz, self._continuous = shape, rate_hz, continuous
        # Between on-demand captures the ring is full, so the radio stops sampling until the next
        # read. A one-block buffer is different: it was opened for this capture and is still
        # filling.
        self._stands_still = not continuous and shape.block_count > 1
        self._block_s = shape.block_samples / rate_hz
        took_s = time.monotonic() - asked_s
        # If the buffer opened quickly, the start time of its ring is known well enough. Otherwise
        # the ring may have started at any time during the call.
        doubt_s = took_s if took_s > _PROMPT_S else 0.0
        self._times = RingTimes(
            self._block_s, shape.block_count, asked_s + took_s - doubt_s, doubt_s
        )
        self._changed = threading.Condition()
        kept_blocks = _KEPT_SAMPLES // shape.block_samples if continuous else 0
        self._kept: deque[_Block] = deque(maxlen=kept_blocks)
        self._wanted: _Wanted | None = None
        # Only the error's number and text are kept, since an exception would keep the buffer alive.
        self._error: tuple[int, str] | None = None
        self._pause_s = _FIRST_PAUSE_BLOCKS * self._block_s if continuous else 0.0
        self._reads = self._reads_owed = 0
        self._late_s = 0.0  # time spent reading late, minus time spent reading on time
        self._thread = threading.Thread(target=self._work, name="pluto receiver", daemon=True)
        self._thread.start()

    @property
    def lateness_s(self) -> float:
        """How much later than requested a capture may begin."""
        if self._stands_still:
            return _REQUEST_S
        doubt_s = self._times.doubt_s
        return doubt_s if self._continuous and doubt_s > _SURE_S else 0.0

    @property
    def has_fallen_behind(self) -> bool:
        """Whether its blocks have mostly been read late for some seconds."""
        return self._late_s > _MOST_LATE_S

    def capture(self, from_s: float, sample_count: int) -> PendingCut:
        """Capture from the first sample that is certainly no earlier than `from_s`."""
        wanted = _Wanted(from_s, sample_count)
        if not self._stands_still:
            wanted.note_running()
        with self._changed:
            self._wanted = wanted
            self._fail_capture()
            recent = takewhile(lambda b: b.start_s + self._block_s > from_s, reversed(self._kept))
            for block in reversed(list(recent)):
                self._cut_from(block)
            if not self._continuous:
                self._changed.notify_all()
        return PendingCut(wanted.running, wanted.future)

    def settle(self) -> None:
        """If the buffer was slow to open, wait until the reads have shown when it began to fill.

        Until that time is known, captures would begin late.
        """
        with self._changed:
            self._changed.wait_for(
                lambda: self._error or self._stands_still or not self.lateness_s,
                _SETTLING_BLOCKS * self._block_s,
            )

    def note_unseen_loss(self) -> None:
        with self._changed:
            self._times.note_unseen_loss()

    def keeps_up(self) -> bool:
        """Test whether the connection carries the samples with time to spare. This blocks."""
        with self._changed:
            keeps_up = self._catches_up() if self._continuous else self._reads_in_time()
            self.gaps = 0
            if self._error is not None:
                raise OSError(*self._error)
            return keeps_up

    def stop(self) -> None:
        """Make any pending capture fail, and stop reading. This does not block."""
        self._end(errno.ECANCELED, "the capture was cancelled")

    def close(self, *, at_once: bool) -> None:
        """End the reading thread. With `at_once`, a running read is cancelled without waiting."""
        self.stop()
        self._thread.join(0.0 if at_once else _PARTING_S)
        if at_once or self._thread.is_alive():
            self._buffer.cancel()
            self._thread.join()
        self._buffer = None

    def _catches_up(self) -> bool:
        times, wait = self._times, self._changed.wait_for
        wait(lambda: self._reads > 0 or self._error is not None)
        self.gaps = 0
        self._pause_s = pause_s = _TRIAL_PAUSE_S + self._block_s
        after = self._reads + 2
        wait(lambda: self._reads >= after or self._error is not None)
        hopeless_s = times.lag_s + 2 * pause_s

        def is_level() -> bool:
            return times.lag_s - times.doubt_s <= self._block_s / 2

        wait(lambda: is_level() or times.lag_s > hopeless_s, _TRIAL_S)
        return is_level() and not self.gaps

    def _reads_in_time(self) -> bool:
        self._changed.wait(self._shape.block_count * self._block_s)  # until the ring is full
        self._reads_owed = _TRIAL_READS
        self._changed.notify_all()
        self._changed.wait_for(lambda: not self._reads_owed or self._error is not None)
        return self._times.transfer_s <= _MOST_BUSY_SHARE * self._block_s

    def _work(self) -> None:
        try:
            while self._await_demand():
                asked_s = time.monotonic()
                self._buffer.refill()
                arrived_s = time.monotonic()
                with self._changed:
                    self._take(self._times.note_read(asked_s, arrived_s))
                    self._note_lateness(arrived_s - asked_s)
        except OSError as error:
            self._end(error.errno or errno.EIO, error.strerror or str(error))
        except Exception as error:
            self._end(errno.EIO, repr(error))

    def _await_demand(self) -> bool:
        with self._changed:
            if pause_s := self._pause_s:
                self._pause_s = 0.0
                self._changed.wait_for(lambda: self._error is not None, pause_s)
            while not (self._continuous or self._wanted or self._reads_owed or self._error):
                self._changed.wait()
            if self._wanted is not None:
                self._wanted.note_running()
            return self._error is None

    def _take(self, timed: BlockTime) -> None:
        self._reads, self._reads_owed = self._reads + 1, max(self._reads_owed - 1, 0)
        self._changed.notify_all()
        is_begun = self._wanted is not None and self._wanted.held > 0
        follows_gap = timed.follows_gap and (self._continuous or is_begun)
        self.gaps += follows_gap
        levels, size = np.frombuffer(self._buffer.read(), "<i2"), self._shape.block_samples
        if levels.size != 2 * size:
            raise OSError(errno.EIO, f"{levels.size // 2} of {size} samples arrived")
        self._kept.append(block := _Block(timed.start_s, levels, follows_gap))
        self._cut_from(block)

    def _note_lateness(self, read_s: float) -> None:
        step_s = min(read_s, 2 * _LATE_S)  # limits the effect of a single stall
        is_late = self._times.lag_s - self._times.doubt_s > _LATE_S
        late_s = self._late_s + (step_s if is_late else -step_s)
        self._late_s = min(max(late_s, 0.0), _MOST_LATE_S + 1.0)

    def _cut_from(self, block: _Block) -> None:
        """Add a block to the pending capture. Only the first sample is located by its time."""
        if (wanted := self._wanted) is None:
            return
        lead_s = 0.0 if wanted.held else max(wanted.from_s - block.start_s, 0.0)
        first, size = math.ceil(lead_s * self._rate_hz), self._shape.block_samples
        if first >= size:
            return
        # This applies to the capture's first block too, whose true time may then be later than
        # estimated.
        if block.follows_gap:
            wanted.gaps += (wanted.held,)
        stop = min(size, first + wanted.count - wanted.held)
        wanted.parts.append(block.levels[2 * first : 2 * stop])
        wanted.held += stop - first
        if wanted.held == wanted.count:
            parts = np.concatenate(wanted.parts, dtype=np.float32)
            parts *= np.float32(1 / FULL_SCALE_STEPS)
            end_s = block.start_s + stop / self._rate_hz + self._times.transfer_s
            self._wanted = None
            wanted.note_running()
            end_s = min(end_s, time.monotonic())
            wanted.future.set_result(Cut(parts.view(np.complex64), end_s, wanted.gaps))

    def _end(self, code: int, text: str) -> None:
        with self._changed:
            self._error = self._error or (code, text)
            self._fail_capture()
            self._changed.notify_all()

    def _fail_capture(self) -> None:
        if self._wanted is not None and self._error is not None:
            wanted, self._wanted = self._wanted, None
            wanted.future.set_exception(OSError(*self._error))
            wanted.note_running()
