"""One connection to a virtual Pluto: requests in, replies out, each in its own time."""

import errno
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from sdrrelay.radio.levels import FULL_SCALE_STEPS
from sdrrelay.radio.virtual.attributes import ADC, DAC
from sdrrelay.radio.virtual.device import Pause, VirtualPluto, mask_columns
from sdrrelay.radio.virtual.faults import Mischief
from sdrrelay.radio.virtual.protocol import MAX_LINE_BYTES, Refusal, Request, parse

_MAX_VALUE_BYTES = 65536
_VERSION = b"0.24.virtual\n"  # libiio insists on seven characters after the second dot
_OPEN_CALLS = 3  # a new connection, and memory for the blocks


@dataclass(frozen=True)
class UsbLink:
    """The speed of the way to a radio. The defaults are those reported for USB networking."""

    call_s: float = 0.001  # a request and its reply
    bytes_per_s: float = 20.4 * 2**20


class Conversation:
    def __init__(
        self,
        pluto: VirtualPluto,
        link: UsbLink,
        mischief: Mischief,
        incoming: IO[bytes],
        send: Callable[[bytes], object],
        pause: Pause,
    ) -> None:
        self._pluto, self._link, self._mischief = pluto, link, mischief
        self._incoming, self._send, self._pause = incoming, send, pause
        self._due_s = 0.0

    def run(self) -> None:
        """Serve until the client leaves, however it does so."""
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
            self._due_s = time.monotonic()
            self._take((calls - 0.5) * self._link.call_s)
            for reply in self._replies(request):
                self._reply(request, reply)
        except Refusal as refusal:
            self._reply(request, b"-%d\n" % refusal.code)
        return True

    def _reply(self, request: Request | None, reply: bytes) -> None:
        if request is not None:
            self._mischief.before_reply(request)
        self._take(self._link.call_s / 2 + len(reply) / self._link.bytes_per_s)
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
                pluto.write(target, value.decode("latin-1").removesuffix("\n"))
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
                self._pluto.open(self, request)
            case "CLOSE":
                self._pluto.close(self, request.target.device)

    def _read_samples(self, device: str, byte_count: int) -> Iterator[bytes]:
        mask = self._pluto.mask(self, device)
        if device != ADC or byte_count == 0:
            raise Refusal
        mask_line = b"%08x\n" % mask  # with the first chunk only
        while byte_count > 0:
            samples = self._mischief.lose_samples(self._pluto.read_block(self, self._wait))
            levels = (samples.view(np.float32) * FULL_SCALE_STEPS).astype("<i2")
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
        self._take(self._link.call_s / 2 + byte_count / self._link.bytes_per_s)
        self._pluto.write_block(self, data, self._wait)
        yield b"%d\n" % byte_count

    def _take(self, duration_s: float) -> None:
        """Delays add up from the request's arrival, so the host's own lateness counts as part."""
        self._due_s += duration_s
        if (left_s := self._due_s - time.monotonic()) > 0.0:
            time.sleep(left_s)

    def _wait(self, duration_s: float) -> None:
        """Wait for the converters; the way back begins only then."""
        self._due_s = time.monotonic() + duration_s
        self._pause(duration_s)

    def _receive(self, byte_count: int) -> bytes:
        data = self._incoming.read(byte_count)
        if len(data) < byte_count:
            raise ConnectionResetError
        return data


def _counted(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)
