"""Options and output that the commands share."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.output.streams import one_line

if TYPE_CHECKING:
    from rich.console import Console

ScenarioArgument = Annotated[Path, typer.Argument(help="Scenario file (YAML).", show_default=False)]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as seed=2. Repeatable."),
]
OutOption = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Output folder.")]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print the result as one JSON object on standard output.")
]


def console(*, stderr: bool = False) -> "Console":
    """Results go to standard output and progress to standard error. Text is never markup."""
    from sdrrelay.cli.screen import Screen

    return Screen(stderr=stderr)


def say(*lines: str, stderr: bool = False, style: str | None = None) -> None:
    """Print each line without breaking it, so that a path or a command in it can be copied."""
    console(stderr=stderr).print("\n".join(map(one_line, lines)), style=style, soft_wrap=True)


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))
