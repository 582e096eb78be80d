"""ZeroMQ sockets with CURVE, read by the event loop."""

import asyncio
import secrets
from collections.abc import Callable
from dataclasses import dataclass

import zmq

from sdrrelay.agents.envelopes import MOST_BYTES
from sdrrelay.agents.keys import KeyPair

ZmqSocket = zmq.Socket[bytes]
ZmqContext = zmq.Context[ZmqSocket]

_RECONNECT_MS = 100


@dataclass(frozen=True)
class AgentEndpoint:
    """Where an agent listens, its public key, and our own keys for connecting to it."""

    host: str
    port: int
    agent_key: bytes
    own: KeyPair

    def __str__(self) -> str:
        return host_and_port(self.host, self.port)


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def new_route() -> bytes:
    """A random ZeroMQ routing id, by which an agent recognises a client after a reconnection."""
    return b"r" + secrets.token_bytes(16)  # ZeroMQ reserves ids that begin with a zero byte


def dealer(context: ZmqContext, endpoint: AgentEndpoint, route: bytes) -> ZmqSocket:
    """A client socket, not yet connected. While it has no connection, it queues no messages."""
    socket = context.socket(zmq.DEALER)
    socket.linger, socket.immediate, socket.reconnect_ivl = 0, 1, _RECONNECT_MS
    socket.maxmsgsize, socket.routing_id, socket.ipv6 = MOST_BYTES, route, ":" in endpoint.host
    socket.curve_serverkey = endpoint.agent_key
    socket.curve_publickey, socket.curve_secretkey = endpoint.own.public, endpoint.own.secret
    return socket


def try_send(socket: ZmqSocket, *frames: bytes) -> bool:
    try:
        socket.send_multipart(frames, zmq.DONTWAIT)
    except zmq.Again:
        return False
    return True


class LoopSocket:
    """Passes each message to `receive`, one message in each iteration of the event loop.

    ZeroMQ's descriptor is edge-triggered, and any use of the socket may consume the edge. So the
    socket is checked for waiting messages after every use.
    """

    def __init__(self, socket: ZmqSocket, receive: Callable[[list[zmq.Frame]], None]) -> None:
        self.socket, self._receive = socket, receive
        self._loop = asyncio.get_running_loop()
        self._descriptor = socket.fileno()
        self._is_due = False
        self._loop.add_reader(self._descriptor, self._on_signal)
        self._look_again()

    def send(self, *frames: bytes) -> bool:
        """Never blocks. False if the message was dropped."""
        if self.socket.closed:
            return False
        sent = try_send(self.socket, *frames)
        self._look_again()
        return sent

    def read_one(self) -> bool:
        if not self._has_message():
            return False
        frames = self.socket.recv_multipart(zmq.DONTWAIT, copy=False)
        try:
            self._receive(frames)
        finally:
            self._look_again()
        return True

    def close(self) -> None:
        if not self.socket.closed:
            if not self._loop.is_closed():
                self._loop.remove_reader(self._descriptor)
            self.socket.close()

    def _has_message(self) -> bool:
        return not self.socket.closed and bool(int(self.socket.get(zmq.EVENTS)) & zmq.POLLIN)

    def _on_signal(self) -> None:
        if not self._is_due:
            self.read_one()

    def _look_again(self) -> None:
        if not self._is_due and not self._loop.is_closed() and self._has_message():
            self._is_due = True
            self._loop.call_soon(self._on_turn)

    def _on_turn(self) -> None:
        self._is_due = False
        self.read_one()
