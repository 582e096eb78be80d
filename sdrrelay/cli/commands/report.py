"""`sdrrelay report`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

import sdrrelay
from sdrrelay.cli.common import JsonOption, print_json, say
from sdrrelay.errors import InputError


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run, survey, plan or campaign.")
    ],
    plot: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIGURE",
            help="Also plot this column of a campaign's results.csv, such as "
            "protection.miss_share. Repeatable.",
        ),
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="KEY", help="The swept key for a campaign's x axis.")
    ] = None,
    export: Annotated[
        bool,
        typer.Option("--export", help="Also write each figure as PDF, PNG, CSV and caption text."),
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Export just this figure, such as power. Repeatable."),
    ] = None,
    size: Annotated[
        str | None,
        typer.Option(
            "--size",
            metavar="SIZE",
            help="Export at this size: column, page, a width such as 88mm, or 3.5x2.4in.",
        ),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OLD=NEW",
            help="Export with your own text for x, y, or any name or label. Repeatable.",
        ),
    ] = None,
    paper: Annotated[
        bool,
        typer.Option(
            "--paper", help="Export without title and corner stamp, by default a column wide."
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Rebuild a folder's report.html, also for a job that did not finish."""
    from sdrrelay.reports.export import FIGURES_FOLDER

    export = export or paper or size is not None or bool(only or label)
    path = sdrrelay.report(
        folder,
        export=export,
        plot=plot or (),
        against=against,
        only=only or (),
        size=size,
        labels=_labels(label or ()),
        paper=paper,
    )
    figures = folder / FIGURES_FOLDER
    exported = str(figures) if export and figures.is_dir() else None
    if as_json:
        print_json({"report": str(path), "figures": exported})
        return
    say(f"Report: {path}")
    if export:
        say(f"Figures: {exported or 'none, as there is nothing to draw yet'}")


def _labels(pairs: Sequence[str]) -> dict[str, str]:
    labels = {}
    for pair in pairs:
        old, equals, new = pair.partition("=")
        if not equals:
            raise InputError(f"--label {pair!r} has no =; write OLD=NEW, as in buffered=Proposed")
        labels[old.strip()] = new.strip()
    return labels
