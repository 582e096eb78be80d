"""Whole jobs with a chosen sensing window, and with a user's detector."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sdrrelay
from tests.support.chains import read_log
from tests.support.detectors import Alternating, answering

ROOT = Path(__file__).parents[2]
ONE_LINK = ROOT / "configs" / "one-link.yaml"
EXAMPLE = ROOT / "examples" / "cyclic_prefix.yaml"
LIGHT = {"traffic.model": "constant", "traffic.rate_bps": 5e3, "survey.prediction_s": 0}
ALTERNATING = {
    "radio.backend": "sim",
    "sensing.detector": Alternating,
    "sensing.window_s": 0.03,
    "sensing.min_snr_db": -25,
    "sensing.noise_uncertainty_db": 0.5,
    "survey.duration_s": 10,
}


def run(scenario, folder, overrides):
    return sdrrelay.run(scenario, folder, overrides=overrides, report=False)


def is_likely(count, trials, probability):
    return stats.binomtest(count, trials, probability).pvalue > 0.001


@pytest.mark.parametrize("backend", ["link", "sim"])
def test_the_summary_states_the_window_and_the_false_alarms_that_are_measured(tmp_path, backend):
    user = {"heard_by": [0, 1], "received_dbm": -123, "activity": "scripted", "on_s": [[10, 14]]}
    keys = {"radio.backend": backend, "duration_s": 14, "primary_users": [user]}
    # At a lower receive gain, a simulated radio's noise is above the nominal -108 dBm.
    keys |= {"sensing.window_s": 0.002, "sensing.period_s": 0.01, "radio.rx_gain_db": 71}
    summary = run(ONE_LINK, tmp_path / "run", keys | LIGHT | {"nodes.1.position_m": [30, 0]})
    seen, stated = summary["protection"], summary["false_alarm_probability"]
    windows_s = [r["end_s"] - r["start_s"] for r in read_log(tmp_path / "run", "sensing.csv")]
    assert summary["sensing_window_s"] == 0.002 and np.allclose(windows_s, 0.002, rtol=1e-3)
    assert 0.2 < stated < 0.3 and is_likely(seen["false_alarms"], seen["free_windows"], stated)
    assert is_likely(seen["misses"], seen["occupied_windows"], 0.1)


def test_a_run_without_the_keys_states_what_its_targets_gave(tmp_path):
    keys = {"sensing.min_snr_db": -3, "duration_s": 0.5}
    summary = run(ONE_LINK, tmp_path / "run", keys | LIGHT)
    assert summary["sensing_window_s"] == 2048 / 2e6
    assert 0 < summary["false_alarm_probability"] < 0.01


def test_the_example_finds_a_user_that_energy_cannot(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    summary = run(EXAMPLE, tmp_path / "own", LIGHT)
    seen = summary["protection"]
    assert summary["status"] == "complete" and summary["false_alarm_probability"] is None
    assert seen["occupied_windows"] > 50 and seen["miss_share"] < 0.03
    assert seen["free_windows"] > 50 and seen["false_alarm_share"] < 0.03
    energy = LIGHT | {"sensing.detector": None, "sensing.window_s": None}
    with pytest.raises(sdrrelay.InputError, match=r"below the SNR wall of -6\.4 dB"):
        run(EXAMPLE, tmp_path / "refused", energy)
    summary = run(EXAMPLE, tmp_path / "energy", energy | {"sensing.min_snr_db": -5.9})
    assert summary["sensing_window_s"] > 0.02 and summary["protection"]["miss_share"] > 0.9


@pytest.mark.parametrize("job", [sdrrelay.run, sdrrelay.survey, sdrrelay.plan])
def test_link_refuses_a_detector_before_anything_is_written(tmp_path, job):
    with pytest.raises(sdrrelay.InputError, match=r"needs samples.*radio\.backend=sim"):
        job(ONE_LINK, tmp_path / "out", overrides={"sensing.detector": Alternating})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (sys.exit, "sys.exit()"), (lambda: None, "None")],
)
def test_a_fault_fails_the_run_and_nothing_is_sent_after_it(tmp_path, fault, cause):
    def answer(detector, samples):
        relayed = tmp_path / "run" / "sensing.csv"
        detector.calls = getattr(detector, "calls", 0) + relayed.exists()
        return detector.calls > 3 and fault()

    keys = {"radio.backend": "sim", "sensing.detector": answering(answer)}
    summary = run(ONE_LINK, tmp_path / "run", keys | {"sensing.window_s": 0.001})
    assert summary["status"] == "failed" and cause in summary["reason"]
    assert 0.25 < max(row["end_s"] for row in read_log(tmp_path / "run", "frames.csv")) <= 0.3
    assert cause == "None" or "in answer" in (tmp_path / "run" / "error.txt").read_text()


@pytest.fixture(scope="module", params=[{"sensing.window_s": 0.002}, ALTERNATING])
def surveyed(request, tmp_path_factory):
    """The keys, a survey under them, and the share of the time that it left for sending."""
    keys, folder = {"survey.duration_s": 10} | request.param, tmp_path_factory.mktemp("s") / "s"
    activity = sdrrelay.survey(ONE_LINK, folder, overrides=keys)["activity"]
    periods = {spell["busy"]: 0 for spell in activity}
    for spell in activity:
        periods[spell["busy"]] += spell["periods"]
    free = periods["00"] / sum(periods.values())
    assert 0.3 < free < 0.7
    return keys, folder, free * (1 - keys["sensing.window_s"] / 0.1)


@pytest.fixture(scope="module")
def link_rate_bps(tmp_path_factory):
    keys = {"sensing.window_s": 1e-4, "sensing.min_snr_db": 10, "duration_s": 2}
    return run(ONE_LINK, tmp_path_factory.mktemp("rate") / "run", keys)["throughput_bps"]


@pytest.mark.slow
def test_predictions_pay_for_the_window_and_for_false_alarms_once(
    surveyed, link_rate_bps, tmp_path
):
    keys, folder, share = surveyed
    keys = keys | {"survey.prediction_s": 10}
    plan = sdrrelay.plan(ONE_LINK, tmp_path / "plan", overrides=keys, survey=folder, compare=True)
    assert plan["predicted_throughput_bps"] == pytest.approx(share * link_rate_bps, rel=0.1)


def test_the_twin_pays_for_the_window_and_for_false_alarms_once(surveyed, link_rate_bps, tmp_path):
    keys, folder, share = surveyed
    summary = run(folder / "twin.yaml", tmp_path / "twin", {"duration_s": 10})
    assert summary["backend"] == "link" and summary["sensing_window_s"] == keys["sensing.window_s"]
    assert summary["throughput_bps"] == pytest.approx(share * link_rate_bps, rel=0.1)


@pytest.mark.parametrize("keys", [{}, {"sensing.window_s": 0.01}, ALTERNATING])
def test_a_route_says_that_its_model_leaves_out_the_window(tmp_path, caplog, keys):
    (links := tmp_path / "links.csv").write_text("tx,rx,path_loss_db\na,b,70\nb,a,70\n")
    assert sdrrelay.route(links, "a", "b", overrides=keys)["route"] == ["a", "b"]
    assert ("leave out the sensing window" in caplog.text) == bool(keys)


def test_a_survey_is_not_reused_under_another_window(surveyed, tmp_path):
    keys, folder, _ = surveyed
    assert "sensing.window_s" in json.loads((folder / "survey.json").read_text())["settings"]
    with pytest.raises(sdrrelay.InputError, match=r"sensing\.window_s was"):
        other = keys | {"sensing.window_s": 0.01}
        sdrrelay.plan(ONE_LINK, tmp_path / "plan", overrides=other, survey=folder)
