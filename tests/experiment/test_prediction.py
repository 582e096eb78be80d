"""A prediction claims no more than its survey and its own relaying show."""

import json

import pytest
from typer.testing import CliRunner

import sdrrelay
from sdrrelay.cli.app import app
from sdrrelay.scenario.files import load_scenario
from tests.support.chains import line
from tests.support.reports import Html

SMALL = {
    "radio": {"backend": "link"},
    "nodes": line(0, 15, 30),
    "survey": {"duration_s": 5, "rounds": 100, "prediction_s": 4},
    "policy": {"power_budget_dbm": -35},
    "duration_s": 4,
}
USERS = [{"heard_by": [node], "busy_probability": 0.2, "mean_on_s": 0.5} for node in range(3)]
STATIC = {"channel.fading.model": "none"}


def run(folder, keys):
    return sdrrelay.run(SMALL, folder, overrides=keys, report=False)


def plan(folder, keys):
    return sdrrelay.plan(SMALL, folder, overrides=keys)


def interval(result):
    return [result[f"predicted_throughput_{end}bps"] for end in ("low_", "", "high_")]


@pytest.mark.slow
def test_the_interval_holds_the_run_and_narrows_with_a_longer_survey(tmp_path):
    widths = {}
    for survey_s in (2, 60):
        held = widths[survey_s] = 0
        for seed in range(8):
            keys = {"seed": seed, "primary_users": USERS, "survey.duration_s": survey_s}
            summary = run(tmp_path / f"{survey_s}-{seed}", keys)
            low, _, high = interval(summary)
            held += low <= summary["throughput_bps"] <= high
            widths[survey_s] += high - low
        assert held >= 7
    assert widths[60] < widths[2]


def test_a_long_survey_of_a_still_site_gives_a_narrow_interval_that_heeds_the_warm_up(tmp_path):
    summary = run(tmp_path, STATIC | {"survey.duration_s": 600, "warmup_s": 2})
    low, middle, high = interval(summary)
    assert 0.85 * middle < low < summary["throughput_bps"] < high < 1.15 * middle
    assert "saw no primary users switch" in summary["prediction_caveat"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"survey.prediction_s": 0.05}, "under 10 sensing periods"),
        ({"survey.prediction_s": 1, "policy.power_budget_dbm": -58}, "of the 10 packets"),
    ],
)
def test_too_little_relaying_gives_no_figures_and_names_the_key(tmp_path, keys, cause):
    for result in (run(tmp_path / "run", keys), plan(tmp_path / "plan", keys)):
        assert interval(result) == [None] * 3
        assert any(cause in text and "survey.prediction_s" in text for text in result["warnings"])


def test_a_survey_that_saw_no_user_does_not_promise_that_there_is_none(tmp_path):
    result = plan(tmp_path, STATIC | {"survey.duration_s": 1, "duration_s": 20})
    low, middle, _ = interval(result)
    assert low < 0.7 * middle and "raise survey.duration_s" in result["prediction_caveat"]


def test_fading_too_quick_for_the_survey_is_a_bound_everywhere(tmp_path):
    (tmp_path / "s.yaml").write_text(json.dumps(SMALL))
    keys, folder = {"channel.fading.coherence_time_s": 0.001}, tmp_path / "survey"
    words = ["survey", str(tmp_path / "s.yaml"), "--out", str(folder)]
    shown = CliRunner().invoke(app, [*words, "--set", "channel.fading.coherence_time_s=0.001"])
    survey = json.loads((folder / "survey.json").read_text())
    assert 0.001 < survey["coherence_time_at_most_s"] < 0.01
    (warning,) = [text for text in survey["warnings"] if "cannot resolve" in text]
    for text in (" ".join(shown.output.split()), Html(sdrrelay.report(folder)).text):
        assert "(too short to resolve)" in text and warning in text
    assert warning in load_scenario(folder / "twin.yaml").notes
    keys["policy.power_budget_dbm"] = -15
    result = sdrrelay.plan(SMALL, tmp_path / "plan", overrides=keys, survey=folder)
    assert warning in result["warnings"] and result["predicted_throughput_low_bps"] == 0


def test_fading_too_slow_for_the_survey_is_a_bound(tmp_path):
    result = plan(tmp_path, {"channel.fading.coherence_time_s": 3})
    survey = json.loads((tmp_path / "survey.json").read_text())
    assert 0.5 < survey["coherence_time_at_least_s"] < 3
    assert "Raise survey.duration_s" in survey["warnings"][0]
    assert "too few fades" in result["prediction_caveat"]


def test_users_too_quick_for_sensing_leave_the_low_end_open(tmp_path):
    user = {"heard_by": [2], "busy_probability": 0.3, "mean_on_s": 0.005}
    result = plan(tmp_path, {"primary_users": [user], "survey.duration_s": 20})
    busy = json.loads((tmp_path / "survey.json").read_text())["spells"][2]["busy"]
    assert busy["mean_s"] is None and busy["at_most_s"] > 0.005
    assert any("cannot resolve the on and off times" in text for text in result["warnings"])
    assert interval(result)[0] == 0 and "sensing.period_s" in result["prediction_caveat"]


def test_false_alarms_of_a_detector_that_follows_its_targets_are_paid_once(tmp_path):
    keys = STATIC | {"sensing.false_alarm_probability": 0.2, "sensing.noise_uncertainty_db": 0}
    keys |= {"survey.duration_s": 60, "survey.prediction_s": 20, "duration_s": 40}
    keys |= {"nodes": line(0, 15), "policy.power_budget_dbm": -15}
    summary = run(tmp_path / "run", keys)
    assert summary["busy_share"] > 0.1
    low, middle, _ = interval(summary)
    assert low > 0 and middle == pytest.approx(summary["throughput_bps"], rel=0.12)
    twin = sdrrelay.run(tmp_path / "run/twin.yaml", tmp_path / "twin", report=False)
    assert twin["busy_share"] == pytest.approx(summary["busy_share"], abs=0.05)


def test_a_survey_with_an_impossible_time_is_refused(tmp_path):
    sound = sdrrelay.survey(SMALL, tmp_path / "survey")
    faults = dict.fromkeys(("coherence_time_s", "period_s", "duration_s", "sample_rate_hz"), 0.0)
    for key, value in (faults | {"timing": sound["timing"] | {"start_s": -1.0}}).items():
        (tmp_path / "survey/survey.json").write_text(json.dumps(sound | {key: value}))
        with pytest.raises(sdrrelay.InputError, match=f"damaged at {key}"):
            sdrrelay.plan(SMALL, tmp_path / "plan", survey=tmp_path / "survey")
