"""What each released format version stored must open, whole, in every later release.

Never change or regenerate a folder of `tests/stored/`; add one for a new version.
"""

import csv
import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

import sdrrelay
from sdrrelay.cli.app import app
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.results.survey import SurveyFile, read_survey
from sdrrelay.testbed.calibration_store import FOLDER_VARIABLE, look_up
from tests.support.campaigns import repeatable_rows

ON_LINK = {"radio.backend": "link"}


@pytest.fixture(params=sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda p: p.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


@pytest.mark.parametrize("run", ["run", "captures", "plutos", "overlay"])
def test_a_run_passes_the_audit_and_gets_its_report(stored, run):
    summary = json.loads((stored / run / "summary.json").read_text())
    assert audit_folder(stored / run) == []
    page = sdrrelay.report(stored / run).read_text()
    assert f"{summary['delivered_bytes']:,} bytes" in page
    assert "damaged" not in page and "missing" not in page


def test_a_survey_loses_nothing(stored):
    content = json.loads((stored / "survey" / "survey.json").read_text())
    again = SurveyFile.of(read_survey(stored / "survey")).content()
    assert {key: again[key] for key in content} == content


@pytest.mark.parametrize("step", ["survey", "plan"])
def test_a_runs_scenario_runs_again_from_a_stored_step(stored, tmp_path, step):
    scenario, reused = stored / "run" / "scenario.yaml", {step: stored / step}
    summary = sdrrelay.run(scenario, tmp_path / "out", overrides=ON_LINK, report=False, **reused)
    assert summary["status"] == "complete" and summary["delivered_bytes"] > 0


def test_a_twin_runs(stored, tmp_path):
    summary = sdrrelay.run(stored / "survey" / "twin.yaml", tmp_path / "out", report=False)
    assert summary["status"] == "complete" and summary["delivered_bytes"] > 0


def test_a_campaign_gets_its_report(stored):
    with (stored / "campaign" / "results.csv").open() as file:
        (row,) = csv.DictReader(file)
    page = sdrrelay.report(stored / "campaign", export=True)
    figures = (page.parent / "figures" / "throughput.csv").read_text()
    assert row["throughput_bps"] in figures


def test_saved_captures_decode_as_they_did(stored):
    annotations = json.loads((stored / "captures/captures.sigmf-meta").read_text())["annotations"]
    saved = [item for item in annotations if item["sdrrelay:kind"] != "sensing"]
    result = CliRunner().invoke(app, ["decode", str(stored / "captures"), "--json"])
    frames = json.loads(result.stdout)["frames"]
    assert result.exit_code == 0 and {frame["kind"] for frame in frames} == {"probe", "data"}
    assert [frame["snr_db"] for frame in frames] == pytest.approx(
        [item["sdrrelay:snr_db"] for item in saved], abs=0.01
    )
    assert all(frame["same"] and frame["outcome"] == "ok" for frame in frames)


def test_a_killed_campaign_resumes_and_keeps_its_runs(stored):
    file, folder = (stored / "unfinished-campaign" / name for name in ("campaign.yaml", "folder"))
    kept = {path: path.read_bytes() for path in folder.glob("runs/*/*")}
    (first_row,) = repeatable_rows(folder)
    assert "2 of 4 runs to do" in sdrrelay.report(folder).read_text()

    result = sdrrelay.campaign(file, folder, workers=1, report=False)

    assert (result["status"], result["complete_runs"], result["new_runs"]) == ("complete", 4, 2)
    assert {path: path.read_bytes() for path in kept} == kept
    assert set(first_row) <= set(repeatable_rows(folder)[0])


def test_a_calibration_is_found(stored, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(stored / "calibrations"))
    (file,) = stored.glob("calibrations/*/*.json")
    content = json.loads(file.read_text())
    found = look_up(content["serial"], 915e6, 2e6, datetime.now(UTC)).calibration
    assert found.model_dump(mode="json", include=set(content)) == content
