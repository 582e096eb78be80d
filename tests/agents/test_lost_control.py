"""An agent falls silent however it loses its coordinator. A spare that always plays shows it."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from sdrrelay.bench.emulate import emulate
from sdrrelay.radio.virtual.bench import BenchOptions
from sdrrelay.scenario.files import dump_scenario, with_overrides
from tests.support.agents import Cable
from tests.support.emulator import (
    INSTANT,
    MUTED,
    require_libiio,
    small_scenario,
    transmitter_state,
    wait_until,
)

pytestmark = pytest.mark.slow

SPARE = {"uri": "ip:127.0.0.1:1", "heard_by": [0], "busy_probability": 1}
COORDINATOR = """
import asyncio, resource, signal, sys
from sdrrelay.clock import WallClock
from sdrrelay.scenario.files import load_scenario
from sdrrelay.testbed.spares import find_roles, open_spares

async def play(scenario):
    async with open_spares(scenario, find_roles(scenario), WallClock()) as (spare,):
        spare.begin()
        while not spare.player.played_s:
            await asyncio.sleep(0.01)
        print("playing", flush=True)
        await asyncio.to_thread(sys.stdin.read)

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
for number in (signal.SIGQUIT, signal.SIGTSTP):  # a test runner may have ignored these
    signal.signal(number, signal.SIG_DFL)
asyncio.run(play(load_scenario(sys.argv[1])))
"""


@pytest.fixture(scope="module")
def bench(missing):
    require_libiio(missing)
    scenario = small_scenario(2, {"primary_users": [SPARE]})
    with emulate(scenario, BenchOptions(link=INSTANT), agents=True) as emulation:
        yield emulation


@contextmanager
def coordinator(bench, agent, folder):
    scenario = with_overrides(bench.scenario, {"primary_users.0.agent": agent})
    (folder / "bench.yaml").write_text(dump_scenario(scenario))
    command, pipe = [sys.executable, "-c", COORDINATOR, folder / "bench.yaml"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, process_group=0) as process:
        try:
            assert process.stdout.readline() == b"playing\n"
            yield process
        finally:
            process.send_signal(signal.SIGCONT)


def wait_for(bench, *, silence):
    wait_until(lambda: (transmitter_state(bench.endpoints[2].uri) == MUTED) == silence)


@pytest.mark.parametrize("last", [signal.SIGQUIT, signal.SIGKILL])
@pytest.mark.parametrize("kind", ["local", "named"])
def test_signals_to_the_coordinator_s_group_silence_the_radio(bench, tmp_path, kind, last):
    agent = bench.agents[2].address if kind == "named" else None
    with coordinator(bench, agent, tmp_path) as process:
        for number in (signal.SIGTSTP, signal.SIGSTOP):
            os.killpg(process.pid, number)
            wait_for(bench, silence=True)
            os.killpg(process.pid, signal.SIGCONT)
            wait_for(bench, silence=False)
        os.killpg(process.pid, last)
        wait_for(bench, silence=True)
        process.stdout.read()  # a local agent shares this pipe, so it has ended too
    if agent:  # the next run does not have to wait for the dead one's session to expire
        with coordinator(bench, agent, tmp_path) as process:
            pass
        assert process.returncode == 0


def test_a_cut_cable_silences_the_radio_until_it_is_mended(bench, tmp_path):
    cable = Cable(bench.agents[2].port)
    address = f"127.0.0.1:{cable.listener.getsockname()[1]}"
    with cable.listener, coordinator(bench, address, tmp_path) as process:
        cable.is_cut = True
        wait_for(bench, silence=True)
        cable.is_cut = False
        wait_for(bench, silence=False)
    assert process.returncode == 0
    assert transmitter_state(bench.endpoints[2].uri) == MUTED
