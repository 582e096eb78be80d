"""What an agent refuses. The emulator's air log is the judge of what was transmitted."""

import math
import time
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pytest
import zmq
from msgspec import structs

from sdrrelay.agents import messages as m
from sdrrelay.agents.keys import KeyPair
from sdrrelay.bench.emulate import emulate
from sdrrelay.clock import WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.packing import pack
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.radio.virtual.bench import BenchOptions
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.scenario.files import with_overrides
from sdrrelay.testbed.plutos import node_addresses, open_agents
from sdrrelay.testbed.settings import radio_settings
from sdrrelay.world.activity import PeriodicActivity, ScriptedActivity
from tests.support.agents import raw_client, until
from tests.support.emulator import (
    INSTANT,
    PATIENCE_S,
    read_air_log,
    require_libiio,
    small_scenario,
    wait_until,
)
from tests.support.radio_traffic import send, tone

pytestmark = pytest.mark.slow

LIMITS = ("--max-tx-gain-db", "-20", "--permitted-band-hz", "910e6", "920e6")
BURST = m.StartCall(tone(2048), -30.0)


class Site:
    def __init__(self, bench, log):
        self.scenario, self._log, self._began_s = bench.scenario, log, time.monotonic()
        self.endpoint = node_addresses(self.scenario)[0].placement(self.scenario).endpoint
        self.opening = m.OpenCall(
            m.WantedRadio("node0"), radio_settings(self.scenario), PlutoOptions(PATIENCE_S)
        )

    def run(self, check=None, changes=None):
        async def job():
            scenario = with_overrides(self.scenario, changes or {})
            async with open_agents(scenario, clock, calibrate=False) as crew:
                if check:
                    await check(*crew.agents)

        (clock := WallClock()).run(job())

    def gains_db(self):
        """Of all that has been sent in this test."""
        events = [e for e in read_air_log(self._log) if e.start_s > self._began_s]
        sent = [e for e in events if e.kind in ("burst", "calibration") and e.gain_db > -89]
        return [event.gain_db for event in sent]

    @contextmanager
    def session(self, plays=False):
        """The owner's client, and the id of a session whose radio is ready to send."""
        with raw_client(self.endpoint) as owner:
            session = owner.status().offer
            opening = structs.replace(self.opening, plays=plays)
            for call in (opening, m.ClaimCall(), m.SetUpCall()):
                assert owner.ask(session, call).fault is None
            try:
                yield owner, session
            finally:
                owner.ask(session, m.CloseCall())


@pytest.fixture(scope="module")
def bench(missing, tmp_path_factory):
    require_libiio(missing)
    log = tmp_path_factory.mktemp("guard") / "air.jsonl"
    scenario = small_scenario(2, {"radio.permitted_band_hz": [902e6, 928e6]})
    options = BenchOptions(link=INSTANT)
    with emulate(scenario, options, log, agents=True, agent_flags=LIMITS) as emulation:
        yield emulation, log


@pytest.fixture
def site(bench):
    return Site(*bench)


def counter(owner, session):
    """A function that gives the number of messages dropped for a cause from now on."""

    def totals():
        return owner.ask(session, m.Heartbeat(0.0)).dropped

    before = totals()
    return lambda cause: totals().get(cause, 0) - before.get(cause, 0)


@pytest.mark.parametrize("fault", ["own key", "agent's key", "no CURVE"])
def test_a_stranger_can_neither_read_nor_transmit_even_with_the_session_s_id(site, fault):
    changes = {
        "own key": {"own": KeyPair.fresh()},
        "agent's key": {"agent_key": KeyPair.fresh().public},
    }
    endpoint = replace(site.endpoint, **changes.get(fault, {}))
    with site.session() as (owner, session):
        dropped = counter(owner, session)
        with raw_client(endpoint, curve=fault != "no CURVE") as stranger:
            stranger.socket.sndtimeo = 0
            with suppress(zmq.Again):  # the connection has been refused already
                for body in (m.Greeting(), BURST):
                    stranger.socket.send(pack((1, session, 500, body)))
            for _ in range(10):
                assert not stranger.socket.poll(50)
                dropped("unauthorised")  # a heartbeat, so that silence is not the reason
            if fault == "own key":
                wait_until(lambda: dropped("unauthorised"))
        assert site.gains_db() == []
        assert [owner.ask(session, call).fault for call in (BURST, m.WaitCall())] == [None] * 2
    assert site.gains_db() == [-30.0]


