"""A Pluto's sample buffers. Calls block.

These use libiio's buffers directly, since pyadi-iio can neither begin a capture without waiting
for it nor send less than a full buffer.
"""

import math
import threading
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from sdrrelay.radio.base import MOST_SAMPLES
from sdrrelay.radio.levels import to_dac
from sdrrelay.radio.pluto.readback import clear_overflow, has_overflowed
from sdrrelay.radio.pluto.reading import ReadMode, RingShape
from sdrrelay.radio.pluto.receiver import Receiver
from sdrrelay.units import Samples

_DAC_FULL_SCALE = 2**15  # the converter takes the top 12 bits of 16
_TAIL_SAMPLES = 64  # zeros that flush the interpolation filters; also the unit of block length
_LEAST_TX_CAPACITY = 2**19
# This takes 0.1 s over USB. A shorter push is not aborted, since reconnecting would take longer.
_LONG_PUSH_BYTES = 2**21


def encode_block(samples: Samples) -> bytearray:
    """The bytes that carry a waveform of unit mean power, with a tail of zeros."""
    count = (math.ceil(len(samples) / _TAIL_SAMPLES) + 1) * _TAIL_SAMPLES
    if not 0 < len(samples) < count <= MOST_SAMPLES:
        raise ValueError(
            f"a burst has 1 to {MOST_SAMPLES - _TAIL_SAMPLES} samples, not {len(samples)}"
        )
    block = bytearray(4 * count)
    parts = to_dac(samples).view(np.float32)
    np.frombuffer(block, "<i2")[: parts.size] = parts * _DAC_FULL_SCALE
    return block


class Streams:
    """The receive and transmit buffers. They stay open, because reopening is slow over USB."""

    def __init__(self, iio: ModuleType, context: Any, adc: Any, dac: Any) -> None:
        self.receiver: Receiver | None = None
        self._iio, self._context, self._adc, self._dac = iio, context, adc, dac
        self._transmitter: Any = None
        self._timeout_s = 0.0
        self._in_long_push = False
        self._abort_lock = threading.Lock()

    def prepare(self, queued_blocks: int) -> None:
        """Open the transmit buffer, with a queue of `queued_blocks` blocks.

        A push that fills the queue returns only when the oldest block has been sent.
        """
        for device, is_output in ((self._adc, False), (self._dac, True)):
            for name in ("voltage0", "voltage1"):
                device.find_channel(name, is_output).enabled = True
        # Always set the counts, because the radio keeps those of earlier programs.
        self._adc.set_kernel_buffers_count(1)
        self._dac.set_kernel_buffers_count(queued_blocks)
        self._open_transmitter(_LEAST_TX_CAPACITY)

    def set_timeout(self, timeout_s: float) -> None:
        """Set the timeout for attributes and for buffers opened later. The radio uses half."""
        if timeout_s != self._timeout_s:
            self._context.set_timeout(round(1000 * timeout_s))
            self._timeout_s = timeout_s

    def read_in(self, mode: ReadMode, rate_hz: float) -> None:
        """Close any receive buffer, and open the one that this read mode needs."""
        self.close_receiver()
        if mode is ReadMode.REOPEN:
            self._adc.set_kernel_buffers_count(1)
        else:
            shape = mode.ring(rate_hz)
            self._adc.set_kernel_buffers_count(shape.block_count)
            self._open_receiver(shape, rate_hz, continuous=mode.streams).settle()

    def open_for_one_capture(self, sample_count: int, rate_hz: float) -> None:
        """Open a buffer of one block, which has no gaps however slow the connection is."""
        self.close_receiver()
        shape = RingShape(sample_count + sample_count % 2, 1)
        self._open_receiver(shape, rate_hz, continuous=False)

    def take_overflow_flag(self) -> bool:
        """Whether the FPGA has dropped samples since the last call. The flag does not say when."""
        if is_flagged := bool(has_overflowed(self._adc)):
            clear_overflow(self._adc)
        return is_flagged

    def make_room(self, block: bytearray) -> None:
        """Enlarge the transmit buffer if needed. That closes it, so it must be empty."""
        if len(block) > len(self._transmitter):
            self.close_transmitter()
            self._open_transmitter(1 << (len(block) // 4 - 1).bit_length())

    def push(self, block: bytearray) -> None:
        """Send a block to the radio. Returns when it is queued, before it has been transmitted."""
        self._in_long_push = len(block) > _LONG_PUSH_BYTES
        try:
            self._transmitter.write(block)
            self._transmitter.push(len(block) // 4)
        finally:
            with self._abort_lock:
                self._in_long_push = False

    def abort_long_push(self) -> None:
        """Make a long `push` that is under way fail at once. Any thread may call this."""
        with self._abort_lock:
            if self._in_long_push:
                self._transmitter.cancel()

    def discard_queued(self) -> None:
        """Discard the samples that have not been sent. Only closing the buffer can do that."""
        self.close_transmitter()
        self._open_transmitter(_LEAST_TX_CAPACITY)

    def close_receiver(self, *, at_once: bool = False) -> None:
        receiver, self.receiver = self.receiver, None
        if receiver is not None:
            receiver.close(at_once=at_once)

    def close_transmitter(self) -> None:
        self._transmitter = None

    def release(self) -> None:
        """Free both buffers without waiting for the radio, which may no longer answer."""
        if self._transmitter is not None:
            self._transmitter.cancel()
        self.close_receiver(at_once=True)
        self.close_transmitter()
        self._context = self._adc = self._dac = None

    def _open_transmitter(self, sample_count: int) -> None:
        self._transmitter = self._iio.Buffer(self._dac, sample_count)

    def _open_receiver(self, shape: RingShape, rate_hz: float, *, continuous: bool) -> Receiver:
        buffer = partial(self._iio.Buffer, self._adc, shape.block_samples)
        self.receiver = Receiver(buffer, shape, rate_hz, continuous=continuous)
        return self.receiver
