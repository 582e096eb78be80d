"""One virtual Pluto: what iiod does with attributes and buffers, for any number of clients."""

import errno
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sdrrelay.radio.pluto.device import VIRTUAL_ATTRIBUTE
from sdrrelay.radio.virtual import leftovers
from sdrrelay.radio.virtual.attributes import attribute_table
from sdrrelay.radio.virtual.chip import Chip
from sdrrelay.radio.virtual.description import ADC, DAC, describe
from sdrrelay.radio.virtual.medium import VirtualMedium
from sdrrelay.radio.virtual.mistuning import TuningWatch
from sdrrelay.radio.virtual.protocol import Refusal, Request, Target
from sdrrelay.radio.virtual.tdd import RX_GATE, TX_GATE
from sdrrelay.radio.virtual.unit import ChipVariant, Unit
from sdrrelay.radio.virtual.values import Attribute
from sdrrelay.radio.virtual.words import sounding_length
from sdrrelay.units import Samples

Pause = Callable[[float], None]
"""Waits for so many seconds, or raises `OSError` if the client leaves meanwhile."""

_MAX_BLOCK_BYTES = 16 * 2**20
_MAX_BUFFER_BYTES = 64 * 2**20
_MAX_BLOCKS = 64
_QUEUE_TO_AIR_S = 300e-6
_GATE_POLL_S = 0.05


@dataclass
class _Buffer:
    """The daemon's view of a data device. Clients that open it share one buffer."""

    block_count: int = 4
    cyclic: bool = False
    pushed: bool = False
    held_blocks: int = 0  # blocks that a shut TDD gate has kept from the DAC
    block_samples: int = 0
    closed_s: float = -math.inf
    clients: dict[object, Request] = field(default_factory=dict)


