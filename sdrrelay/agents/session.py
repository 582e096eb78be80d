"""One session in an agent: its radio, the node that uses the radio, and that node's mail."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdrrelay.agents import messages as m
from sdrrelay.agents.envelopes import MessageRejected
from sdrrelay.agents.gate import AgentGate
from sdrrelay.agents.hosting import HostedNode, Hosting, NodeFactory
from sdrrelay.agents.peers import PeerLinks
from sdrrelay.agents.player import Part, Player
from sdrrelay.agents.rules import AgentRules
from sdrrelay.agents.sockets import ZmqContext
from sdrrelay.clock import WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.network.messages import COORDINATOR
from sdrrelay.packing import Malformed
from sdrrelay.radio.levels import tx_gains
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.pluto.muting import MuteReport
from sdrrelay.radio.pluto.radio import PlutoRadio
from sdrrelay.radio.pluto.watchdog import Watchdog

_log = logging.getLogger(__name__)

# `mute` silences a run's radio for at least this long; cutting a burst takes a few ms
_MUTED_S = 0.5
_MUTE_LOOKS = 20  # a radio that must be reconnected first may take two timeouts of 5 s


@dataclass(frozen=True)
class AgentResources:
    """What an agent keeps from one session to the next."""

    rules: AgentRules
    clock: WallClock
    make_node: NodeFactory
    watchdog: Watchdog


class AgentSession:
    """The radio may transmit only while `_silences`, the set of reasons for silence, is empty."""

    def __init__(
        self,
        resources: AgentResources,
        context: ZmqContext,
        gate: AgentGate,
        session_id: bytes,
        call: m.OpenCall,
        report: Callable[[m.FromAgent], None],
    ) -> None:
        address = resources.rules.address(call.radio)
        self._settings = resources.rules.settings(address.name, call.settings, call.options)
        load_libraries()
        self.run_clock = WallClock()
        self.pluto: PlutoRadio | Player = (
            Player(address, self._settings, call.options, self.run_clock)
            if call.plays
            else PlutoRadio(address, self._settings, call.options, resources.clock)
        )
        self.post = PeerLinks(context, gate, session_id, self.deliver)
        self.is_claimed = False
        self._resources, self._report = resources, report
        self._node: HostedNode | None = None
        self._silences: set[object] = set()
        self._is_tuned = self._is_closed = False
        self._watched_uri = ""

    def silence(self, reason: object) -> None:
        if reason in self._silences:
            return
        self._silences.add(reason)
        self.pluto.fall_silent()
        try:
            if self._node is not None:
                self._node.halt()
        except Exception as error:
            self.fail(error)

    def end_silence(self, reason: object) -> None:
        if reason in self._silences:
            self._silences.remove(reason)
            if not self._silences:
                self.pluto.allow_sending()

    async def mute(self, name: str) -> MuteReport:
        """Cut any burst, and confirm that the radio is silent. The run may then transmit again."""
        reason, pluto = object(), self.pluto.session
        self.silence(reason)
        for _ in range(_MUTE_LOOKS):
            await asyncio.sleep(_MUTED_S)
            if is_muted := pluto.is_at_rest:
                break
        self.end_silence(reason)
        return MuteReport(
            name=name,
            uri=pluto.uri,
            serial=pluto.identity.serial,
            muted=is_muted,
            emulated=pluto.identity.emulated,
            held_by_a_run=True,
            reason=None if is_muted else pluto.fault or "it does not answer",
        )

    def deliver(self, sender: int, payload: bytes) -> None:
        try:
            if self._node is not None:
                self._node.receive(sender, payload)
        except Malformed:
            raise MessageRejected("malformed") from None
        except Exception as error:
            self.fail(error)

    def fail(self, error: BaseException) -> None:
        """Close the node and report its error. The radio is silent until a host or recover call."""
        self.pluto.fall_silent()  # first, since closing a tunnel's end takes a while
        self._close_node()
        self.silence("failure")
        self._report(m.NodeFailure(m.AgentFault.of(error, traced=True)))

    def keep_watch(self) -> None:
        """Tell the watchdog the radio's URI, since a USB address changes after a dropout."""
        uri = self.pluto.session.uri
        if self.is_claimed and not self._is_closed and uri != self._watched_uri:
            self._resources.watchdog.watch(uri)
            self._watched_uri = uri

    def played(self, first_span: int) -> tuple[list[tuple[float, float]], int]:
        """A spare radio's on-air intervals on the agent's clock, and how often it has been lost."""
        if not isinstance(self.pluto, Player):
            return [], 0
        zero_s = self.run_clock.origin_s - self._resources.clock.origin_s
        spans_s = self.pluto.played_s[first_span:]
        return [(a_s + zero_s, b_s + zero_s) for a_s, b_s in spans_s], self.pluto.losses

    async def close(self) -> None:
        self._is_closed = True
        self.pluto.begin_closing()
        self._close_node()
        self.post.close()
        try:
            await self.pluto.close()
        finally:
            self._resources.watchdog.release()

    async def serve(self, call: m.SessionCall) -> m.CallAnswer:
        if self._is_closed:
            raise RuntimeError(f"{self.pluto.session.name} is closed")
        match call:
            case m.ClaimCall():
                return await self._claim()
            case m.SetUpCall():
                await self.pluto.set_up()
                self._is_tuned = True
                info = self.pluto.info if isinstance(self.pluto, PlutoRadio) else None
                return m.CallAnswer(info=info)
            case m.CalibrateCall():
                if not self._is_tuned:
                    raise RuntimeError(f"{self.pluto.session.name} is not tuned")
                await self.pluto.calibrate()
            case m.PeersCall():
                self.post.learn(call.peers)
                if call.dial:
                    return m.CallAnswer(unreached=tuple(await self.post.dial()))
            case m.HostCall():
                await self._host(call.setup)
            case m.PlayCall():
                self._play(call)
            case m.InspectCall():
                if self._node is not None or not isinstance(self.pluto, PlutoRadio):
                    raise RuntimeError(f"{self.pluto.session.name} is in use, so not inspected")
                return m.CallAnswer(inspection=await self.pluto.inspect(call.topic))
            case m.EchoCall():
                pass
            case _:
                return await self._use_radio(call)
        return m.CallAnswer()

    def _radio(self) -> PlutoRadio:
        if not (self._is_tuned and isinstance(self.pluto, PlutoRadio)):
            raise RuntimeError(f"{self.pluto.session.name} is not set up as a node's radio")
        return self.pluto

    async def _claim(self) -> m.CallAnswer:
        session, fault = self.pluto.session, None
        try:
            await self.pluto.claim()
        except (InputError, RunError) as error:
            fault = m.AgentFault.of(error)
        if fault is not None or self._is_closed:
            return m.CallAnswer(fault=fault, facts=m.RadioFacts(session.key))
        self.is_claimed = True
        self.keep_watch()
        facts = m.RadioFacts(
            key=session.key,
            uri=session.uri,
            serial=session.identity.serial,
            firmware=session.identity.firmware,
            emulated=session.identity.emulated,
            cap_db=self._settings.max_tx_gain_db,
            emulator=session.identity.emulator,
        )
        return m.CallAnswer(facts=facts)

    async def _use_radio(self, call: m.RadioCall) -> m.CallAnswer:
        radio = self._radio()
        match call:
            case m.RxGainCall():
                return m.CallAnswer(gain_db=await radio.set_rx_gain(call.gain_db))
            case m.ArmCall():
                await radio.arm(call.sample_count)
            case m.CollectCall():
                return m.CallAnswer(capture=await radio.collect())
            case m.StartCall():
                if call.samples.ndim != 1 or not np.isfinite(call.samples).all():
                    raise ValueError("a burst must be one row of finite samples")
                await radio.start(call.samples, call.gain_db)
            case m.WaitCall():
                return m.CallAnswer(emission=await radio.wait())
            case m.ReadInCall():
                await radio.read_in(call.mode)
            case m.KeepUpCall():
                return m.CallAnswer(keeps_up=await radio.keeps_up())
            case m.TimeCall():
                await (radio.time_bursts() if call.bursts else radio.time_captures())
            case m.RecoverCall() if self._node is not None:
                return m.CallAnswer(recovered=True)  # a running node recovers its own radio
            case m.RecoverCall():
                self.end_silence("failure")
                return m.CallAnswer(recovered=await radio.recover())
        return m.CallAnswer()

    def _play(self, call: m.PlayCall) -> None:
        if not (self._is_tuned and isinstance(self.pluto, Player)):
            raise RuntimeError(f"{self.pluto.session.name} is not set up to play a primary user")
        gains = tx_gains(self._settings)
        if not call.gain_db <= gains.cap_db:
            raise ValueError(f"gain_db must be at most {gains.cap_db}, not {call.gain_db}")
        part = Part(call.waveform, gains.setting_db(call.gain_db), call.activity)
        part.check(self.run_clock.now_s())
        self.pluto.play(part)

    async def _host(self, setup: bytes) -> None:
        self._close_node()
        resources = self._resources
        hosting = Hosting(
            radio=self._radio(),
            clock=resources.clock,
            run_clock=self.run_clock,
            send=self._send,
            allows_policy=resources.rules.allows_policy,
            allows_tunnel=resources.rules.allows_tunnel,
        )
        self.end_silence("failure")
        node = await resources.make_node(hosting, setup)
        self._close_node()
        self._node = node
        if self._is_closed or "failure" in self._silences:
            self._close_node()
        elif self._silences:
            node.halt()

    def _send(self, to: int, payload: bytes) -> None:
        if to != COORDINATOR:
            self.post.send(to, payload)
        elif not self._is_closed:
            self._report(m.NodeMail(payload))

    def _close_node(self) -> None:
        node, self._node = self._node, None
        try:
            if node is not None:
                node.close()
        except Exception as error:
            _log.warning("%s did not end cleanly: %r", self.pluto.session.name, error)
