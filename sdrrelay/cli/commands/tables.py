"""`sdrrelay tables`: the modem's error tables, shown or measured anew."""

import json
import re
from pathlib import Path
from typing import Annotated

import typer

from sdrrelay.cli.common import JsonOption, console, print_json
from sdrrelay.errors import InputError
from sdrrelay.files import write_whole


def tables(
    packet_bytes: Annotated[
        int, typer.Option(metavar="BYTES", help="The packet size for which to show the SNRs.")
    ] = 1458,
    write: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Measure the error tables again by simulating the modem, and write them to this "
            "file. This takes some minutes.",
        ),
    ] = None,
    trials: Annotated[
        int,
        typer.Option(
            min=50, metavar="N", help="With --write: the number of trials for each error curve."
        ),
    ] = 400,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="With --write: the random seed.")
    ] = 1,
    as_json: JsonOption = False,
) -> None:
    """Show the SNR that each modulation and coding scheme (MCS) needs.

    The figures come from the modem's error tables, which were measured in simulation. The policies
    choose an MCS by these tables, and the `link` backend draws its packet errors from them.
    """
    if write is None:
        _show(packet_bytes, as_json)
        return
    _measure(write, trials, seed)
    if as_json:
        print_json({"backend": "sim", "written": str(write)})
    else:
        console().print(f"Wrote {write} (backend sim).")


def _show(packet_bytes: int, as_json: bool) -> None:
    from rich.table import Table

    from sdrrelay.phy.layout import burst_samples
    from sdrrelay.phy.mcs import LADDER
    from sdrrelay.phy.tables import required_snr_db

    rows = [
        {
            "mcs": scheme.index,
            "name": scheme.name,
            "bits_per_symbol": round(scheme.bits_per_symbol, 2),
            "snr_at_10_percent_db": round(required_snr_db(scheme.index, 0.1, packet_bytes), 1),
            "snr_at_1_percent_db": round(required_snr_db(scheme.index, 0.01, packet_bytes), 1),
            "burst_samples": burst_samples(scheme.index, packet_bytes, 1),
        }
        for scheme in LADDER
    ]
    if as_json:
        print_json({"backend": "sim", "packet_bytes": packet_bytes, "schemes": rows})
        return
    table = Table(
        title=f"Es/N0 in dB at which 10% and 1% of {packet_bytes}-byte packets are lost (backend "
        "sim)"
    )
    for heading in ("MCS", "Scheme", "bit/symbol", "10% lost", "1% lost", "Burst samples"):
        table.add_column(heading, justify="left" if heading == "Scheme" else "right")
    for row in rows:
        table.add_row(*map(str, row.values()))
    console().print(table)


def _measure(path: Path, trials: int, seed: int) -> None:
    import os

    from rich.progress import Progress

    from sdrrelay.bench.error_tables import STEPS, measure_tables

    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: give --write a file in a folder that is writable")
    with Progress(console=console(stderr=True), transient=True) as progress:
        task = progress.add_task("Measuring", total=STEPS)
        tables = measure_tables(trials, seed, lambda: progress.advance(task))
    text = json.dumps(tables, indent=1, allow_nan=False)
    # Each innermost list goes on one line, so that the file can be read as a table.
    text = re.sub(r"\[[^][{}]*\]", lambda row: json.dumps(json.loads(row[0])), text)
    write_whole(path, text + "\n")
