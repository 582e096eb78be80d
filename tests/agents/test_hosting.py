"""A node's life in a local agent: its mail, its time, its failures and its restart."""

import asyncio
import os
import signal
import time
from itertools import permutations

import psutil
import pytest

from sdrrelay.agents.heartbeats import HeartbeatState
from sdrrelay.clock import WallClock
from sdrrelay.errors import RunError
from sdrrelay.radio.base import RadioLost
from sdrrelay.scenario.files import with_overrides
from sdrrelay.testbed.plutos import open_agents
from sdrrelay.testbed.spares import find_roles, open_spares
from tests.support.agents import host_parrot, make_parrot, until
from tests.support.emulator import (
    MUTED,
    PATIENCE_S,
    read_air_log,
    small_scenario,
    transmitter_state,
    virtual_bench,
)
from tests.support.radio_traffic import capture, send, tone, until_recovered

pytestmark = pytest.mark.slow

SPARE = {"uri": "ip:127.0.0.1:1", "heard_by": [0], "busy_probability": 1}


@pytest.fixture
def bench(missing, tmp_path):
    scenario = small_scenario(3, {"primary_users": [SPARE]})
    with virtual_bench(missing, scenario, log=tmp_path / "air.jsonl") as emulation:
        yield emulation


@pytest.fixture
def clock():
    return WallClock(time.monotonic() + 500.0)


@pytest.fixture
def run(bench, clock):
    def run(check, changes=None):
        async def job():
            scenario = with_overrides(bench.scenario, changes or {})
            async with open_agents(scenario, clock, make_parrot) as crew:
                await check(crew, [await host_parrot(agent) for agent in crew.agents])
            assert not any(psutil.pid_exists(agent.fork.pid) for agent in crew.agents)

        clock.run(job())
        assert [transmitter_state(e.uri) for e in bench.endpoints[:3]] == [MUTED] * 3

    return run


async def mail_flows(crew, heard, size):
    for sender, to in permutations(range(3), 2):
        crew.agents[sender].post(b"tell %d %d" % (to, size))
        await until(lambda sender=sender, to=to: ["mail", sender, size] in heard[to])


async def repeated_mail_flows(crew, heard):
    """Peers redial an agent that does not answer, and drop their mail during each handshake. So
    this sends again, as nodes do."""
    async with asyncio.timeout(PATIENCE_S):
        for sender, to in permutations(range(3), 2):
            while ["mail", sender, 1] not in heard[to]:
                crew.agents[sender].post(b"tell %d 1" % to)
                await asyncio.sleep(0.05)


def test_mail_names_its_sender_and_bad_mail_is_counted(run):
    async def check(crew, heard):
        await mail_flows(crew, heard, 60_000)
        first, second, _ = crew.agents
        for words in (b"tell 1 70000", b"tell 7 1", b"garbage", b"tell -1 30000000", b"allows a"):
            first.post(words)
        await until(lambda: heard[0][-2:] == [30_000_000, ["allows", True]])
        await until(lambda: (first.dropped, second.dropped) == ({"malformed": 1}, {"oversized": 1}))
        first.post(b"tell -1 70000000")
        await until(lambda: first.dropped == {"malformed": 1, "oversized": 1})
        with pytest.raises(ValueError, match="at most"):
            first.post(bytes(70_000_000))

    run(check)


def test_an_agent_knows_the_run_s_time_within_the_stated_uncertainty(run, clock):
    async def check(crew, heard):
        await clock.restart()
        await crew.share_time()
        agent, before_s = crew.agents[0], clock.now_s()
        slack_s = agent.uncertainty_s + agent.round_trip_s
        agent.post(b"time")
        await until(lambda: heard[0])
        _, run_s, own_s = heard[0][0]
        for time_s in (run_s, own_s - agent.offset_s):
            assert before_s - 2 * slack_s <= time_s <= clock.now_s() + 2 * slack_s

    run(check)


