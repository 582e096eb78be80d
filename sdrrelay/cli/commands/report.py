"""`sdrrelay report`: rebuild a report, and export its figures."""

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
            metavar="COLUMN",
            help="Also plot this column of a campaign's results.csv, such as "
            "protection.miss_share. Repeatable.",
        ),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="KEY",
            help="The swept key to put on the x axis of a campaign's plots. By default, the "
            "numeric key with the most values.",
        ),
    ] = None,
    export: Annotated[
        bool,
        typer.Option(
            "--export",
            help="Also write each figure to DIR/figures/ as PDF, PNG, CSV and caption text. Each "
            "of the next four options implies this one.",
        ),
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Export only this figure, such as `power`. In the report, a figure's name ends "
            "its caption. Repeatable.",
        ),
    ] = None,
    size: Annotated[
        str | None,
        typer.Option(
            "--size",
            metavar="SIZE",
            help="Export at this size: `column` (3.5 in wide), `page` (7.16 in wide), a width "
            "such as 88mm, or a width and height such as 3.5x2.4in.",
        ),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OLD=NEW",
            help="Replace a name or label in the exported figures, as in buffered=Proposed. For a "
            "single figure, x and y stand for its axis labels. Repeatable.",
        ),
    ] = None,
    paper: Annotated[
        bool,
        typer.Option(
            "--paper",
            help="Export for a publication: without the title and the note of the backend, and "
            "one column wide unless you give --size.",
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Rebuild report.html from stored results, or export its figures.

    `run` and `campaign` write their report themselves. Use this command for a survey, a plan or
    unfinished work, to add plots to a campaign's report, or to get the figures as files.
    """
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
