"""Files from before a Pluto had a level of its own, and files from virtual Plutos."""

import csv
import shutil
from pathlib import Path

import pytest

import sdrrelay
from sdrrelay.bench.transmit_levels import anchored
from sdrrelay.errors import InputError
from sdrrelay.experiment.planning import plan_scenario, reused_survey
from sdrrelay.results.calibration import Calibration, TransmitLevel
from sdrrelay.results.emulator import EmulatorFile, is_from_virtual_plutos
from sdrrelay.scenario.files import dump_scenario, load_scenario, with_overrides
from sdrrelay.testbed.calibration_store import Lookup
from sdrrelay.testbed.calibrations import power_at_0db_gain_dbm

STORED = Path(__file__).parents[1] / "stored" / "1"
KEY = "radio.power_at_0db_gain_dbm"


def unstated():
    """The stored scenario on Plutos, as a user would have written it for physical ones."""
    settings = load_scenario(STORED / "plutos/scenario.yaml").model_dump(by_alias=True)
    del settings["radio"]["power_at_0db_gain_dbm"]
    changes = {"radio.permitted_band_hz": [902e6, 928e6], "nodes.*.serial": None}
    return load_scenario(settings, changes | {"survey.prediction_s": 0})


def test_a_survey_from_the_earlier_default_still_fits_and_a_plan_keeps_its_origin(tmp_path):
    plan_scenario(unstated(), tmp_path / "plan", STORED / "plutos")
    assert is_from_virtual_plutos(tmp_path / "plan")
    with pytest.raises(InputError, match="does not fit"):
        reused_survey(STORED / "plutos", with_overrides(unstated(), {KEY: 10}))


def earlier(power_dbm, source):
    return TransmitLevel(power_at_0db_gain_dbm=power_dbm, source=source, utc="2026-01-01T00:00:00Z")


@pytest.mark.parametrize(
    ("level", "changes", "expected_dbm"),
    [
        (None, {"overlay.enabled": True}, -8),
        (earlier(1.5, "meter"), {}, 1.5),
        (earlier(1.5, "relative"), {}, -6.5),
        (earlier(1.5, "relative"), {KEY: 0}, 1.5),
        (earlier(21.5, "relative"), {KEY: 20}, 21.5),
        (anchored([1.5], {}, -8.0)[0], {}, -6.5),
        (anchored([1.5], {}, -8.0)[0], {KEY: 20}, 21.5),
    ],
)
def test_a_relative_level_follows_the_nominal_one(level, changes, expected_dbm):
    stored = Calibration.read(next(STORED.glob("calibrations/*/*.json")))
    again = Calibration.model_validate_json(stored.model_copy(update={"level": level}).text())
    assert power_at_0db_gain_dbm(with_overrides(unstated(), changes), Lookup(again)) == expected_dbm


def test_the_timeline_shows_the_users_in_the_run_s_time(tmp_path):
    folder = shutil.copytree(STORED / "plutos", tmp_path / "run")
    (folder / "played.json").unlink()
    user = {"heard_by": [0], "activity": "scripted", "on_s": [[99, 130]]}
    scenario = load_scenario(folder / "scenario.yaml", {"primary_users": [user]})
    (folder / "scenario.yaml").write_text(dump_scenario(scenario))
    EmulatorFile(time_zero_s=100.0, end_s=20.0).write(folder)
    sdrrelay.report(folder, export=True)
    with (folder / "figures" / "timeline.csv").open() as file:
        assert "primary user" in {row["kind"] for row in csv.DictReader(file)}
