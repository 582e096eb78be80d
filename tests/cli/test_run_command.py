"""Exit statuses and streams of `run`, in real processes."""

import json
import signal
import subprocess
import sys

import pytest

from tests.support.chains import DEMO

QUICK = ["radio.backend=link", "survey.duration_s=3", "survey.prediction_s=0", "primary_users=[]"]


def command(folder, *settings):
    pairs = (word for setting in (*QUICK, *settings) for word in ("--set", setting))
    return [sys.executable, "-m", "sdrrelay", "run", DEMO, "--out", folder, "--json", *pairs]


@pytest.mark.slow
def test_a_transfer_that_runs_out_of_time_says_so_and_exits_1(tmp_path):
    (tmp_path / "file").write_bytes(bytes(2_000_000))
    words = command(tmp_path / "run", "duration_s=0.5", f"traffic.file={tmp_path / 'file'}")
    result = subprocess.run(words, capture_output=True, text=True)
    assert result.returncode == 1
    assert "error: ran out of time" in result.stderr and "Traceback" not in result.stderr
    assert json.loads(result.stdout) == json.loads((tmp_path / "run" / "summary.json").read_text())


def test_bad_input_exits_2_with_every_fault_and_writes_nothing(tmp_path):
    words = command(tmp_path / "run", "polcy.name=paper", "duration_s=-1")
    result = subprocess.run(words, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (2, "")
    assert "did you mean policy" in result.stderr and "duration_s" in result.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_sigterm_exits_130_and_keeps_the_results(tmp_path):
    words = command(tmp_path / "run", "duration_s=1e6")
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        next(line for line in run.stderr if "relay" in line.lower())
        run.send_signal(signal.SIGTERM)
        output, errors = run.communicate()
    assert run.returncode == 130 and "Traceback" not in errors
    assert json.loads(output)["status"] == "interrupted"
    assert (tmp_path / "run" / "plan.json").exists()
