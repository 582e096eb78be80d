"""Running a campaign, or what is left of it."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from sdrrelay.campaigns.checks import Checks
from sdrrelay.campaigns.cluster import ClusterWorkers
from sdrrelay.campaigns.curves import estimate_points
from sdrrelay.campaigns.deadline import seconds_until
from sdrrelay.campaigns.jobs import Job, ThisProcess, Workers
from sdrrelay.campaigns.ledger import Ledger, OnProgress
from sdrrelay.campaigns.local import LocalWorkers, core_count
from sdrrelay.campaigns.points import describe, load_campaign
from sdrrelay.campaigns.precision import first_repeats, more_repeats
from sdrrelay.campaigns.preview import preview
from sdrrelay.campaigns.radios import RadioSitting
from sdrrelay.campaigns.store import open_store
from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.errors import InputError
from sdrrelay.inputs.parsing.overrides import Overrides
from sdrrelay.results.campaign import COMPLETE, FORMAT_VERSION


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
) -> dict[str, Any]:
    """As `sdrrelay.campaign`, but without the report, and Ctrl-C gives status `interrupted`."""
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("give either a scheduler or a number of local workers, at least 1")
    limit_s = math.inf if until is None else seconds_until(until, datetime.now())
    campaign = load_campaign(Path(file), overrides)
    checks = Checks(campaign)
    folder = Path("runs", Path(file).stem) if out is None else Path(out)
    worker_count = workers or core_count()
    if dry_run:
        return preview(campaign, folder, worker_count)

    with open_store(folder.absolute(), campaign) as store:
        ledger = Ledger(campaign, checks, store, observer, limit_s)
        ledger.extend(first_repeats(campaign, store.earlier))
        try:
            _work(ledger, worker_count, scheduler)
            status = "stopped" if ledger.open_count else COMPLETE
        except KeyboardInterrupt:
            status = "interrupted"
        except Exception:
            with suppress(OSError):  # the disk may be what failed
                store.write_tables()
            raise
        results = store.write_tables()
    return _summarise(results, checks, status, folder, ledger.performed)


def _work(ledger: Ledger, worker_count: int, scheduler: str | None) -> None:
    campaign = ledger.campaign
    radios = RadioSitting(ledger)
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
    results: CampaignResults, checks: Checks, status: str, folder: Path, performed: int
) -> dict[str, Any]:
    manifest = results.manifest
    failed = [
        f"{describe({key: row[key] for key in manifest.swept_keys})}, repeat {row['repeat']}: "
        f"{row['reason']}"
        for row in results.rows
        if row["status"] != COMPLETE
    ]
    finished = status == COMPLETE
    missed = checks.misses(results) if finished else []
    if checks.any and status == "stopped":
        missed = ["the expectations were not checked, because runs are left to do"]
    points = [
        {
            "values": dict(estimate.values),
            "throughput_bps": estimate.interval and asdict(estimate.interval),
            "ratio_to_baseline": estimate.ratio and asdict(estimate.ratio),
        }
        for estimate in estimate_points(results, "throughput_bps", manifest.baseline)
    ]
    return {
        "format_version": FORMAT_VERSION,
        "status": "failed" if finished and (failed or missed) else status,
        "name": manifest.name,
        "folder": str(folder),
        "backends": list(manifest.backends),
        "baseline": manifest.baseline,
        "planned_runs": results.planned_runs,
        "complete_runs": len(results.rows) - len(failed),
        "new_runs": performed,
        "failed_runs": failed,
        "missed_expectations": missed,
        "warnings": checks.warnings(results) if finished else [],
        "points": points,
    }
