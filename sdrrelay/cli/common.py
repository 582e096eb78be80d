"""Options and output that the commands share."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.output.streams import one_line, stdout_to_stderr

if TYPE_CHECKING:
    from rich.console import Console

stdout_diversion = ExitStack()
"""With --json, standard output is diverted to standard error until `print_json` prints the result.
Otherwise a `print` in a user's policy or detector would corrupt the JSON."""


def _divert_stdout(as_json: bool) -> bool:
    if as_json:
        stdout_diversion.enter_context(stdout_to_stderr())
    return as_json


ScenarioArgument = Annotated[
    Path,
    typer.Argument(
        help="The scenario: a YAML file such as `sdrrelay init` writes.", show_default=False
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the scenario, as in `--set policy.name=buffered`. Repeatable.",
    ),
]
ModelSetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the YAML file, as in `--set path_loss_exponent=3`. Repeatable.",
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="DIR",
        help="The folder for the results. By default, a new folder under runs/.",
    ),
]
JsonOption = Annotated[
    bool,
    typer.Option(
        "--json",
        callback=_divert_stdout,
        help="Print the result as one JSON object. All other text goes to standard error.",
    ),
]


def console(*, stderr: bool = False) -> "Console":
    """A console for results or, with `stderr`, for progress. It never reads text as rich markup."""
    from sdrrelay.cli.screen import Screen

    return Screen(stderr=stderr)


def say(*lines: str, stderr: bool = False, style: str | None = None) -> None:
    """Print each line without breaking it, so that a path or a command in it can be copied."""
    console(stderr=stderr).print("\n".join(map(one_line, lines)), style=style, soft_wrap=True)


def print_json(result: Mapping[str, object]) -> None:
    stdout_diversion.close()
    print(json.dumps(result, indent=2, allow_nan=False))
