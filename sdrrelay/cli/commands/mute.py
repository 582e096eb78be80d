"""`sdrrelay mute`: silence a bench, whatever state it was left in."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.common import JsonOption, SetOption, print_json
from sdrrelay.errors import InputError, RunError

if TYPE_CHECKING:
    from sdrrelay.scenario.schema import Scenario


def mute(
    scenario: Annotated[
        Path | None, typer.Argument(help="Mute the radios that this scenario names.")
    ] = None,
    uris: Annotated[
        list[str] | None,
        typer.Option("--uri", metavar="URI", help="Mute the Pluto at this libiio URI. Repeatable."),
    ] = None,
    serials: Annotated[
        list[str] | None,
        typer.Option(
            "--serial", metavar="SERIAL", help="Mute the Pluto with this serial number. Repeatable."
        ),
    ] = None,
    everything: Annotated[
        bool,
        typer.Option(
            "--all",
            help="Mute every Pluto that `sdrrelay radios` lists, even those of other people on "
            "your network.",
        ),
    ] = False,
    overrides: SetOption = None,
    json: JsonOption = False,
) -> None:
    """Stop Plutos from transmitting, whatever state they were left in.

    It sets the lowest transmit gain, turns the tone generators off and powers down the transmit LO.
    The exit status is 1 if a radio could not be muted.
    """
    from sdrrelay.radio.pluto.address import PlutoAddress
    from sdrrelay.radio.pluto.muting import mute_radios, mute_the_rest

    loaded = _load(scenario, overrides or []) if scenario else None
    addresses = [PlutoAddress(uri, uri=uri) for uri in uris or ()]
    addresses += [PlutoAddress(serial, serial=serial) for serial in serials or ()]
    if not (loaded or addresses or everything):
        raise InputError("say which radios to mute: give a scenario, --uri, --serial or --all")
    if loaded:
        from sdrrelay.testbed.plutos import mute_bench

        reports = mute_bench(loaded, addresses)
    else:
        reports = mute_radios(addresses)
    scan_fault = None
    if everything:
        try:
            reports += mute_the_rest(reports)
        except RunError as error:
            scan_fault = str(error)
    if not reports:
        raise RunError(scan_fault or "no Pluto was found, so none was muted: name them with --uri")
    if json:
        print_json({"format_version": 1, "radios": [asdict(report) for report in reports]})
    else:
        for report in reports:
            note = "; a run holds it and will transmit again" if report.held_by_a_run else ""
            print(f"{report.name}: {'muted' if report.muted else 'NOT muted'}{note}")
    failures = [f"{report.name}: {report.reason}" for report in reports if not report.muted]
    if scan_fault:
        failures.append(f"any radio that was not named: {scan_fault}")
    if failures:
        raise RunError("\n".join(["unplug what could not be muted:", *failures]))


def _load(path: Path, overrides: list[str]) -> "Scenario":
    from sdrrelay.scenario.files import load_scenario

    # A scenario that is tuned outside its permitted band is refused, but muting must still work.
    return load_scenario(path, [*overrides, "radio.permitted_band_hz=null"])
