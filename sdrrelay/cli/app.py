"""The `sdrrelay` command: gathers the subcommands and turns failures into exit codes."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from sdrrelay import compile_notice
from sdrrelay.errors import InputError, RunError
from sdrrelay.files import explain
from sdrrelay.output.streams import guard_streams, visible


@contextmanager
def _visible_usage_errors() -> Iterator[None]:
    """Typer quotes a wrong argument on a console of its own."""
    try:
        yield
    except Exception as error:
        usage_error: Any = error  # its class is click's or typer's, depending on the version
        if hasattr(error, "format_message"):
            message = visible(usage_error.format_message())
            usage_error.format_message = lambda: message
        raise


class _Commands(TyperGroup):
    def make_context(self, *arguments: Any, **keywords: Any) -> Any:
        with _visible_usage_errors():
            return super().make_context(*arguments, **keywords)

    def invoke(self, ctx: Any) -> Any:
        with _visible_usage_errors():
            return super().invoke(ctx)


app = typer.Typer(
    cls=_Commands,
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


def _say_compiling() -> None:
    print(
        "Compiling inner loops for this computer, which can take up to a minute. "
        "They are kept for later runs.",
        file=sys.stderr,
    )


def _hang_up(*_: object) -> NoReturn:
    """A closed terminal acts as Ctrl-C, so that nothing transmits where nobody can stop it."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the shell and the kernel may both send it
    raise KeyboardInterrupt


def main() -> None:
    """Exit with 0 when done, 2 on bad input, 1 on a failure at run time, 130 if interrupted."""
    # The matrices here are small; idle BLAS threads would only take a core from the radios.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    results = guard_streams()
    compile_notice.ask_for(_say_compiling)
    if signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:  # nohup has it ignored
        signal.signal(signal.SIGHUP, _hang_up)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="sdrrelay")
    except InputError as error:
        _fail(error, 2)
    except RunError as error:
        _fail(error, 1)
    except OSError as error:
        _fail(explain(error), 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except SystemExit as ending:
        sys.stdout.flush()
        if (fault := results.fault) is None:
            raise
        lost = OSError(fault.errno, fault.strerror, "the standard output")
        _fail(explain(lost), ending.code if ending.code and isinstance(ending.code, int) else 1)
