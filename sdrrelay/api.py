"""The public functions `run`, `survey`, `plan`, `campaign` and `sense`.

Each returns what its command prints with `--json`. A function and its command share one
implementation, such as `run_job`, which can also show progress and returns a typed model. The
public `evaluate`, `report` and `route` are defined in their own packages.
"""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from sdrrelay.campaigns.driver import run_campaign
from sdrrelay.experiment.comparison import compare_policies
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.planning import plan_scenario
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.experiment.tunnel import run_tunnel
from sdrrelay.inputs.activity.busy_bands import refuse_options, sense_sweeps
from sdrrelay.inputs.activity.sweep_rows import holds_sweeps
from sdrrelay.inputs.parsing.overrides import Overrides
from sdrrelay.option_names import ARGUMENTS
from sdrrelay.own_code import name_class
from sdrrelay.phy.own_detector import Detector
from sdrrelay.recordings.opening import open_recording
from sdrrelay.recordings.sense import sense as find_bursts
from sdrrelay.reports import write_report
from sdrrelay.results.figures import figures_of
from sdrrelay.results.folders import default_folder
from sdrrelay.results.stored import Content, StoredFile
from sdrrelay.results.summary import Status, Summary
from sdrrelay.scenario.expectations import check_expectations
from sdrrelay.scenario.files import load_scenario
from sdrrelay.scenario.schema import Scenario
from sdrrelay.taps.ends import TunnelEnds
from sdrrelay.testbed.measured_links import link_reading

_Place = Path | str
_Source = _Place | Mapping[str, object]
_Watch = Callable[[Scenario], AbstractContextManager[Observer | None]]
_File = TypeVar("_File", bound=StoredFile)


@dataclass(frozen=True)
class EndedJob(Generic[_File]):
    """A run, survey or plan that has ended. `file` is its summary, survey or plan as stored."""

    scenario: Scenario
    folder: Path
    file: _File

    def content(self) -> Content:
        return self.file.content() | {"folder": str(self.folder)}

    def missed_expectations(self: "EndedJob[Summary]") -> list[str]:
        return check_expectations(self.scenario.expect, figures_of(self.file))


@dataclass(frozen=True)
class _Job(Generic[_File]):
    """What running, surveying and planning share: load the scenario, choose a folder, and work."""

    work: Callable[..., _File]
    folder_suffix: str = ""
    check_files: bool = False

    def __call__(
        self,
        source: _Source,
        out: _Place | None,
        overrides: Overrides,
        watch: _Watch = lambda scenario: nullcontext(),
        **reused: _Place | None,
    ) -> EndedJob[_File]:
        scenario = load_scenario(source, overrides, check_files=self.check_files)
        return self.carry_out(scenario, out, watch, **reused)

    def carry_out(
        self, scenario: Scenario, out: _Place | None, watch: _Watch, **reused: _Place | None
    ) -> EndedJob[_File]:
        folder = Path(out or default_folder(scenario.name + self.folder_suffix))
        paths = {step: Path(place) for step, place in reused.items() if place is not None}
        with watch(scenario) as observer:
            if observer and (reading := link_reading(scenario)):
                observer.note(reading.summary)
            file = self.work(scenario, folder, observer=observer, **paths)
        return EndedJob(scenario, folder, file)


run_job = _Job(run_scenario, check_files=True)
survey_job = _Job(survey_scenario, "-survey")
plan_job = _Job(plan_scenario, "-plan")
compare_job = _Job(compare_policies, "-plan")


def tunnel_job(ends: TunnelEnds) -> _Job[Summary]:
    return _Job(partial(run_tunnel, ends=ends), "-tunnel")


