"""One agent as its coordinator sees it."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from importlib.metadata import version

from msgspec import structs

from sdrrelay.agents import messages as m
from sdrrelay.agents.attendance import VACANT_AFTER_S
from sdrrelay.agents.forking import ForkedAgent
from sdrrelay.agents.heartbeats import BEAT_S, HeartbeatState, HeartbeatThread
from sdrrelay.agents.hosting import NodeFactory
from sdrrelay.agents.line import AgentLine, after
from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.agents.sockets import AgentEndpoint, ZmqContext
from sdrrelay.clock import WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.phy.first_floor import FirstFloor
from sdrrelay.radio.base import NoiseFloor, RadioLost, RadioSettings
from sdrrelay.radio.pluto.session import PlutoOptions

_log = logging.getLogger(__name__)

LEAST_PATIENCE_S = 2.0  # ten heartbeats; radio.pluto.timeout_s may raise it
_SLOW_PATIENCE_S = 60.0  # for an agent that is starting, or loading a node's code
# The handshake slows the first heartbeat. By the last, the agent has an accurate time zero.
_FIRST_BEATS = 4


@dataclass(frozen=True)
class Placement:
    """A radio and the agent that holds it. If `endpoint` is None, a local agent is started."""

    radio: m.WantedRadio
    endpoint: AgentEndpoint | None = None
    plays: bool = False  # the radio plays a primary user


@dataclass(frozen=True)
class CrewCommons:
    """What the agents of one crew share."""

    settings: RadioSettings
    options: PlutoOptions
    clock: WallClock
    make_node: NodeFactory
    context: ZmqContext
    heartbeat_thread: HeartbeatThread
    introduce: Callable[[], Awaitable[None]]
    check_mesh: Callable[[], Awaitable[list[str]]]


class RemoteAgent:
    """Use it on the event loop that opened it, which also calls `on_mail` and `on_failure`."""

    def __init__(
        self, placement: Placement, fork: ForkedAgent | None, commons: CrewCommons
    ) -> None:
        endpoint = fork.endpoint if fork else placement.endpoint
        assert endpoint is not None
        self.name, self.placement, self.fork = placement.radio.name, placement, fork
        self.on_mail: Callable[[bytes], None] = lambda payload: None
        self.on_failure: Callable[[Exception], None] = lambda error: _log.warning("%s", error)
        self.line = AgentLine(commons.context, self.name, endpoint, self._on_news)
        self.heartbeat = HeartbeatState(endpoint, b"")  # for the present session
        self.radio = RemoteRadio(self, commons.clock)
        self.facts, self.version = m.RadioFacts(), ""
        self.dial_key: bytes | None = None  # None while it has no session
        self.is_closed = False
        self.first_floor: FirstFloor | None = None  # the noise floor measured at opening
        self.cautions: list[str] = []  # warnings for the user that arose at opening
        self._floor: NoiseFloor | None = None
        self._commons, self._recovering = commons, asyncio.Lock()
        self.check_mesh = commons.check_mesh  # checks the whole crew
        self._patience_s = max(commons.options.timeout_s, LEAST_PATIENCE_S)
        self._is_rejoining = self._has_node = False
        self._refusal = ""  # the last reason why it could not rejoin
        self._first_cap_db: float | None = None
        self._dropped_earlier: Counter[str] = Counter()  # in the sessions before this one

    @property
    def offset_s(self) -> float:
        """The agent's clock minus the coordinator's clock, with that clock's present time zero."""
        return self.heartbeat.reading.offset_s + self._commons.clock.origin_s

    @property
    def uncertainty_s(self) -> float:
        return self.heartbeat.reading.uncertainty_s(time.monotonic())

    @property
    def round_trip_s(self) -> float:
        return self.heartbeat.reading.round_trip_s

    @property
    def dropped(self) -> dict[str, int]:
        """The messages that either end has dropped during this job, by cause."""
        return dict(self._dropped_earlier + self.heartbeat.dropped_in_session + self.line.refused)

    @property
    def restarted(self) -> bool:
        """Whether the agent has lost its session. `recover` opens a new one and clears this."""
        has_died = self.fork is not None and self.fork.has_ended
        return self.heartbeat.disowned or has_died or self._is_rejoining

    @property
    def hosting(self) -> bool:
        """Whether the agent's node is running. A restart or a failure ends the node."""
        return self._has_node and not self.restarted

    @property
    def is_away(self) -> bool:
        return self._has_missed(self._patience_s)

    async def host(self, setup: bytes) -> None:
        """Make the agent build its node from `setup`, replacing any node that it has."""
        self._has_node = True  # set first, since a failure report may arrive before the answer
        try:
            await self.ask(m.HostCall(setup), _SLOW_PATIENCE_S)
        except BaseException:
            self._has_node = False
            raise

    def post(self, payload: bytes) -> None:
        """Send mail to the agent's node. It never blocks, and drops it if the agent is away."""
        if not self.is_away:
            self.line.send(m.NodeMail(payload))

    async def ask(self, call: m.AgentCall, patience_s: float = 0.0) -> m.CallAnswer:
        """Make a call. Raises the error that the call raised in the agent, or `RadioLost`."""
        if self.is_closed:
            raise RuntimeError(f"{self.name} cannot be used: it is closed")
        if self.is_away:
            raise self.line.lost()
        patience_s = max(patience_s, self._patience_s)
        answer = await self.line.ask(call, lambda: self._has_missed(patience_s))
        self.facts = answer.facts or self.facts
        self._note(answer)
        if answer.fault is not None:
            raise answer.fault.error(self.name)
        return answer

    async def greet(self) -> m.AgentStatus:
        return await self.line.greet(_SLOW_PATIENCE_S if self.fork else self._patience_s)

    async def open(self, status: m.AgentStatus) -> None:
        """Open a session. If the agent is busy, wait briefly, in case its coordinator has died."""
        commons = self._commons
        for _ in range(math.ceil(VACANT_AFTER_S / BEAT_S) + 5):
            if not status.busy:
                break
            await asyncio.sleep(BEAT_S)
            status = await self.greet()
        else:
            raise RunError(
                f"the agent of {self.name} at {self.line.endpoint} is busy with another run: wait "
                "for that run to end, or stop it"
            )
        self.version, self._has_node = status.version, False
        self.line.use_session(status.offer)
        self.dial_key = b""  # from here on there may be a session to close
        call = m.OpenCall(
            self.placement.radio, commons.settings, commons.options, self.placement.plays
        )
        answer = await self.line.ask(call, after(_SLOW_PATIENCE_S))
        self.dial_key = answer.dial_key
        if answer.fault is not None:
            raise answer.fault.error(self.name)
        commons.heartbeat_thread.forget(self.heartbeat)
        self._dropped_earlier += self.heartbeat.dropped_in_session
        self.heartbeat = HeartbeatState(self.line.endpoint, status.offer)
        commons.heartbeat_thread.follow(self.heartbeat)
        for _ in range(_FIRST_BEATS):
            while not await asyncio.to_thread(self.beat_now):
                if self.is_away:
                    raise self.line.lost()
        if self.version != version("sdrrelay"):
            _log.warning(
                "The agent of %s has sdrrelay %s, and this host has %s.",
                *(self.name, self.version, version("sdrrelay")),
            )

    def beat_now(self) -> bool:
        """Block for one heartbeat, to update `heartbeat`. Returns False if the answer is late."""
        return not self.is_away and self._commons.heartbeat_thread.beat_now(
            [self.heartbeat], 5 * BEAT_S
        )

    async def claim(self) -> None:
        await self.ask(m.ClaimCall())
        if self._first_cap_db is None:
            self._first_cap_db = self.facts.cap_db
        elif self.facts.cap_db < self._first_cap_db:
            raise InputError(
                f"its agent now caps the gain at {self.facts.cap_db:g} dB, and this job began with "
                f"{self._first_cap_db:g} dB; restore its --max-tx-gain-db, or start the job again"
            )

    async def set_up(self) -> None:
        """Tune. Nothing is radiated."""
        await self.ask(m.SetUpCall())

    async def calibrate(self) -> None:
        """Calibrate the transmitter. That radiates a tone, so the band must be free."""
        await self.ask(m.CalibrateCall())

    def report_floor(self, floor: NoiseFloor) -> None:
        """Make the radio report this noise floor from now on, in place of the nominal one."""
        self._floor = floor
        self._note(m.CallAnswer(info=self.radio.info))

    async def recover(self) -> bool:
        """Try once to reconnect the agent and its radio. Check `hosting` afterwards."""
        async with self._recovering:
            try:
                return not self.is_closed and await self._recover()
            except RadioLost:
                return False
            except (InputError, RunError) as error:
                if str(error) != self._refusal:
                    _log.warning("%s cannot rejoin: %s.", self.name, error)
                self._refusal = str(error)
                return False
            except RuntimeError:
                if self.is_closed:
                    return False
                raise

    async def _recover(self) -> bool:
        if self.fork is not None and self.fork.has_ended:
            self.fork.dismiss()
            self.heartbeat.disowned = True
            self.fork, self._is_rejoining = ForkedAgent(self._commons.make_node), True
            self.line.endpoint = self.fork.endpoint
        if self.is_away or self._is_rejoining:
            self.line.redial()
        try:
            status = await self.line.greet(LEAST_PATIENCE_S)
        except RadioLost:
            self.line.redial()  # this connection can die silently while the heartbeats still work
            raise
        if self.heartbeat.disowned or not status.yours:
            self._is_rejoining = self.heartbeat.disowned = True
            await self.open(status)
        if not self._is_rejoining:
            return self.placement.plays or (await self.ask(m.RecoverCall())).recovered
        await self.claim()
        # Do not calibrate here, since the tone could hit a primary user or a quiet period.
        await self.set_up()
        if not self.placement.plays:
            await self.radio.restore()
        await self._commons.introduce()
        self._is_rejoining = False
        return True

    def _note(self, answer: m.CallAnswer) -> None:
        if answer.info is not None and self._floor is not None:
            answer = structs.replace(answer, info=replace(answer.info, noise_floor=self._floor))
        self.radio.note(answer)

    def _has_missed(self, patience_s: float) -> bool:
        has_died = self.fork is not None and self.fork.has_ended
        return (
            has_died or self.heartbeat.disowned or self.heartbeat.unanswered * BEAT_S > patience_s
        )

    def _on_news(self, news: m.NodeMail | m.NodeFailure) -> None:
        if self.is_closed:
            return
        if isinstance(news, m.NodeMail):
            self.on_mail(news.payload)
        else:
            self._has_node = False
            self.on_failure(news.fault.error(self.name))
