"""The `sdrrelay` command: gathers the subcommands and turns failures into exit codes."""

import io
import os
import signal
import sys
from pkgutil import resolve_name
from typing import Annotated, NoReturn

import typer

from sdrrelay.errors import InputError, RunError

app = typer.Typer(
    help="Cognitive multi-hop relaying on ADALM-Pluto radios, real or simulated.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sdrrelay {version('sdrrelay')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


_PANELS = {
    "Experiments": "init run run:survey run:plan tunnel route campaign report run:audit",
    "Bench care": "emulate radios doctor calibrate linktest mute",
    "Radios on other hosts": "keys agent",
    "Recordings": "sense decode",
    "Theory": "evaluate reproduce tables",
}
"""The commands under each heading of --help. Each is a function in `commands/`, written as
`module:function`, or as one word if the two names are the same. Those modules import the lower
layers inside their functions, which keeps --help quick."""
for _panel, _names in _PANELS.items():
    for _name in _names.split():
        _home = _name if ":" in _name else f"{_name}:{_name}"
        app.command(rich_help_panel=_panel)(resolve_name(f"sdrrelay.cli.commands.{_home}"))


def _fail(message: object, status: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    """Exit with 0 when done, 2 on bad input, 1 on a failure at run time, 130 if interrupted."""
    # The matrices here are small; idle BLAS threads would only take a core from the radios.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="sdrrelay")
    except InputError as error:
        _fail(error, 2)
    except (RunError, OSError) as error:
        _fail(error, 1)
    except KeyboardInterrupt:
        sys.exit(130)
