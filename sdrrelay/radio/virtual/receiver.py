"""A virtual Pluto's receive path: the kernel's queue of blocks, and the gain control.

Capture starts when the buffer opens and stops when every block is full. A block is handed back
for filling only at the next read, so a client that pauses gets old samples and then a gap.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from sdrrelay.radio import levels
from sdrrelay.radio.virtual.medium import EventKind, VirtualMedium
from sdrrelay.units import Samples, from_db, to_db

_AGC_TARGET_DBFS = -10.0
_AGC_STEP_DB = 12  # a clipped measurement understates the level, so the search goes in steps


@dataclass
class RxState:
    gain_db: float
    automatic: bool
    frequency_hz: float
    sample_rate_hz: float


@dataclass
class _Block:
    start_s: float
    rate_hz: float
    count: int
    parts: list[Samples] = field(default_factory=list)
    filled: int = 0

    @property
    def end_s(self) -> float:
        return self.start_s + self.count / self.rate_hz


class VirtualReceiver:
    """Samples are computed late, so call `settle` before changing `state`. Not thread-safe."""

    def __init__(self, medium: VirtualMedium, node: int, state: RxState) -> None:
        self.state = state
        self._medium, self._air, self._node = medium, medium.air, node
        self._blocks: deque[_Block] = deque()
        self._block_samples = 0
        self._lent = False  # a block is with the client

    def open(self, block_samples: int, block_count: int) -> None:
        self.close()
        self._block_samples = block_samples
        for _ in range(block_count):
            self._enqueue()

    def close(self) -> None:
        self._blocks.clear()
        self._lent = False
        self._hold()

    def next_block_in_s(self) -> float:
        """Hand the last block back, and say how long until the next is full."""
        if self._lent:
            self._enqueue()
            self._lent = False
        return self._blocks[0].end_s - self._medium.now_s()

    def take_block(self) -> Samples:
        block = self._blocks[0]
        self._fill(block, block.count)
        self._blocks.popleft()
        self._lent = True
        self._hold()
        span_s = (block.start_s, block.end_s)
        self._medium.report(
            EventKind.CAPTURE, self._node, span_s, self.state.gain_db, self.state.frequency_hz
        )
        return block.parts[0] if len(block.parts) == 1 else np.concatenate(block.parts)

    def settle(self, older_than_s: float = 0.0) -> None:
        """Compute what the blocks hold so far."""
        until_s = self._medium.now_s() - older_than_s
        for block in self._blocks:
            self._fill(block, min(block.count, int((until_s - block.start_s) * block.rate_hz)))
        self._hold()

    def _enqueue(self) -> None:
        rate_hz = self.state.sample_rate_hz * (1.0 + self._air.front_end(self._node).clock_error)
        start_s = max([self._medium.now_s(), *(block.end_s for block in self._blocks)])
        self._blocks.append(_Block(start_s, rate_hz, self._block_samples))
        self._hold()

    def _hold(self) -> None:
        first = next((block for block in self._blocks if block.filled < block.count), None)
        span_s = None
        if first is not None:
            span_s = (first.start_s + first.filled / first.rate_hz, self._blocks[-1].end_s)
        self._medium.listen(self._node, span_s)

    def _fill(self, block: _Block, stop: int) -> None:
        if stop > block.filled:
            self._medium.top_up()
            start_s = block.start_s + block.filled / block.rate_hz
            if self.state.automatic:
                self._follow_level(start_s, min(stop - block.filled, 4096))
            block.parts.append(self._convert(start_s, stop - block.filled))
            block.filled = stop

    def _follow_level(self, start_s: float, count: int) -> None:
        """Automatic gain control, which goes to the highest gain on a quiet channel."""
        low_db, self.state.gain_db = levels.rx_gain_range_db(self.state.frequency_hz)
        while self.state.gain_db > low_db:
            level_dbfs = to_db(float(np.mean(np.abs(self._convert(start_s, count)) ** 2)))
            if level_dbfs <= _AGC_TARGET_DBFS:
                break
            step_db = min(math.ceil(level_dbfs - _AGC_TARGET_DBFS), _AGC_STEP_DB)
            self.state.gain_db = max(low_db, self.state.gain_db - step_db)

    def _convert(self, start_s: float, count: int) -> Samples:
        gain_db, rate_hz = self.state.gain_db, self.state.sample_rate_hz
        # The air has no paths to a radio that stands in for a primary user.
        if self._medium.carries(rate_hz) and self._node < self._air.world.node_count:
            return self._air.capture(self._node, start_s, count, gain_db)
        floor_dbfs = levels.noise_floor(rate_hz, self._air.settings.noise_figure_db).dbfs(gain_db)
        front_end, index = self._air.front_end(self._node), round(start_s * rate_hz)
        return front_end.downconvert(front_end.noise(index, count, from_db(floor_dbfs)), index)
