"""`sdrrelay campaign`."""

from pathlib import Path
from typing import Annotated

import typer

from sdrrelay.cli.common import JsonOption, SetOption, print_json
from sdrrelay.cli.reporting import reported


def campaign(
    file: Annotated[Path, typer.Argument(help="Campaign file (YAML).", show_default=False)],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The campaign's folder; runs/FILE without .yaml by default."
        ),
    ] = None,
    overrides: SetOption = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Simulated runs at a time; by default one per core."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Send simulated runs to this Dask scheduler."),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="End cleanly at 06:30, '2030-01-31 06:30' or after 8h."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the file, count the runs and time them.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a sweep over scenario keys. The same command resumes it."""
    from sdrrelay import api
    from sdrrelay.campaigns.preview import Preview
    from sdrrelay.cli import campaign_view
    from sdrrelay.results.summary import Status

    with campaign_view.progress_display() as observer:
        result = api.campaign_job(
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
