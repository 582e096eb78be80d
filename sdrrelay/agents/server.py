"""The agent's server. It dispatches messages, and silences the radio if heartbeats stop."""

import asyncio
import logging
import secrets
import socket
import time
from collections.abc import Callable, Coroutine
from importlib.metadata import version
from typing import Any

import zmq
from msgspec.structs import replace

from sdrrelay.agents import messages as m
from sdrrelay.agents.attendance import (
    ABANDONED_AFTER_S,
    SILENT_AFTER_S,
    VACANT_AFTER_S,
    OpenSession,
    WarningBuffer,
)
from sdrrelay.agents.envelopes import (
    MOST_BYTES,
    Envelope,
    MessageRejected,
    ReplayWindow,
    Sealer,
    Unsealer,
)
from sdrrelay.agents.gate import AgentGate
from sdrrelay.agents.keys import AgentKeys
from sdrrelay.agents.session import AgentResources, AgentSession
from sdrrelay.errors import RunError
from sdrrelay.network.messages import COORDINATOR
from sdrrelay.radio.pluto.muting import mute_radios
from sdrrelay.radio.pluto.radio import PlutoRadio

_TICK_S = 0.05  # small beside SILENT_AFTER_S
# The agent itself may have stalled. So it reads up to this many waiting messages before it
# concludes that the coordinator is silent.
_MOST_BACKLOG = 1000
_ID_BYTES = 16

_unseal = Unsealer[m.FromCoordinator](m.FromCoordinator, MOST_BYTES)


