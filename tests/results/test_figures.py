"""Figures by name: in `expect`, in results.csv and in the terminal."""

import json
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import sdrrelay
from sdrrelay.cli.app import app
from sdrrelay.errors import InputError
from sdrrelay.results.figures import figure_fault, figures_of
from sdrrelay.results.summary import Summary
from sdrrelay.scenario.files import load_scenario
from tests.support.campaigns import SCENARIO, read_rows, write_campaign

STORED = min((Path(__file__).parents[1] / "stored").iterdir())
ALWAYS_ON = {"power_dbm": -63, "busy_probability": 1}
USERS = [
    {"name": "tv", "position_m": [0, 30], "receiver": {"position_m": [0, 29]}} | ALWAYS_ON,
    {"position_m": [0, 1.5], "power_dbm": -45, "interference_limit_dbm": -85, "mean_on_s": 0.1},
    {"name": "far", "density_per_m2": 1, "area_m": [[90, 90], [93, 93]]} | ALWAYS_ON,
]
WITH_USERS = SCENARIO | {"primary_users": USERS, "duration_s": 3}


def test_the_names_known_before_a_run_are_those_that_it_has(tmp_path):
    content = sdrrelay.run(WITH_USERS, tmp_path / "run", report=False)
    figures = figures_of(Summary.read(tmp_path / "run" / Summary.NAME))
    assert not any(figure_fault(name, [load_scenario(WITH_USERS)]) for name in figures)
    assert not any(isinstance(value, dict | list | tuple) for value in figures.values())
    tv, second, *scattered = content["protection"]["users"]
    assert scattered and not any("far" in name for name in figures)
    outage = tv["receiver"]["outage_share"]
    assert figures["protection.users.tv.receiver.outage_share"] == outage > 0
    assert figures["protection.worst_outage_share"] == outage
    assert figures["protection.worst_overlap_share"] == second["overlap_share"] > 0
    assert figures["protection.vacate.p99_s"] == content["protection"]["vacate"]["p99_s"] > 0
    assert figures["funnel.sent"] == content["funnel"]["sent"] > 0


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("troughput", "did you mean throughput_bps?"),
        ("protection.overlap_shar", "did you mean protection.overlap_share?"),
        ("overlap_share", "did you mean protection.overlap_share?"),
        ("protection.p99_s", "did you mean protection.vacate.p99_s?"),
        ("protection.outage_share", "did you mean protection.worst_outage_share?"),
        ("protection.users.tv.outage_share", "mean protection.users.tv.receiver.outage_share?"),
        ("protection.users.primary1.receiver.outage_share", "has no `receiver`"),
        ("protection.users.far.0.overlap_share", "are tv, primary1;"),
    ],
)
def test_a_wrong_name_is_refused_before_the_run(tmp_path, name, advice):
    with pytest.raises(InputError) as caught:
        sdrrelay.run(WITH_USERS | {"expect": {name: {"max": 1}}}, tmp_path / "run")
    assert advice in str(caught.value) and not (tmp_path / "run").exists()


def test_a_run_shows_its_harm_and_is_held_to_it(tmp_path):
    expect = {"protection.miss_share": {"max": 0.5}, "protection.overlap_share": {"max": 0}}
    (tmp_path / "scenario.yaml").write_text(json.dumps(WITH_USERS | {"expect": expect}))
    words = ["run", str(tmp_path / "scenario.yaml"), "--out", str(tmp_path / "run")]
    result = CliRunner().invoke(app, [*words, "--set", "expect.protection.vacate.max_s.max=0"])
    figures = Summary.read(tmp_path / "run" / Summary.NAME).protection
    misses = str(result.exception)
    assert "overlap_share is" in misses and "vacate.max_s is" in misses and "miss_sh" not in misses
    assert f"{figures.overlap_share:.1%} of the primary users' time on the air" in result.output
    assert f"outage {figures.worst_outage_share:.1%}" in result.output
    assert "dB over the limit of primary1" in result.stdout
    assert "warning: Harm to primary users" in result.stderr


def test_a_figure_without_a_value_misses_but_perfect_protection_does_not(tmp_path):
    user = {"position_m": [0, 1.5], "interference_limit_dbm": -70} | ALWAYS_ON | {"power_dbm": -40}
    user |= {"activity": "scripted", "on_s": [[0, 9]]}
    names = ("protection.worst_interference_to_limit_ratio", "protection.worst_outage_share")
    scenario = SCENARIO | {"primary_users": [user], "expect": {name: {"max": 1} for name in names}}
    summary = sdrrelay.run(scenario, tmp_path / "run", report=False)
    assert summary["protection"]["worst_interference_to_limit_ratio"] == 0
    assert summary["missed_expectations"] == [f"{names[1]} is undefined, expected at most 1"]


def test_a_campaign_tabulates_shows_and_checks_harm(tmp_path):
    figure = "protection.users.primary1.overlap_share"
    sweep = {"policy.power_budget_dbm": [-30, -20]}
    keys = {"sweep": sweep, "repeats": 2, "expect": [{"figure": figure, "max": 0}]}
    file, folder = write_campaign(tmp_path, WITH_USERS, **keys), tmp_path / "out"
    result = CliRunner().invoke(
        app, ["campaign", str(file), "--out", str(folder), "--workers", "1"]
    )
    rows = read_rows(folder)
    for row in rows:
        summary = Summary.read(folder / row["folder"] / Summary.NAME)
        assert float(row[figure]) == summary.protection.users[1].overlap_share
    mean = sum(float(row[figure]) for row in rows[:2]) / 2
    assert f"mean {figure} is {mean:.7g}" in result.stderr
    assert f" {100 * mean:.1f} ±" in result.stdout and "× limit" in result.stdout
    assert "-20, repeat 0 (the first of 2 runs that warn): Harm to" in result.stderr


def test_a_released_campaign_gains_the_columns_and_keeps_its_own(tmp_path):
    stored = shutil.copytree(STORED / "unfinished-campaign", tmp_path / "stored")
    (before,) = read_rows(stored / "folder")
    summary = json.loads((stored / "folder" / before["folder"] / Summary.NAME).read_text())
    sdrrelay.campaign(stored / "campaign.yaml", stored / "folder", workers=1, report=False)
    after = next(row for row in read_rows(stored / "folder") if row["folder"] == before["folder"])
    assert [(name, cell) for name, cell in after.items() if name in before] == [*before.items()]
    assert int(after["protection.free_windows"]) == summary["protection"]["free_windows"]


@pytest.mark.parametrize(("mean_dbm", "ratio"), [(-70.0, 10.0), (None, 0.0)])
def test_a_released_summary_gains_the_worst_cases(mean_dbm, ratio):
    content = json.loads((STORED / "run" / Summary.NAME).read_text())
    user = {"on_s": 1.0, "mean_interference_dbm": mean_dbm, "interference_limit_dbm": -80.0}
    content["protection"]["users"][0] |= user
    figures = figures_of(Summary.model_validate(content))
    assert figures["protection.worst_interference_to_limit_ratio"] == pytest.approx(ratio)
