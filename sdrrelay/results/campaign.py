"""The files by which a campaign's folder describes itself.

campaign.json             the points and their repeats, the reference and the transmit levels
runs/<point>-<repeat>/    a run's folder, with the `outcome.json` that makes it count
references/<number>/      likewise, for the reference runs on radios
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from sdrrelay.errors import InputError
from sdrrelay.scenario.expectations import figures_of

FORMAT_VERSION = 1
MANIFEST = "campaign.json"
OUTCOME = "outcome.json"
RUNS = "runs"
REFERENCES = "references"
COMPLETE = "complete"


class PointEntry(BaseModel):
    name: str
    values: dict[str, Any]
    repeats: int


class ReferenceEntry(BaseModel):
    """The point that the reference runs repeat, whole, since a later sweep may leave it out."""

    name: str
    scenario: dict[str, Any]


class Manifest(BaseModel):
    """The contents of `campaign.json`."""

    format_version: int = FORMAT_VERSION
    sdrrelay_version: str
    name: str
    notes: str
    baseline: str | None
    backends: tuple[str, ...]
    swept_keys: tuple[str, ...]
    fixed_settings: dict[str, Any]
    points: tuple[PointEntry, ...]
    reference: ReferenceEntry | None = None
    powers_at_0db_gain_dbm: dict[str, float | None] = {}  # by radio and tuning; None is nominal


class Outcome(BaseModel):
    """The contents of `outcome.json`. The status is `complete`, `failed` or `radio_lost`."""

    format_version: int = FORMAT_VERSION
    status: str
    reason: str = ""
    wall_start_utc: str = ""
    wall_total_s: float = 0.0  # survey, plan and relay


@dataclass(frozen=True)
class Record:
    """A run that has ended, well or badly."""

    outcome: Outcome
    figures: dict[str, object] = field(default_factory=dict)

    @property
    def complete(self) -> bool:
        return self.outcome.status == COMPLETE


def run_folder(point_name: str, repeat: int) -> str:
    return f"{RUNS}/{point_name}-{repeat:03d}"


def holds_complete(folder: Path) -> bool:
    """Whether any run in `runs/` or `references/`, as given, is complete."""
    return any(record and record.complete for record in map(read_record, folder.glob("*/")))


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] != FORMAT_VERSION:
            raise InputError(f"{path} is in a format that this release cannot read; upgrade")
        return Manifest.model_validate(content)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a campaign's folder: it has no {MANIFEST}") from None
    except (json.JSONDecodeError, UnicodeError, ValidationError, KeyError, TypeError):
        raise InputError(f"{path} is damaged; restore it, or choose a new folder") from None


def read_record(folder: Path) -> Record | None:
    """The record in a run's folder, or None unless all of it is there."""
    try:
        outcome = Outcome.model_validate_json((folder / OUTCOME).read_bytes())
    except (FileNotFoundError, ValidationError):
        return None
    try:
        return Record(outcome, figures_of(json.loads((folder / "summary.json").read_bytes())))
    except (FileNotFoundError, ValueError, AttributeError):
        return None if outcome.status == COMPLETE else Record(outcome)
