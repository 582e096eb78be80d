"""`sdrrelay route`: choose a route through measured links."""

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
        Path,
        typer.Argument(
            help="A CSV file or spreadsheet with the path loss, RSSI or SNR between nodes, as a "
            "row for each measurement or as a matrix."
        ),
    ],
    source: Annotated[
        str, typer.Option("--from", metavar="NODE", help="The source node, as the file names it.")
    ],
    destination: Annotated[
        str,
        typer.Option("--to", metavar="NODE", help="The destination node, as the file names it."),
    ],
    tx_power_dbm: Annotated[
        float | None,
        typer.Option(
            min=-200,
            max=100,
            metavar="DBM",
            help="The transmit power during the measurement, in dBm. It is needed to turn RSSI or "
            "SNR into path loss.",
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=COLUMN",
            help="Say what each column holds, by heading or number, if that is not recognised: "
            "sender=src,rssi_mw=4. It also takes sender=rows or "
            "sender=columns for a matrix, and sheet=NAME for a spreadsheet. Repeatable.",
        ),
    ] = None,
    write: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a scenario for the chosen route to this file."),
    ] = None,
    max_nodes: Annotated[
        int | None,
        typer.Option(
            min=2,
            metavar="N",
            help="The most nodes that the route may have, counting the source and the destination.",
        ),
    ] = None,
    base: Annotated[
        Path | None,
        typer.Option(
            metavar="SCENARIO",
            help="Take all settings other than the route, such as the policy and the power "
            "budget, from this scenario.",
        ),
    ] = None,
    overrides: SetOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Let --write replace an existing file.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Choose the best route through links that you have measured.

    It ranks the routes between two nodes by their estimated throughput. With --write, it saves the
    best route as a scenario for `sdrrelay run`.
    """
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
    rivals = figure_table("Nodes", "Estimated kbit/s", Column("Route"))
    rivals.caption = "The best routes, followed by the best ones that have fewer nodes"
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
        f"Estimated for policy {result['policy']}: power budget {result['power_budget_dbm']:g} "
        "dBm, "
        f"gain cap {result['max_tx_gain_db']:g} dB, added fading {result['fading']}"
    )
    console().print(hops, rivals)
    if result["file"] is None:
        say("Add --write FILE to save this route as a scenario.")
    else:
        command = f"sdrrelay run {shlex.quote(result['file'])}"
        say(f"Wrote {result['file']}. Run it with:", f"  {command}")
