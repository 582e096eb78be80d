"""`run`, `survey`, `plan` and `audit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.common import JsonOption, OutOption, ScenarioArgument, SetOption, print_json, say
from sdrrelay.cli.reporting import reported
from sdrrelay.errors import RunError
from sdrrelay.output.streams import one_line

if TYPE_CHECKING:
    from sdrrelay.api import EndedJob
    from sdrrelay.results.summary import Summary

SurveyOption = Annotated[
    Path | None,
    typer.Option("--survey", metavar="DIR", help="Reuse the survey in this earlier folder."),
]
PlanOption = Annotated[
    Path | None,
    typer.Option("--plan", metavar="DIR", help="Reuse the survey and plan in this earlier folder."),
]
CompareOption = Annotated[
    bool,
    typer.Option("--compare", help="Also compare the policies by throughput and delay."),
]

_MOST_BREACHES_SHOWN = 20


def run(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    out: OutOption = None,
    survey: SurveyOption = None,
    plan: PlanOption = None,
    as_json: JsonOption = False,
) -> None:
    """Survey, plan and relay, then store and summarise the results."""
    from sdrrelay import api
    from sdrrelay.cli import progress

    job = api.run_job(scenario, out, overrides or (), progress.watch, survey=survey, plan=plan)
    conclude_run(job, as_json)


def conclude_run(job: "EndedJob[Summary]", as_json: bool) -> None:
    """Write the report, show the summary, and give the exit status that the run has earned."""
    from sdrrelay.cli import summaries
    from sdrrelay.results.summary import Status

    with reported(job.folder):
        if as_json:
            print_json(job.file.content())
            say(f"Results are in {job.folder}", stderr=True)
        else:
            summaries.show_run(job.scenario, job.file, job.folder)
        if job.file.was_stopped:
            raise typer.Exit(130)
        if job.file.status is Status.FAILED:
            raise RunError(one_line(job.file.reason or ""))
        if misses := job.missed_expectations():
            raise RunError("\n  ".join(["the run missed its expectations:", *misses]))


def survey(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure noise floors, links and primary-user activity."""
    from sdrrelay import api
    from sdrrelay.cli import progress, summaries

    job = api.survey_job(scenario, out, overrides or (), progress.watch)
    if as_json:
        print_json(job.file.content())
    else:
        summaries.show_survey(job.file, job.folder)


def plan(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    out: OutOption = None,
    survey: SurveyOption = None,
    compare: CompareOption = False,
    as_json: JsonOption = False,
) -> None:
    """Show what each segment and node will do, and predict the throughput."""
    from sdrrelay import api
    from sdrrelay.cli import progress, summaries

    work = api.compare_job if compare else api.plan_job
    job = work(scenario, out, overrides or (), progress.watch, survey=survey)
    if as_json:
        print_json(job.file.content())
    else:
        summaries.show_plan(job.scenario, job.file, job.folder)


def audit(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    as_json: JsonOption = False,
) -> None:
    """Check a run's logs against the schedule rules, the gain cap and the power budget."""
    from sdrrelay.experiment.audit import audit_folder
    from sdrrelay.results.summary import Summary

    breaches = audit_folder(folder)
    if as_json:
        print_json({"passed": not breaches, "breaches": breaches})
    elif breaches:
        say(*breaches[:_MOST_BREACHES_SHOWN])
    else:
        has_ended = Summary.read(folder / Summary.NAME).has_ended
        extent = "" if has_ended else ", as far as its logs go: the run did not end"
        say(f"{folder} keeps every rule{extent}.")
    if breaches:
        raise RunError(f"the audit found {len(breaches)} breach{'es' * (len(breaches) > 1)}")
