"""A virtual Pluto's receive path: the kernel's queue of blocks, and the gain control.

Capture starts when the buffer opens and stops when every block is full. A block is handed back
for filling only at the next read, so a client that pauses gets old samples and then a gap.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdrrelay.radio import levels
from sdrrelay.radio.virtual.medium import EventKind, VirtualMedium
from sdrrelay.radio.virtual.patterns import SampleSource, with_timestamps
from sdrrelay.units import Samples, from_db, to_db

_AGC_TARGET_DBFS = -10.0
_AGC_STEP_DB = 12  # a clipped measurement understates the level, so the search goes in steps
_STRENGTH_SAMPLES = 1024
_LONGEST_EVENT_S = 1.0  # of a stream in the air log


@dataclass
class RxState:
    gain_db: float
    automatic: bool
    frequency_hz: float
    sample_rate_hz: float
    running: bool = True  # if False, only the noise after the gain stages remains
    connected: bool = True  # to the antenna
    replacement: SampleSource | None = None  # a test signal that replaces the ADC's samples
    timestamp_words: int = 0  # 64-bit words between timestamps; 0 turns them off
    scale_db: float = 0.0


@dataclass
class _Run:
    """A range of contiguous samples, from `first` up to `stop`, for which the queue has room.

    Sample k is taken at time k / rate_hz. Counting in samples keeps rounding errors from adding up.
    """

    first: int
    stop: int
    rate_hz: float


class _Span(NamedTuple):
    """When samples were taken, and at which settings."""

    start_s: float
    end_s: float
    gain_db: float
    frequency_hz: float


class VirtualReceiver:
    """Samples are computed lazily, so call `settle` before changing `state`. Not thread-safe."""

    def __init__(self, medium: VirtualMedium, node: int, state: RxState) -> None:
        self.state = state
        self._medium, self._air, self._node = medium, medium.air, node
        self._block_samples = 0  # 0 while the buffer is closed
        self._runs: deque[_Run] = deque()  # not yet computed
        self._parts: deque[tuple[Samples, _Span]] = deque()  # computed; each lies in one block
        self._computed = 0  # samples in `_parts`
        self._full_s = math.inf  # when the queue overflows, unless a block is returned first
        self._lent = False  # the client holds a block
        self._overflowed = False
        self._unreported: _Span | None = None

    def open(self, block_samples: int, block_count: int) -> None:
        self.close()
        self._block_samples = block_samples
        self._start_run(block_samples * block_count)

    def close(self) -> None:
        self._overflowed = self.overflowed()
        self._runs.clear()
        self._parts.clear()
        self._block_samples, self._computed, self._full_s, self._lent = 0, 0, math.inf, False
        self._hold()
        self._report()

    def overflowed(self) -> bool:
        """Whether samples have been lost since `set_overflowed(False)`, or are being lost now."""
        return self._overflowed or self._medium.now_s() > self._full_s

    def set_overflowed(self, overflowed: bool) -> None:
        self._overflowed = overflowed

    def next_block_in_s(self) -> float:
        """Return the client's last block to the queue, and say how long until the next is full."""
        if self._lent:
            self._lent = False
            self._hand_back()
        missing = self._block_samples - self._computed
        if missing <= 0:
            return 0.0
        run = self._runs[0]  # every run ends at a block boundary
        return (run.first + missing) / run.rate_hz - self._medium.now_s()

    def take_block(self) -> Samples:
        if self._computed < self._block_samples:
            self._compute(self._block_samples - self._computed)
            self._hold()
        parts, missing = [], self._block_samples
        while missing:
            samples, span = self._parts.popleft()
            parts.append(samples)
            missing -= len(samples)
            self._log(span)
        self._computed -= self._block_samples
        self._lent = True
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def settle(self, older_than_s: float = 0.0) -> None:
        """Compute the samples taken more than `older_than_s` ago, with the present settings."""
        until_s = self._medium.now_s() - older_than_s
        while self._runs:
            due = math.floor(until_s * self._runs[0].rate_hz) - self._runs[0].first
            if due <= 0:
                break
            self._compute(min(due, self._block_samples - self._computed % self._block_samples))
        self._hold()

    def follow_clock(self) -> None:
        """Fill the rest of the queue at the present sample rate, if that has changed."""
        if self._runs and self._runs[-1].rate_hz != self._rate_hz():
            room = sum(run.stop - run.first for run in self._runs)
            self._runs.clear()
            self._start_run(room)

    def strength_dbm(self) -> float:
        """The present power at the antenna port, estimated from level and gain as the chip does."""
        self.settle()
        now_s = self._medium.now_s()
        start_s = now_s - _STRENGTH_SAMPLES / self._rate_hz()
        self._medium.listen(self._node, (start_s, now_s))
        self._medium.top_up()
        if self.state.automatic:
            self._follow_level(start_s, _STRENGTH_SAMPLES)
        power = float(np.var(self.convert(start_s, _STRENGTH_SAMPLES)))
        self._hold()
        return to_db(max(power, levels.QUANTISATION_NOISE)) - self.state.gain_db

    def convert(self, start_s: float, count: int) -> Samples:
        """What the converter gives at the present settings."""
        state, rate_hz = self.state, self.state.sample_rate_hz
        # A radio that plays a primary user hears only noise, since the air models no paths to it.
        on_air = self._medium.carries(rate_hz) and self._node < self._air.world.node_count
        if on_air and state.running and state.connected:
            return self._air.capture(self._node, start_s, count, state.gain_db, state.scale_db)
        floor = levels.noise_floor(rate_hz, self._air.settings.noise_figure_db)
        floor_dbfs = floor.dbfs(state.gain_db) if state.running else floor.back_end_dbfs
        front_end, index = self._air.front_end(self._node), round(start_s * self._rate_hz())
        noise = front_end.noise(index, count, from_db(floor_dbfs))
        return front_end.downconvert(noise, index, state.scale_db)

    def _rate_hz(self) -> float:
        return self.state.sample_rate_hz * (1.0 + self._air.front_end(self._node).clock_error)

    def _hand_back(self) -> None:
        if self._runs and self._medium.now_s() <= self._full_s:
            run = self._runs[-1]
            run.stop += self._block_samples
            self._full_s = run.stop / run.rate_hz
            self._hold()
        else:
            self._overflowed = True
            self._start_run(self._block_samples)

    def _start_run(self, count: int) -> None:
        rate_hz = self._rate_hz()
        first = math.ceil(self._medium.now_s() * rate_hz)
        self._runs.append(_Run(first, first + count, rate_hz))
        self._full_s = (first + count) / rate_hz
        self._hold()

    def _hold(self) -> None:
        span_s = (self._runs[0].first / self._runs[0].rate_hz, self._full_s) if self._runs else None
        self._medium.listen(self._node, span_s)

    def _compute(self, count: int) -> None:
        run, state = self._runs[0], self.state
        start_s, end_s = run.first / run.rate_hz, (run.first + count) / run.rate_hz
        self._medium.top_up()
        if state.automatic:
            self._follow_level(start_s, min(count, 4096))
        span = _Span(start_s, end_s, state.gain_db, state.frequency_hz)
        if state.replacement is None:
            samples = self.convert(start_s, count)
        else:
            samples = state.replacement(run.first, count)
        if state.timestamp_words:
            samples = with_timestamps(samples, run.first, state.timestamp_words)
        self._parts.append((samples, span))
        self._computed += count
        run.first += count
        if run.first == run.stop:
            self._runs.popleft()

    def _log(self, span: _Span) -> None:
        """Join samples that follow each other at the same settings into one event."""
        last = self._unreported
        if last is not None and last._replace(start_s=last.end_s, end_s=span.end_s) == span:
            span = span._replace(start_s=last.start_s)
        else:
            self._report()
        self._unreported = span
        if span.end_s - span.start_s >= _LONGEST_EVENT_S:
            self._report()

    def _report(self) -> None:
        if self._unreported is not None:
            start_s, end_s, gain_db, frequency_hz = self._unreported
            self._unreported = None
            self._medium.report(
                EventKind.CAPTURE, self._node, (start_s, end_s), gain_db, frequency_hz
            )

    def _follow_level(self, start_s: float, count: int) -> None:
        """Automatic gain control, which goes to the highest gain on a quiet channel."""
        low_db, self.state.gain_db = levels.rx_gain_range_db(self.state.frequency_hz)
        while self.state.gain_db > low_db:
            level_dbfs = to_db(float(np.mean(np.abs(self.convert(start_s, count)) ** 2)))
            if level_dbfs <= _AGC_TARGET_DBFS:
                break
            step_db = min(math.ceil(level_dbfs - _AGC_TARGET_DBFS), _AGC_STEP_DB)
            self.state.gain_db = max(low_db, self.state.gain_db - step_db)
