"""`sdrrelay doctor`: what is wrong with a bench, and how to mend it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.common import JsonOption, SetOption, console, print_json
from sdrrelay.errors import InputError, RunError

if TYPE_CHECKING:
    from sdrrelay.bench.checks import Check

_MARKS = {"ok": ("ok", "green"), "warning": ("warn", "yellow"), "failed": ("FAIL", "bold red")}


def doctor(
    scenario: Annotated[
        Path | None, typer.Argument(help="Check its radios and links too, which transmits.")
    ] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check the libraries, each radio, the USB load and every neighbour link."""
    from sdrrelay.bench.doctor import examine
    from sdrrelay.scenario.files import load_scenario

    if overrides and scenario is None:
        raise InputError("--set changes a scenario; name one")
    screen = console(stderr=as_json)

    def show(check: "Check") -> None:
        mark, style = _MARKS[check.status]
        screen.print(f"{mark:<5}", style=style, end="")
        screen.print(f"{check.subject}: {check.finding}", soft_wrap=True)
        if check.remedy:
            screen.print(f"       {check.remedy}", soft_wrap=True)

    result = examine(load_scenario(scenario, overrides or ()) if scenario else None, show)
    if scenario is None:
        screen.print("Name a scenario to check its radios and links too.")
    elif result["medium"]:
        screen.print(f"Checked on backend {result['backend']} ({result['medium']}).")
    if as_json:
        print_json(result)
    if failed := [check["subject"] for check in result["checks"] if check["status"] == "failed"]:
        raise RunError(f"checks failed: {', '.join(failed)}")
