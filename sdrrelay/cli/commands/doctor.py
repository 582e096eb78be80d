"""`sdrrelay doctor`: what is wrong with a bench, and how to mend it."""

from pathlib import Path
from typing import Annotated

import typer

from sdrrelay.cli.common import JsonOption, SetOption, console, print_json
from sdrrelay.errors import InputError, RunError


def doctor(
    scenario: Annotated[
        Path | None,
        typer.Argument(
            help="A scenario whose radios and links to check. Without one, only the installed "
            "libraries are checked."
        ),
    ] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
    bundle: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also save a zip file for diagnosis, with software versions and each radio's "
            "settings, latencies, noise floor and IQ captures.",
        ),
    ] = None,
) -> None:
    """Find faults in the installation and the radios. With a scenario, this transmits.

    It checks the libraries, each radio, the load on each USB bus and every link between
    neighbouring nodes, and says how to fix what fails. The exit status is 1 if a check fails.
    """
    from sdrrelay.bench.bundle.digest import tally
    from sdrrelay.bench.bundle.job import examine_and_bundle
    from sdrrelay.bench.checks import Check, Verdict
    from sdrrelay.bench.doctor import examine
    from sdrrelay.results.bundle import Bundle
    from sdrrelay.scenario.files import load_scenario

    if overrides and scenario is None:
        raise InputError(
            "--set changes a scenario; name one, as in `sdrrelay doctor FILE --set ...`"
        )
    if bundle and scenario is None:
        raise InputError(
            "--bundle describes the radios of a scenario; name one, as in `sdrrelay doctor FILE "
            "--bundle ...`"
        )
    screen = console(stderr=as_json)
    marks = {Verdict.OK: ("ok", "green"), Verdict.WARNING: ("warn", "yellow")}

    def show(check: Check) -> None:
        mark, style = marks.get(check.status, ("FAIL", "bold red"))
        screen.print(f"{mark:<5}", style=style, end="")
        screen.print(f"{check.subject}: {check.finding}", soft_wrap=True)
        if check.remedy:
            screen.print(f"       {check.remedy}", soft_wrap=True)

    def show_saved(saved: Bundle) -> None:
        for line in (
            f"Saved {bundle}. It reveals serial numbers, host names and paths, and holds no keys.",
            f"{saved.statement} {tally(saved)}",
        ):
            screen.print(line, soft_wrap=True)

    loaded = load_scenario(scenario, overrides or ()) if scenario else None
    if loaded and bundle:
        result = examine_and_bundle(loaded, bundle, show, show_saved)
    else:
        result = examine(loaded, show)
    if scenario is None:
        screen.print("Name a scenario to check its radios and links too.")
    elif result.medium:
        screen.print(f"Checked on backend {result.backend} ({result.medium}).")
    if as_json:
        print_json(result.content())
    if failed := [check.subject for check in result.checks if check.status is Verdict.FAILED]:
        raise RunError(f"checks failed: {', '.join(failed)}")
