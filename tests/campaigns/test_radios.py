"""Campaigns on virtual Plutos. The health checks are real; surveys and runs are stand-ins."""

import itertools
import json
from pathlib import Path

import pytest
import yaml

from sdrrelay.bench.calibrate import LevelPlan, calibrate_scenario
from sdrrelay.bench.health import Health, by_serial
from sdrrelay.campaigns import jobs, radios
from sdrrelay.campaigns.driver import run_campaign
from sdrrelay.errors import InputError, RunError
from sdrrelay.results.summary import UNJUDGED_WARNING, UNPREDICTED_WARNING
from sdrrelay.results.survey import SurveyFile
from sdrrelay.scenario.files import dump_scenario, with_overrides
from sdrrelay.testbed.calibration_store import FOLDER_VARIABLE
from tests.support.campaigns import POLICIES, StandIn, read_rows, write_campaign
from tests.support.desks import Attendant
from tests.support.emulator import (
    MUTED,
    read_air_log,
    small_scenario,
    transmitter_state,
    virtual_bench,
)


@pytest.fixture
def losses(monkeypatch):
    """How many radios each of the next surveys loses."""
    counts = []
    any_survey = SurveyFile.read(Path(__file__).parents[1] / "stored/1/survey/survey.json")

    def survey(scenario, folder):
        file = any_survey.model_copy(update={"radios_lost": counts.pop(0) if counts else 0})
        folder.mkdir()
        file.write(folder)
        return file

    monkeypatch.setattr(radios, "survey_scenario", survey)
    return counts


@pytest.fixture
def runs(monkeypatch, losses):
    monkeypatch.setattr(jobs, "run_scenario", stand_in := StandIn())
    return stand_in


@pytest.fixture
def bench(missing, tmp_path):
    with virtual_bench(missing, small_scenario(), log=tmp_path / "air.jsonl") as emulation:
        yield emulation


@pytest.fixture
def campaign(bench, tmp_path):
    def run(options=None, **keys):
        base = yaml.safe_load(dump_scenario(bench.scenario))
        path = write_campaign(tmp_path, base, **{"sweep": POLICIES, **keys})
        return run_campaign(path, tmp_path / "out", **(options or {})).content()

    return run


@pytest.fixture
def always_healthy(monkeypatch):
    monkeypatch.setattr(Health, "check", lambda self, scenario: None)


def test_blocks_are_adjacent_shuffled_and_share_a_survey(campaign, runs, always_healthy, tmp_path):
    sweep = {**POLICIES, "policy.power_budget_dbm": [-30, -20]}
    campaign(sweep=sweep, repeats=4, radios={"reference_every_blocks": 3})
    blocks = [
        (survey, [scenario for scenario, _ in calls])
        for survey, calls in itertools.groupby(runs.calls, key=lambda call: call[1])
    ]
    assert "".join("b" if survey else "R" for survey, _ in blocks) == "RbbbRbbbRbbR"
    assert len(read_rows(tmp_path / "out", "references.csv")) == 4
    compared = [scenarios for survey, scenarios in blocks if survey]
    assert all(len({(s.seed, s.policy.power_budget_dbm) for s in b}) == 1 for b in compared)
    assert {tuple(s.policy.name for s in block) for block in compared} == {
        ("paper", "buffered"),
        ("buffered", "paper"),
    }


def test_a_run_that_lost_a_radio_is_flagged_and_left_out(campaign, runs, always_healthy, tmp_path):
    runs.trouble = {1: {"radios_lost": 1}}
    result = campaign()
    assert sorted(row["status"] for row in read_rows(tmp_path / "out")) == [
        "complete",
        "radio_lost",
    ]
    assert sum(point["throughput_bps"] is None for point in result["points"]) == 1
    assert campaign()["new_runs"] == 1
    assert runs.calls[5] == runs.calls[1]  # the same scenario and the same survey


@pytest.mark.parametrize(("note", "kept"), [(UNPREDICTED_WARNING, 1), (UNJUDGED_WARNING, 0)])
def test_ctrl_c_in_a_prediction_keeps_the_relay(campaign, runs, always_healthy, note, kept):
    runs.trouble = {1: {"warnings": [note]}}
    result = campaign()
    assert (result["status"], result["complete_runs"], len(runs.calls)) == ("interrupted", kept, 2)
    assert sum(note in text for text in result["warnings"]) == kept
    assert campaign()["new_runs"] == 2 - kept


@pytest.mark.parametrize("first", [0, 2])
def test_runs_whose_radios_were_read_differently_are_warned_of(
    campaign, runs, always_healthy, first
):
    runs.trouble = {1: {"radios_read_slowly": first}, 2: {"radios_read_slowly": 2}}
    assert any("radios_read_slowly" in text for text in campaign()["warnings"]) == (first == 0)


