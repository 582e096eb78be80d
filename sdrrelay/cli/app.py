"""The `sdrrelay` command: gathers the subcommands and turns failures into exit codes."""

import importlib
import os
import pkgutil
import signal
import sys
from typing import Annotated, NoReturn

import typer

from sdrrelay.cli import commands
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


# Command modules import the lower layers inside their functions, which keeps --help quick.
for _module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{_module.name}").register(app)


def _fail(message: object, status: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    """Exit with 0 when done, 2 on bad input, 1 on a failure at run time, 130 if interrupted."""
    # The matrices here are small; idle BLAS threads would only take a core from the radios.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="sdrrelay")
    except InputError as error:
        _fail(error, 2)
    except (RunError, OSError) as error:
        _fail(error, 1)
    except KeyboardInterrupt:
        sys.exit(130)
