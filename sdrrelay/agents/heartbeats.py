"""The coordinator's heartbeats to its agents, which also measure each agent's clock offset.

They run in their own thread, because planning or a prompt can block the event loop for seconds.
"""

import logging
import math
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import zmq

from sdrrelay.agents import messages as m
from sdrrelay.agents.envelopes import MOST_BYTES, MessageRejected, ReplayWindow, Sealer, Unsealer
from sdrrelay.agents.sockets import (
    AgentEndpoint,
    ZmqContext,
    ZmqSocket,
    dealer,
    new_route,
    try_send,
)
from sdrrelay.clock import WallClock

_log = logging.getLogger(__name__)

BEAT_S = 0.2  # an agent falls silent after three are missed
_HURRIED_S = 0.01  # the retry interval for a heartbeat that `beat_now` is waiting for
_REDIAL_BEATS = 10  # reconnect then, since ZeroMQ does not notice that a host has lost power
_DRIFT = 1e-4  # between the crystals of two hosts, each good to 50 ppm
_READINGS = 100  # 20 s of heartbeats; in older readings, drift outweighs a LAN's round trip

unseal_from_agent = Unsealer[m.FromAgent](m.FromAgent, MOST_BYTES)


class ClockReading(NamedTuple):
    """An agent's clock minus this host's `time.monotonic()`, measured in one round trip."""

    offset_s: float
    round_trip_s: float
    taken_s: float

    def uncertainty_s(self, now_s: float) -> float:
        """
        >>> ClockReading(3600.0, round_trip_s=0.002, taken_s=0.0).uncertainty_s(10.0)
        0.002
        """
        return self.round_trip_s / 2 + _DRIFT * (now_s - self.taken_s)


class HeartbeatState:
    """What the heartbeats of one session have found. Only the heartbeat thread updates it."""

    def __init__(self, endpoint: AgentEndpoint, session: bytes) -> None:
        self.reading = ClockReading(0.0, math.inf, 0.0)  # the most accurate recent reading
        # A count of heartbeats and not a time, so that pausing the coordinator makes no agent seem
        # lost.
        self.unanswered = 0
        self.answered_s = -math.inf  # when the latest answered heartbeat was sent
        self.disowned = False  # the agent answers, but no longer has this session
        self.dropped: dict[str, int] = {}  # messages that the agent has dropped since it started
        self._dropped_before: Counter[str] = Counter()
        self.refused: Counter[str] = Counter()  # messages that the coordinator has dropped
        self.played_s: list[tuple[float, float]] = []  # on `time.monotonic()`
        self.losses = 0
        self.socket: ZmqSocket | None = None
        self._endpoint, self._window, self._seal = endpoint, ReplayWindow(session), Sealer()
        self._readings: deque[ClockReading] = deque(maxlen=_READINGS)

    @property
    def dropped_in_session(self) -> Counter[str]:
        return Counter(self.dropped) - self._dropped_before + self.refused.copy()

    def beat(self, context: ZmqContext, origin_s: float, *, counts: bool) -> bool:
        self.unanswered += counts
        if self.socket is None or (counts and self.unanswered % _REDIAL_BEATS == 0):
            self.hang_up()
            self.socket = dealer(context, self._endpoint, new_route())
            self.socket.connect(f"tcp://{self._endpoint}")
        zero_s = origin_s + self.reading.offset_s if self._readings else None
        beat = m.Heartbeat(time.monotonic(), zero_s, max(len(self.played_s) - 1, 0))
        return try_send(self.socket, self._seal(self._window.session, beat))

    def hear(self, content: bytes) -> None:
        now_s = time.monotonic()
        try:
            envelope = unseal_from_agent(content)
            if isinstance(envelope.body, m.AgentStatus):
                self.disowned = True
                return
            self._window.admit(envelope)
            if not isinstance(echo := envelope.body, m.HeartbeatEcho) or echo.sent_s > now_s:
                raise MessageRejected("malformed")
        except MessageRejected as refusal:
            self.refused[refusal.cause] += 1
            return
        if not self._readings:
            self._dropped_before = Counter(echo.dropped)
        offset_s = echo.now_s - (echo.sent_s + now_s) / 2
        self._readings.append(ClockReading(offset_s, now_s - echo.sent_s, now_s))
        self.reading = min(self._readings, key=lambda reading: reading.uncertainty_s(now_s))
        offset_s = self.reading.offset_s
        self.played_s[echo.first_span :] = [(a - offset_s, b - offset_s) for a, b in echo.played_s]
        self.dropped, self.losses = echo.dropped, echo.losses
        self.unanswered, self.answered_s = 0, echo.sent_s
        log_warnings(echo.warnings)

    def hang_up(self) -> None:
        if self.socket is not None:
            self.socket.close()


