"""What each released format version stored must open, whole, in every later release.

Never change or regenerate a folder of `tests/stored/`; add one for a new version.
"""

import csv
import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest

import sdrrelay
from sdrrelay.bench.calibration_store import FOLDER_VARIABLE, look_up
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.survey_file import read_survey, survey_content

ON_LINK = {"radio.backend": "link"}


@pytest.fixture(params=sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda p: p.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_a_run_passes_the_audit_and_gets_its_report(stored):
    summary = json.loads((stored / "run" / "summary.json").read_text())
    assert audit_folder(stored / "run") == []
    page = sdrrelay.report(stored / "run").read_text()
    assert f"{summary['delivered_bytes']:,} bytes" in page
    assert "damaged" not in page and "missing" not in page


def test_a_survey_loses_nothing(stored):
    content = json.loads((stored / "survey" / "survey.json").read_text())
    again = survey_content(read_survey(stored / "survey"))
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


def test_a_calibration_is_found(stored, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(stored / "calibrations"))
    (file,) = stored.glob("calibrations/*/*.json")
    content = json.loads(file.read_text())
    found = look_up(content["serial"], 915e6, 2e6, datetime.now(UTC)).calibration
    assert found.model_dump(mode="json", include=set(content)) == content
