"""The commands, as a user types them, on the lowest versions that `pyproject.toml` allows.

`make test-floors` installs those and names this file. `make test` does not collect it.
"""

import json
import subprocess
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import typer
from packaging.version import Version
from typer.testing import CliRunner

from sdrrelay import make_env
from sdrrelay.cli.app import app
from sdrrelay.scenario.files import dump_scenario, load_scenario
from tests.support.chains import DEMO
from tests.support.emulator import (
    MUTED,
    PATIENT,
    SDRRELAY,
    emulator_process,
    random_file,
    require_libiio,
    small_scenario,
    transmitter_state,
)
from tests.support.floors import floors

SHORT = {"survey.duration_s": 1, "survey.rounds": 8, "survey.prediction_s": 1, "primary_users": []}


def sdrrelay(*arguments):
    done = subprocess.run([*SDRRELAY, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def relay_a_file(scenario, folder, settings):
    sent, out = random_file(folder, 5000), folder / "run"
    sets = [f"--set={key}={value}" for key, value in (settings | {"traffic.file": sent}).items()]
    summary = json.loads(sdrrelay("run", scenario, "--out", out, "--json", *sets))
    assert summary["status"] == "complete"
    assert (out / "received.bin").read_bytes() == sent.read_bytes()
    assert "5,000 bytes" in (out / "report.html").read_text()


def test_the_lowest_versions_are_installed():
    wanted = {name: Version(floor) for name, floor in floors().items()}
    assert {name: Version(version(name)) for name in wanted} == wanted


def test_every_command_has_its_help():
    for name in ["", *typer.main.get_command(app).commands]:
        result = CliRunner().invoke(app, [*name.split(), "--help"], prog_name="sdrrelay")
        assert result.exit_code == 0 and f"sdrrelay {name}" in result.output, name
        assert "Usage" in result.output, name


@pytest.mark.parametrize(("backend", "policy"), [("sim", "paper"), ("link", "buffered")])
def test_a_run_delivers_a_file_and_reports(backend, policy, tmp_path):
    relay_a_file(DEMO, tmp_path, SHORT | {"radio.backend": backend, "policy.name": policy})


def test_route_reads_a_workbook():
    book = Path(__file__).with_name("inputs") / "links" / "site.xlsx"
    ends = ("--from", "roof", "--to", "cellar", "--tx-power-dbm", "8")
    found = json.loads(sdrrelay("route", book, *ends, "--json"))
    assert [hop["path_loss_db"] for hop in found["hops"]] == [71, 88]


def test_sense_finds_the_burst_in_a_sigmf_file(tmp_path):
    samples = np.random.default_rng(0).standard_normal(400_000).astype(np.float32)
    samples[200_000:300_000] *= 10
    (0.01 * samples).tofile(tmp_path / "iq.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "1.0.0"}
    meta = {"global": about, "captures": [{"core:sample_start": 0}], "annotations": []}
    (tmp_path / "iq.sigmf-meta").write_text(json.dumps(meta))
    found = json.loads(sdrrelay("sense", tmp_path / "iq.sigmf-meta", "--json"))
    assert found["duty_cycle"] == pytest.approx(0.25, abs=0.02)


def test_a_virtual_pluto_is_muted_and_then_relays(missing, tmp_path):
    iio, _ = require_libiio(missing)
    scenario, bench = tmp_path / "pair.yaml", tmp_path / "bench.yaml"
    scenario.write_text(dump_scenario(small_scenario(2)))
    with emulator_process(missing, scenario, bench, "--latency-s", "0"):
        uri = load_scenario(bench).nodes[0].uri
        context = iio.Context(uri)
        phy = context.find_device("ad9361-phy")
        phy.find_channel("altvoltage1", True).attrs["powerdown"].value = "0"
        phy.find_channel("voltage0", True).attrs["hardwaregain"].value = "-20"
        assert transmitter_state(uri) == {"gain_db": -20, "powerdown": 0}
        sdrrelay("mute", "--uri", uri)
        assert transmitter_state(uri) == MUTED
        relay_a_file(bench, tmp_path, PATIENT)


def test_a_cluster_takes_work():
    from distributed import Client

    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with Client(protocol="tcp", **options) as client:
        assert client.submit(load_scenario, DEMO).result().name == "demo"


def test_the_environment_passes_its_checker():
    from gymnasium.utils.env_checker import check_env

    with make_env(DEMO, SHORT | {"radio.backend": "link"}) as env:
        check_env(env)
        assert env.reset(seed=1)[0] in env.observation_space
