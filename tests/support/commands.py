"""The `sdrrelay` command in a process of its own, which a test can kill, starve or cut off."""

import os
import subprocess
import sys
from pathlib import Path

import yaml

from tests.support.campaigns import SCENARIO

ROOT = Path(__file__).parents[2]


def start(*arguments, before="", env=None, **options):
    """`before` is Python code that the process runs first."""
    code = f"{before}\nfrom sdrrelay.cli.app import main\nif __name__ == '__main__': main()"
    paths = os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])])
    env = os.environ | {"PYTHONPATH": paths, "TERM": "xterm"} | (env or {})
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, env=env, **options)


def finish(*arguments, **options):
    """The exit status, and the text of standard output and standard error."""
    with start(*arguments, **options) as process:
        texts = process.communicate(timeout=300)
    return process.returncode, *((text or b"").decode() for text in texts)


def write_small(folder, **keys):
    (path := folder / "small.yaml").write_text(yaml.safe_dump(SCENARIO | keys))
    return path
