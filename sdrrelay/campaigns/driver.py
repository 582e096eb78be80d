"""Running a campaign, or what is left of it."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from pathlib import Path

from sdrrelay.campaigns.checks import Checks
from sdrrelay.campaigns.cluster import ClusterWorkers
from sdrrelay.campaigns.curves import estimate_points
from sdrrelay.campaigns.deadline import seconds_until
from sdrrelay.campaigns.jobs import Job, ThisProcess, Workers
from sdrrelay.campaigns.ledger import Ledger, OnProgress
from sdrrelay.campaigns.local import LocalWorkers, core_count
from sdrrelay.campaigns.overload import biased_points
from sdrrelay.campaigns.precision import first_repeats, more_repeats
from sdrrelay.campaigns.preview import Preview, preview
from sdrrelay.campaigns.radios import RadioRunner
from sdrrelay.campaigns.resuming import campaign_for
from sdrrelay.campaigns.run_warnings import run_warnings
from sdrrelay.campaigns.statistics import Interval
from sdrrelay.campaigns.store import open_store
from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.errors import InputError
from sdrrelay.inputs.parsing.overrides import Overrides
from sdrrelay.results.campaign import Settings
from sdrrelay.results.stored import Stored, Versioned
from sdrrelay.results.summary import Status
from sdrrelay.traffic.direction import Direction

_PROTECTION_FIGURES = (
    "overlap_share",
    "miss_share",
    "worst_interference_to_limit_ratio",
    "worst_outage_share",
    "worst_outage_without_chain_share",
)


class PointSummary(Stored):
    values: Settings
    throughput_bps: Interval | None
    ratio_to_baseline: Interval | None
    offered_bps: Interval | None
    delay_mean_s: Interval | None
    delay_biased: bool
    reverse_throughput_bps: Interval | None
    reverse_delay_mean_s: Interval | None
    reverse_delay_biased: bool
    protection: dict[str, Interval]
    """The main figures of harm to primary users, as far as they have a value."""


class CampaignSummary(Versioned):
    status: Status
    name: str
    folder: str
    backends: tuple[str, ...]
    baseline: str | None
    planned_runs: int
    complete_runs: int
    new_runs: int
    failed_runs: list[str]
    missed_expectations: list[str]
    warnings: list[str]
    points: list[PointSummary]


def run_campaign(
    file: Path | str,
    out: Path | str | None = None,
    *,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    until: str | datetime | None = None,
    dry_run: bool = False,
    observer: OnProgress | None = None,
) -> CampaignSummary | Preview:
    """As `sdrrelay.campaign`, but without the report, and Ctrl-C gives status `interrupted`."""
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError(
            "give either a scheduler or a number of local workers, not both; workers must be at "
            "least 1"
        )
    limit_s = math.inf if until is None else seconds_until(until, datetime.now())
    folder = Path("runs", Path(file).stem) if out is None else Path(out)
    campaign, warnings = campaign_for(Path(file), overrides, folder)
    checks = Checks(campaign)
    worker_count = workers or core_count()
    if dry_run:
        return preview(campaign, folder, worker_count)

    with open_store(folder.absolute(), campaign) as store:
        ledger = Ledger(campaign, store, observer, limit_s)
        ledger.extend(first_repeats(campaign, store.earlier))
        try:
            _work(ledger, worker_count, scheduler)
            status = Status.STOPPED if ledger.open_count else Status.COMPLETE
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        except Exception:
            with suppress(OSError):  # the disk may be what failed
                store.discard_partial()
                store.write_tables()
            raise
        results = store.write_tables()
    summary = _summarise(results, checks, status, folder, ledger.performed)
    return summary.model_copy(update={"warnings": [*warnings, *ledger.warnings, *summary.warnings]})


def _work(ledger: Ledger, worker_count: int, scheduler: str | None) -> None:
    campaign = ledger.campaign
    radios = RadioRunner(ledger)
    with ExitStack() as stack:
        workers: Workers | None = None
        while True:
            ledger.say(f"{ledger.open_count} runs to do", routine=True)
            if ledger.open_runs(on_radios=False):
                workers = workers or _workers(stack, ledger, worker_count, scheduler)
                for job, outcome in workers.run(_simulated_jobs(ledger)):
                    ledger.enter(job, outcome)
            radios.run()
            if ledger.open_count or campaign.settings.precision is None:
                return
            if not (repeats := more_repeats(campaign, ledger.store.write_tables())):
                return
            ledger.extend(repeats)


def _workers(stack: ExitStack, ledger: Ledger, count: int, scheduler: str | None) -> Workers:
    if scheduler is not None:
        return stack.enter_context(closing(ClusterWorkers(scheduler, ledger.say)))
    return ThisProcess() if count == 1 else stack.enter_context(closing(LocalWorkers(count)))


def _simulated_jobs(ledger: Ledger) -> Iterator[Job]:
    for point, repeat in ledger.open_runs(on_radios=False):
        if ledger.time_left_s <= 0.0:
            return
        yield ledger.job(point, repeat)


def _summarise(
    results: CampaignResults, checks: Checks, status: Status, folder: Path, performed: int
) -> CampaignSummary:
    manifest = results.manifest
    failed = [f"{run}: {row['reason']}" for run, row in results.failures]
    finished = status is Status.COMPLETE
    missed = checks.misses(results) if finished else []
    if checks.any and status is Status.STOPPED:
        missed = ["the expectations were not checked, because runs are left to do"]
    return CampaignSummary(
        status=Status.FAILED if finished and (failed or missed) else status,
        name=manifest.name,
        folder=str(folder),
        backends=manifest.backends,
        baseline=manifest.baseline,
        planned_runs=results.planned_runs,
        complete_runs=len(results.complete_rows),
        new_runs=performed,
        failed_runs=failed,
        missed_expectations=missed,
        warnings=[*run_warnings(results), *(checks.warnings(results) if finished else [])],
        points=_points(results),
    )


def _points(results: CampaignResults) -> list[PointSummary]:
    figures = ("offered_bps", "delay_mean_s", "reverse_throughput_bps", "reverse_delay_mean_s")
    others = {figure: estimate_points(results, figure) for figure in figures}
    harm = {name: estimate_points(results, f"protection.{name}") for name in _PROTECTION_FIGURES}
    biased = {direction: biased_points(results, direction) for direction in Direction}
    return [
        PointSummary(
            values=dict(own.values),
            throughput_bps=own.interval,
            ratio_to_baseline=own.ratio,
            delay_biased=biased[Direction.FORWARD][k],
            reverse_delay_biased=biased[Direction.REVERSE][k],
            protection={name: mean for name, at in harm.items() if (mean := at[k].interval)},
            **{figure: estimates[k].interval for figure, estimates in others.items()},
        )
        for k, own in enumerate(
            estimate_points(results, "throughput_bps", results.manifest.baseline)
        )
    ]
