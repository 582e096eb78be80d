"""What an agent tracks about the coordinator of its open session, and the timeouts for it."""

import logging
import time
from collections import deque
from dataclasses import dataclass, field

from sdrrelay.agents.envelopes import ReplayWindow
from sdrrelay.agents.session import AgentSession

# Without a message from the coordinator for this long (three heartbeats), the agent silences its
# radio. That leaves time to be off the air within a second.
SILENT_AFTER_S = 0.6
# After this long, another coordinator may take the agent. A short stall must not allow that.
VACANT_AFTER_S = 2.0
# After this long, the agent closes the session and unlocks the radio. It allows for Ctrl-Z and
# `fg`.
ABANDONED_AFTER_S = 60.0

_MOST_WARNINGS = 100  # kept while the coordinator is unreachable


@dataclass
class OpenSession:
    """An open session. Heartbeats and calls use separate connections and message counters."""

    id: bytes
    key: bytes
    route: bytes  # the ZeroMQ routing id to which answers and mail are sent
    session: AgentSession
    calls: ReplayWindow
    beats: ReplayWindow
    heard_s: float = field(default_factory=time.monotonic)

    @property
    def quiet_s(self) -> float:
        return time.monotonic() - self.heard_s

    def hear(self) -> None:
        self.heard_s = time.monotonic()
        self.session.end_silence("coordinator")


class WarningBuffer(logging.Handler):
    """Gathers the agent's warnings, from any thread, for the coordinator to log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._texts: deque[str] = deque(maxlen=_MOST_WARNINGS)

    def emit(self, record: logging.LogRecord) -> None:
        self._texts.append(record.getMessage().encode(errors="replace").decode())

    def take(self) -> list[str]:
        return [self._texts.popleft() for _ in range(len(self._texts))]
