"""`sdrrelay campaign`: many runs of one scenario, with some keys swept."""

from pathlib import Path
from typing import Annotated

import typer

from sdrrelay.cli.common import JsonOption, print_json
from sdrrelay.cli.reporting import reported


def campaign(
    file: Annotated[
        Path,
        typer.Argument(
            help="The campaign: a YAML file that names a scenario and the values to sweep.",
            show_default=False,
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for the results. By default runs/NAME, for a file called NAME.yaml.",
        ),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Override a key of the scenario or of the campaign, as in `--set duration_s=10` "
            "or `--set repeats=10`. Repeatable.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="How many simulated runs to do at once. By default, one per CPU core.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Do the simulated runs on a Dask cluster, whose scheduler is at tcp://HOST:PORT.",
        ),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Start no run after this local time, such as 06:30 or '2030-01-31 06:30', or "
            "after a span such as 8h.",
        ),
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run",
            help="Only check the file, count the runs and estimate how long they will take.",
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario many times, sweeping some of its keys, and plot the results.

    Each combination of swept values is a point, and each point is repeated with several seeds. The
    folder gets results.csv, with a row for each run, and report.html. If the campaign is
    interrupted, the same command resumes it.
    """
    from sdrrelay.campaigns.driver import run_campaign
    from sdrrelay.campaigns.preview import Preview
    from sdrrelay.cli import campaign_view
    from sdrrelay.results.summary import Status

    with campaign_view.progress_display() as observer:
        result = run_campaign(
            file,
            out,
            overrides=overrides,
            workers=workers,
            scheduler=scheduler,
            until=until,
            dry_run=dry_run,
            observer=observer,
        )
    if isinstance(result, Preview):
        if as_json:
            print_json(result.content())
        else:
            campaign_view.show_preview(result)
        return
    with reported(Path(result.folder)) as has_report:
        if as_json:
            print_json(result.content())
        else:
            campaign_view.show_result(result, has_report=has_report)
        campaign_view.show_problems(result)
        if result.status is Status.INTERRUPTED:
            raise typer.Exit(130)
        if result.failed_runs or result.missed_expectations:
            raise typer.Exit(1)
