"""`plan --compare`: its rows, its verdict, and where they are shown."""

import json

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

import sdrrelay
from sdrrelay.cli.app import app
from sdrrelay.experiment.delays import Durations
from sdrrelay.experiment.prediction.predictor import Replay
from sdrrelay.experiment.verdict import Contender, verdict
from tests.support.chains import line
from tests.support.reports import Html

SCENARIO = {
    "radio": {"backend": "link", "latency": {"start_s": 0.03, "jitter_s": 0.006}},
    "nodes": line(0, 15, 30),
    "sensing": {"period_s": 0.5},
    "survey": {"duration_s": 20, "rounds": 60, "prediction_s": 20},
    "policy": {"power_budget_dbm": -30},
    "duration_s": 2,
}
BROKEN = """
from sdrrelay import Policy

class Broken(Policy):
    def decide(self, turn, gains_db):
        raise ValueError("<b>[red]\\x1b[2J")
"""


def plan_command(folder, *words):
    (folder / "s.yaml").write_text(yaml.safe_dump(SCENARIO))
    arguments = ["plan", str(folder / "s.yaml"), "--compare", "--out", str(folder / "plan"), *words]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split()), json.loads((folder / "plan/plan.json").read_text())


def rows_of(plan):
    return {(row["policy"], row["queue_packets"]): row for row in plan["comparison"]["rows"]}


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    return folder / "plan", *plan_command(folder)


def test_a_row_is_what_plan_predicts_for_that_policy_and_limit(compared, tmp_path):
    folder, _, plan = compared
    rows = rows_of(plan)
    assert list(rows) == [
        (p, n) for p in ("paper", "buffered", "overhear") for n in (64, 256, 1024)
    ]
    keys = {"policy.name": "overhear", "schedule.queue_packets": 64}
    alone = sdrrelay.plan(SCENARIO, tmp_path, overrides=keys, survey=folder)
    assert alone["comparison"] is None
    for key in ("predicted_throughput_bps", "predicted_throughput_high_bps"):
        assert rows["overhear", 64][key] == alone[key]
        assert rows["paper", 256][key] == plan[key]
    assert all(0 < row["latency_mean_s"] < row["latency_p95_s"] for row in rows.values())
    assert rows["buffered", 1024]["latency_mean_s"] > rows["buffered", 64]["latency_mean_s"]


def test_the_terminal_and_the_page_show_the_table_and_the_verdict(compared):
    folder, output, plan = compared
    html = Html(sdrrelay.report(folder))
    assert "overhear, queues of 64 (8 of 9)" in output
    for text in (output, html.text):
        assert "on backend link" in text and "1,024" in text
        assert all(sentence in text for sentence in plan["comparison"]["verdict"])
    assert {"paper", "buffered", "overhear"} < set(html.labels()["comparison"])


def test_a_compared_plan_can_be_run(compared, tmp_path):
    overrides = {"survey.prediction_s": 0}
    summary = sdrrelay.run(SCENARIO, tmp_path, overrides=overrides, plan=compared[0], report=False)
    assert summary["status"] == "complete"


def test_where_no_probe_fits_the_plan_is_for_overhear_even_without_a_prediction(tmp_path):
    keys = {"sensing.period_s": 0.07, "survey.prediction_s": 0, "survey.duration_s": 10}
    with pytest.raises(sdrrelay.InputError, match="no packet fits"):
        sdrrelay.plan(SCENARIO, tmp_path / "plain", overrides=keys)
    plan = sdrrelay.plan(SCENARIO, tmp_path / "plan", overrides=keys, compare=True)
    rows = rows_of(plan)
    assert [policy for policy, _ in rows] == ["paper", "buffered", *["overhear"] * 3]
    assert "no packet fits" in rows["paper", 256]["cannot_run"]
    assert rows["overhear", 256]["predicted_throughput_bps"] > 0
    assert plan["predicted_throughput_bps"] is None
    assert plan["settings"]["policy.name"] == "overhear" and "cannot run" in plan["warnings"][0]
    assert "only `overhear` delivers" in plan["comparison"]["verdict"][0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"sensing.period_s": 0.02}, "no packet fits"), ({"policy.name": "no:Such"}, "cannot import")],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, keys, cause):
    with pytest.raises(sdrrelay.InputError, match=cause):
        sdrrelay.plan(SCENARIO, tmp_path / "plan", overrides=keys, compare=True)
    assert not (tmp_path / "plan").exists()


