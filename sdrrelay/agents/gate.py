"""An agent's listening socket. It accepts only known keys, and identifies each sender by key."""

import socket
from collections import Counter
from collections.abc import Callable

import zmq
from zmq.utils import z85

from sdrrelay.agents.envelopes import MOST_BYTES, MessageRejected
from sdrrelay.agents.keys import KeyPair
from sdrrelay.agents.sockets import LoopSocket, ZmqContext, host_and_port
from sdrrelay.errors import RunError

_MOST_QUEUED = 20_000  # a few seconds of a node's log records, in case the coordinator is slow


def listen_on(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise RunError(
            f"cannot listen on {host_and_port(host, port)} ({error.strerror}): set --listen to "
            "an address of this host and a port that is free"
        ) from None


class AgentGate:
    """`receive` gets the sender's key, routing id and message, and may raise `MessageRejected`."""

    def __init__(
        self,
        context: ZmqContext,
        listener: socket.socket,
        keys: KeyPair,
        admits: Callable[[bytes], bool],
        receive: Callable[[bytes, bytes, bytes], None],
    ) -> None:
        self.dropped: Counter[str] = Counter()
        self._admits, self._receive = admits, receive
        # Without this handler (ZeroMQ RFC 27), CURVE would let in any key.
        handler = context.socket(zmq.REP)
        handler.linger = 0
        handler.bind("inproc://zeromq.zap.01")
        self._handler = LoopSocket(handler, self._authenticate)
        router = context.socket(zmq.ROUTER)
        router.linger, router.router_handover = 0, 1
        router.maxmsgsize, router.sndhwm = MOST_BYTES, _MOST_QUEUED
        router.curve_server, router.curve_secretkey = True, keys.secret
        router.zap_domain = b"sdrrelay"
        address = host_and_port(*listener.getsockname()[:2])
        listener.setblocking(False)
        router.use_fd = listener.detach()
        router.bind(f"tcp://{address}")
        self._router = LoopSocket(router, self._on_message)

    def send(self, route: bytes, content: bytes) -> None:
        if len(content) > MOST_BYTES:  # the receiver would end the connection
            self.dropped["oversized"] += 1
        else:
            self._router.send(route, content)

    def catch_up(self, most: int) -> None:
        """Process up to `most` messages that are already waiting."""
        for _ in range(most):
            if not self._router.read_one():
                return

    def close(self) -> None:
        self._router.close()
        self._handler.close()

    def _authenticate(self, frames: list[zmq.Frame]) -> None:
        version, request, _, _, _, mechanism, *credentials = (frame.bytes for frame in frames)
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        if self._admits(key):
            self._handler.send(version, request, b"200", b"OK", key, b"")
        else:
            self.dropped["unauthorised"] += 1
            self._handler.send(version, request, b"400", b"Unknown key", b"", b"")

    def _on_message(self, frames: list[zmq.Frame]) -> None:
        try:
            if len(frames) != 2:
                raise MessageRejected("malformed")
            route, content = frames
            key = str(content.get("User-Id")).encode()
            self._receive(key, route.bytes, content.bytes)
        except MessageRejected as refusal:
            self.dropped[refusal.cause] += 1
