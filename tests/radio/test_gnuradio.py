"""GNU Radio's Pluto blocks work on virtual Plutos, and so check them from outside."""

import csv
import json
import os
import select
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from sdrrelay.experiment.run import run_scenario
from sdrrelay.scenario.files import load_scenario, with_overrides
from tests.support.emulator import (
    PATIENCE_S,
    PATIENT,
    Script,
    bursts_in_run_time,
    read_air_log,
    small_scenario,
    virtual_bench,
)

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PYTHON = "/usr/bin/python3"  # the one that Debian's GNU Radio is built for
EXAMPLE = ROOT / "examples" / "gnuradio_primary_user.py"


@pytest.fixture
def environment(missing, tmp_path):
    """Nothing of this virtual environment, and a home for GNU Radio's preferences."""
    clean = {"PATH": "/usr/bin:/bin", "HOME": str(tmp_path)}
    probe = [PYTHON, "-c", "from gnuradio import iio"]
    if (
        not Path(PYTHON).exists()
        or subprocess.run(probe, env=clean, capture_output=True).returncode
    ):
        missing("GNU Radio is not installed (apt install gnuradio)")
    return clean


def test_its_sink_and_source_pass_a_tone(missing, environment, tmp_path, caplog):
    level = {"radio.power_at_0db_gain_dbm": -8.0}
    with virtual_bench(missing, small_scenario(2, level)) as bench:
        uris = [endpoint.uri for endpoint in bench.endpoints]
        command = [PYTHON, ROOT / "tests/support/gnuradio_tone.py", *uris, tmp_path / "heard"]
        done = subprocess.run(command, env=environment, capture_output=True, timeout=PATIENCE_S)
        said = (done.stdout + done.stderr).decode()
        assert done.returncode == 0, said
    assert "unable" not in said.lower() and "error" not in said.lower()
    assert not caplog.records  # its steps through other rates draw no warning
    heard = np.fromfile(tmp_path / "heard", np.complex64)
    frequency_hz = np.angle(np.vdot(heard[:-1], heard[1:])) / (2 * np.pi) * 2e6
    assert frequency_hz == pytest.approx(250e3, abs=50e-6 * 915e6)  # two crystals apart
    # Half of full scale is 2.98 dB over a burst's -8 dBm; then gain -10, path -61.7 and gain +50.
    assert 10 * np.log10(np.var(heard)) == pytest.approx(-8 + 2.98 - 10 - 61.7 + 50, abs=0.2)


def test_the_example_flowgraph_silences_a_node(missing, environment, tmp_path):
    log, out = tmp_path / "air.jsonl", tmp_path / "run"
    scenario = load_scenario(EXAMPLE.with_suffix(".yaml"))
    scenario = with_overrides(scenario, PATIENT | {"sensing.period_s": 0.5})
    with virtual_bench(missing, scenario, log=log) as bench, ExitStack() as stack:
        *nodes, spare = bench.endpoints

        def source_sends_after(time_s):
            events = read_air_log(log)
            return any(e.kind == "burst" and e.node == 0 and e.start_s > time_s for e in events)

        def story():
            """Each `yield` lets the run go on for a sensing period."""
            started_s = time.monotonic()
            while not source_sends_after(started_s):
                yield
            command = [PYTHON, EXAMPLE, spare.uri, "915e6"]
            flowgraph = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)
            stack.enter_context(flowgraph)
            stack.callback(flowgraph.kill)
            while not select.select([flowgraph.stdout], [], [], 0)[0]:
                yield
            yield from range(5)
            flowgraph.terminate()
            while flowgraph.poll() is None:
                yield
            stopped_s = time.monotonic()
            while flowgraph.returncode == 0 and not source_sends_after(stopped_s):
                yield
            exit_codes.append(flowgraph.returncode)
            os.kill(os.getpid(), signal.SIGTERM)

        exit_codes, steps = [], story()
        alone = with_overrides(bench.scenario, {"primary_users": [], "duration_s": PATIENCE_S})
        run_scenario(alone, out, observer=Script(lambda _: next(steps, None)))
    assert exit_codes == [0]  # and so the source sent both before and after the flowgraph

    origin_s = json.loads((out / "summary.json").read_text())["provenance"]["monotonic_origin_s"]
    bursts = bursts_in_run_time(read_air_log(log), origin_s)
    on_s, off_s = next(burst[:2] for burst in bursts if burst[2] == len(nodes))
    with (out / "sensing.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["node"] == "0"]
    during = [
        row
        for row in rows
        if on_s + 0.1 < float(row["start_s"]) and float(row["end_s"]) < off_s - 0.1
    ]
    assert len(during) >= 2
    assert all(row["detected"] == "1" and float(row["energy_db"]) > 1 for row in during)
    sensed_s = float(during[0]["end_s"])
    assert not [burst for burst in bursts if burst[2] == 0 and sensed_s < burst[0] < off_s]
