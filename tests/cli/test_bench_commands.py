"""`emulate`, `radios` and `mute`, and every way out of a process that holds radios."""

import json
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from typer.testing import CliRunner

from sdrrelay.bench.emulate import write_scenario
from sdrrelay.cli.app import app
from sdrrelay.clock import WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.pluto import address, muting
from sdrrelay.radio.virtual.bench import Outage
from sdrrelay.scenario.files import dump_scenario, load_scenario, with_overrides
from sdrrelay.testbed.plutos import node_addresses, open_plutos, spare_addresses
from tests.support.emulator import (
    MUTED,
    in_mid_burst,
    require_tools,
    small_scenario,
    state_by_iio_attr,
    transmitter_state,
    virtual_bench,
    wait_until,
    watchers,
)
from tests.support.radio_traffic import exchange, tone, tone_track

CONFIGS = Path(__file__).parents[2] / "configs"

# A user's script, with no signal handling of its own.
HOLDER = """
import asyncio, signal, sys
import numpy as np
from sdrrelay.clock import WallClock
from sdrrelay.testbed.plutos import open_plutos
from sdrrelay.scenario.files import load_scenario

async def hold():
    async with open_plutos(scenario, WallClock()) as (sender, receiver):
        await receiver.arm(2**22)
        await sender.start(np.ones(100_000, np.complex64), -10.0)
        await asyncio.sleep(600)

async def forget():
    sys.set_asyncgen_hooks(None, None)
    forget.kept = open_plutos(scenario, WallClock())
    sender, _ = await forget.kept.__aenter__()
    await sender.start(np.ones(1_000_000, np.complex64), -11.0)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a test runner may have ignored these
signal.signal(signal.SIGHUP, signal.SIG_DFL)
scenario = load_scenario(sys.argv[1])
while input() == "hold":
    try:
        asyncio.run(hold())
    except KeyboardInterrupt:
        print("interrupted", flush=True)
asyncio.run(forget())
"""


@pytest.fixture(autouse=True)
def scan(monkeypatch):
    """What a scan finds. Nothing here may really scan."""
    found = {}
    monkeypatch.setattr(address, "scan_contexts", lambda: found)
    return found


@pytest.fixture
def bench(missing, tmp_path):
    with virtual_bench(missing, small_scenario()) as bench:
        write_scenario(bench.scenario, tmp_path / "bench.yaml")
        yield bench


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def holder(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path / "bench.yaml"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


@pytest.mark.slow
def test_signals_and_a_forgotten_close_all_mute(bench, tmp_path, missing):
    require_tools(missing)
    with holder(tmp_path) as process:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            in_mid_burst(bench.endpoints[0], partial(process.send_signal, number))
            print("hold", file=process.stdin, flush=True)
            assert process.stdout.readline() == "interrupted\n"
            assert [state_by_iio_attr(e.uri) for e in bench.endpoints] == [MUTED] * 2
        assert process.communicate("forget\n")[0] == ""
    assert process.returncode == 0  # nor does it crash as the interpreter ends
    assert [state_by_iio_attr(e.uri) for e in bench.endpoints] == [MUTED] * 2


@pytest.mark.slow
def test_a_hard_kill_leaves_the_bench_muted(bench, tmp_path):
    with holder(tmp_path) as process:
        in_mid_burst(bench.endpoints[0], lambda: (process.kill(), process.wait()))
        process.communicate("hold\n")  # its agents share this pipe, so they have ended too
    assert process.returncode == -signal.SIGKILL
    assert [transmitter_state(e.uri) for e in bench.endpoints] == [MUTED] * 2


def test_mute_silences_a_bench_that_was_left_on(bench, tmp_path):
    assert transmitter_state(bench.endpoints[0].uri) == {"gain_db": -10.0, "powerdown": 0}
    result = invoke("mute", tmp_path / "bench.yaml", "--set", "radio.center_frequency_hz=1e9")
    assert (result.exit_code, result.stdout) == (0, "node0: muted\nnode1: muted\n")
    assert transmitter_state(bench.endpoints[0].uri) == MUTED


def test_mute_goes_on_past_a_radio_that_is_gone(bench):
    gone, there = bench.endpoints
    gone.unplug()
    result = invoke("mute", "--uri", gone.uri, "--uri", there.uri, "--json")
    assert isinstance(result.exception, RunError) and gone.uri in str(result.exception)
    assert [radio["muted"] for radio in json.loads(result.stdout)["radios"]] == [False, True]
    assert transmitter_state(there.uri) == MUTED


def test_mute_touches_only_the_radios_that_it_is_given(bench, scan):
    scan |= {e.uri: f"(PlutoSDR), serial={e.pluto.serial}" for e in bench.endpoints}
    for arguments in ((), ("--uri", ""), (CONFIGS / "demo.yaml",)):
        assert isinstance(invoke("mute", *arguments).exception, InputError)
    assert invoke("mute", "--serial", bench.endpoints[1].pluto.serial).exit_code == 0
    assert [transmitter_state(e.uri) == MUTED for e in bench.endpoints] == [False, True]
    assert invoke("mute", "--all").exit_code == 0
    assert transmitter_state(bench.endpoints[0].uri) == MUTED


def test_mute_finishes_over_a_new_connection(bench):
    endpoint = bench.endpoints[0]

    def drop_once(request):
        if request.verb == "WRITE":
            watchers(endpoint).clear()
            raise ConnectionResetError

    watchers(endpoint).append(drop_once)
    assert invoke("mute", "--uri", endpoint.uri).exit_code == 0
    assert transmitter_state(endpoint.uri) == MUTED


def test_a_failed_scan_keeps_no_named_radio_from_being_muted(bench, monkeypatch):
    def fail():
        raise RunError("no scan today")

    monkeypatch.setattr(address, "scan_contexts", fail)
    result = invoke("mute", "--all", "--uri", bench.endpoints[0].uri)
    assert "not named: no scan today" in str(result.exception)
    assert transmitter_state(bench.endpoints[0].uri) == MUTED


def test_mute_never_has_a_radio_open_twice(bench, scan, monkeypatch):
    first, second = bench.endpoints
    scan |= {e.uri: f"(PlutoSDR), serial={e.pluto.serial}" for e in bench.endpoints}
    mute, in_use = muting.mute_radio, set()

    def one_client_at_a_time(address):
        assert address.uri not in in_use
        in_use.add(address.uri)
        report = mute(address)
        in_use.remove(address.uri)
        return report

    monkeypatch.setattr(muting, "mute_radio", one_client_at_a_time)
    result = invoke("mute", "--all", "--uri", first.uri, "--serial", first.pluto.serial, "--json")
    radios = json.loads(result.stdout)["radios"]
    assert [radio["uri"] for radio in radios] == [first.uri, first.uri, second.uri]
    assert all(radio["muted"] and not radio["held_by_a_run"] for radio in radios)


def test_radios_lists_a_scan(scan):
    assert "No Pluto found" in invoke("radios").stdout
    scan["usb:1.9.5"] = "0456:b673 ([bold]PlutoSDR), serial=" + "1" * 34
    assert all(text in invoke("radios").stdout for text in ("usb:1.9.5", "1" * 34, "[bold]"))
    (radio,) = json.loads(invoke("radios", "--json").stdout)["radios"]
    assert (radio["serial"], radio["uris"]) == ("1" * 34, ["usb:1.9.5"])


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("--write", "mine.yaml"), "is not from `sdrrelay emulate`"),
        (("--write", "."), "is a folder"),
        (("--write", "b.yaml", "--log", "mine.yaml"), "is not from `sdrrelay emulate`"),
        (("--write", "b.yaml", "--log", "b.yaml"), "both name"),
        (("--write", "b.yaml", "--unplug", "nobody:1:2"), "The nodes are node0, node1"),
        (("--write", "b.yaml", "--unplug", "node1:2:1"), "a start and a later end"),
        (
            ("--write", "b.yaml", "--set", "radio.permitted_band_hz=[1e9,2e9]"),
            "does not fit within radio.permitted",
        ),
    ],
)
def test_emulate_refuses_bad_input_and_loses_nothing(tmp_path, monkeypatch, arguments, complaint):
    monkeypatch.chdir(tmp_path)
    text = dump_scenario(small_scenario())
    Path("mine.yaml").write_text(text)
    error = invoke("emulate", "mine.yaml", *arguments).exception
    assert isinstance(error, InputError) and complaint in str(error)
    assert Path("mine.yaml").read_text() == text and not Path("b.yaml").exists()


