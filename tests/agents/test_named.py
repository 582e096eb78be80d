"""The bench commands through agents that are processes of their own, with clocks hours apart."""

import asyncio
import json
import shlex
import shutil
import signal
import socket
import subprocess

import psutil
import pytest
from typer.testing import CliRunner

from sdrrelay.agents import envelopes
from sdrrelay.agents.keys import write_keys
from sdrrelay.bench.emulate import emulate
from sdrrelay.bench.health import Health
from sdrrelay.cli.app import app
from sdrrelay.clock import WallClock
from sdrrelay.radio.base import RadioLost
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.virtual.bench import BenchOptions
from sdrrelay.scenario.files import dump_scenario, load_scenario, with_overrides
from sdrrelay.testbed.calibration_store import FOLDER_VARIABLE
from sdrrelay.testbed.plutos import open_agents
from tests.support.agents import host_parrot, make_parrot, until
from tests.support.emulator import (
    INSTANT,
    MUTED,
    emulator_process,
    in_mid_burst,
    require_libiio,
    small_scenario,
    transmitter_state,
    wait_until,
)
from tests.support.radio_traffic import exchange, send, tone, tone_track, until_recovered

pytestmark = pytest.mark.slow

SPARE = {"agent": "127.0.0.1:1", "heard_by": [0], "busy_probability": 0.5, "name": "a spare"}
# `sdrrelay agent`, with the tests' stand-in node.
WITH_PARROT = (
    "import sdrrelay.agents.process as p, tests.support.agents as t, sdrrelay.cli.app as c; "
    "s = p.serve_agent; "
    "p.serve_agent = lambda k, r, _, *a, **o: s(k, r, t.make_parrot, *a, **o); c.main()"
)


@pytest.fixture(scope="module")
def bench(missing):
    require_libiio(missing)
    scenario = small_scenario(2, {"primary_users": [SPARE], "sensing.period_s": 60})
    with emulate(scenario, BenchOptions(link=INSTANT), agents=True) as emulation:
        yield emulation


@pytest.fixture
def command(bench, tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "store"))
    (tmp_path / "bench.yaml").write_text(dump_scenario(bench.scenario))

    def invoke(name, *arguments):
        result = CliRunner().invoke(app, [name, str(tmp_path / "bench.yaml"), *arguments, "--json"])
        assert result.stdout, repr(result.exception)
        return json.loads(result.stdout)

    return invoke


def checks_of(diagnosis):
    return {check["subject"]: check for check in diagnosis["checks"]}


def test_doctor_linktest_calibrate_and_the_health_check(bench, command, tmp_path):
    unnamed = [f"--set=nodes.{node}.{key}=null" for node in (0, 1) for key in ("uri", "serial")]
    found = checks_of(diagnosis := command("doctor", *unnamed))
    assert diagnosis["passed"] and found["node0 to node1"]["finding"].startswith("path loss 62 dB")
    assert all("round trip" in found[f"{name} agent"]["finding"] for name in bench.names)

    options = ("--mcs", "4", "--gain-db", "-20", "--packets", "2", "--out", str(tmp_path / "out"))
    (point,) = command("linktest", "0", "1", *options)["gains"]
    assert point["snr_db"] == pytest.approx(49.3 - 20, abs=1.5)
    serials = [radio["serial"] for radio in command("calibrate")["radios"]]
    assert serials == [endpoint.pluto.serial for endpoint in bench.endpoints[:2]]
    assert list((tmp_path / "store").rglob(f"*{serials[0]}*"))
    assert Health().check(bench.scenario) is None


def test_doctor_tells_the_faults_of_agents_apart(bench, command, tmp_path, monkeypatch):
    def remedy(*changes):
        alone = ["primary_users=[]", *changes]
        return checks_of(command("doctor", *(f"--set={c}" for c in alone)))["node0"]["remedy"]

    first, second, _ = bench.agents
    assert "does not have the key" in remedy(f"nodes.0.agent={second.key}@127.0.0.1:{first.port}")
    assert "has no key for the agent x" in remedy(f"nodes.0.agent=x@127.0.0.1:{first.port}")
    write_keys(tmp_path / "other", [])
    (tmp_path / "other/coordinator/agents").symlink_to(bench.scenario.wire.keys / "agents")
    assert "does not know this coordinator's key" in remedy(f"wire.keys={tmp_path / 'other'}")
    with monkeypatch.context() as patch:
        patch.setattr(envelopes, "PROTOCOL_VERSION", 2)
        assert "another version" in remedy()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"{first.key}@127.0.0.1:{closed.getsockname()[1]}"
        assert "is not listening" in remedy(f"nodes.0.agent={address}")