def test_a_survey_that_lost_a_radio_is_never_used(campaign, runs, losses, always_healthy, tmp_path):
    losses += [1, 1, 1, 1]
    assert "stopped answering" in campaign()["failed_runs"][0]
    assert campaign()["status"] == "complete"
    (stored,) = (tmp_path / "out").glob("surveys/*/survey.json")
    assert json.loads(stored.read_text())["radios_lost"] == 0

    stored.write_text('{"radios_lost": 1}')
    assert campaign(sweep={"policy.name": ["direct-reuse"]})["new_runs"] == 1
    assert json.loads(stored.read_text())["radios_lost"] == 0


def test_the_reference_outlasts_changes_of_the_sweep(campaign, runs, always_healthy, tmp_path):
    key = "policy.power_budget_dbm"
    campaign(sweep={key: [-30]})
    campaign(sweep={key: [-20, -30]})
    campaign(sweep={key: [-25]}, set={"nodes.0.uri": "ip:127.0.0.1:1"})
    references = [scenario for scenario, survey in runs.calls if survey is None]
    assert [scenario.policy.power_budget_dbm for scenario in references] == [-30] * 6
    assert references[-1].nodes[0].uri == "ip:127.0.0.1:1"  # its radio has moved


def test_new_settings_bring_a_new_reference(campaign, runs, always_healthy, tmp_path):
    runs.trouble = dict.fromkeys((1, 2), RunError("too short"))
    campaign()
    campaign(set={"duration_s": 7})
    assert runs.calls[-1][0].duration_s == 7
    assert len(read_rows(tmp_path / "out", "references.csv")) == 2


@pytest.mark.slow
def test_a_change_of_transmit_levels_is_refused(campaign, runs, bench, tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "store"))
    keys = {"sweep": {}, "set": {"nodes.*.serial": None}, "radios": {"reference_every_blocks": 0}}
    campaign(**keys)
    calibrate_scenario(bench.scenario, Attendant(), LevelPlan({"node1": -11.5}))
    with pytest.raises(InputError, match=r"of\n  virtual-1-1-.* was nominal and is now -1\.5 dBm$"):
        campaign(**keys, repeats=2)
    assert len(runs.calls) == 1


def test_a_health_check_radiates_nothing(bench, tmp_path):
    assert Health().check(bench.scenario) is None
    kinds = {event.kind for event in read_air_log(tmp_path / "air.jsonl")}
    assert kinds.isdisjoint({"calibration", "burst", "tone"}) and "capture" in kinds


def test_no_block_starts_that_cannot_end_in_time(campaign, runs):
    result = campaign({"until": "1h"}, set={"duration_s": 1800})
    assert (result["status"], runs.calls) == ("stopped", [])


def test_a_dry_run_adds_up_the_air_time(campaign, tmp_path):
    lengths = {"duration_s": 100, "survey.duration_s": 10}
    result = campaign({"dry_run": True}, set=lengths, repeats=6)
    assert result["expected_wall_s"] == 6 * (10 + 2 * 100) + 3 * (10 + 100)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_dropout_is_waited_out_with_the_others_muted(campaign, runs, bench):
    steady, flaky = bench.endpoints
    states = []

    def meddle(progress):
        if progress.message.endswith("complete") and progress.ended == 1:
            flaky.unplug()
        elif progress.message.startswith("health check failed"):
            states.append(transmitter_state(steady.uri))
            if len(states) == 2:
                flaky.plug_in()

    care = {"reference_every_blocks": 0, "retry_wait_s": 0.01}
    assert campaign({"observer": meddle}, radios=care)["status"] == "complete"
    assert states == [MUTED, MUTED]


def test_a_radio_that_stays_away_ends_the_campaign(campaign, runs, bench):
    bench.endpoints[1].unplug()
    with pytest.raises(RunError, match=r"node1.*the same command resumes"):
        campaign(radios={"give_up_after_s": 0})
    assert runs.calls == []


def test_after_a_dropout_usb_radios_are_named_by_serial():
    uris = ["usb:1.4.5", "usb:1.5.5", "ip:127.0.0.1:1"]
    changes = {f"nodes.{index}.uri": uri for index, uri in enumerate(uris)}
    scenario = with_overrides(small_scenario(3), changes)
    nodes = by_serial(scenario, {uris[0]: "abc123", uris[2]: "def456"}).nodes
    assert [(n.uri, n.serial) for n in nodes] == [
        (None, "abc123"),
        (uris[1], None),
        (uris[2], None),
    ]