def test_emulate_names_a_port_that_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = invoke("emulate", CONFIGS / "demo.yaml", "--write", tmp_path / "b", "--port", port)
    assert isinstance(result.exception, RunError) and f"127.0.0.1:{port}" in str(result.exception)


def test_a_radio_is_unplugged_on_schedule(missing):
    with virtual_bench(missing, small_scenario(), outages=(Outage(1, 0.0, 1e9),)) as bench:

        def gone():
            return not muting.mute_radios(node_addresses(bench.scenario))[1].muted

        wait_until(gone)
        assert transmitter_state(bench.endpoints[0].uri) == MUTED


def test_a_spare_radio_plays_from_a_primary_user_s_place(missing):
    user = {"position_m": [0, 20], "power_dbm": -20, "serial": "10aa", "busy_probability": 1}
    with virtual_bench(missing, small_scenario(2, {"primary_users": [user]})) as bench:
        scenario, clock = bench.scenario, WallClock()
        addresses = node_addresses(scenario)[:1] + spare_addresses(scenario)

        async def listen():
            async with open_plutos(scenario, clock, addresses) as (node, spare):
                with pytest.raises(ValueError, match="max_tx_gain_db"):
                    await spare.start(tone(4096), -9.0)
                return await exchange(clock, spare, node, tone(4096), -20.0)

        _, heard = clock.run(listen())
    level_db = -20 - (31.7 + 39.03) + 60  # 20 m at an exponent of 3
    assert sorted(tone_track(heard.samples, 0.125))[-8] == pytest.approx(10 ** (level_db / 10), 0.1)


@pytest.mark.parametrize(("name", "count"), [("bench3.yaml", 3), ("bench6.yaml", 6)])
def test_the_bench_files_name_radios_by_serial_and_can_be_rehearsed(missing, name, count):
    scenario = load_scenario(CONFIGS / name)
    assert [a.uri for a in node_addresses(scenario)] == [None] * count
    with pytest.raises(InputError, match=r"does not fit within radio\.permitted_band_hz"):
        with_overrides(scenario, {"radio.center_frequency_hz": 927.5e6})
    with virtual_bench(missing, scenario) as bench:
        uris = [a.uri for a in node_addresses(bench.scenario)]
        assert uris == [endpoint.uri for endpoint in bench.endpoints] and len(uris) == count
