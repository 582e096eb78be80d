"""The warning about stale probes names a better policy only where there is one."""

import pytest
from typer.testing import CliRunner

import sdrrelay
from sdrrelay.cli.app import app
from tests.support.chains import line


def scenario(latency_s, budget_dbm, policy="paper"):
    return {
        "radio": {"backend": "link", "latency": {"start_s": latency_s, "jitter_s": latency_s / 5}},
        "nodes": line(0, 25, 50),
        "sensing": {"period_s": 0.5},
        "survey": {"duration_s": 30, "rounds": 200, "prediction_s": 0},
        "policy": {"name": policy, "power_budget_dbm": budget_dbm},
        "duration_s": 60,
    }


def stale_warning(result):
    return "".join(text for text in result["warnings"] if text.startswith("Probes go stale"))


@pytest.mark.parametrize(
    ("latency_s", "budget_dbm", "words", "wins"),
    [
        (0.04, -25, "Set policy.name=overhear", True),
        (0.015, -15, "Set policy.name=overhear", True),
        (0.04, -50, "`overhear` is unlikely to carry more", False),
    ],
)
def test_runs_bear_the_advice_out(tmp_path, latency_s, budget_dbm, words, wins):
    paper, overhear = (
        sdrrelay.run(scenario(latency_s, budget_dbm, name), tmp_path / name, report=False)
        for name in ("paper", "overhear")
    )
    assert words in stale_warning(paper) and stale_warning(overhear) == ""
    assert (overhear["throughput_bps"] > 1.1 * paper["throughput_bps"]) == wins


@pytest.mark.parametrize(("latency_s", "budget_dbm"), [(0.0003, -15), (0.015, -50)])
def test_fresh_probes_and_ageing_ones_that_still_win_get_no_warning(
    tmp_path, latency_s, budget_dbm
):
    assert stale_warning(sdrrelay.plan(scenario(latency_s, budget_dbm), tmp_path)) == ""


def test_a_baseline_gets_the_advice_too(tmp_path):
    plan = sdrrelay.plan(scenario(0.04, -25, "per-node"), tmp_path)
    assert "Set policy.name=overhear" in stale_warning(plan)


def test_the_plan_of_overhear_speaks_of_takers_and_not_of_probes(tmp_path):
    sdrrelay.survey(scenario(0.04, -25, "overhear"), tmp_path / "survey")
    words = ["plan", tmp_path / "survey/scenario.yaml", "--out", tmp_path / "plan"]
    output = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).output
    assert "Taken by" in output and "Probe gain" not in output and "warning" not in output
