"""A receiver that stops hearing must not find the band free."""

from dataclasses import replace

import numpy as np
import pytest

from sdrrelay.experiment.run import run_scenario
from sdrrelay.phy.detector import EnergyDetector
from sdrrelay.phy.detector_design import SensingTargets, design_detector
from sdrrelay.radio.sim import SimRadio
from tests.support.chains import read_log
from tests.support.emulator import small_scenario
from tests.support.sensing_signals import CENTER_HZ, SAMPLE_RATE_HZ, amplitude, white

DESIGN = design_detector(SensingTargets(-3.0, 0.99, 0.01, 0.5), SAMPLE_RATE_HZ, CENTER_HZ, 0.05)


def listener(floor_dbfs, **keys):
    """A function from levels of white noise to the verdicts of one detector."""
    detector, rng = EnergyDetector(DESIGN, floor_dbfs, **keys), np.random.default_rng(6)
    return lambda *levels_db: [
        detector.update(amplitude(db) * white(rng, DESIGN.window_samples)) for db in levels_db
    ]


@pytest.mark.parametrize(
    ("given_dbfs", "calibrated", "periods"), [(0, True, 0), (0, False, 1), (14, False, 8)]
)
def test_a_fall_from_a_known_floor_is_busy_and_is_not_learned(given_dbfs, calibrated, periods):
    hear = listener(given_dbfs, calibrated=calibrated)
    hear(*[0] * periods)
    for sensed in hear(*[-12] * 30):
        assert sensed.busy and sensed.deaf
        assert sensed.floor_dbfs == pytest.approx(0, abs=0.4)
    assert not any(sensed.busy or sensed.deaf for sensed in hear(*[0] * 30))
    assert all(sensed.busy and not sensed.deaf for sensed in hear(*[3] * 5))


@pytest.mark.parametrize(("level_db", "deaf"), [(-16, False), (-19, True)])
def test_a_nominal_floor_allows_for_a_low_receive_scale_but_not_for_silence(level_db, deaf):
    assert [sensed.busy for sensed in listener(0)(*[level_db] * 10)] == [deaf] * 10


def test_a_user_that_leaves_before_the_floor_is_established_is_unlearned():
    *_, quiet, user = listener(0)(-4, -4, -4, -16, -16, -4)
    assert (quiet.busy, user.busy) == (False, True)


@pytest.mark.parametrize("calibrated", [False, True])
def test_an_unverified_floor_that_keeps_coming_and_going_may_be_a_user(calibrated):
    hear = listener(0, calibrated=calibrated)
    hear(*([0] * 10 + [-12] * 10) * 3)
    assert [sensed.busy for sensed in hear(0, 0, -12)] == [not calibrated, not calibrated, True]


def test_a_run_silences_a_deaf_node_warns_once_and_carries_on(monkeypatch, tmp_path):
    collect = SimRadio.collect

    def is_deaf(time_s):
        return 0.25 < time_s < 0.55 or 0.75 < time_s < 0.95

    async def muffled(radio):
        capture = await collect(radio)
        if radio.info.name == "node0" and is_deaf(capture.start_s):
            return replace(capture, samples=capture.samples * amplitude(-15))
        return capture

    monkeypatch.setattr(SimRadio, "collect", muffled)
    keys = {"duration_s": 1.2, "survey.duration_s": 1, "survey.rounds": 10}
    summary = run_scenario(small_scenario(2, keys | {"survey.prediction_s": 0}), tmp_path / "run")
    rows = [row for row in read_log(tmp_path / "run", "sensing.csv") if row["node"] == 0]
    assert [bool(row["busy"]) for row in rows] == [is_deaf(row["start_s"]) for row in rows]
    sent_s = [row["start_s"] for row in read_log(tmp_path / "run", "frames.csv")]
    assert not any(0.3 < time_s < 0.6 for time_s in sent_s) and max(sent_s) > 1.0
    (warning,) = [text for text in summary.warnings if "deaf" in text]
    assert "node0" in warning and "15 dB" in warning and "sdrrelay calibrate" in warning
