"""`--dry-run`: how many runs are left and how long they will take."""

import itertools
import statistics
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from sdrrelay.campaigns.points import Campaign, Point
from sdrrelay.campaigns.precision import first_repeats
from sdrrelay.campaigns.radios import air_time_s
from sdrrelay.campaigns.reference import choose_reference, reference_scenario
from sdrrelay.campaigns.store import check_folder
from sdrrelay.errors import RunError
from sdrrelay.experiment.observer import Observer, Phase
from sdrrelay.experiment.run import run_scenario
from sdrrelay.results.campaign import read_ended_run, run_folder
from sdrrelay.results.stored import Versioned
from sdrrelay.results.summary import Status
from sdrrelay.scenario.backends import TRAITS, BackendName
from sdrrelay.scenario.files import with_overrides
from sdrrelay.scenario.schema import Scenario

_TRIAL_S = 3.0
# A very short run with these settings comes first, so that loading compiled code is not timed.
_WARM_UP = {"duration_s": 0.3, "survey.rounds": 8, "survey.prediction_s": 0}


class Preview(Versioned):
    status: Status = Status.DRY_RUN
    name: str
    folder: str
    backends: tuple[BackendName, ...]
    planned_points: int
    planned_runs: int
    max_runs: int
    complete_runs: int
    workers: int
    expected_wall_s: float


def preview(campaign: Campaign, folder: Path, worker_count: int) -> Preview:
    """Count and time what is left, without touching the folder or a radio.

    Simulated runs are timed by those that the folder holds, or else by a short trial.
    """
    earlier = check_folder(folder, campaign)
    repeats = first_repeats(campaign, earlier)
    reference = reference_scenario(campaign, choose_reference(campaign, folder, earlier))
    left: list[tuple[Point, int]] = []
    taken_s: dict[str, list[float]] = {}
    for point in campaign.points:
        for repeat in range(repeats[point.name]):
            ended = read_ended_run(folder / run_folder(point.name, repeat))
            if ended and ended.complete:
                backend = point.scenario.radio.backend
                taken_s.setdefault(backend, []).append(ended.outcome.wall_total_s)
            else:
                left.append((point, repeat))

    expected_s = air_time_s(campaign, [run for run in left if run[0].on_radios], reference)
    for backend in campaign.backends:
        scenarios = [point.scenario for point, _ in left if point.scenario.radio.backend == backend]
        if scenarios and not TRAITS[backend].physical:
            known_s = taken_s.get(backend)
            serial_s = len(scenarios) * statistics.fmean(known_s) if known_s else _try(scenarios)
            expected_s += serial_s / min(worker_count, len(scenarios))
    planned = sum(repeats.values())
    precision = campaign.settings.precision
    return Preview(
        name=campaign.name,
        folder=str(folder),
        backends=campaign.backends,
        planned_points=len(campaign.points),
        planned_runs=planned,
        max_runs=max(planned, len(campaign.points) * precision.max_repeats if precision else 0),
        complete_runs=planned - len(left),
        workers=worker_count,
        expected_wall_s=round(expected_s, 1),
    )


def _try(scenarios: Sequence[Scenario]) -> float:
    """The time for all of the scenarios on one core, scaled up from a trial of the middle one."""
    trial = with_overrides(scenarios[len(scenarios) // 2], {"warmup_s": 0})
    _time_phases(with_overrides(trial, _WARM_UP))
    relay_s, prediction_s = min(trial.duration_s, _TRIAL_S), min(_prediction_s(trial), _TRIAL_S)
    short = with_overrides(trial, {"duration_s": relay_s, "survey.prediction_s": prediction_s})
    taken_s = _time_phases(short)
    return sum(
        taken_s["survey"]  # its cost depends on the number of readings, not on its duration
        + taken_s["plan"]
        + taken_s["relay"] * scenario.duration_s / relay_s
        + taken_s.get("predict", 0.0) * _prediction_s(scenario) / (prediction_s or 1.0)
        for scenario in scenarios
    )


def _prediction_s(scenario: Scenario) -> float:
    survey = scenario.survey
    return survey.duration_s if survey.prediction_s is None else survey.prediction_s


class _Stopwatch(Observer):
    def __init__(self) -> None:
        self.marks: list[tuple[str, float]] = []

    def phase(self, name: Phase, total_s: float | None) -> None:
        self.marks.append((name, time.monotonic()))


def _time_phases(scenario: Scenario) -> dict[str, float]:
    watch = _Stopwatch()
    with tempfile.TemporaryDirectory(prefix="sdrrelay-") as temporary:
        summary = run_scenario(scenario, Path(temporary), observer=watch)
        marks = [*watch.marks, ("end", time.monotonic())]
    if summary.was_stopped:
        raise KeyboardInterrupt
    if "relay" not in dict(marks):
        raise RunError(f"the trial run that times the campaign failed: {summary.reason}")
    return {name: end_s - start_s for (name, start_s), (_, end_s) in itertools.pairwise(marks)}
