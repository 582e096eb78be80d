"""Chooses a job's output folder, claims it, and keeps a copy of the scenario in it."""

import json
import re
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.files import write_new, write_whole
from sdrrelay.scenario.files import dump_scenario, load_scenario
from sdrrelay.scenario.measurements import replayed_records
from sdrrelay.scenario.schema import Scenario

SCENARIO_FILE = "scenario.yaml"
REPLAY_FILE = "replay-{}.json"  # numbered by the user's index in `primary_users`
_ALWAYS_STORED = (
    "radio",
    "channel",
    "primary_users",
    "sensing",
    "policy",
    "schedule",
    "traffic",
    "expect",
)


def default_folder(name: str) -> Path:
    """A folder under `runs/` that does not exist yet."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    base = f"{stem}-{datetime.now(UTC):%Y%m%d-%H%M%S}"
    candidates = (Path("runs", base if n == 1 else f"{base}-{n}") for n in count(1))
    return next(path for path in candidates if not path.exists())


def claim_folder(folder: Path, scenario: Scenario) -> None:
    """Create an output folder, and store the scenario and any replayed measurements in it.

    The scenario file is created exclusively, so two processes cannot both claim the folder.
    """
    records = replayed_records(scenario)
    refusal = InputError(
        f"{folder} is not empty, and results are never overwritten; use another --out"
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise refusal
        write_new(folder / SCENARIO_FILE, dump_scenario(scenario).encode())
        for entry, record in records.items():
            write_whole(folder / REPLAY_FILE.format(entry), json.dumps(record.model_dump()) + "\n")
    except (FileExistsError, NotADirectoryError):
        if folder.is_dir():
            raise refusal from None
        raise InputError(f"{folder} is not a folder; use another --out") from None
    except PermissionError:
        raise InputError(f"no permission to write to {folder}; use another --out") from None


def stored_scenario(folder: Path) -> Scenario:
    """Load the scenario that a job stored. `InputError` if it lacks a section.

    A file that was cut off at the end of a line would otherwise load, with defaults for the rest.
    """
    scenario = load_scenario(path := folder / SCENARIO_FILE)
    stated = scenario.model_fields_set
    if "format_version" in stated and (
        lost := [key for key in _ALWAYS_STORED if key not in stated]
    ):
        raise InputError(f"{path} is damaged: it lacks {lost[0]}; restore it, or run the job again")
    return scenario


def with_kept_replays(scenario: Scenario, folder: Path) -> Scenario:
    """The scenario with its users replaying the records that a job's folder has kept.

    The measurements themselves may since have grown, changed or moved.
    """
    users = list(scenario.primary_users)
    for entry, user in enumerate(users):
        if user.replay is not None and (kept := folder / REPLAY_FILE.format(entry)).is_file():
            replay = user.replay.model_copy(update={"file": kept.absolute()})
            users[entry] = user.model_copy(update={"replay": replay})
    return scenario.model_copy(update={"primary_users": tuple(users)})
