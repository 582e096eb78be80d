"""A spare radio that plays a primary user in an agent, as the coordinator sees it."""

import asyncio

from sdrrelay.agents.heartbeats import BEAT_S, HeartbeatState
from sdrrelay.agents.messages import PlayCall
from sdrrelay.agents.remote import RemoteAgent
from sdrrelay.clock import WallClock
from sdrrelay.radio.base import RadioLost


class RemotePlayer:
    """If the agent restarts, that counts as a loss, and the agent is told again what to play."""

    def __init__(self, agent: RemoteAgent, clock: WallClock) -> None:
        self.agent, self._clock = agent, clock
        self._sessions: list[HeartbeatState] = []  # the sessions that have been told to play
        self._task: asyncio.Task[None] | None = None

    @property
    def losses(self) -> int:
        """How often the radio or its agent has been lost, as of the last heartbeat."""
        return sum(heartbeat.losses + self._has_ended(heartbeat) for heartbeat in self._sessions)

    @property
    def played_s(self) -> list[tuple[float, float]]:
        """The intervals in which it has transmitted. This blocks for one heartbeat to get them."""
        if not self.agent.is_closed:
            self.agent.beat_now()
        origin_s = self._clock.origin_s
        spans_s = [span_s for heartbeat in self._sessions for span_s in heartbeat.played_s.copy()]
        return [(start_s - origin_s, end_s - origin_s) for start_s, end_s in spans_s]

    def play(self, part: PlayCall) -> None:
        self._task = asyncio.create_task(self._keep_playing(part))

    def stop(self) -> None:
        """Stop, and raise any error that prevented playing. Call this before closing the agent."""
        if self._task is not None and not self._task.cancel() and not self._task.cancelled():
            self._task.result()

    def _has_ended(self, heartbeat: HeartbeatState) -> bool:
        is_away = self.agent.is_away and not self.agent.is_closed
        return heartbeat is not self.agent.heartbeat or is_away

    async def _keep_playing(self, part: PlayCall) -> None:
        agent = self.agent
        while not agent.is_closed:
            is_ready = not (agent.restarted or agent.is_away) or await agent.recover()
            if is_ready and agent.heartbeat not in self._sessions:
                self._sessions.append(agent.heartbeat)
                try:
                    await agent.ask(part)
                except RadioLost:
                    self._sessions.pop()
            await asyncio.sleep(BEAT_S)
