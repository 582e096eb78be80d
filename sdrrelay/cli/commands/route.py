"""`sdrrelay route`."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import sdrrelay
from sdrrelay.cli.common import JsonOption, SetOption, console, print_json, say

_BEST_SHOWN = 4


def route(
    links: Annotated[
        Path, typer.Argument(help="Measured links: a table or a matrix, as text or a workbook.")
    ],
    source: Annotated[str, typer.Option("--from", metavar="NODE", help="The source.")],
    destination: Annotated[str, typer.Option("--to", metavar="NODE", help="The destination.")],
    tx_power_dbm: Annotated[
        float | None,
        typer.Option(
            min=-200, max=100, help="The power sent during the measurement; for RSSI and SNR."
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=COLUMN",
            help="Say which column is what, as in sender=srcmac,receiver=mac,rssi_mw=4. Also "
            "takes sender=rows or sender=columns for a matrix, and sheet=NAME. Repeatable.",
        ),
    ] = None,
    write: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to put the route's scenario.")
    ] = None,
    max_nodes: Annotated[
        int | None, typer.Option(min=2, help="The most nodes to use, both ends included.")
    ] = None,
    base: Annotated[
        Path | None,
        typer.Option(metavar="SCENARIO", help="Take all settings but the route from this file."),
    ] = None,
    overrides: SetOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace FILE if it exists.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Propose a route through measured links, and write a scenario that runs it."""
    with console(stderr=True).status("Comparing routes"):
        result = sdrrelay.route(
            links,
            source,
            destination,
            tx_power_dbm=tx_power_dbm,
            columns=columns,
            max_nodes=max_nodes,
            base=base,
            overrides=overrides or (),
            write=write,
            overwrite=overwrite,
        )
    if as_json:
        print_json(result)
    else:
        _show(result)


def _show(result: Mapping[str, Any]) -> None:
    from rich.table import Column

    from sdrrelay.cli.columns import figure_table

    hops = figure_table(
        *(Column(end, overflow="fold") for end in ("From", "To")), "Loss dB", "SNR dB at the budget"
    )
    for hop in result["hops"]:
        levels = (hop["path_loss_db"], hop["snr_db"])
        hops.add_row(
            hop["sender"], hop["receiver"], *("-" if x is None else f"{x:.1f}" for x in levels)
        )
    rivals = figure_table("Nodes", "Model kbit/s", Column("Route"))
    rivals.caption = "The best routes, and the best with fewer nodes"
    fewest = len(result["route"])
    for place, rival in enumerate(result["candidates"]):
        count = len(rival["route"])
        if place < _BEST_SHOWN or count < fewest:
            rate = f"{rival['model_throughput_bps'] / 1e3:,.1f}"
            rivals.add_row(str(count), rate, " > ".join(rival["route"]))
            fewest = min(fewest, count)

    say(result["table"]["summary"])
    say(f"Route: {' > '.join(result['route'])}", style="bold")
    say(
        f"Planner's model of policy {result['policy']}: budget {result['power_budget_dbm']:g} dBm, "
        f"gain cap {result['max_tx_gain_db']:g} dB, added fading {result['fading']}"
    )
    console().print(hops, rivals)
    if result["file"] is None:
        say("Add --write FILE for a scenario that runs it.")
    else:
        command = f"sdrrelay run {shlex.quote(result['file'])}"
        say(f"Wrote {result['file']}. Run it with:", f"  {command}")
