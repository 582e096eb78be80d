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
from sdrrelay.cli.common import stdout_diversion
from sdrrelay.errors import InputError, RunError
from sdrrelay.files import explain
from sdrrelay.output.streams import guard_streams, visible


@contextmanager
def _visible_usage_errors() -> Iterator[None]:
    """Escape control characters in usage errors, which Typer prints on a console of its own."""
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
        with _visible_usage_errors(), stdout_diversion:
            return super().invoke(ctx)


_HELP = """Relay data along a chain of ADALM-Pluto radios, real or simulated, that share their band
with licensed (primary) users.

Most commands take a scenario, which is a YAML file that describes the radios, the channel, the
primary users and the traffic. To begin, type `sdrrelay init` and then `sdrrelay run scenario.yaml`.
`sdrrelay COMMAND --help` explains a command."""


def _unwrapped(text: str) -> str:
    """Put each paragraph on one line, so that Typer wraps it to the terminal's width."""
    return "\n\n".join(" ".join(paragraph.split()) for paragraph in text.split("\n\n"))


app = typer.Typer(
    cls=_Commands,
    help=_unwrapped(_HELP),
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
    "Run an experiment": "init run report run:audit",
    "Study a site and choose a route": "run:survey run:plan route",
    "Rehearse without hardware, and connect applications": "emulate tunnel",
    "Go on the air": "radios calibrate doctor linktest mute",
    "Put radios on other hosts": "keys agent",
    "Sweep settings": "campaign",
    "Analyse recordings": "sense decode",
    "Look up theory": "evaluate reproduce tables",
}
"""The commands under each heading of --help. Each is a function in `commands/`, written as
`module:function`, or as one word if the two names are the same. Those modules import the lower
layers inside their functions, which keeps --help quick."""
for _panel, _names in _PANELS.items():
    for _name in _names.split():
        _home = _name if ":" in _name else f"{_name}:{_name}"
        _function = resolve_name(f"sdrrelay.cli.commands.{_home}")
        app.command(help=_unwrapped(_function.__doc__ or ""), rich_help_panel=_panel)(_function)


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
    """Treat a closed terminal as Ctrl-C, so that no radio goes on transmitting unattended."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the shell and the kernel may both send it
    raise KeyboardInterrupt


def main() -> None:
    """Exit with 0 when done, 2 on bad input, 1 on a failure at run time, 130 if interrupted."""
    # The matrices here are small; idle BLAS threads would only take a core from the radios.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    results = guard_streams()
    compile_notice.ask_for(_say_compiling)
    if signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:  # under nohup it stays ignored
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
        status = ending.code if isinstance(ending.code, int) else 1
        _fail(explain(lost), status or 1)
