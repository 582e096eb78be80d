"""`sdrrelay init`: write a starter scenario."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from sdrrelay.cli.common import JsonOption, print_json, say
from sdrrelay.errors import InputError
from sdrrelay.files import write_new

_DEFAULT = Path("scenario.yaml")


def init(
    file: Annotated[
        Path, typer.Argument(help="The file to write, or a folder in which to write scenario.yaml.")
    ] = _DEFAULT,
    as_json: JsonOption = False,
) -> None:
    """Write a starter scenario, with comments that explain its keys.

    It describes simulated radios, so it runs as it is. An existing file is never overwritten.
    """
    starter = files("sdrrelay.scenario").joinpath("starter.yaml").read_bytes()
    try:
        file = file / _DEFAULT if file.is_dir() else file
        if not file.parent.exists():
            file.parent.mkdir(parents=True)
        write_new(file, starter)
    except FileExistsError:
        raise InputError(f"{file} already exists; name a new file") from None
    except OSError as error:
        raise InputError(f"cannot write {file} ({error.strerror}); name another place") from None
    if as_json:
        print_json({"file": str(file)})
    else:
        command = f"sdrrelay run {shlex.quote(str(file))}"
        say(f"Wrote {file}. Run it with:", f"  {command}")