@pytest.mark.parametrize("words", [b"fail", b"fail-later"])
def test_a_failing_node_is_closed_silenced_and_reported(run, words):
    async def check(crew, heard):
        agent = crew.agents[0]
        agent.post(words)
        await until(lambda: not agent.hosting)
        closed, error = heard[0]
        assert closed == ["close"] and isinstance(error, RunError)
        assert "Traceback" in error.__notes__[0] and "KeyError" in str(error)
        with pytest.raises(RadioLost, match="fall silent"):
            await send(agent.radio, tone(64), -30.0)
        with pytest.raises(RunError, match="ZeroDivisionError: in the set-up"):
            await agent.host(b"broken")

    run(check)


def test_without_heartbeats_nodes_halt_and_spares_pause_until_they_return(
    run, bench, clock, monkeypatch
):
    def is_playing():
        return transmitter_state(bench.endpoints[3].uri)["powerdown"] == 0

    async def check(crew, heard):
        async with open_spares(bench.scenario, find_roles(bench.scenario), clock) as (spare,):
            spare.begin()
            await until(is_playing)
            with monkeypatch.context() as patch:
                patch.setattr(HeartbeatState, "beat", lambda *arguments, counts: True)
                await until(lambda: all(["halt"] in said for said in heard) and not is_playing())
            await until(is_playing)
            await send(crew.radios[0], tone(64), -30.0)
            await mail_flows(crew, heard, 1)
            assert spare.played().times_lost == 0

    run(check)


def test_a_blocked_event_loop_loses_no_agent(run):
    async def check(crew, heard):
        time.sleep(2.5)
        await capture(crew.radios[0], 100)
        assert not any(agent.restarted for agent in crew.agents)

    run(check)


def test_a_killed_agent_is_forked_again_without_a_tone_and_gets_mail(run, tmp_path):
    async def check(crew, heard):
        agent = crew.agents[1]
        await agent.radio.set_rx_gain(33.0)
        await agent.radio.arm(2**22)
        collecting = asyncio.create_task(agent.radio.collect())
        await asyncio.sleep(0)
        os.kill(agent.fork.pid, signal.SIGKILL)
        with pytest.raises(RadioLost, match="agent of node1"):
            await collecting
        await until(lambda: agent.restarted)
        await until_recovered(agent.radio)
        assert not (agent.restarted or agent.hosting)
        assert (await capture(agent.radio, 100)).rx_gain_db == 33.0
        heard[1] = await host_parrot(agent)
        await mail_flows(crew, heard, 1)

    run(check)
    tones = [e.node for e in read_air_log(tmp_path / "air.jsonl") if e.kind == "calibration"]
    assert sorted(tones) == [0, 1, 2]


def test_a_stopped_agent_is_lost_and_comes_back_with_its_node(run):
    async def check(crew, heard):
        agent = crew.agents[2]
        os.kill(agent.fork.pid, signal.SIGSTOP)
        with pytest.raises(RadioLost):
            await agent.radio.set_rx_gain(30.0)
        assert not await agent.recover()
        os.kill(agent.fork.pid, signal.SIGCONT)
        await until_recovered(agent.radio)
        assert agent.hosting
        await repeated_mail_flows(crew, heard)

    run(check, {"radio.pluto.timeout_s": 2.0})


def test_a_spare_whose_agent_is_killed_plays_again(bench, clock):
    async def job():
        async with open_spares(bench.scenario, find_roles(bench.scenario), clock) as (spare,):
            spare.begin()
            await until(lambda: spare.player.played_s)
            os.kill(spare.player.agent.fork.pid, signal.SIGKILL)
            killed_s = clock.now_s()
            await until(lambda: spare.player.played_s[-1][0] > killed_s)
            assert spare.played().times_lost == 1

    clock.run(job())
    assert transmitter_state(bench.endpoints[3].uri) == MUTED
