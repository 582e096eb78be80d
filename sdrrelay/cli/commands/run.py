"""`run`, `survey`, `plan` and `audit`."""

from pathlib import Path
from typing import Annotated

import typer

from sdrrelay.cli.common import (
    JsonOption,
    OutOption,
    ScenarioArgument,
    SetOption,
    console,
    print_json,
)
from sdrrelay.errors import RunError

SurveyOption = Annotated[
    Path | None,
    typer.Option("--survey", metavar="DIR", help="Reuse the survey in this earlier folder."),
]
PlanOption = Annotated[
    Path | None,
    typer.Option("--plan", metavar="DIR", help="Reuse the survey and plan in this earlier folder."),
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
    from sdrrelay.cli.progress import watch
    from sdrrelay.cli.summaries import show_run
    from sdrrelay.experiment.run import run_scenario
    from sdrrelay.reports import write_report
    from sdrrelay.results.folders import default_folder
    from sdrrelay.scenario.expectations import check_expectations
    from sdrrelay.scenario.files import load_scenario

    settings = load_scenario(scenario, overrides or (), check_files=True)
    folder = out or default_folder(settings.name)
    with watch(settings) as observer:
        summary = run_scenario(settings, folder, survey=survey, plan=plan, observer=observer)
    write_report(folder)
    if as_json:
        print_json(summary)
        console(stderr=True).print(f"Results are in {folder}", soft_wrap=True)
    else:
        show_run(settings, summary, folder)
    if summary["status"] == "interrupted":
        raise typer.Exit(130)
    if summary["status"] == "failed":
        raise RunError(summary["reason"])
    if misses := check_expectations(settings.expect, summary):
        raise RunError("\n  ".join(["the run missed its expectations:", *misses]))


def survey(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure noise floors, links and primary-user activity."""
    from sdrrelay.cli.progress import watch
    from sdrrelay.cli.summaries import show_survey
    from sdrrelay.experiment.survey import survey_scenario
    from sdrrelay.results.folders import default_folder
    from sdrrelay.scenario.files import load_scenario

    settings = load_scenario(scenario, overrides or ())
    folder = out or default_folder(f"{settings.name}-survey")
    with watch(settings) as observer:
        content = survey_scenario(settings, folder, observer)
    if as_json:
        print_json(content)
    else:
        show_survey(content, folder)


def plan(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    out: OutOption = None,
    survey: SurveyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what each segment and node will do, and predict the throughput."""
    from sdrrelay.cli.progress import watch
    from sdrrelay.cli.summaries import show_plan
    from sdrrelay.experiment.planning import plan_scenario
    from sdrrelay.results.folders import default_folder
    from sdrrelay.scenario.files import load_scenario

    settings = load_scenario(scenario, overrides or ())
    folder = out or default_folder(f"{settings.name}-plan")
    with watch(settings) as observer:
        content = plan_scenario(settings, folder, survey=survey, observer=observer)
    if as_json:
        print_json(content)
    else:
        show_plan(settings, content, folder)


def audit(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    as_json: JsonOption = False,
) -> None:
    """Check a run's logs against the schedule rules, the gain cap and the power budget."""
    from sdrrelay.experiment.audit import audit_folder

    breaches = audit_folder(folder)
    if as_json:
        print_json({"passed": not breaches, "breaches": breaches})
    elif breaches:
        print(*breaches[:_MOST_BREACHES_SHOWN], sep="\n")
    else:
        print(f"{folder} keeps every rule.")
    if breaches:
        raise RunError(f"the audit found {len(breaches)} breaches")