def test_a_peer_can_only_deliver_mail_and_only_during_its_session(site):
    keys = KeyPair.fresh()
    with site.session() as (owner, session):
        dropped = counter(owner, session)
        owner.ask(session, m.PeersCall((m.PeerCard(1, b"peer", keys.public),), True))
        with raw_client(replace(site.endpoint, own=keys)) as peer:
            for body in (m.Greeting(), BURST, m.ArmCall(100), m.Heartbeat(0.0), m.CloseCall()):
                peer.send(session, body)
            peer.socket.send(peer.send(session, m.NodeMail(b"twice")))
            peer.send(b"an earlier session", m.NodeMail(b""))
            peer.send(session, m.NodeMail(bytes(2**16)))
            wait_until(lambda: dropped("oversized"))
            assert list(map(dropped, ("malformed", "replayed", "out_of_date"))) == [5, 1, 1]
            owner.ask(session, m.PeersCall((), True))
            peer.send(session, m.PeerKnock())
            wait_until(lambda: dropped("unauthorised"))
            assert not peer.socket.poll(0)
    assert site.gains_db() == []


def test_nothing_can_be_replayed_into_this_session_or_the_next(site):
    with site.session() as (owner, first):
        dropped = counter(owner, first)
        burst = owner.send(first, BURST)
        owner.receive()
        owner.ask(first, m.WaitCall())
        for content in (burst, b"", b"\xc1 not a message"):
            owner.socket.send(content)
        owner.socket.send_multipart([b"two", b"parts"])
        assert (dropped("replayed"), dropped("malformed")) == (1, 3)
    with site.session() as (owner, second):
        dropped = counter(owner, second)
        for content in (burst, pack((1, first, 1, site.opening))):
            owner.socket.send(content)
            assert not owner.receive().yours
        assert dropped("out_of_date") == 2
    assert site.gains_db() == [-30.0]


def test_absurd_values_are_refused_and_the_agent_carries_on(site):
    calls = [
        *(m.StartCall(tone(64), gain_db) for gain_db in (math.nan, math.inf, -19.9)),
        m.StartCall(np.full(64, np.nan, np.complex64), -30.0),
        m.StartCall(np.ones((8, 8), np.complex64), -30.0),
        m.StartCall(np.ones(0, np.complex64), -30.0),
        m.StartCall(np.ones(2**23, np.complex64), -30.0),
        *map(m.ArmCall, (-1, 2**63)),
        m.RxGainCall(math.nan),
    ]
    with site.session() as (owner, session):
        assert {owner.ask(session, call).fault.kind for call in calls} == {"ValueError"}
    with site.session(plays=True) as (owner, session):
        always = ScriptedActivity([(-math.inf, math.inf)])
        for call in [
            m.PlayCall(Waveform(), math.nan, always),
            m.PlayCall(Waveform(), -19.9, always),
            m.PlayCall(Waveform(offset_hz=math.nan), -30.0, always),
            m.PlayCall(Waveform(), -30.0, PeriodicActivity([(0.0, 1e-301)], 1e-300)),
        ]:
            assert owner.ask(session, call).fault.kind == "ValueError"
    settings = site.opening.settings
    with raw_client(site.endpoint) as owner:
        for wrong, options in [
            (replace(settings, max_tx_gain_db=math.nan), PlutoOptions()),
            (replace(settings, center_frequency_hz=math.nan), PlutoOptions()),
            (settings, PlutoOptions(guard_s=1e9)),
        ]:
            call = m.OpenCall(site.opening.radio, wrong, options)
            assert owner.ask(owner.status().offer, call).fault.kind == "InputError"
    assert site.gains_db() == []


def test_the_agent_s_own_cap_band_and_radio_win(site, caplog):
    async def check(agent, _):
        assert agent.radio.info.tx_gains.cap_db == -20.0
        with pytest.raises(ValueError, match="max_tx_gain_db"):
            await send(agent.radio, tone(2048), -15.0)
        await send(agent.radio, tone(2048), -20.0)

    site.run(check)
    assert caplog.text.count("The agent of node0 caps the transmit gain at -20 dB") == 1
    with pytest.raises(InputError, match=r"(?s)node0 permits only 910 to 920 MHz.*node1 permits"):
        site.run(changes={"radio.center_frequency_hz": 925e6})
    with pytest.raises(InputError, match="node0 serves only the radio"):
        site.run(changes={"nodes.0.uri": "ip:127.0.0.1:1"})
    assert site.gains_db() == [-20.0]


def test_a_second_run_is_refused_and_leaves_the_first_alone(site):
    async def check(agent, _):
        with pytest.raises(RunError, match=r"node0 at .* is busy with another run"):
            async with open_agents(site.scenario, WallClock()):
                pass
        with raw_client(site.endpoint) as rival:
            assert "busy" in rival.ask(rival.status().offer, site.opening).fault.text
            rival.socket.send(b"\xc1")
            await until(lambda: agent.dropped.get("malformed"))
        await send(agent.radio, tone(2048), -25.0)

    site.run(check)
    assert site.gains_db() == [-25.0]


def test_a_new_run_takes_over_from_a_coordinator_that_has_gone(site):
    with site.session() as (owner, session):
        site.run()
        assert not owner.ask(session, BURST).yours
    assert site.gains_db() == []
