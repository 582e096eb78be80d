"""A Pluto's sample buffers. Calls block.

These use libiio's buffers directly, since pyadi-iio can neither begin a capture without waiting
for it nor send less than a full buffer.
"""

import errno
import threading
from types import ModuleType
from typing import Any

import numpy as np

from sdrrelay.radio.levels import FULL_SCALE_STEPS, to_dac
from sdrrelay.units import Samples

_DAC_FULL_SCALE = 2**15  # the converter takes the top 12 bits of 16
_TAIL_SAMPLES = 64  # zeros that flush the interpolation filters; also the unit of block length
_LEAST_TX_CAPACITY = 2**19
_LONG_PUSH_BYTES = 2**21  # 0.1 s over USB; a shorter push ends sooner than a reconnection would

MAX_BLOCK_SAMPLES = 2**22  # the kernel's default limit of 16 MiB


def encode_block(samples: Samples) -> bytearray:
    """The bytes that carry a waveform of unit mean power, with a tail of zeros."""
    count = (-(-len(samples) // _TAIL_SAMPLES) + 1) * _TAIL_SAMPLES
    if not 0 < len(samples) < count <= MAX_BLOCK_SAMPLES:
        raise ValueError(
            f"a burst has 1 to {MAX_BLOCK_SAMPLES - _TAIL_SAMPLES} samples, not {len(samples)}"
        )
    block = bytearray(4 * count)
    parts = to_dac(samples).view(np.float32)
    np.frombuffer(block, "<i2")[: parts.size] = parts * _DAC_FULL_SCALE
    return block


class Streams:
    """A fresh receive buffer for each capture, and one transmit buffer that lasts."""

    def __init__(self, iio: ModuleType, context: Any, adc: Any, dac: Any) -> None:
        self._iio, self._context, self._adc, self._dac = iio, context, adc, dac
        self._receiver: Any = None
        self._transmitter: Any = None
        self._capture_samples = 0
        self._timeout_s = 0.0
        self._aborted = self._in_long_push = False
        self._abort_lock = threading.Lock()

    def prepare(self) -> None:
        for device, is_output in ((self._adc, False), (self._dac, True)):
            for name in ("voltage0", "voltage1"):
                device.find_channel(name, is_output).enabled = True
        # The daemon remembers these from earlier programs. A capture is one block; with a
        # single transmit block, each push would last until its samples had left.
        self._adc.set_kernel_buffers_count(1)
        self._dac.set_kernel_buffers_count(2)
        self._open_transmitter(_LEAST_TX_CAPACITY)

    def set_timeout(self, timeout_s: float) -> None:
        """Applies to attributes and to buffers opened later. The device gets half of it."""
        if timeout_s != self._timeout_s:
            self._context.set_timeout(round(1000 * timeout_s))
            self._timeout_s = timeout_s

    def begin_capture(self, sample_count: int) -> None:
        """A new buffer fills from now on, where an old one would hold blocks from the past."""
        self._receiver = self._iio.Buffer(self._adc, sample_count + sample_count % 2)
        self._capture_samples = sample_count

    def read_capture(self) -> Samples:
        if self._aborted:
            raise OSError(errno.ECANCELED, "the capture was cancelled")
        self._receiver.refill()
        levels = np.frombuffer(self._receiver.read(), "<i2")[: 2 * self._capture_samples]
        if levels.size != 2 * self._capture_samples:
            raise OSError(
                errno.EIO, f"{levels.size // 2} of {self._capture_samples} samples arrived"
            )
        return (levels.astype(np.float32) / np.float32(FULL_SCALE_STEPS)).view(np.complex64)

    def abort_capture(self) -> None:
        """Make `read_capture` fail at once. Any thread may call this."""
        with self._abort_lock:
            self._aborted = True
            if self._receiver is not None:
                self._receiver.cancel()

    def make_room(self, block: bytearray) -> None:
        """Grow the transmit buffer if need be. It must have drained: closing it cuts a burst."""
        if len(block) > len(self._transmitter):
            self.close_transmitter()
            self._open_transmitter(1 << (len(block) // 4 - 1).bit_length())

    def push(self, block: bytearray) -> None:
        """Returns when the block is queued, which is before it has left."""
        self._in_long_push = len(block) > _LONG_PUSH_BYTES
        try:
            self._transmitter.write(block)
            self._transmitter.push(len(block) // 4)
        finally:
            with self._abort_lock:
                self._in_long_push = False

    def abort_long_push(self) -> None:
        """Make a `push` with far to go fail at once. Any thread may call this."""
        with self._abort_lock:
            if self._in_long_push:
                self._transmitter.cancel()

    def discard_queued(self) -> None:
        """Drop the samples that have not left yet, which only closing their buffer does."""
        self.close_transmitter()
        self._open_transmitter(_LEAST_TX_CAPACITY)

    def close_receiver(self) -> None:
        with self._abort_lock:
            receiver, self._receiver = self._receiver, None
        del receiver  # waits for the device, so not under the lock

    def close_transmitter(self) -> None:
        self._transmitter = None

    def release(self) -> None:
        """Drop everything without waiting for a device that may no longer answer."""
        self.abort_capture()
        if self._transmitter is not None:
            self._transmitter.cancel()
        self.close_receiver()
        self.close_transmitter()
        self._context = self._adc = self._dac = None

    def _open_transmitter(self, sample_count: int) -> None:
        self._transmitter = self._iio.Buffer(self._dac, sample_count)