def test_mute_works_on_an_idle_agent_and_cuts_a_run_s_burst(bench, command):
    iio, _ = load_libraries()
    phy = iio.Context(bench.endpoints[0].uri).find_device("ad9361-phy")
    phy.find_channel("altvoltage1", True).attrs["powerdown"].value = "0"
    radios = command("mute")["radios"]
    assert [(r["muted"], r["held_by_a_run"]) for r in radios] == [(True, False)] * 3
    assert transmitter_state(bench.endpoints[0].uri) == MUTED

    async def job():
        slow = with_overrides(bench.scenario, {"radio.sample_rate_hz": 6e5})  # a burst of 7 s
        async with open_agents(slow, clock) as crew:
            await crew.radios[0].start(tone(2**22 - 64), -30.0)
            radios = (await asyncio.to_thread(command, "mute"))["radios"]
            assert transmitter_state(bench.endpoints[0].uri) == MUTED
            assert [(r["muted"], r["held_by_a_run"]) for r in radios] == [(1, 1), (1, 1), (1, 0)]
            with pytest.raises(RadioLost, match="cut its burst"):
                await crew.radios[0].wait()
            await until_recovered(crew.radios[0])
            await send(crew.radios[0], tone(64), -30.0)

    (clock := WallClock()).run(job())


def test_a_restarted_agent_rejoins_a_bench_that_also_has_a_local_one(bench, command):
    scenario, process = with_overrides(bench.scenario, {"nodes.1.agent": None}), bench.agents[0]

    async def job():
        async with open_agents(scenario, clock, make_parrot) as crew:
            named, local = crew.agents
            assert named.offset_s > 3 * 3600 - 1
            in_mid_burst(bench.endpoints[0], process.process.terminate)
            with pytest.raises(RadioLost):
                await send(named.radio, tone(2**21), -30.0)
            assert process.process.wait() == 0
            assert transmitter_state(bench.endpoints[0].uri) == MUTED
            assert not await named.recover()
            assert "is not listening" in command("mute")["radios"][0]["reason"]

            place = process.command.index("-m")
            process.command[place : place + 2] = ["-c", WITH_PARROT]
            process.command += ["--allow-policy", "mine"]
            process.start()
            await until(lambda: named.restarted)
            await until_recovered(named.radio)
            _, caught = await exchange(clock, named.radio, local.radio, tone(4096), -20.0)
            assert tone_track(caught.samples, 0.125).max() > 1e-3

            heard = [await host_parrot(agent) for agent in crew.agents]
            for words in (b"tell 1 5", b"allows mine", b"allows os"):
                named.post(words)
            local.post(b"tell 0 6")
            await until(lambda: ["mail", 1, 6] in heard[0] and ["mail", 0, 5] in heard[1])
            await until(lambda: ["allows", True] in heard[0] and ["allows", False] in heard[0])

    (clock := WallClock()).run(job())


def test_emulate_lists_its_agents_and_they_end_with_it_even_if_it_is_killed(missing, tmp_path):
    own_policy = {"policy.name": "tests.support.held_policy:Held"}
    (tmp_path / "in.yaml").write_text(dump_scenario(small_scenario(2, own_policy)))
    arguments = tmp_path / "in.yaml", tmp_path / "out.yaml", "--agents", "--json"
    with emulator_process(missing, *arguments) as emulator:
        emulator.kill()
        agents = json.loads(emulator.stdout.read())["agents"]
    scenario = load_scenario(tmp_path / "out.yaml")
    assert [node.agent for node in scenario.nodes] == [agent["address"] for agent in agents]
    assert "--allow-policy tests.support.held_policy" in agents[0]["command"]

    def has_ended(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(has_ended(agent["pid"]) for agent in agents))
    again = shlex.split(agents[0]["command"])
    with subprocess.Popen(again, stderr=subprocess.PIPE, text=True) as process:
        assert f"listening on {agents[0]['address']}" in process.stderr.readline()
        process.send_signal(signal.SIGTERM)
    shutil.rmtree(scenario.wire.keys.parent)
