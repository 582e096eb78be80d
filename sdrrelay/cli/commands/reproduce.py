"""`sdrrelay reproduce`: the paper's four result figures."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from sdrrelay.cli.common import JsonOption, ModelSetOption, OutOption, console, print_json, say
from sdrrelay.errors import InputError

_PAPER_FIGURES = Path("configs/paper")


def reproduce(
    figures: Annotated[
        list[Path] | None,
        typer.Argument(
            help="YAML files that each describe one figure, or folders of such files.",
            show_default=str(_PAPER_FIGURES),
        ),
    ] = None,
    out: OutOption = None,
    settings: ModelSetOption = None,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace figures that already exist in the --out folder."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Recompute the paper's result figures, and save them as PDF, PNG and CSV.

    They come from the same ideal model as `sdrrelay evaluate`, so no radio is simulated.
    """
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn

    from sdrrelay.paper.reproduce import reproduce as make_figures

    if not figures and not _PAPER_FIGURES.is_dir():
        raise InputError(
            f"there is no {_PAPER_FIGURES} here; run this in the project's folder, "
            "or name the figure files"
        )
    folder = out or Path("runs") / f"paper-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    tasks: dict[str, TaskID] = {}
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    with Progress(*columns, console=console(stderr=True), transient=True) as bars:

        def advance(name: str, layouts: int) -> None:
            if name not in tasks:
                tasks[name] = bars.add_task(name, total=layouts)
            bars.advance(tasks[name])

        result = make_figures(
            figures or [_PAPER_FIGURES], folder, settings, overwrite=overwrite, progress=advance
        )
    if as_json:
        print_json(result)
        return
    for name in result["figures"]:
        say(f"{folder / name}.png, with .pdf, .csv and .json")
