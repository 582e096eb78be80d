"""`sdrrelay report`."""

from pathlib import Path
from typing import Annotated

import typer

import sdrrelay
from sdrrelay.cli.common import JsonOption, print_json


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run, survey, plan or campaign.")
    ],
    export: Annotated[
        bool, typer.Option("--export", help="Also write each figure as PDF, PNG and CSV.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Rebuild a folder's report.html, also for a job that did not finish."""
    from sdrrelay.reports.page import FIGURES_FOLDER

    path = sdrrelay.report(folder, export=export)
    figures = folder / FIGURES_FOLDER
    exported = str(figures) if export and figures.is_dir() else None
    if as_json:
        print_json({"report": str(path), "figures": exported})
        return
    print(f"Report: {path}")
    if export:
        print(f"Figures: {exported or 'none, as there is nothing to draw yet'}")
