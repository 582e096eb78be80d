from datetime import datetime
from pathlib import Path

import pytest

from sdrrelay.campaigns.checks import Checks
from sdrrelay.campaigns.deadline import seconds_until
from sdrrelay.campaigns.points import load_campaign
from sdrrelay.errors import InputError
from tests.support.campaigns import POLICIES, write_campaign


def values_of(plan):
    return [tuple(point.values.values()) for point in plan.points]


@pytest.mark.parametrize(
    ("name", "points"), [("campaign.yaml", 12), ("ci.yaml", 2), ("load.yaml", 18)]
)
def test_the_examples_are_sound(name, points):
    plan = load_campaign(Path(__file__).parents[2] / "configs" / name)
    Checks(plan)
    assert len(plan.points) == points


def test_a_grid_with_keys_in_step(tmp_path):
    sweep = {"duration_s": [1, "2e0"], **POLICIES, "primary_users.*.busy_probability": [0.1, 0.2]}
    together = [["duration_s", "primary_users[*].busy_probability"]]
    plan = load_campaign(write_campaign(tmp_path, sweep=sweep, together=together))
    assert values_of(plan) == [
        (1, 0.1, "paper"),
        (1, 0.1, "buffered"),
        (2, 0.2, "paper"),
        (2, 0.2, "buffered"),
    ]
    assert [user.busy_probability for user in plan.points[3].scenario.primary_users] == [0.2, 0.2]
    assert [len(group) for group in plan.comparisons()] == [2, 2]


def test_cases_report_the_resolved_value_of_a_key_that_they_leave_out(tmp_path):
    cases = [{"schedule": {"reuse": "never"}}, {"nodes.1.position_m": [5, 0]}]
    plan = load_campaign(write_campaign(tmp_path, cases=cases))
    assert plan.swept_keys == ("schedule.reuse", "nodes.1.position_m")
    assert values_of(plan) == [("never", "[10.0, 0.0]"), ("guarded", "[5.0, 0.0]")]


def test_an_override_names_a_key_of_the_campaign_or_of_the_scenario(tmp_path):
    path = write_campaign(tmp_path, sweep=POLICIES, set={"duration_s": 5})
    plan = load_campaign(path, ["repeats=4", "duration_s=7", "sweep.policy.name=[paper]"])
    (point,) = plan.points
    assert (plan.settings.repeats, point.scenario.duration_s) == (4, 7)
    assert len(load_campaign(path, ["sweep.primary_users.*.mean_on_s=[1, 2, 3]"]).points) == 6
    with pytest.raises(InputError, match="is swept"):
        load_campaign(path, ["policy.name=paper"])


def test_a_bad_value_is_reported_once_at_its_own_line(tmp_path):
    path = write_campaign(tmp_path, {"seed": "x"}, sweep={**POLICIES, "duration_s": [1, -2]})
    with pytest.raises(InputError) as caught:
        load_campaign(path)
    heading, first, second = str(caught.value).splitlines()
    line = path.read_text().splitlines().index("  - -2") + 1
    assert heading == "2 faults"
    assert f"campaign.yaml:{line}: duration_s: must be above 0" in first
    assert "scenario.yaml:" in second


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"sweep": {"policy.nam": ["paper"]}}, "did you mean name?"),
        ({"sweep": {"duration_s": 5}}, "belongs under `set`"),
        ({"sweep": {"duration_s": []}}, "list of values"),
        ({"sweep": {"duration_s": [1, 1.0]}}, "same settings"),
        ({"sweep": {"seed": [1, 2]}, "repeats": 2}, "each repeat already has its own seed"),
        ({"sweep": {"traffic.file": ["absent.bin"]}}, "does not exist"),
        ({"sweep": {f"k{n}": [1] * 10 for n in range(30)}}, "exceed the limit"),
        ({"sweep": {**POLICIES, "seed": [1]}, "together": [[*POLICIES, "seed"]]}, "equally many"),
        ({"sweep": POLICIES, "together": [["policy.nam"]]}, "did you mean policy.name?"),
        ({"sweep": POLICIES, "cases": [{"policy.name": "paper"}]}, "keep it in one"),
        ({"sweep": POLICIES, "baseline": "papre"}, "did you mean paper?"),
        ({"sweep": POLICIES, "expect": [{"min": 1, "where": {"policy.name": "x"}}]}, "no point"),
        ({"sweep": POLICIES, "expect": [{"versus": "paper"}]}, "needs min_ratio"),
        ({"expect": [{"stored": "scenario.yaml", "tolerance": 0.1}]}, "no column repeat"),
        ({"sweep": {"policy.name": ["paper", "absent:Policy"]}}, "cannot import absent"),
        ({"sweep": {"sensing.period_s": [0.1, 0.001]}}, "sensing.period_s=0.001 cannot run"),
        ({"expect": [{}]}, "expects nothing"),
        ({"scenario": "absent.yaml"}, "does not exist"),
    ],
)
def test_a_bad_campaign_is_refused_with_its_fix(tmp_path, keys, fix):
    with pytest.raises(InputError, match=r"campaign\.yaml:\d+: ") as caught:
        Checks(load_campaign(write_campaign(tmp_path, **keys)))
    assert fix in str(caught.value)


@pytest.mark.parametrize("until", ["soon", "25:00", "6", "2030-01-15 21:59", "0001-01-01", ""])
def test_an_end_time_must_be_readable_and_ahead(until):
    with pytest.raises(InputError, match="--until"):
        seconds_until(until, datetime(2030, 1, 15, 22, 0))