class AgentServer:
    """Create it on the event loop that will run it."""

    def __init__(self, resources: AgentResources, keys: AgentKeys, listener: socket.socket) -> None:
        self._resources, self._owners = resources, keys.coordinators
        self._context = zmq.Context()
        self._gate = AgentGate(self._context, listener, keys.own, self._admits, self._receive)
        self._seal, self._warnings = Sealer(), WarningBuffer()
        self._version, self._instance = version("sdrrelay"), secrets.token_bytes(_ID_BYTES)
        self._offer = secrets.token_bytes(_ID_BYTES)
        self._current: OpenSession | None = None
        self._changing = asyncio.Lock()  # held while a session opens or closes
        self._tasks: set[asyncio.Task[None]] = set()
        self._calls: dict[tuple[bytes, int], asyncio.Task[None]] = {}

    async def run(self, must_end: Callable[[], bool]) -> None:
        """Serve until `must_end` returns True. The radio is muted however this ends."""
        asyncio.get_running_loop().set_exception_handler(self._on_loop_error)
        logging.getLogger("sdrrelay").addHandler(self._warnings)
        try:
            while not must_end():
                await asyncio.sleep(_TICK_S)
                self._check_coordinator()
        finally:
            self._gate.close()
            try:
                await self._close(self._current)
            finally:
                self._context.destroy(linger=0)
                logging.getLogger("sdrrelay").removeHandler(self._warnings)

    def _check_coordinator(self) -> None:
        if (current := self._current) is None or current.quiet_s <= SILENT_AFTER_S:
            return
        self._gate.catch_up(_MOST_BACKLOG)
        if current.quiet_s > SILENT_AFTER_S:
            current.session.silence("coordinator")
        if current.quiet_s > ABANDONED_AFTER_S and not self._changing.locked():
            self._spawn(self._close(current))

    def _on_loop_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        error = context.get("exception")
        if self._current is None or error is None:
            loop.default_exception_handler(context)
        else:
            self._current.session.fail(error)

    def _admits(self, key: bytes) -> bool:
        return key in self._owners or bool(self._current and self._current.session.post.admits(key))

    def _receive(self, key: bytes, route: bytes, content: bytes) -> None:
        current = self._current
        # A peer. Check its key again, since its connection may date from an earlier session.
        if key not in self._owners:
            if current is None or not current.session.post.admits(key):
                raise MessageRejected("unauthorised")
            current.session.post.receive(key, route, content)
            return
        try:
            envelope = _unseal(content)
        except MessageRejected as refusal:
            # Reply, so that the coordinator learns of the mismatch from the reply's envelope.
            if refusal.cause == "version":
                self._send_status(key, route, b"")
            raise
        body = envelope.body
        if isinstance(body, m.Greeting):
            self._send_status(key, route, envelope.session)
        elif isinstance(body, m.OpenCall | m.MuteCall) and envelope.session == self._offer:
            self._offer = secrets.token_bytes(_ID_BYTES)
            is_open = isinstance(body, m.OpenCall)
            work = self._open(key, route, envelope) if is_open else self._mute(body.radio)
            self._spawn(self._answer(route, envelope, work))
        elif current and (current.key, current.id) == (key, envelope.session):
            self._attend(current, route, envelope)
        else:
            self._send_status(key, route, envelope.session)
            raise MessageRejected("out_of_date")

    def _attend(self, current: OpenSession, route: bytes, envelope: Envelope[Any]) -> None:
        body, session = envelope.body, current.session
        if isinstance(body, m.OpenCall | m.MuteCall):
            raise MessageRejected("replayed")
        (current.beats if isinstance(body, m.Heartbeat) else current.calls).admit(envelope)
        current.hear()
        if isinstance(body, m.Heartbeat):
            self._gate.send(route, self._seal(current.id, self._echo(session, body)))
            session.post.knock()
            session.keep_watch()
            return
        current.route = route
        if isinstance(body, m.NodeMail):
            session.deliver(COORDINATOR, body.payload)
        elif isinstance(body, m.CancelCall):
            if task := self._calls.get((current.id, body.call)):
                task.cancel()
        else:
            work = self._close(current) if isinstance(body, m.CloseCall) else session.serve(body)
            call = current.id, envelope.counter
            self._calls[call] = self._spawn(self._answer(route, envelope, work))
            self._calls[call].add_done_callback(lambda _: self._calls.pop(call))

    def _echo(self, session: AgentSession, beat: m.Heartbeat) -> m.HeartbeatEcho:
        clock = self._resources.clock
        if beat.zero_s is not None:
            session.run_clock.origin_s = clock.origin_s + beat.zero_s
        played_s, losses = session.played(beat.first_span)
        return m.HeartbeatEcho(
            sent_s=beat.sent_s,
            now_s=clock.now_s(),
            dropped=dict(self._gate.dropped),
            warnings=self._warnings.take(),
            first_span=beat.first_span,
            played_s=played_s,
            losses=losses,
        )

    def _is_busy(self) -> bool:
        return self._current is not None and self._current.quiet_s < VACANT_AFTER_S

    def _send_status(self, key: bytes, route: bytes, asked: bytes) -> None:
        current = self._current
        yours = current is not None and (current.key, current.id) == (key, asked)
        busy = self._is_busy() or self._changing.locked()
        status = m.AgentStatus(self._version, self._instance, self._offer, yours, busy)
        self._gate.send(route, self._seal(asked, status))

    def _spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _answer(
        self, route: bytes, call: Envelope[Any], work: Coroutine[Any, Any, m.CallAnswer]
    ) -> None:
        began_s = time.monotonic()
        try:
            answer = await work
        except Exception as error:
            is_users = isinstance(call.body, m.HostCall)
            answer = m.CallAnswer(fault=m.AgentFault.of(error, traced=is_users))
        pluto = self._current.session.pluto if self._current else None
        answer = replace(
            answer,
            call=call.counter,
            spent_s=time.monotonic() - began_s,
            warnings=() if isinstance(call.body, m.MuteCall) else tuple(self._warnings.take()),
            timing=pluto.timing if isinstance(pluto, PlutoRadio) else None,
        )
        self._gate.send(route, self._seal(call.session, answer))

    async def _open(self, key: bytes, route: bytes, call: Envelope[Any]) -> m.CallAnswer:
        def report(body: m.FromAgent) -> None:
            self._gate.send(opened.route, self._seal(call.session, body))

        if not self._is_busy():
            await self._close(self._current)
        async with self._changing:
            if self._current is not None:
                raise RunError(f"the agent of {call.body.radio.name} is busy with another run")
            self._warnings.take()
            session = AgentSession(
                self._resources, self._context, self._gate, call.session, call.body, report
            )
            windows = ReplayWindow(call.session), ReplayWindow(call.session)
            self._current = opened = OpenSession(call.session, key, route, session, *windows)
        return m.CallAnswer(dial_key=session.post.keys.public)

    async def _close(self, opened: OpenSession | None) -> m.CallAnswer:
        async with self._changing:
            if opened is not None and opened is self._current:
                try:
                    await opened.session.close()
                finally:
                    self._current = None
        return m.CallAnswer()

    async def _mute(self, wanted: m.WantedRadio) -> m.CallAnswer:
        address, current = self._resources.rules.address(wanted), self._current
        if current is None or not current.session.is_claimed:
            (report,) = await asyncio.to_thread(mute_radios, [address])
            return m.CallAnswer(muted=report)
        return m.CallAnswer(muted=await current.session.mute(wanted.name))
