"""Serves virtual Plutos in a process of their own, for the other benchmarks."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

SDRRELAY = (sys.executable, "-m", "sdrrelay")


@contextmanager
def emulated(scenario: Path, written: Path, *arguments: str):
    """`sdrrelay emulate`, once it has written the scenario that drives it."""
    command = [*SDRRELAY, "emulate", scenario, "--write", written, *arguments]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while not written.exists():
                if process.poll() is not None:
                    sys.exit("`sdrrelay emulate` did not start")
                time.sleep(0.01)
            yield
        finally:
            process.terminate()
