"""The agents of one job. The crew connects them to each other, syncs clocks and closes them."""

import asyncio
import atexit
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar

import zmq

from sdrrelay.agents import messages as m
from sdrrelay.agents.band_watch import BandWatch
from sdrrelay.agents.forking import ForkedAgent
from sdrrelay.agents.heartbeats import BEAT_S, HeartbeatThread
from sdrrelay.agents.hosting import NodeFactory
from sdrrelay.agents.line import after
from sdrrelay.agents.remote import CrewCommons, Placement, RemoteAgent
from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.clock import WallClock
from sdrrelay.radio.addresses import is_loopback
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.muting import mute_radios
from sdrrelay.radio.pluto.session import PlutoOptions

_log = logging.getLogger(__name__)

_CLOSING_S = 30.0  # added to the radio's timeout; an agent that misses heartbeats is not awaited
_LOOK_S = 0.02
_MESH_TRIES = 4  # each try lasts a second, which is enough for a handshake even on a busy host


class Crew:
    """Made by `open_crew`. An agent's index in `agents` is the node index used to address mail."""

    _open: ClassVar[list["Crew"]] = []

    def __init__(
        self,
        placements: Sequence[Placement],
        settings: RadioSettings,
        options: PlutoOptions,
        clock: WallClock,
        make_node: NodeFactory,
    ) -> None:
        # If one fork fails, the earlier ones exit when their lifeline sockets are
        # garbage-collected.
        forks = [None if placement.endpoint else ForkedAgent(make_node) for placement in placements]
        self._clock, self._timeout_s = clock, options.timeout_s
        self._context = zmq.Context()
        self._heartbeat_thread = HeartbeatThread(self._context, clock)
        self._introducing = asyncio.Lock()
        self._unreached: list[tuple[int, int]] = []
        commons = CrewCommons(
            settings,
            options,
            clock,
            make_node,
            self._context,
            self._heartbeat_thread,
            self.introduce,
            self.check_mesh,
        )
        self.agents = [RemoteAgent(b, f, commons) for b, f in zip(placements, forks, strict=True)]
        self.watch: BandWatch | None = None  # set once the radios have sensed the band
        self._open.append(self)
        atexit.register(self.close)

    @property
    def radios(self) -> list[RemoteRadio]:
        return [agent.radio for agent in self.agents]

    @property
    def companions(self) -> list["Crew"]:
        """All open crews that share this crew's clock: those of a job's nodes and spare radios."""
        return [crew for crew in self._open if crew._clock is self._clock]

    async def share_time(self) -> None:
        """Send the clock's new time zero to all agents of the job at once."""
        for crew in self.companions:
            sessions = [agent.heartbeat for agent in crew.agents if not agent.is_away]
            await asyncio.to_thread(crew._heartbeat_thread.beat_now, sessions, 5 * BEAT_S)

    async def introduce(self) -> None:
        """Connect the nodes' agents to each other. A lost agent joins when it is recovered."""

        async def tell(node: int, *, dial: bool) -> None:
            cards = tuple(self._card(peer, node) for peer in nodes if peer != node)
            with suppress(RadioLost):
                answer = await self.agents[node].ask(m.PeersCall(cards, dial))
                self._unreached += [(node, peer) for peer in answer.unreached if peer in nodes]

        async with self._introducing:
            self._unreached = []
            nodes = [k for k, a in enumerate(self.agents) if a.dial_key and not a.placement.plays]
            for dial in (False, True):
                await asyncio.gather(*(tell(node, dial=dial) for node in nodes))

    async def check_mesh(self) -> list[str]:
        """Return an error message for each pair of agents that cannot connect."""
        for _ in range(_MESH_TRIES):
            if self._unreached:
                await self.introduce()
        pairs = ((self.agents[node], self.agents[peer]) for node, peer in sorted(self._unreached))
        return [
            f"the agent of {one.name} cannot reach the agent of {other.name} at "
            f"{other.line.endpoint}: open that port in the firewall to all agents' hosts, and give "
            "each agent an address that works from every host"
            for one, other in pairs
        ]

    def close(self) -> None:
        """Block until every radio is muted and unlocked.

        This does not use the event loop, so that cancelling a task cannot interrupt it.
        """
        if self not in self._open:
            return
        self._open.remove(self)
        atexit.unregister(self.close)
        forks = [agent.fork for agent in self.agents if agent.fork is not None]
        orphans = [a for a in self.agents if a.fork and a.fork.has_ended and a.facts.uri]
        try:
            for fork in forks:
                fork.wake()
            faults = self._close_sessions()
        finally:
            for fork in forks:
                fork.dismiss()
            self._heartbeat_thread.stop()
            for agent in self.agents:
                agent.line.close()
            self._context.destroy(linger=0)
            for fork in forks:
                fork.reap()
        # A dead agent's watchdog also mutes its radio, but we cannot wait for that, so mute it here
        # too.
        if orphans:
            mute_radios(
                [PlutoAddress(a.name, a.facts.uri, a.facts.serial or None) for a in orphans]
            )
        if faults:
            raise faults[0]

    def _close_sessions(self) -> list[Exception]:
        answers: dict[RemoteAgent, m.CallAnswer | None] = {}
        engaged = [agent for agent in self.agents if agent.dial_key is not None]
        for agent in self.agents:
            agent.is_closed = True
        for agent in engaged:  # all at once
            agent.line.begin(m.CloseCall(), lambda answer, a=agent: answers.update({a: answer}))  # type: ignore[misc]
        faults, is_late = [], after(self._timeout_s + _CLOSING_S)
        for agent in engaged:
            while agent not in answers and not is_late():
                is_away = agent.is_away and not agent.heartbeat.disowned
                agent.line.wait_without_loop(_LOOK_S)
                if is_away:
                    break
            if (answer := answers.get(agent)) is not None and answer.fault is not None:
                faults.append(answer.fault.error(agent.name))
            elif answer is None and agent.fork is None and not agent.heartbeat.disowned:
                _log.warning(
                    "The agent of %s did not confirm that its radio is muted. An agent mutes its "
                    "radio by itself when it loses the coordinator. To be sure, run `sdrrelay "
                    "mute` once the agent answers again.",
                    agent.name,
                )
        return faults

    def _card(self, peer: int, node: int) -> m.PeerCard:
        """How `node` is to reach `peer`. The agent with the lower rank makes the connection.

        Agents on this host's loopback rank lowest, because other hosts could not connect to them.
        """
        agent = self.agents[peer]
        endpoint, session = agent.line.endpoint, agent.line.session
        if self._rank(node) < self._rank(peer):
            return m.PeerCard(peer, session, endpoint.agent_key, (endpoint.host, endpoint.port))
        return m.PeerCard(peer, session, agent.dial_key or endpoint.agent_key)

    def _rank(self, node: int) -> tuple[bool, bool, int]:
        agent = self.agents[node]
        return agent.fork is None, not is_loopback(agent.line.endpoint.host), node
