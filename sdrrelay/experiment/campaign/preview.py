"""`--dry-run`: how many runs are left and how long they will take."""

import statistics
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sdrrelay.errors import RunError
from sdrrelay.experiment.campaign.plan import Plan, Point
from sdrrelay.experiment.campaign.radios import air_time_s
from sdrrelay.experiment.campaign.records import FORMAT_VERSION, read_record, run_folder
from sdrrelay.experiment.campaign.store import check_folder
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.scenarios import with_overrides
from sdrrelay.experiment.schema.scenario import Scenario
from sdrrelay.experiment.survey import survey_scenario

_TRIAL_S = 3.0
_WARM_UP_S = 0.3


def preview(plan: Plan, folder: Path, worker_count: int) -> dict[str, Any]:
    """Count and time what is left, without touching the folder or a radio.

    Simulated runs are timed by those that the folder holds, or else by a short trial.
    """
    check_folder(folder, plan)
    left: list[tuple[Point, int]] = []
    taken_s: dict[str, list[float]] = {}
    for point in plan.points:
        for repeat in range(plan.settings.repeats):
            record = read_record(folder / run_folder(point.name, repeat))
            if record and record.complete:
                backend = point.scenario.radio.backend
                taken_s.setdefault(backend, []).append(record.outcome.wall_total_s)
            else:
                left.append((point, repeat))

    expected_s = air_time_s(plan, [run for run in left if run[0].on_radios])
    backends = list(dict.fromkeys(point.scenario.radio.backend for point in plan.points))
    for backend in backends:
        scenarios = [point.scenario for point, _ in left if point.scenario.radio.backend == backend]
        if scenarios and backend != "pluto":
            known_s = taken_s.get(backend)
            serial_s = len(scenarios) * statistics.fmean(known_s) if known_s else _try(scenarios)
            expected_s += serial_s / min(worker_count, len(scenarios))
    planned = len(plan.points) * plan.settings.repeats
    precision = plan.settings.precision
    return {
        "format_version": FORMAT_VERSION,
        "status": "dry_run",
        "name": plan.name,
        "folder": str(folder),
        "backends": backends,
        "planned_points": len(plan.points),
        "planned_runs": planned,
        "max_runs": max(planned, len(plan.points) * precision.max_repeats if precision else 0),
        "complete_runs": planned - len(left),
        "workers": worker_count,
        "expected_wall_s": round(expected_s, 1),
    }


def _try(scenarios: Sequence[Scenario]) -> float:
    """The time for all of the scenarios on one core, scaled up from a trial of the middle one."""
    trial = scenarios[len(scenarios) // 2]
    try:
        _time_phases(trial, _WARM_UP_S)  # loads the compiled code
        survey_pace, plan_s, relay_pace = _time_phases(trial, _TRIAL_S)
    except RunError as error:
        raise RunError(f"the trial run that times the campaign failed: {error}") from None
    return sum(
        survey_pace * scenario.survey.duration_s + plan_s + relay_pace * scenario.duration_s
        for scenario in scenarios
    )


def _time_phases(scenario: Scenario, length_s: float) -> tuple[float, float, float]:
    """Wall time per second of survey, for the plan, and per second of relaying."""
    survey_s = min(scenario.survey.duration_s, _TRIAL_S)
    relay_s = min(scenario.duration_s, length_s)
    short = with_overrides(scenario, {"survey.duration_s": survey_s, "duration_s": relay_s})
    with tempfile.TemporaryDirectory(prefix="sdrrelay-") as temporary:
        start_s = time.monotonic()
        survey_scenario(short, Path(temporary, "survey"))
        surveyed_s = time.monotonic()
        summary = run_scenario(short, Path(temporary, "run"), survey=Path(temporary, "survey"))
        wall_s = float(summary.get("wall_s") or 0.0)
        plan_s = time.monotonic() - surveyed_s - wall_s
    return (surveyed_s - start_s) / survey_s, plan_s, wall_s / relay_s
