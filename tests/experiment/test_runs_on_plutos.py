"""Whole runs on virtual Plutos. Periods and time limits leave room for a very busy machine."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from sdrrelay.experiment.run import run_scenario
from sdrrelay.reports.run.page import run_page
from sdrrelay.scenario.files import load_scenario, with_overrides
from tests.support.emulator import (
    MUTED,
    PATIENT,
    SDRRELAY,
    Script,
    breaches,
    emulator_process,
    in_mid_burst,
    random_file,
    read_air_log,
    require_tools,
    small_scenario,
    state_by_iio_attr,
    transmitter_state,
    virtual_bench,
)
from tests.support.reports import charts_of

pytestmark = pytest.mark.slow

DEMO = Path(__file__).parents[2] / "configs" / "demo.yaml"


@pytest.mark.parametrize("policy", ["paper", "overhear"])
def test_the_demo_delivers_a_file_across_six_virtual_plutos(missing, tmp_path, policy):
    require_tools(missing)
    bench, log, out = tmp_path / "bench.yaml", tmp_path / "air.jsonl", tmp_path / "run"
    sent = random_file(tmp_path, 50_000)
    keys = PATIENT | {"traffic.file": sent, "policy.name": policy}
    settings = [f"--set={key}={value}" for key, value in keys.items()]
    with emulator_process(missing, DEMO, bench, "--log", log, "--latency-s", "0") as emulator:
        command = [*SDRRELAY, "run", bench, "--out", out, "--json", *settings]
        summary = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        assert [state_by_iio_attr(node.uri) for node in load_scenario(bench).nodes] == [MUTED] * 6
    assert emulator.returncode == 130
    assert (out / "received.bin").read_bytes() == sent.read_bytes()
    assert (summary["backend"], summary["provenance"]["medium"]) == ("pluto", "virtual Plutos")
    assert breaches(out, log) == []
    last = charts_of(run_page(out))["throughput"].rows[-1]
    assert last["mean_throughput_bps"] == pytest.approx(summary["throughput_bps"])
    events = read_air_log(log)
    assert not any(event.cut for event in events if event.kind == "burst")


def test_a_run_survives_a_restart_and_keeps_its_results_on_each_way_out(missing, tmp_path):
    log, sent = tmp_path / "air.jsonl", random_file(tmp_path, 3000)
    with virtual_bench(missing, small_scenario(3, PATIENT), log=log) as bench:
        source, relay, destination = bench.endpoints

        def run(name, step, overrides):
            survey = tmp_path / "restart" if name != "restart" else None
            scenario = with_overrides(bench.scenario, overrides)
            summary = run_scenario(
                scenario, tmp_path / name, survey=survey, observer=Script(step)
            ).content()
            assert summary == json.loads((tmp_path / name / "summary.json").read_text())
            assert [transmitter_state(e.uri) for e in (source, relay)] == [MUTED] * 2
            return summary

        def restart_the_destination(count):
            if count == 0:
                destination.unplug()
            elif count == 1:
                destination.plug_in()

        summary = run("restart", restart_the_destination, {"traffic.file": str(sent)})
        assert (summary["status"], summary["radios_lost"]) == ("complete", 1)
        assert (tmp_path / "restart" / "received.bin").read_bytes() == sent.read_bytes()
        assert breaches(tmp_path / "restart", log) == []
        assert transmitter_state(destination.uri) == MUTED

        def terminate_in_mid_burst(count):
            if count == 1:
                in_mid_burst(source, lambda: os.kill(os.getpid(), signal.SIGTERM))

        assert run("terminated", terminate_in_mid_burst, {})["status"] == "interrupted"
        assert (tmp_path / "terminated" / "sensing.csv").read_text().count("\n") > 3

        summary = run("lost", lambda _: destination.unplug(), {"schedule.radio_timeout_s": 0.01})
        assert summary["status"] == "failed" and "node2" in summary["reason"]
