"""`sdrrelay evaluate`: every policy's throughput in the ideal model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import sdrrelay
from sdrrelay.cli.common import JsonOption, SetOption, console, print_json

_MEANINGS = {
    "paper": "the paper's hop selection and power control",
    "optimal": "the best that one packet at a time can do",
    "buffered": "queues at the relays, local knowledge",
    "bound": "queues and global knowledge: a limit",
    "direct": "baseline 1: source to destination",
    "per-node": "baseline 2: hop by hop, no reuse",
    "direct-reuse": "baseline 3: one hop in each segment",
    "per-node-reuse": "baseline 4: hop by hop in each segment",
}


def _show(result: Mapping[str, Any]) -> None:
    from rich.table import Table

    figures = result["throughput"]
    paper = figures.get("paper")
    table = Table(box=None, pad_edge=False)
    table.add_column("policy", no_wrap=True)
    table.add_column("bit/s/Hz", justify="right", no_wrap=True)
    if paper:
        table.add_column("× paper", justify="right", no_wrap=True)
    table.add_column("")
    for name, value in figures.items():
        ratio = [f"{value / paper:.2f}"] if paper else []
        table.add_row(name, f"{value:#.4g}", *ratio, _MEANINGS[name])
    out, model = console(), result["model"]
    out.print(
        f"Ideal model, slow fading: {len(model['positions'])} nodes, "
        f"path-loss exponent {model['path_loss_exponent']:g}, budget {model['budget_db']:g} dB\n"
    )
    out.print(table)
    if paper is not None:
        out.print(f"\npaper, by its own section minimum:  {result['paper_section_min']:#.4g}")
        out.print(f"paper, with a new fade every frame: {result['paper_fast_fading']:#.4g}")


def evaluate(
    model: Annotated[Path, typer.Argument(help="Model file (YAML).", show_default=False)],
    policies: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help=f"Only these, out of {', '.join(_MEANINGS)}."),
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute every policy's throughput in the paper's ideal model."""
    progress = console(stderr=True)
    with progress.status("Computing"):
        result = sdrrelay.evaluate(model, ",".join(policies) if policies else None, settings)
    for warning in result["warnings"]:
        progress.print(f"warning: {warning}", soft_wrap=True)
    if as_json:
        print_json(result)
    else:
        _show(result)
