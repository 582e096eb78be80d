"""A coordinator's connection to one agent, for calls and mail."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable

import zmq
from zmq.utils.monitor import parse_monitor_message

from sdrrelay.agents import messages as m
from sdrrelay.agents.envelopes import MOST_BYTES, MessageRejected, ReplayWindow, Sealer
from sdrrelay.agents.heartbeats import BEAT_S, log_warnings, unseal_from_agent
from sdrrelay.agents.sockets import AgentEndpoint, LoopSocket, ZmqContext, dealer, new_route
from sdrrelay.errors import RunError
from sdrrelay.radio.base import RadioLost

_GREET_S = 0.01  # between greetings, until the handshake is done
# Give up after this many failed connections, which take half a second. A single one may fail just
# because the agent is restarting.
_REFUSALS = 5
_REFUSED_KEY = zmq.EVENT_HANDSHAKE_FAILED_AUTH
_BROKEN_HANDSHAKE = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_WATCHED = (
    zmq.EVENT_CLOSED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | _REFUSED_KEY
    | _BROKEN_HANDSHAKE
)


class AgentLine:
    """Create it on the event loop. `on_news` is called with the node's mail and failures."""

    def __init__(
        self,
        context: ZmqContext,
        name: str,
        endpoint: AgentEndpoint,
        on_news: Callable[[m.NodeMail | m.NodeFailure], None] = lambda news: None,
    ) -> None:
        self.name, self.endpoint, self.on_news = name, endpoint, on_news
        self.refused: Counter[str] = Counter()
        self._context, self._seal, self._route = context, Sealer(), new_route()
        self._window = ReplayWindow(b"")
        self._status: m.AgentStatus | None = None
        self._waiting: dict[int, Callable[[m.CallAnswer | None], None]] = {}
        self._dial()

    def redial(self) -> None:
        self.close()
        self._dial()

    def close(self) -> None:
        if not self._link.socket.closed:
            self._link.socket.disable_monitor()
        self._monitor.close()
        self._link.close()
        self._give_up()

    def use_session(self, session: bytes) -> None:
        self._window = ReplayWindow(session)

    @property
    def session(self) -> bytes:
        return self._window.session

    def send(self, body: m.FromCoordinator) -> bool:
        content = self._seal(self.session, body)
        if len(content) > MOST_BYTES:  # the agent would drop the connection without saying why
            raise ValueError(f"a message has at most {MOST_BYTES} bytes, not {len(content)}")
        return self._link.send(content)

    async def greet(self, patience_s: float) -> m.AgentStatus:
        """Get the agent's status, or raise a `RunError` that says why it cannot be reached."""
        self._status, is_sent, self._other_version = None, False, False
        for _ in range(math.ceil(patience_s / _GREET_S)):
            is_sent = (is_sent and self._is_connected) or self.send(m.Greeting())
            await asyncio.sleep(_GREET_S)
            if self._status is not None:
                return self._status
            if self._other_version or self._events[_REFUSED_KEY] or self._failures >= _REFUSALS:
                break
        raise self._unreachable()

    async def ask(self, call: m.AgentCall, is_lost: Callable[[], bool]) -> m.CallAnswer:
        """Send a call and wait for its answer, which may hold a fault.

        Raises `RadioLost` if the connection breaks, or if `is_lost`, which is polled, returns True.
        """
        future: asyncio.Future[m.CallAnswer | None] = asyncio.get_running_loop().create_future()
        number = self.begin(call, future.set_result)
        try:
            while not future.done() and not is_lost():
                await asyncio.wait([future], timeout=BEAT_S)
        except asyncio.CancelledError:
            self.send(m.CancelCall(number))
            raise
        finally:
            self._waiting.pop(number, None)
        if not future.done() or (answer := future.result()) is None:
            raise self.lost()
        return answer

    def begin(self, call: m.AgentCall, on_answer: Callable[[m.CallAnswer | None], None]) -> int:
        """Send a call and return its number. `on_answer` gets None if no answer will come."""
        if self.send(call):
            self._waiting[self._seal.counter] = on_answer
        else:
            on_answer(None)
        return self._seal.counter

    def wait_without_loop(self, most_s: float) -> None:
        """Wait up to `most_s` for a message and process it, without using the event loop."""
        if not (self._link.socket.poll(math.ceil(1e3 * most_s)) and self._link.read_one()):
            self._monitor.read_one()

    def lost(self) -> RadioLost:
        return RadioLost(
            f"the agent of {self.name} at {self.endpoint} stopped answering, or was restarted: "
            "check its host and the network"
        )

    def _dial(self) -> None:
        socket = dealer(self._context, self.endpoint, self._route)
        socket.rcvhwm = 0  # no limit, so that nothing is lost while our event loop is busy
        # Use a random address. The default contains a descriptor number, which may soon be reused.
        events = socket.get_monitor_socket(_WATCHED, f"inproc://{new_route().hex()}")
        events.linger = 0
        self._events: Counter[int] = Counter()
        self._failures, self._is_connected, self._other_version = 0, False, False
        socket.connect(f"tcp://{self.endpoint}")
        self._link = LoopSocket(socket, self._on_message)
        self._monitor = LoopSocket(events, self._on_event)

    def _on_event(self, frames: list[zmq.Frame]) -> None:
        event = parse_monitor_message([frame.bytes for frame in frames])["event"]
        self._is_connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if self._is_connected:
            self._events.clear()
            self._failures = 0
            return
        self._events[event] += 1
        self._failures += event in (zmq.EVENT_CLOSED, zmq.EVENT_DISCONNECTED)
        if event == zmq.EVENT_DISCONNECTED:  # pending calls will never be answered
            while self._link.read_one():
                pass
            self._give_up()

    def _on_message(self, frames: list[zmq.Frame]) -> None:
        try:
            envelope = unseal_from_agent(frames[0].bytes)
            body = envelope.body
            if not isinstance(body, m.AgentStatus):
                self._window.admit(envelope)
        except MessageRejected as refusal:
            self.refused[refusal.cause] += 1
            self._other_version |= refusal.cause == "version"
            return
        if isinstance(body, m.AgentStatus):
            if envelope.session == self.session:
                self._status = body
                if not body.yours:
                    self._give_up()
        elif isinstance(body, m.CallAnswer):
            log_warnings(body.warnings)
            if on_answer := self._waiting.pop(body.call, None):
                on_answer(body)
        elif not isinstance(body, m.HeartbeatEcho):
            self.on_news(body)

    def _give_up(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for on_answer in waiting.values():
            on_answer(None)

    def _unreachable(self) -> RunError:
        agent = f"the agent of {self.name} at {self.endpoint}"
        if self._other_version:
            return RunError(
                f"{agent} speaks another version of the protocol: install the same version of "
                "sdrrelay on both hosts"
            )
        if self._events[_REFUSED_KEY]:
            return RunError(
                f"{agent} does not know this coordinator's key: set wire.keys to the right "
                "folder, or copy the agent's folder from `sdrrelay keys` to its host again"
            )
        if self._events[zmq.EVENT_DISCONNECTED] and not self._is_connected:
            return RunError(
                f"{agent} does not have the key that this coordinator expects: start it with "
                "--keys set to its own folder from `sdrrelay keys`. If that folder is not named "
                "after the node, write `agent: KEY@HOST:PORT` in the scenario"
            )
        return RadioLost(
            f"{agent} is not listening, or cannot be reached: start `sdrrelay agent` on that host "
            "with --listen (by default it accepts local connections only), and check the address, "
            "the port and the firewall"
        )


def after(duration_s: float) -> Callable[[], bool]:
    """An `is_lost` function for `ask` that times out, for use when no heartbeats are running."""
    deadline_s = time.monotonic() + duration_s
    return lambda: time.monotonic() > deadline_s
