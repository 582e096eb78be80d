"""The base class of the taps. It reads packets from a descriptor on the node's event loop."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

_MOST_PACKETS_AT_ONCE = 64  # so that a flood of packets cannot delay the node's timers


class DescriptorTap(ABC):
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._loop: asyncio.AbstractEventLoop | None = None
        self._is_stopped = False

    def start(self, on_packet: Callable[[bytes], None]) -> None:
        self._begin()
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._descriptor, self._hand_in, on_packet)

    def write(self, packet: bytes) -> None:
        if not self._is_stopped:
            with suppress(OSError):  # as on any network, an undeliverable packet is dropped
                self._send(packet)

    def stop(self) -> None:
        """Stop reading. Call this before closing the descriptor, whose number may be reused."""
        if self._loop is not None:
            self._loop.remove_reader(self._descriptor)
        self._loop, self._is_stopped = None, True

    @abstractmethod
    def _send(self, packet: bytes) -> None: ...

    @abstractmethod
    def _begin(self) -> None:
        """Get ready for the first packet."""

    @abstractmethod
    def _read(self) -> bytes:
        """Return the next packet, or raise `BlockingIOError` if there is none."""

    def _hand_in(self, on_packet: Callable[[bytes], None]) -> None:
        for _ in range(_MOST_PACKETS_AT_ONCE):
            try:
                packet = self._read()
            except BlockingIOError:
                return
            except Exception:
                self.stop()  # a broken descriptor stays readable, so the loop would spin
                raise
            if packet:
                on_packet(packet)