def log_warnings(texts: Sequence[str]) -> None:
    for text in texts:
        _log.warning("%s", text)


class HeartbeatThread:
    """The thread that sends heartbeats for every session passed to `follow`."""

    def __init__(self, context: ZmqContext, clock: WallClock) -> None:
        self._context, self._clock = context, clock
        self._followed: tuple[HeartbeatState, ...] = ()
        self._hurried: set[HeartbeatState] = set()
        self._news = threading.Condition()
        self._bell, self._bell_push = socket.socketpair()
        self._bell_push.setblocking(False)
        self._is_stopping = False
        self._thread = threading.Thread(target=self._work, name="heartbeats", daemon=True)
        self._thread.start()

    def follow(self, heartbeat: HeartbeatState) -> None:
        self._followed += (heartbeat,)

    def forget(self, heartbeat: HeartbeatState) -> None:
        self._followed = tuple(other for other in self._followed if other is not heartbeat)

    def beat_now(self, sessions: Sequence[HeartbeatState], most_s: float) -> bool:
        """Send a heartbeat to each session now. Returns whether all answered within `most_s`."""
        began_s = time.monotonic()
        with self._news:
            sessions = [v for v in sessions if v in self._followed and not v.disowned]
            self._hurried.update(sessions)
            self._ring()
            return self._news.wait_for(
                lambda: self._is_stopping or all(v.answered_s >= began_s for v in sessions), most_s
            )

    def stop(self) -> None:
        self._is_stopping = True
        self._ring()
        self._thread.join()
        self._bell.close()
        self._bell_push.close()

    def _ring(self) -> None:
        with suppress(OSError):
            self._bell_push.send(b"!")

    def _work(self) -> None:
        due_s, known = 0.0, set[HeartbeatState]()
        try:
            while not self._is_stopping:
                followed = {heartbeat for heartbeat in self._followed if not heartbeat.disowned}
                for heartbeat in known - followed:
                    heartbeat.hang_up()
                known = followed
                if is_due := time.monotonic() >= due_s:
                    due_s = time.monotonic() + BEAT_S
                with self._news:
                    self._hurried &= set(self._followed)
                    for heartbeat in followed if is_due else self._hurried & followed:
                        if heartbeat.beat(self._context, self._clock.origin_s, counts=is_due):
                            self._hurried.discard(heartbeat)
                    most_s = _HURRIED_S if self._hurried & followed else BEAT_S
                self._listen(followed, min(due_s - time.monotonic(), most_s))
        finally:
            for heartbeat in known:
                heartbeat.hang_up()
            with self._news:
                self._news.notify_all()

    def _listen(self, followed: set[HeartbeatState], most_s: float) -> None:
        poller, owners = zmq.Poller(), {v.socket: v for v in followed if v.socket is not None}
        for source in (self._bell.fileno(), *owners):
            poller.register(source, zmq.POLLIN)
        for source, _ in poller.poll(math.ceil(1e3 * max(most_s, 0.0))):
            if source in owners:
                owners[source].hear(source.recv())
            else:
                self._bell.recv(4096)
        with self._news:
            self._news.notify_all()
