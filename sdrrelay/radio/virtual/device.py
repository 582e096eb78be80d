"""One virtual Pluto: what iiod does with attributes and buffers, for any number of clients."""

import errno
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sdrrelay.radio.levels import FULL_SCALE_STEPS
from sdrrelay.radio.pluto.device import VIRTUAL_ATTRIBUTE
from sdrrelay.radio.virtual.attributes import ADC, DAC, PHY, Attribute, attribute_table, describe
from sdrrelay.radio.virtual.chip import Chip, ChipVariant
from sdrrelay.radio.virtual.medium import VirtualMedium
from sdrrelay.radio.virtual.protocol import Refusal, Request, Target
from sdrrelay.units import Samples

Pause = Callable[[float], None]
"""Waits for so many seconds, or raises `OSError` if the client leaves meanwhile."""

_MAX_BLOCK_BYTES = 16 * 2**20
_MAX_BUFFER_BYTES = 64 * 2**20
_MAX_BLOCKS = 64
_QUEUE_TO_AIR_S = 300e-6


@dataclass
class _Buffer:
    """The daemon's view of a data device. Clients that open it share one buffer."""

    block_count: int = 4
    cyclic: bool = False
    pushed: bool = False
    block_samples: int = 0
    clients: dict[object, Request] = field(default_factory=dict)


class VirtualPluto:
    """Any thread may call. Requests that the device would refuse raise `Refusal`."""

    def __init__(self, medium: VirtualMedium, node: int, serial: str, variant: ChipVariant) -> None:
        self.serial = serial
        self._lock = threading.Lock()
        self._chip = Chip(medium, node, variant)
        self._attributes = attribute_table(self._chip)
        self._buffers = {ADC: _Buffer(), DAC: _Buffer()}
        self._timeout_s = 1.0
        self.xml = describe(
            self._attributes,
            {
                "hw_model": "Virtual PlutoSDR",
                "hw_serial": serial,
                "fw_version": "virtual",
                "ad9361-phy,model": variant.name,
                VIRTUAL_ATTRIBUTE: "1",
            },
        )

    def switch_off(self) -> None:
        with self._lock:
            self._buffers = {ADC: _Buffer(), DAC: _Buffer()}
            self._chip.receiver.close()
            self._chip.transmitter.switch_off()

    def switch_on(self) -> None:
        """Boot: every setting is lost, and the transmit LO comes up at -10 dB."""
        with self._lock:
            self._chip.boot()
            self._attributes = attribute_table(self._chip)

    def keep_up(self, slack_s: float) -> None:
        """Compute captures that nobody has read for a while, so that the air may forget them."""
        with self._lock:
            self._chip.receiver.settle(slack_s)

    def set_timeout(self, timeout_ms: int) -> None:
        self._timeout_s = timeout_ms / 1000 or math.inf

    def read(self, target: Target) -> str:
        with self._lock:
            return str(self._attribute(target).read())

    def write(self, target: Target, text: str) -> None:
        with self._lock:
            self._attribute(target).write(text)

    def set_block_count(self, device: str, count: int) -> None:
        """With a buffer open this does nothing, and still succeeds."""
        with self._lock:
            buffer = self._buffer(device)
            if count < 1:
                raise Refusal
            if not buffer.clients:
                buffer.block_count = min(count, _MAX_BLOCKS)

    def open(self, client: object, request: Request) -> None:
        with self._lock:
            device = request.target.device
            buffer = self._buffer(device)
            block_bytes = request.number * 2 * request.mask.bit_count()
            if not 0 < request.mask <= 3 or block_bytes == 0 or block_bytes % 8:
                raise Refusal
            if block_bytes > min(_MAX_BLOCK_BYTES, _MAX_BUFFER_BYTES / buffer.block_count):
                raise Refusal(errno.ENOMEM)
            if buffer.clients and (buffer.cyclic or request.cyclic or client in buffer.clients):
                raise Refusal(errno.EBUSY)
            buffer.clients[client] = request
            buffer.cyclic, buffer.pushed = request.cyclic, False
            self._recreate(device)

    def close(self, client: object, device: str) -> None:
        with self._lock:
            self._opened(client, device)
            del self._buffers[device].clients[client]
            self._recreate(device)

    def leave(self, client: object) -> None:
        """A connection has ended, which closes its buffers."""
        with self._lock:
            for device, buffer in self._buffers.items():
                if buffer.clients.pop(client, None):
                    self._recreate(device)

    def mask(self, client: object, device: str) -> int:
        with self._lock:
            return self._opened(client, device).mask

    def block_bytes(self, client: object, device: str) -> int:
        with self._lock:
            mask = self._opened(client, device).mask
            return self._buffers[device].block_samples * 2 * mask.bit_count()

    def read_block(self, client: object, pause: Pause) -> Samples:
        """The next block, in units of full scale, once it is full."""
        while True:
            with self._lock:
                self._opened(client, ADC)
                wait_s = self._chip.receiver.next_block_in_s()
                if wait_s <= 0.0:
                    return self._chip.receiver.take_block()
            self._wait(wait_s, pause)

    def write_block(self, client: object, data: bytes, pause: Pause) -> None:
        """Returns when the block is queued and another is free, not when it has left."""
        with self._lock:
            columns = mask_columns(self._opened(client, DAC).mask)
            buffer = self._buffers[DAC]
            if buffer.cyclic and buffer.pushed:
                raise Refusal(errno.EBUSY)
            if not data or len(data) % 8:
                raise Refusal
            buffer.pushed = True
            values = np.frombuffer(data, "<i2").reshape(-1, len(columns))
            dac = np.zeros((len(values), 2), np.float32)
            dac[:, columns] = (values >> 4) / np.float32(FULL_SCALE_STEPS)  # the top 12 bits
            if self._chip.dac_source != "buffer":  # someone has switched the DAC away from it
                return
            transmitter = self._chip.transmitter
            transmitter.queue(dac.view(np.complex64)[:, 0], _QUEUE_TO_AIR_S, cyclic=buffer.cyclic)
        self._wait(transmitter.room_in_s(buffer.block_count), pause)

    def _wait(self, wait_s: float, pause: Pause) -> None:
        timeout_s = self._timeout_s
        if wait_s > 0.0:
            pause(min(wait_s, timeout_s))
        if wait_s > timeout_s:
            raise Refusal(errno.ETIMEDOUT)

    def _recreate(self, device: str) -> None:
        buffer = self._buffers[device]
        buffer.block_samples = max((r.number for r in buffer.clients.values()), default=0)
        if device == DAC:
            self._chip.select_dac_source(buffer=bool(buffer.clients))
        elif buffer.clients:
            self._chip.receiver.open(buffer.block_samples, buffer.block_count)
        else:
            self._chip.receiver.close()

    def _attribute(self, target: Target) -> Attribute:
        if target not in self._attributes:
            raise Refusal(errno.ENOENT if target.device in (PHY, DAC, ADC) else errno.ENODEV)
        return self._attributes[target]

    def _buffer(self, device: str) -> _Buffer:
        if device not in self._buffers:
            raise Refusal(errno.ENODEV)
        return self._buffers[device]

    def _opened(self, client: object, device: str) -> Request:
        request = self._buffer(device).clients.get(client)
        if request is None:
            raise Refusal(errno.EBADF)
        return request


def mask_columns(mask: int) -> list[int]:
    """Which of I and Q a channel mask enables."""
    return [column for column in (0, 1) if mask >> column & 1]
