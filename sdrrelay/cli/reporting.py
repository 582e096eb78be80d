"""Writes the report after a run or a campaign. If that fails, the results are still shown."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

import sdrrelay
from sdrrelay.cli.common import say
from sdrrelay.errors import InputError
from sdrrelay.files import explain


@contextmanager
def reported(folder: Path) -> Iterator[bool]:
    """Write the report, and yield whether that worked.

    The caller prints its results inside the `with` block. A failed report sets the exit status only
    after that.
    """
    again = f"`sdrrelay report {shlex.quote(str(folder))}` writes it"
    status = 0
    try:
        sdrrelay.report(folder)
    except KeyboardInterrupt:
        status = 130
        say(f"Interrupted before the report; {again}.", stderr=True)
    except (OSError, InputError) as error:
        status, cause = 1, explain(error) if isinstance(error, OSError) else error
        say(f"error: the report is missing: {cause}. Then {again}.", stderr=True)
    yield not status
    if status:
        raise typer.Exit(status)