def run(
    scenario: _Source,
    out: _Place | None = None,
    *,
    overrides: Overrides = (),
    survey: _Place | None = None,
    plan: _Place | None = None,
    report: bool = True,
) -> Content:
    """Run one experiment: survey the links, plan, and relay.

    Returns the content of `summary.json`, and under `folder` the place of all results. `scenario`
    is a YAML file, or a mapping with the same keys. `out` is the folder to write, by default a new
    one under `runs/`. `overrides` maps dotted keys to values, as in {"policy.name": "buffered"}.
    `survey` or `plan` names an earlier folder whose survey or plan to reuse. `report=False` skips
    `report.html`.

    Bad input raises `InputError`. A run that fails still returns what it measured, so check
    `status`, `reason` and `missed_expectations`.
    """
    job = run_job(scenario, out, overrides, survey=survey, plan=plan)
    if job.file.was_stopped:
        raise KeyboardInterrupt  # so that Ctrl-C ends a loop of runs, and not just this one
    if report:
        try:
            write_report(job.folder)
        except OSError:
            if (
                job.file.status is not Status.FAILED
            ):  # a failed run reports a full disk in its `reason`
                raise
    return job.content() | {"missed_expectations": job.missed_expectations()}


def survey(scenario: _Source, out: _Place | None = None, *, overrides: Overrides = ()) -> Content:
    """Measure the noise floors, the links and the primary users' activity.

    Returns the content of `survey.json`, and `folder`. The arguments are those of `run`.
    """
    return survey_job(scenario, out, overrides).content()


def plan(
    scenario: _Source,
    out: _Place | None = None,
    *,
    overrides: Overrides = (),
    survey: _Place | None = None,
    compare: bool = False,
) -> Content:
    """Work out how the nodes would relay, and predict the throughput, without relaying.

    Returns the content of `plan.json`, and `folder`. With `compare`, the result's `comparison`
    holds the predicted throughput and delay of the scenario's policy, `paper`, `buffered` and
    `overhear`, all from the same survey. The other arguments are those of `run`.
    """
    job = compare_job if compare else plan_job
    return job(scenario, out, overrides, survey=survey).content()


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
) -> Content:
    """Carry out the runs of a campaign file, skipping those that the folder `out` already holds.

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
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if report and not dry_run:
        write_report(result.folder)
    return result.content()


def sense(
    recording: _Place,
    *,
    sample_format: str | None = None,
    sample_rate_hz: float | None = None,
    floor_db: float | None = None,
    detector: type[Detector] | str | None = None,
    window_samples: int | None = None,
    channel: int | None = None,
    variable: str | None = None,
    band_hz: tuple[float, float] | None = None,
    threshold_db: float | None = None,
    merge_gap_samples: int | None = None,
    max_spike_samples: int | None = None,
    count_steady: bool | None = None,
    noise_uncertainty_db: float | None = None,
) -> Content:
    """Find the noise floor, duty cycle and bursts of IQ samples, or the busy bands of power sweeps.

    The arguments match the options that `sdrrelay sense --help` explains. `detector` is a class of
    your own, or its name as `module:Class`. `band_hz` and `threshold_db` apply only to sweeps, and
    all other arguments only to IQ samples. If another setting would change the duty cycle much, the
    result's `alternatives` gives the argument and the duty cycle that it would lead to.
    """
    path = Path(recording)
    opening = _given(
        sample_format=sample_format,
        sample_rate_hz=sample_rate_hz,
        channel=channel,
        variable=variable,
    )
    judging = _given(
        floor_db=floor_db,
        detector=name_class(detector) if isinstance(detector, type) else detector,
        window_samples=window_samples,
        merge_gap_samples=merge_gap_samples,
        max_spike_samples=max_spike_samples,
        count_steady=count_steady,
        noise_uncertainty_db=noise_uncertainty_db,
    )
    if holds_sweeps(path):
        refuse_options(path, opening | judging, is_sweeps=True)
        return sense_sweeps(path, band_hz, threshold_db, ARGUMENTS).summary()
    opened = open_recording(path, names=ARGUMENTS, **opening)
    refuse_options(path, _given(band_hz=band_hz, threshold_db=threshold_db), is_sweeps=False)
    return find_bursts(opened, **judging).summary()


def _given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
