"""`run`, `survey` and `plan` as Python functions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sdrrelay.experiment.expectations import check_expectations
from sdrrelay.experiment.folders import default_folder
from sdrrelay.experiment.parsing.overrides import Overrides
from sdrrelay.experiment.planning import plan_scenario
from sdrrelay.experiment.report import write_report
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.scenarios import load_scenario
from sdrrelay.experiment.survey import survey_scenario

_Place = Path | str


def run(
    scenario: _Place | Mapping[str, object],
    out: _Place | None = None,
    *,
    overrides: Overrides = (),
    survey: _Place | None = None,
    plan: _Place | None = None,
    report: bool = True,
) -> dict[str, Any]:
    """Survey, plan and relay; returns the summary, with `folder` naming where it is stored.

    `scenario` is a file, or a mapping of the same keys. `overrides` maps key paths to values.
    `survey` or `plan` is an earlier job's folder to reuse. Bad input raises `InputError`. A run
    that fails keeps what it has: see `status`, `reason` and `missed_expectations`.
    """
    settings = load_scenario(scenario, overrides, check_files=True)
    folder = Path(out or default_folder(settings.name))
    summary = run_scenario(settings, folder, survey=_path(survey), plan=_path(plan))
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt  # so that Ctrl-C ends a loop of runs, and not just this one
    if report:
        write_report(folder)
    missed = check_expectations(settings.expect, summary)
    return summary | {"folder": str(folder), "missed_expectations": missed}


def survey(
    scenario: _Place | Mapping[str, object], out: _Place | None = None, *, overrides: Overrides = ()
) -> dict[str, Any]:
    """Measure floors, links and activity; returns the content of `survey.json`, and `folder`."""
    settings = load_scenario(scenario, overrides)
    folder = Path(out or default_folder(f"{settings.name}-survey"))
    return survey_scenario(settings, folder) | {"folder": str(folder)}


def plan(
    scenario: _Place | Mapping[str, object],
    out: _Place | None = None,
    *,
    overrides: Overrides = (),
    survey: _Place | None = None,
) -> dict[str, Any]:
    """Plan and predict; returns the content of `plan.json`, and `folder`."""
    settings = load_scenario(scenario, overrides)
    folder = Path(out or default_folder(f"{settings.name}-plan"))
    return plan_scenario(settings, folder, survey=_path(survey)) | {"folder": str(folder)}


def _path(place: _Place | None) -> Path | None:
    return None if place is None else Path(place)
