"""An agent's view of the coordinator that has its session."""

import logging
import time
from collections import deque
from dataclasses import dataclass, field

from sdrrelay.agents.envelopes import ReplayWindow
from sdrrelay.agents.session import AgentSession

SILENT_AFTER_S = 0.6  # three heartbeats, which leaves time to be off the air within a second
VACANT_AFTER_S = 2.0  # a short stall must not cost a run its agents
ABANDONED_AFTER_S = 60.0  # long enough for Ctrl-Z and `fg`; then the radio is unlocked

_MOST_WARNINGS = 100  # kept for a coordinator that is away


@dataclass
class Engagement:
    """Heartbeats and calls come over two connections, which count their messages apart."""

    id: bytes
    key: bytes
    route: bytes  # for answers and mail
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


class WarningTray(logging.Handler):
    """Gathers the agent's warnings, from any thread, for the coordinator to log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._texts: deque[str] = deque(maxlen=_MOST_WARNINGS)

    def emit(self, record: logging.LogRecord) -> None:
        self._texts.append(record.getMessage().encode(errors="replace").decode())

    def take(self) -> list[str]:
        return [self._texts.popleft() for _ in range(len(self._texts))]
