"""`sense` with a user's detector."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import sdrrelay
from sdrrelay.cli.app import app
from tests.support.detectors import CYCLIC_PREFIX, TwiceTheNoise, answering
from tests.support.sensing_signals import amplitude, white

ROOT = Path(__file__).parents[2]
WINDOW = 40_000


def write(folder, samples):
    samples.astype(np.complex64).tofile(path := folder / "capture.cf32")
    return path


@pytest.fixture
def faint_ofdm(tmp_path):
    """Ten windows of noise, with Gaussian OFDM symbols 10 dB under it in the fourth to sixth."""
    rng = np.random.default_rng(3)
    symbols, samples = white(rng, 1500 * 67).reshape(-1, 67), white(rng, 10 * WINDOW) + 3
    ofdm = np.hstack([symbols[:, -16:], symbols]).ravel()[: 3 * WINDOW]
    samples[3 * WINDOW : 6 * WINDOW] += amplitude(-10) * ofdm
    return write(tmp_path, samples)


@pytest.mark.parametrize(
    "flags",
    [
        ["--detector", CYCLIC_PREFIX, "--window", str(WINDOW)],
        ["--detector", "tests.support.detectors:Alternating"],
        ["--scenario", "examples/cyclic_prefix.yaml"],
        ["--scenario", "configs/demo.yaml", "--detector", "tests.support.detectors:Alternating"],
    ],
)
def test_the_command_lets_it_judge(faint_ofdm, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(ROOT)
    assert sdrrelay.sense(faint_ofdm)["bursts"] == []
    arguments = ["sense", str(faint_ofdm), *flags, "--out", str(tmp_path / "out")]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    found = json.loads((tmp_path / "out" / "bursts.json").read_text())
    assert found["detector"] in result.output and found["threshold_db"] is None
    if "Alternating" in found["detector"]:
        assert found["bursts"][:2] == [[2048, 4096], [6144, 8192]]
    else:
        assert found["bursts"] == [[3 * WINDOW, 6 * WINDOW]]


def test_a_class_gets_the_noise_of_the_file_and_no_window_that_it_could_not_judge(tmp_path):
    samples = 0.01 * white(np.random.default_rng(4), 100_000)
    samples[20_000:30_000] *= 2
    samples[50_500], samples[70_000:80_000] = math.nan, 0
    found = sdrrelay.sense(write(tmp_path, samples), detector=TwiceTheNoise, window_samples=1000)
    assert found["bursts"] == [[20_000, 30_000], [50_000, 51_000]]
    assert found["noise_floor_db"] == pytest.approx(-40, abs=0.1)
    assert "count as busy" in found["notes"][0]


def test_faults_are_explained(faint_ofdm):
    needs_rate = answering(lambda detector, _: detector.sample_rate_hz == 1e6)
    assert sdrrelay.sense(faint_ofdm, detector=needs_rate, sample_rate_hz=1e6)["duty_cycle"] > 0.99
    with pytest.raises(sdrrelay.RunError, match="give --sample-rate"):
        sdrrelay.sense(faint_ofdm, detector=needs_rate)
    with pytest.raises(sdrrelay.RunError, match="no verdict"):
        sdrrelay.sense(faint_ofdm, detector=answering(lambda *_: None))
    for wrong in ("mine", TwiceTheNoise(), dict):
        with pytest.raises(sdrrelay.InputError, match="--detector"):
            sdrrelay.sense(faint_ofdm, detector=wrong)


def test_a_short_file_is_told_the_length_that_the_floor_needs(tmp_path):
    path = write(tmp_path, white(np.random.default_rng(0), 100))
    with pytest.raises(sdrrelay.InputError, match="4 windows of 64"):
        sdrrelay.sense(path, detector=TwiceTheNoise, window_samples=8)