def test_a_class_that_raises_gets_a_row_and_its_words_stay_text(compared, tmp_path, monkeypatch):
    (tmp_path / "broken_policy.py").write_text(BROKEN)
    monkeypatch.syspath_prepend(tmp_path)
    settings = ("--set", "policy.name=broken_policy:Broken", "--set", "survey.prediction_s=5")
    output, plan = plan_command(tmp_path, "--survey", str(compared[0]), *settings)
    assert len(rows_of(plan)) == 10
    assert "`broken_policy:Broken` cannot run: ValueError: <b>[red]" in output
    assert "\x1b[2J" not in output
    assert "ValueError: <b>[red]" in Html(sdrrelay.report(tmp_path / "plan")).text


LUCK = np.array([1, 9, 2, 8, 3, 7, 0, 10, 5, 5.0])
NOISE = np.array([3, -3, 0, 0, -3, 3, 0, 0, 3, -3.0])


def contender(policy, limit, rates_bps, delay_s, queued=0):
    delays = Durations()
    delays.add(delay_s)
    return Contender(policy, limit, Replay(rates_bps, 1.0, 10.0, delays, queued))


def test_the_ratio_has_students_interval_and_shared_luck_cancels():
    base = contender("a", 1, LUCK, 1).replay
    found = contender("b", 1, 2 * LUCK + NOISE, 1).replay.over(base)
    half_width = 2.262 * (6 / 10) ** 0.5 / 5  # t for 9 degrees of freedom; the variance is 54 / 9
    assert (found.low, found.high) == pytest.approx((2 - half_width, 2 + half_width), abs=1e-3)


def test_a_lead_inside_the_interval_is_not_claimed():
    own = contender("paper", 256, LUCK, 2)
    text = " ".join(verdict([own, contender("buffered", 256, 1.2 * LUCK + NOISE, 1)], own, "paper"))
    assert "cannot be told apart" in text and "no other policy clearly" in text
    assert "Set policy.name" not in text


@pytest.mark.parametrize(
    ("factor", "queued", "expected"),
    [
        (1.1, 0, "Set policy.name=buffered and schedule.queue_packets=64"),
        (0.9, 0, "no other policy clearly carries more"),
        (1.1, 5, "no other policy delivers"),
    ],
)
def test_a_lead_that_delay_buys_is_told_from_one_at_equal_delay(factor, queued, expected):
    own, longer = contender("paper", 256, LUCK, 2), contender("buffered", 256, 1.4 * LUCK, 5)
    shorter = contender("buffered", 64, factor * LUCK, 1.5, queued)
    at_limit, at_delay = verdict([own, longer, shorter], own, "paper")
    assert "`buffered` carries the most: 1.40 times" in at_limit and "5 s against 2 s" in at_limit
    assert expected in at_delay


def test_nothing_delivered_is_said_plainly():
    own = contender("paper", 256, 0 * LUCK, 1)
    assert "no policy delivered" in verdict([own], own, "paper")[0]


def test_a_time_too_short_for_an_interval_is_refused(tmp_path):
    with pytest.raises(sdrrelay.InputError, match="raise it to 5 or more"):
        sdrrelay.plan(SCENARIO, tmp_path / "p", overrides={"survey.prediction_s": 1}, compare=True)
    assert not (tmp_path / "p").exists()
