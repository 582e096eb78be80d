"""`sdrrelay evaluate`: every policy's throughput in the ideal model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import sdrrelay
from sdrrelay.cli.common import JsonOption, ModelSetOption, console, print_json

_MEANINGS = {
    "paper": "the paper's hop selection and power control",
    "optimal": "the best policy that moves one packet at a time",
    "buffered": "relays queue packets; each node knows its own links",
    "bound": "upper bound: queues, and every link is known",
    "direct": "baseline 1: source straight to destination",
    "per-node": "baseline 2: hop by hop, no spatial reuse",
    "direct-reuse": "baseline 3: one hop per stretch of free nodes",
    "per-node-reuse": "baseline 4: hop by hop, with spatial reuse",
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
        out.print(
            "\npaper, by the paper's own objective (an upper bound): "
            f"{result['paper_section_min']:#.4g}"
        )
        out.print(
            "paper, if the fading is new in every frame:           "
            f"{result['paper_fast_fading']:#.4g}"
        )


def evaluate(
    model: Annotated[
        Path,
        typer.Argument(
            help="The model: a YAML file such as configs/model.yaml. It is not a scenario.",
            show_default=False,
        ),
    ],
    policies: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help=f"Compute only these policies. By default all of {', '.join(_MEANINGS)}.",
        ),
    ] = None,
    settings: ModelSetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute each policy's throughput in the paper's ideal model.

    That model has Shannon rates, Rayleigh fading and no protocol overhead, and no radio is
    simulated. Throughput is in bit/s/Hz. The paper is the one that this project implements; the
    README cites it.
    """
    progress = console(stderr=True)
    with progress.status("Computing"):
        result = sdrrelay.evaluate(model, ",".join(policies) if policies else None, settings)
    for warning in result["warnings"]:
        progress.print(f"warning: {warning}", soft_wrap=True)
    if as_json:
        print_json(result)
    else:
        _show(result)
