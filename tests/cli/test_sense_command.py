import json

import numpy as np
import pytest
import sigmf
from sigmf.validate import main as sigmf_validate
from typer.testing import CliRunner

from sdrrelay.cli.app import app
from tests.support.sensing_signals import tone, white


@pytest.fixture
def recording(tmp_path):
    samples = white(np.random.default_rng(0), 65_536)
    samples[16_384:32_768] += 10 * tone(16_384, 0.1)
    path = tmp_path / "[red] $x^$.cfile"
    samples.tofile(path)
    return path


def sense(*arguments):
    return CliRunner().invoke(app, ["sense", *map(str, arguments)], catch_exceptions=False)


def test_the_report_needs_no_options(recording):
    text = sense(recording).stdout
    assert str(recording) in text
    assert "Duty cycle   25.1%" in text
    assert "█" in text and "─" in text


def test_json_plot_and_annotations_agree(recording, tmp_path):
    out = tmp_path / "out"
    result = sense(recording, "--json", "--out", out, "--annotate", out / "a", "--sample-rate", 1e6)
    summary = json.loads(result.stdout)
    assert summary["bursts"] == [[16_384 - 32, 32_768 + 32]]
    assert summary["noise_floor_db"] == pytest.approx(0.0, abs=0.1)
    assert json.loads((out / "bursts.json").read_text()) == summary
    assert (out / "power.png").read_bytes().startswith(b"\x89PNG")
    sigmf_validate((str(out / "a.sigmf-meta"),))  # exits if it finds a fault
    (note,) = sigmf.fromfile(out / "a").get_annotations()
    assert (note["core:sample_start"], note["core:sample_count"]) == (16_352, 16_448)


def test_a_silent_recording_is_reported(tmp_path):
    (tmp_path / "zeros.ci16").write_bytes(bytes(40_000))
    assert "digital silence" in sense(tmp_path / "zeros.ci16").stdout


def test_a_scenario_gives_the_nodes_window(recording, request):
    scenario = request.config.rootpath / "configs" / "demo.yaml"
    summary = json.loads(sense(recording, "--scenario", scenario, "--json").stdout)
    assert summary["bursts"] == [[16_384, 32_768]]