class VirtualPluto:
    """Any thread may call. Requests that the device would refuse raise `Refusal`."""

    def __init__(
        self,
        medium: VirtualMedium,
        node: int,
        serial: str,
        variant: ChipVariant,
        label: str = "1",
        *,
        clone: bool = False,
        name: str = "a virtual Pluto",
    ) -> None:
        self.serial = "" if clone else serial
        self._medium, self._label = medium, label
        self._lock = threading.Lock()
        self._chip = Chip(medium, node, variant)
        self._chip.set_unit(Unit(clone=clone))
        self._buffers = {ADC: _Buffer(), DAC: _Buffer()}
        self._watches = {
            device: TuningWatch(medium, node, name, sending=device == DAC) for device in (ADC, DAC)
        }
        self._timeout_s = 1.0
        self._lacking: set[str] = set()
        self._publish()

    def leave_behind(self, name: str) -> None:
        """Apply one of the `LEFTOVERS`. Only new clients see a change of firmware."""
        with self._lock:
            firmware = self._chip.unit.firmware
            leftovers.leave_behind(self._chip, name)
            if self._chip.unit.firmware != firmware:
                self._publish()

    def remove_attributes(self, *names: str) -> None:
        """Remove all attributes with these names, to imitate firmware that lacks them."""
        with self._lock:
            self._lacking.update(names)
            self._publish()

    def switch_off(self) -> None:
        with self._lock:
            self._buffers = {ADC: _Buffer(), DAC: _Buffer()}
            self._chip.receiver.close()
            self._chip.transmitter.switch_off()

    def switch_on(self) -> None:
        """Boot: every setting is lost, and the transmit LO comes up at -10 dB."""
        with self._lock:
            self._chip.boot()
            self._publish()

    def keep_up(self, slack_s: float) -> None:
        """Compute receive blocks that have waited `slack_s`, so the air can forget that time."""
        with self._lock:
            self._chip.receiver.settle(slack_s)

    def set_timeout(self, timeout_ms: int) -> None:
        self._timeout_s = timeout_ms / 1000 or math.inf

    def read(self, target: Target) -> str:
        with self._lock:
            return str(self._attribute(target).read())

    def write(self, target: Target, text: str) -> float:
        """Write an attribute. Returns the time left until any running calibration ends."""
        with self._lock:
            self._attribute(target).write(text)
            return max(self._chip.busy_until_s - self._medium.now_s(), 0.0)

    def set_block_count(self, device: str, count: int) -> None:
        """Set the queue length. As in iiod, this is silently ignored while a buffer is open."""
        with self._lock:
            buffer = self._buffer(device)
            if count < 1:
                raise Refusal
            if not buffer.clients:
                buffer.block_count = min(count, _MAX_BLOCKS)

    def closed_for_s(self, device: str) -> float:
        """How long ago a client last closed this device's buffer."""
        with self._lock:
            return self._medium.now_s() - self._buffer(device).closed_s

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
            buffer.cyclic, buffer.pushed, buffer.held_blocks = request.cyclic, False, 0
            self._watches[device].opened()
            self._recreate(device)

    def close(self, client: object, device: str) -> None:
        with self._lock:
            self._opened(client, device)
            del self._buffers[device].clients[client]
            self._buffers[device].closed_s = self._medium.now_s()
            self._recreate(device)

    def leave(self, client: object) -> None:
        """A connection has ended, which closes its buffers."""
        with self._lock:
            for device, buffer in self._buffers.items():
                if buffer.clients.pop(client, None):
                    buffer.closed_s = self._medium.now_s()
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
        self._wait_at_gate(RX_GATE, pause)
        while True:
            with self._lock:
                self._opened(client, ADC)
                wait_s = self._chip.receiver.next_block_in_s()
                if wait_s <= 0.0:
                    self._watches[ADC].used()
                    return self._chip.receiver.take_block()
            self._wait(wait_s, pause)

    def flag_overflow(self) -> None:
        with self._lock:
            self._chip.receiver.set_overflowed(True)

    def write_block(self, client: object, dac: Samples, pause: Pause) -> None:
        """Queue a block. Returns once the queue has room again, not when the block is sent."""
        with self._lock:
            self._opened(client, DAC)
            buffer = self._buffers[DAC]
            if buffer.cyclic and buffer.pushed:
                raise Refusal(errno.EBUSY)
            buffer.pushed = True
            if sounding_length(dac):
                self._watches[DAC].used()
            transmitter = self._chip.transmitter
            if not self._chip.is_open(TX_GATE):
                buffer.held_blocks += 1
            elif self._chip.sends_buffer():
                transmitter.queue(dac, _QUEUE_TO_AIR_S, cyclic=buffer.cyclic)
            elif not buffer.cyclic:  # the block takes its usual time, but is not transmitted
                transmitter.queue(np.zeros(len(dac), np.complex64), _QUEUE_TO_AIR_S, cyclic=False)
            jammed = buffer.held_blocks >= buffer.block_count and not buffer.cyclic
        if jammed:
            self._wait_at_gate(TX_GATE, pause)
        self._wait(transmitter.room_in_s(buffer.block_count), pause)

    def _wait(self, wait_s: float, pause: Pause) -> None:
        timeout_s = self._timeout_s
        if wait_s > 0.0:
            pause(min(wait_s, timeout_s))
        if wait_s > timeout_s:
            raise Refusal(errno.ETIMEDOUT)

    def _wait_at_gate(self, gate: int, pause: Pause) -> None:
        deadline_s = self._medium.now_s() + self._timeout_s
        while not self._chip.is_open(gate):
            if self._medium.now_s() >= deadline_s:
                raise Refusal(errno.ETIMEDOUT)
            pause(_GATE_POLL_S)

    def _publish(self) -> None:
        """Build the attributes, and their description for clients."""
        unit = self._chip.unit
        self._attributes = {
            target: attribute
            for target, attribute in attribute_table(self._chip).items()
            if target.attribute not in self._lacking
        }
        model = "Virtual AD936x board" if unit.clone else "Virtual PlutoSDR"
        context = {
            "hw_model": model,
            "hw_serial": self.serial,
            "fw_version": unit.firmware,
            "ad9361-phy,model": self._chip.variant.name,
            VIRTUAL_ATTRIBUTE: self._label,
        }
        context = {name: value for name, value in context.items() if name not in self._lacking}
        self.xml = describe(self._attributes, context, f"{model} of sdrrelay")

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
            exists = any(known.device == target.device for known in self._attributes)
            raise Refusal(errno.ENOENT if exists else errno.ENODEV)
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
