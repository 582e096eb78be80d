"""The commands as Python functions, each returning what its `--json` prints."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from sdrrelay.campaigns.driver import run_campaign
from sdrrelay.experiment.planning import plan_scenario
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.inputs.parsing.overrides import Overrides
from sdrrelay.recordings.sense import sense as find_bursts
from sdrrelay.reports import write_report
from sdrrelay.results.folders import default_folder
from sdrrelay.scenario.expectations import check_expectations
from sdrrelay.scenario.files import load_scenario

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


def campaign(
    file: _Place,
    out: _Place | None = None,
    *,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    until: str | datetime | None = None,
    dry_run: bool = False,
    report: bool = True,
) -> dict[str, Any]:
    """Carry out the runs of a campaign file that the folder `out` does not hold yet.

    Simulated runs go to `workers` processes (one per core by default), or to the Dask cluster at
    `scheduler`. No run starts after `until`. `dry_run` only checks and counts. `status` is
    `complete`, `failed` (see `failed_runs` and `missed_expectations`) or `stopped` (by `until`).
    """
    result = run_campaign(
        file,
        out,
        overrides=overrides,
        workers=workers,
        scheduler=scheduler,
        until=until,
        dry_run=dry_run,
    )
    if result.get("status") == "interrupted":
        raise KeyboardInterrupt
    if report and not dry_run:
        write_report(result["folder"])
    return result


def sense(
    recording: _Place,
    *,
    sample_format: str | None = None,
    sample_rate_hz: float | None = None,
    floor_db: float | None = None,
) -> dict[str, Any]:
    """A recording's noise floor, duty cycle and bursts. `floor_db` replaces the measured floor."""
    return find_bursts(
        recording, sample_format=sample_format, sample_rate_hz=sample_rate_hz, floor_db=floor_db
    ).summary()


def _path(place: _Place | None) -> Path | None:
    return None if place is None else Path(place)
