"""Whole campaigns of real `link` runs: workers, a cluster on loopback, and being killed."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

from sdrrelay.campaigns import cluster
from sdrrelay.campaigns.driver import run_campaign
from sdrrelay.cli.app import app
from sdrrelay.errors import RunError
from sdrrelay.scenario.files import load_scenario
from tests.support.campaigns import read_rows, repeatable_rows, write_campaign
from tests.support.emulator import SDRRELAY, wait_until
from tests.support.held_policy import GATE_VARIABLE, HELD_BUDGET_DBM

ROOT = Path(__file__).parents[2]
PAYLOAD = bytes(range(256)) * 40
BUDGETS_DBM = [-20, -22, HELD_BUDGET_DBM, -26]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    (folder / "payload.bin").write_bytes(PAYLOAD)
    base = {
        "duration_s": 30,
        "traffic": {"file": "payload.bin"},
        "policy": {"name": "tests.support.held_policy:Held"},
    }
    return write_campaign(folder, base, sweep={"policy.power_budget_dbm": BUDGETS_DBM})


@pytest.fixture(scope="module")
def undisturbed(file):
    assert run_campaign(file, file.parent / "one", workers=1).content()["status"] == "complete"
    return repeatable_rows(file.parent / "one")


@pytest.fixture
def gate(tmp_path, monkeypatch, undisturbed):
    """While this folder exists, the third run stands still, with its process id in the folder."""
    (tmp_path / "gate").mkdir()
    monkeypatch.setenv(GATE_VARIABLE, str(tmp_path / "gate"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return tmp_path / "gate"


@contextmanager
def started(*command, **options):
    with subprocess.Popen(command, start_new_session=True, text=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def held_process(gate):
    """The process in which the third run stands; no later try is held."""
    wait_until(lambda: any(gate.iterdir()))
    (marker,) = gate.iterdir()
    shutil.rmtree(gate)
    return psutil.Process(int(marker.name))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_campaign_outlasts_kill_9_and_ctrl_c(file, undisturbed, gate, tmp_path):
    out = tmp_path / "out"
    command = (*SDRRELAY, "campaign", file, "--out", out, "--workers", "2")
    for send, number, status in ((os.kill, signal.SIGKILL, -9), (os.killpg, signal.SIGINT, 130)):
        gate.mkdir(exist_ok=True)
        with started(*command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            worker = held_process(gate)
            wait_until(lambda: len(list(out.glob("runs/*"))) == 3)
            send(process.pid, number)
            wait_until(partial(has_ended, worker))
            assert "Traceback" not in process.communicate()[1]
            assert process.returncode == status
    assert run_campaign(file, out, workers=1).content()["new_runs"] == 1
    assert repeatable_rows(out) == undisturbed


@pytest.mark.slow
def test_a_worker_that_dies_fails_its_own_run_only(file, gate, tmp_path):
    def kill_the_held_worker(progress):
        if progress.ended == 2:
            held_process(gate).kill()

    result = run_campaign(
        file, tmp_path / "out", workers=2, observer=kill_the_held_worker
    ).content()
    statuses = [row["status"] for row in read_rows(tmp_path / "out")]
    assert statuses == ["complete", "complete", "failed", "complete"]
    assert "its process died" in result["failed_runs"][0]


@pytest.mark.slow
def test_a_cluster_survives_the_loss_of_a_worker(file, undisturbed, gate, tmp_path):
    pytest.importorskip("distributed")
    dask, address_file = (sys.executable, "-m", "dask"), tmp_path / "scheduler.json"
    private = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    private += ("--scheduler-file", address_file)
    with ExitStack() as stack:
        stack.enter_context(started(*dask, "scheduler", "--port", "0", *private, cwd=tmp_path))
        for _ in range(2):
            worker = (*dask, "worker", "--nthreads", "1", "--no-nanny", *private)
            stack.enter_context(started(*worker, cwd=tmp_path))
        wait_until(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        address = json.loads(address_file.read_text())["address"]

        def kill_the_held_worker(progress):
            if progress.ended == 2 and gate.exists():
                held_process(gate).kill()

        run_campaign(file, tmp_path / "out", scheduler=address, observer=kill_the_held_worker)
    assert not gate.exists()
    assert repeatable_rows(tmp_path / "out") == undisturbed
    for run in (tmp_path / "out" / "runs").iterdir():
        assert (run / "received.bin").read_bytes() == PAYLOAD
        assert load_scenario(run / "scenario.yaml").traffic.file == file.parent / "payload.bin"


def test_an_absent_scheduler_is_named(file, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="no Dask scheduler answers"):
            run_campaign(file, tmp_path, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_the_command_exits_1_and_names_a_missed_expectation(file, undisturbed):
    command = ["campaign", str(file), "--out", str(file.parent / "one")]
    passed = CliRunner().invoke(app, [*command, "--set", "expect.delivered_bytes.min=1", "--json"])
    assert (passed.exit_code, json.loads(passed.stdout)["new_runs"]) == (0, 0)
    missed = CliRunner().invoke(app, [*command, "--set", "expect.delivered_bytes.max=1"])
    assert missed.exit_code == 1
    assert f"delivered_bytes is {len(PAYLOAD)}, expected at most 1" in missed.stderr
    assert "4 of 4 runs complete" in missed.stdout


def test_a_dry_run_counts_and_stores_nothing(file, tmp_path):
    arguments = ["campaign", str(file), "--out", str(tmp_path / "out"), "--set", "repeats=5"]
    output = CliRunner().invoke(app, [*arguments, "--dry-run"]).stdout
    assert "20 runs at 4 points, backend link" in output
    assert "Expected time: about" in output
    assert not (tmp_path / "out").exists()
