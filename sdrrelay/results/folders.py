"""Output folders: choosing one, and claiming it."""

import re
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.scenario.files import dump_scenario
from sdrrelay.scenario.schema import Scenario

SCENARIO_FILE = "scenario.yaml"


def default_folder(name: str) -> Path:
    """A folder under `runs/` that does not exist yet."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    base = f"{stem}-{datetime.now(UTC):%Y%m%d-%H%M%S}"
    candidates = (Path("runs", base if n == 1 else f"{base}-{n}") for n in count(1))
    return next(path for path in candidates if not path.exists())


def claim_folder(folder: Path, scenario: Scenario) -> None:
    """Begin an output folder. Creating its scenario file is the lock against a second process."""
    refusal = InputError(
        f"{folder} is not empty, and results are never overwritten; use another --out"
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise refusal
        with (folder / SCENARIO_FILE).open("x", encoding="utf-8") as file:
            file.write(dump_scenario(scenario))
    except (FileExistsError, NotADirectoryError):
        if folder.is_dir():
            raise refusal from None
        raise InputError(f"{folder} is not a folder; use another --out") from None
    except PermissionError:
        raise InputError(f"no permission to write to {folder}; use another --out") from None
