"""`sdrrelay linktest`: debug one link."""

from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.common import (
    JsonOption,
    OutOption,
    ScenarioArgument,
    SetOption,
    console,
    print_json,
    say,
)
from sdrrelay.errors import RunError

if TYPE_CHECKING:
    from sdrrelay.results.linktest import LinktestFile


def linktest(
    scenario: ScenarioArgument,
    sender: Annotated[
        str, typer.Argument(metavar="A", help="The sending node: its name, or its index from 0.")
    ],
    receiver: Annotated[
        str, typer.Argument(metavar="B", help="The receiving node: its name, or its index from 0.")
    ],
    gains_db: Annotated[
        list[float] | None,
        typer.Option(
            "--gain-db",
            metavar="DB",
            help="A transmit gain to try, in dB. By default, gains around the SNR that each MCS "
            "needs. Repeatable.",
        ),
    ] = None,
    schemes: Annotated[
        list[int] | None,
        typer.Option(
            "--mcs",
            metavar="N",
            help="An MCS to try, by its number in `sdrrelay tables`. By default five, from BPSK "
            "to 256QAM. Repeatable.",
        ),
    ] = None,
    packets: Annotated[
        int, typer.Option(metavar="N", help="How many packets to send at each gain and MCS.")
    ] = 12,
    overrides: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test one link at several transmit gains and modulations. This transmits.

    For each gain and each modulation and coding scheme (MCS), it shows SNR, clipping and lost
    packets. It also plots the spectrum and the constellation. The exit status is 1 if no packet
    gets through.
    """
    from sdrrelay.bench.linktest import LinkSweep, linktest_scenario
    from sdrrelay.results.folders import default_folder
    from sdrrelay.scenario.files import load_scenario

    settings = load_scenario(scenario, overrides or ())
    folder = out or default_folder(f"{settings.name}-linktest")
    sweep = LinkSweep(gains_db or (), schemes or (), packets)
    with console(stderr=True).status("finding the link") as status:
        result = linktest_scenario(settings, (sender, receiver), folder, sweep, status.update)
    if as_json:
        print_json(result.content())
    else:
        _show(result)
    plots = folder / "linktest.png"
    say(f"Spectrum and constellation are in {plots}", stderr=as_json)
    if not result.delivered_packets:
        raise RunError(f"no packet got from {result.tx.name} to {result.rx.name}")


def _show(result: "LinktestFile") -> None:
    from sdrrelay.cli.columns import figure_table
    from sdrrelay.phy.mcs import LADDER

    def figure(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    cells = {
        (point.tx_gain_db, point.mcs): f"{point.lost} ({figure(point.predicted_lost, '.0f')})"
        for point in result.errors
    }
    schemes = sorted({mcs for _, mcs in cells})
    table = figure_table(collapse_padding=True)
    names = (f"MCS {mcs}\n" + LADDER[mcs].name.replace(" ", "\n") for mcs in schemes)
    for heading in ("Gain\ndB", "SNR\ndB", "Level\ndBFS", "Clipped", *names):
        table.add_column(heading, justify="right", overflow="fold")
    for probe in result.gains:
        table.add_row(
            f"{probe.tx_gain_db:.2f}",
            figure(probe.snr_db, ".1f"),
            figure(probe.signal_dbfs, ".1f"),
            figure(probe.clipped_fraction, ".1%"),
            *(cells.get((probe.tx_gain_db, mcs), "") for mcs in schemes),
        )
    offset_hz = result.offset_hz
    offset = "" if offset_hz is None else f", carrier offset {offset_hz / 1e3:+.1f} kHz"
    screen = console()
    screen.print(
        f"{result.tx.name} to {result.rx.name} on backend {result.backend} "
        f"({result.medium})\nReceive gain {result.rx_gain_db:g} dB{offset}\n"
        f"Packets lost of {result.errors[0].packets}, with the prediction in brackets:",
        table,
    )
    for finding in result.findings:
        screen.print(finding)
