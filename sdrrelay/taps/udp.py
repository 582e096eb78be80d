"""A UDP port on loopback as a Tap, which needs no privilege. Each datagram is one packet."""

import errno
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sdrrelay.errors import RunError
from sdrrelay.taps.descriptor import DescriptorTap
from sdrrelay.taps.ends import UdpEnd
from sdrrelay.traffic.tap import MOST_PACKET_BYTES

LOOPBACK = "127.0.0.1"

# Large, so that excess packets are dropped in the source's queue, which counts them, and not here.
_BUFFER_BYTES = 2**21
_MOST_EARLY_DATAGRAMS = 10_000  # more than that buffer holds


@contextmanager
def open_udp(end: UdpEnd) -> Iterator["UdpTap"]:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
        try:
            port.bind((LOOPBACK, end.port))
        except OSError as error:
            fix = "choose one above 1023" if error.errno == errno.EACCES else "choose another"
            raise RunError(f"cannot use UDP port {end.port}: {error.strerror}; {fix}") from None
        port.setblocking(False)
        port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        tap = UdpTap(end, port)
        try:
            yield tap
        finally:
            tap.stop()


class UdpTap(DescriptorTap):
    def __init__(self, end: UdpEnd, port: socket.socket) -> None:
        super().__init__(port.fileno())
        self._port = port
        self._target = None if end.target_port is None else (LOOPBACK, end.target_port)
        self._latest_writer: tuple[str, int] | None = None

    def _send(self, packet: bytes) -> None:
        if (receiver := self._target or self._latest_writer) is not None:
            self._port.sendto(packet, receiver)

    def _begin(self) -> None:
        """Discard datagrams that arrived during the survey, whose waiting time was not measured."""
        with suppress(BlockingIOError):
            for _ in range(_MOST_EARLY_DATAGRAMS):
                self._read()

    def _read(self) -> bytes:
        packet, self._latest_writer = self._port.recvfrom(MOST_PACKET_BYTES)
        return packet
