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
    typer.Option(
        "--survey",
        metavar="DIR",
        help="Skip the survey, and use the one in this folder of an earlier survey, plan or run.",
    ),
]
PlanOption = Annotated[
    Path | None,
    typer.Option(
        "--plan",
        metavar="DIR",
        help="Skip the survey, and follow the plan in this folder of an earlier plan or run. The "
        "settings that the plan depends on must not have changed.",
    ),
]
CompareOption = Annotated[
    bool,
    typer.Option(
        "--compare",
        help="Also predict throughput and delay for the policies `paper`, `buffered` and "
        "`overhear`, and rank them against the scenario's policy.",
    ),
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
    """Run one experiment, and write its summary, logs and report.

    A run has four phases. The survey measures the links and the primary users' activity. The plan
    works out from that how each node should choose its next hop, power and modulation. In the relay
    phase, data moves along the chain for the scenario's duration_s. The prediction then estimates
    the throughput from the survey alone, for comparison.

    The scenario's radio.backend chooses the radios: `sim` simulates IQ samples, `link` is a faster
    simulation that draws packet errors from tables, and `pluto` transmits on Plutos.
    """
    from sdrrelay import api
    from sdrrelay.cli import progress

    job = api.run_job(scenario, out, overrides or (), progress.watch, survey=survey, plan=plan)
    conclude_run(job, as_json)


def conclude_run(job: "EndedJob[Summary]", as_json: bool) -> None:
    """Write the report, show the summary, and exit with the status that fits the result."""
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
    """Measure the links, the noise floors and the primary users' activity.

    This is the first phase of `run`, on its own. On Plutos it transmits short probe signals. `plan`
    and `run` can reuse the result with --survey.
    """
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
    """Show how the nodes would relay, and predict the throughput, without relaying.

    It takes a survey, unless you give --survey. It then shows each node's choice of next hop,
    modulation and transmit gain, and the power and rate of each segment. A segment is a stretch of
    consecutive nodes that no primary user silences. `run` can reuse the result with --plan.
    """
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
    """Check from a run's logs that it kept to the rules.

    For example, no node may transmit while it senses a primary user, no transmit gain may exceed
    radio.max_tx_gain_db, and the mean power must stay within policy.power_budget_dbm. The exit
    status is 1 if a rule was broken.
    """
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
