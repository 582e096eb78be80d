"""The iiod endpoint of one virtual Pluto, on the loopback address only."""

import socket
import threading
import time
from contextlib import suppress

from sdrrelay.errors import RunError
from sdrrelay.radio.virtual.conversation import Conversation
from sdrrelay.radio.virtual.device import VirtualPluto
from sdrrelay.radio.virtual.faults import FaultInjector
from sdrrelay.radio.virtual.usb import UsbBus, UsbLink

_HOST = "127.0.0.1"
_MAX_CONNECTIONS = 64
# Shorter pauses use a plain sleep, since a socket timeout costs more and is rounded up to 1 ms.
_BRIEF_S = 0.01


def listen(port: int) -> socket.socket:
    """A listening socket; port 0 takes any that is free."""
    try:
        return socket.create_server((_HOST, port), backlog=_MAX_CONNECTIONS)
    except OSError as error:
        raise RunError(
            f"cannot listen on {_HOST}:{port} ({error.strerror}): choose another --port"
        ) from None


def uri_of(listener: socket.socket) -> str:
    return f"ip:{_HOST}:{listener.getsockname()[1]}"


class Endpoint:
    """Serves each connection in a thread of its own, as the daemon does."""

    def __init__(
        self,
        listener: socket.socket,
        pluto: VirtualPluto,
        link: UsbLink,
        injector: FaultInjector,
        bus: UsbBus | None = None,
    ) -> None:
        self.uri = uri_of(listener)
        self.pluto, self.link, self.injector = pluto, link, injector
        self.first_client_s: float | None = None  # `time.monotonic()`
        self._listener, self._bus = listener, bus
        self._lock = threading.Lock()
        self._connections: dict[socket.socket, threading.Thread] = {}
        self._plugged = True
        self._acceptor = threading.Thread(target=self._accept, name=self.uri, daemon=True)
        self._acceptor.start()

    def drop_connections(self) -> None:
        with self._lock:
            for connection in self._connections:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    def unplug(self) -> None:
        """Cut the power: the radio falls silent, and answers nobody."""
        with self._lock:
            self._plugged = False
        self.drop_connections()
        self.pluto.switch_off()

    def plug_in(self) -> None:
        """The radio boots with its factory settings."""
        self.pluto.switch_on()
        self._plugged = True

    def close(self) -> None:
        self.injector.stopping.set()
        self.unplug()
        # On some systems, closing a socket does not wake a thread in `accept`. A connection does.
        with suppress(OSError):
            socket.create_connection(self._listener.getsockname()).close()
        self._acceptor.join()
        self._listener.close()
        for thread in list(self._connections.values()):
            thread.join()

    def _accept(self) -> None:
        while not self.injector.stopping.is_set():
            try:
                connection, _ = self._listener.accept()
            except OSError:  # the client gave up, or the process is out of descriptors
                self.injector.stopping.wait(0.01)
                continue
            with self._lock:
                if not self._plugged or len(self._connections) >= _MAX_CONNECTIONS:
                    connection.close()
                    continue
                self.first_client_s = self.first_client_s or time.monotonic()
                thread = threading.Thread(target=self._serve, args=(connection,), daemon=True)
                self._connections[connection] = thread
                thread.start()

    def _serve(self, connection: socket.socket) -> None:
        def pause(duration_s: float) -> None:
            if duration_s < _BRIEF_S:
                time.sleep(duration_s)
                return
            # A client sends nothing while it waits, so a readable socket means that it has
            # disconnected.
            connection.settimeout(duration_s)
            try:
                with suppress(TimeoutError):
                    if not connection.recv(1, socket.MSG_PEEK):
                        raise ConnectionResetError
                    self.injector.stopping.wait(duration_s)
            finally:
                connection.settimeout(None)

        try:
            with suppress(OSError), connection.makefile("rb") as incoming:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                Conversation(
                    self.pluto,
                    self.link,
                    self.injector,
                    incoming,
                    connection.sendall,
                    pause,
                    self._bus,
                ).run()
        finally:
            with self._lock:
                del self._connections[connection]
                connection.close()
