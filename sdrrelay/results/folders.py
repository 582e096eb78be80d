"""Output folders, and the JSON files in them."""

import json
import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from sdrrelay.errors import InputError
from sdrrelay.scenario.files import dump_scenario
from sdrrelay.scenario.schema import Scenario

FORMAT_VERSION = 1
SCENARIO_FILE = "scenario.yaml"
SUMMARY_FILE = "summary.json"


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


def plain(value: Any) -> Any:
    """A copy fit for JSON: tuples become lists, and numbers that are not finite become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """All or nothing: a reader never meets half a file."""
    text = json.dumps(plain(content), indent=1, ensure_ascii=False)
    text = re.sub(r"\[\n[-\d\s.,e+]*\]", lambda found: re.sub(r"\s+", "", found[0]), text)
    partial = path.with_name(path.name + ".partial")
    partial.write_text(text + "\n", encoding="utf-8")
    partial.replace(path)


def read_json(path: Path, made_by: str) -> dict[str, Any]:
    """A file that we stored. `made_by` is the command to suggest if it is missing or damaged."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; `{made_by}` makes one") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is damaged; `{made_by}` makes a new one") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no format_version; `{made_by}` makes a proper one")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; upgrade sdrrelay to open it")
    return dict(content)
