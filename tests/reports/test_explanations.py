"""A summary explains a wide prediction and a mean power that is well under the budget."""

import pytest

from sdrrelay.cli.summaries import show_run
from sdrrelay.reports.power_words import power_facts
from sdrrelay.reports.run.tables import result_table
from sdrrelay.reports.traffic_words import prediction_remarks
from sdrrelay.scenario.files import load_scenario
from tests.support.campaigns import SCENARIO
from tests.support.results import summary_of


def predicted(low_bps, high_bps):
    return {
        "predicted_throughput_bps": 750e3,
        "predicted_throughput_low_bps": low_bps,
        "predicted_throughput_high_bps": high_bps,
    }


def test_only_a_wide_interval_without_a_caveat_gets_the_usual_reason():
    [(name, text)] = prediction_remarks(summary_of(**predicted(172e3, 1.32e6)))
    assert name == "Why so wide" and "survey.duration_s" in text
    assert prediction_remarks(summary_of(**predicted(700e3, 800e3))) == []
    assert prediction_remarks(summary_of()) == []
    own = summary_of(**predicted(172e3, 1.32e6), prediction_caveat="Survey for longer.")
    assert prediction_remarks(own) == [("Caveat", "Survey for longer.")]


@pytest.mark.parametrize("power_dbm", [-30.4, None])
def test_power_near_the_budget_or_unknown_needs_no_reason(power_dbm):
    facts = power_facts(load_scenario(SCENARIO), summary_of(mean_power_dbm=power_dbm))
    assert [name for name, _ in facts] == ["Mean power"]


@pytest.mark.parametrize(
    ("keys", "busy_share", "cause"),
    [
        ({}, 0.14, "primary users"),
        ({"traffic.model": "poisson", "traffic.rate_bps": 1e4}, 0.01, "nothing to send"),
        ({"radio.max_duty_cycle": 0.1}, 0.01, "max_duty_cycle"),
    ],
)
def test_power_under_the_budget_names_only_causes_that_can_apply(keys, busy_share, cause):
    summary = summary_of(mean_power_dbm=-31.8, busy_share=busy_share)
    why = dict(power_facts(load_scenario(SCENARIO, keys), summary))["Why under budget"]
    causes = ["primary users", "nothing to send", "max_duty_cycle"]
    assert [each for each in causes if each in why] == [cause]


def test_the_terminal_and_the_page_both_explain(tmp_path, capsys):
    scenario = load_scenario(SCENARIO)
    summary = summary_of(mean_power_dbm=-31.8, **predicted(172e3, 1.32e6))
    show_run(scenario, summary, tmp_path)
    terminal, page = capsys.readouterr().out, dict(result_table(scenario, summary).rows)
    for name in ("Why so wide", "Why under budget"):
        assert name in terminal and name in page
