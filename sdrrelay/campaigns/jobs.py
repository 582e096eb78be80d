"""One run of a campaign, wherever it is carried out."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from sdrrelay.clock import utc_now
from sdrrelay.errors import InputError, RunError
from sdrrelay.experiment.run import run_scenario
from sdrrelay.files import explain
from sdrrelay.results.campaign import RunOutcome
from sdrrelay.results.summary import Status
from sdrrelay.scenario.schema import Scenario


@dataclass(frozen=True)
class Job:
    label: str
    place: str  # the run's final folder, relative to the campaign's
    scenario: Scenario
    scratch: Path  # the folder in which it is written until it has ended
    survey: Path | None = None


class Workers(Protocol):
    """Something that carries out jobs."""

    def run(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, RunOutcome]]:
        """Yield jobs as they end, taking each from `jobs` only when there is room for it."""
        ...


class ThisProcess:
    """Runs one job at a time in this process, where a debugger can reach it."""

    def run(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, RunOutcome]]:
        for job in jobs:
            yield job, perform(job)


def perform(job: Job) -> RunOutcome:
    """Run a job. Any error, even one in a user's policy, is returned as a failed outcome."""
    start_utc, start_s = utc_now(), time.monotonic()
    try:
        summary = run_scenario(job.scenario, job.scratch, survey=job.survey)
        status, reason = summary.status, summary.reason or ""
        if summary.was_stopped:  # even after the relay phase, as its row would lack figures
            status = Status.INTERRUPTED
        elif summary.radios_lost:
            status, reason = Status.RADIO_LOST, reason or "a radio stopped answering during the run"
    except (InputError, RunError) as error:
        status, reason = Status.FAILED, str(error)
    except OSError as error:
        status, reason = Status.FAILED, explain(error)
    except (Exception, SystemExit) as error:
        status, reason = Status.FAILED, f"{type(error).__name__}: {error}"
    return RunOutcome(
        status=status,
        reason="" if status is Status.COMPLETE else reason,
        wall_start_utc=start_utc,
        wall_total_s=round(time.monotonic() - start_s, 3),
    )
