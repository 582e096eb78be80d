"""Serves one iiod connection to a virtual Pluto, delaying each reply as the USB link would."""

import errno
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from sdrrelay.radio.virtual.description import ADC, DAC
from sdrrelay.radio.virtual.device import Pause, VirtualPluto, mask_columns
from sdrrelay.radio.virtual.faults import FaultInjector
from sdrrelay.radio.virtual.protocol import MAX_LINE_BYTES, Refusal, Request, parse
from sdrrelay.radio.virtual.usb import UsbBus, UsbLink
from sdrrelay.radio.virtual.words import from_words, to_words

_MAX_VALUE_BYTES = 65536
_VERSION = b"0.24.virtual\n"  # libiio insists on seven characters after the second dot
_OPEN_CALLS = 3  # opening a buffer costs a new connection and memory for the blocks
_NEGLIGIBLE_S = 1e-6
_COMPUTING_S = 200e-6  # the time to wake a thread and compute a short block
_BRIEF_WAY_S = 0.005  # longer transfers are rare, so `_await_block` does not shorten them


class Conversation:
    def __init__(
        self,
        pluto: VirtualPluto,
        link: UsbLink,
        injector: FaultInjector,
        incoming: IO[bytes],
        send: Callable[[bytes], object],
        pause: Pause,
        bus: UsbBus | None = None,
    ) -> None:
        self._pluto, self._link, self._injector, self._bus = pluto, link, injector, bus
        self._incoming, self._send, self._pause = incoming, send, pause
        self._due_s = 0.0

    def run(self) -> None:
        """Serve requests until the client exits or the connection breaks."""
        try:
            while line := self._incoming.readline(MAX_LINE_BYTES):
                if not line.endswith(b"\n"):
                    break  # cut short, or too long for any request
                if line.strip() and not self._answer(line):
                    break
        except OSError:
            pass
        finally:
            self._pluto.leave(self)

    def _answer(self, line: bytes) -> bool:
        request = None
        try:
            request = parse(line)
            if request.verb == "EXIT":
                return False
            calls = _OPEN_CALLS if request.verb == "OPEN" else 1
            self._due_s = time.monotonic() + (calls - 0.5) * self._link.call_s
            # skipped for reads, to save one sleep for each streamed block
            if request.verb != "READBUF":
                self._take(0.0)
            for reply in self._replies(request):
                self._reply(request, reply)
        except Refusal as refusal:
            self._reply(request, b"-%d\n" % refusal.code)
        return True

    def _reply(self, request: Request | None, reply: bytes) -> None:
        if request is not None:
            self._injector.before_reply(request)
        self._carry(len(reply), samples=request is not None and request.verb == "READBUF")
        self._send(reply)

    def _replies(self, request: Request) -> Iterator[bytes]:
        pluto, target, number = self._pluto, request.target, request.number
        match request.verb:
            case "PRINT":
                yield _counted(pluto.xml)
            case "VERSION":
                yield _VERSION
            case "READ":
                yield _counted(pluto.read(target).encode() + b"\0")
            case "WRITE":
                if number > _MAX_VALUE_BYTES:
                    raise ConnectionAbortedError
                value = self._receive(number).partition(b"\0")[0]
                if busy_s := pluto.write(target, value.decode("latin-1").removesuffix("\n")):
                    self._wait(busy_s)
                yield b"%d\n" % number
            case "READBUF":
                yield from self._read_samples(target.device, number)
            case "WRITEBUF":
                yield from self._write_samples(target.device, number)
            case "GETTRIG":
                raise Refusal(errno.ENOENT)
            case _:
                self._obey(request)
                yield b"0\n"

    def _obey(self, request: Request) -> None:
        match request.verb:
            case "TIMEOUT":
                self._pluto.set_timeout(request.number)
            case "SET":
                self._pluto.set_block_count(request.target.device, request.number)
            case "OPEN":
                closed_for_s = self._pluto.closed_for_s(request.target.device)
                if closed_for_s < self._link.reopen_s:
                    self._wait(self._link.reopen_s - closed_for_s)
                self._pluto.open(self, request)
            case "CLOSE":
                self._pluto.close(self, request.target.device)

    def _read_samples(self, device: str, byte_count: int) -> Iterator[bytes]:
        mask = self._pluto.mask(self, device)
        if device != ADC or byte_count == 0:
            raise Refusal
        mask_line = b"%08x\n" % mask  # with the first chunk only
        while byte_count > 0:
            samples = self._pluto.read_block(self, partial(self._await_block, byte_count))
            if self._injector.loses_samples():
                samples = self._injector.with_gap(samples)
                self._pluto.flag_overflow()
            levels = to_words(samples)
            if mask != 3:
                levels = levels.reshape(-1, 2)[:, mask_columns(mask)]
            chunk = levels.tobytes()[:byte_count]
            yield b"%d\n%b%b" % (len(chunk), mask_line, chunk)
            byte_count, mask_line = byte_count - len(chunk), b""

    def _write_samples(self, device: str, byte_count: int) -> Iterator[bytes]:
        block_bytes = self._pluto.block_bytes(self, device)
        if device != DAC or not 0 < byte_count <= block_bytes:
            raise Refusal
        yield b"0\n"
        data = self._receive(byte_count)
        dac = from_words(data, mask_columns(self._pluto.mask(self, device)))  # while it travels
        self._carry(byte_count, samples=True)
        self._pluto.write_block(self, dac, self._wait)
        yield b"%d\n" % byte_count

    def _carry(self, byte_count: int, *, samples: bool) -> None:
        """Wait for a message's one-way transfer time. Only samples load the shared bus."""
        start_s, latency_s = self._due_s, self._link.call_s / 2
        own_s = latency_s + byte_count / self._link.bytes_per_s
        if self._bus is None or not samples:
            self._take(own_s)
            return
        transfer = self._bus.begin(start_s, byte_count)
        self._due_s += own_s
        while True:
            self._take(max(self._bus.end_s(transfer) + latency_s - self._due_s, 0.0))
            if self._bus.end_s(transfer) + latency_s <= self._due_s + _NEGLIGIBLE_S:
                return

    def _take(self, duration_s: float) -> None:
        """Add a delay. Delays count from the request's arrival, so they absorb computing time."""
        self._due_s += duration_s
        if (left_s := self._due_s - time.monotonic()) > 0.0:
            time.sleep(left_s)

    def _wait(self, duration_s: float) -> None:
        """Wait for the emulated device. The reply's transfer time begins after that."""
        self._due_s = max(self._due_s, time.monotonic() + duration_s)
        self._pause(duration_s)

    def _await_block(self, byte_count: int, duration_s: float) -> None:
        """Wait for a receive block to fill.

        Waking a thread costs more than computing a block. So this sleep also covers most of the
        reply's transfer time, and `_carry` need not sleep a second time.
        """
        self._due_s = max(self._due_s, time.monotonic() + duration_s)
        back_s = self._link.call_s / 2 + byte_count / self._link.bytes_per_s
        is_brief = self._bus is None and _COMPUTING_S < back_s < _BRIEF_WAY_S
        self._pause(duration_s + (back_s - _COMPUTING_S if is_brief else 0.0))

    def _receive(self, byte_count: int) -> bytes:
        data = self._incoming.read(byte_count)
        if len(data) < byte_count:
            raise ConnectionResetError
        return data


def _counted(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)
