"""The files by which a campaign's folder describes itself.

campaign.json             the points and their repeats, the reference and the transmit levels
runs/<point>-<repeat>/    a run's folder, with the `outcome.json` that makes it count
references/<number>/      likewise, for the reference runs on radios
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sdrrelay.results.figures import figures_of
from sdrrelay.results.protection import HARM_WARNING
from sdrrelay.results.stored import Stored, StoredFile
from sdrrelay.results.summary import Status, Summary

RUNS = "runs"
REFERENCES = "references"

Settings = dict[str, Any]
"""Values of a scenario, by key."""


class PointEntry(Stored):
    name: str
    values: Settings
    repeats: int


class ReferenceEntry(Stored):
    """The point that the reference runs repeat, whole, since a later sweep may leave it out."""

    name: str
    scenario: Settings


class Manifest(StoredFile):
    NAME = "campaign.json"
    ADVICE = "; restore it, or choose a new folder"

    sdrrelay_version: str
    name: str
    notes: str
    baseline: str | None
    plot: tuple[str, ...] = ()
    backends: tuple[str, ...]
    swept_keys: tuple[str, ...]
    fixed_settings: Settings
    points: tuple[PointEntry, ...]
    reference: ReferenceEntry | None = None
    powers_at_0db_gain_dbm: dict[str, float | None] = {}  # by radio and tuning; None is nominal


class RunOutcome(StoredFile):
    """The status is `complete`, `failed` or `radio_lost`."""

    NAME = "outcome.json"

    status: Status
    reason: str = ""
    wall_start_utc: str = ""
    wall_total_s: float = 0.0  # survey, plan and relay


@dataclass(frozen=True)
class EndedRun:
    """A run that has ended, well or badly."""

    outcome: RunOutcome
    figures: dict[str, object] = field(default_factory=dict)
    harm_warnings: tuple[str, ...] = ()

    @property
    def complete(self) -> bool:
        return self.outcome.status is Status.COMPLETE


def run_folder(point_name: str, repeat: int) -> str:
    return f"{RUNS}/{point_name}-{repeat:03d}"


def holds_complete(folder: Path) -> bool:
    """Whether any run in `runs/` or `references/`, as given, is complete."""
    return any(run and run.complete for run in map(read_ended_run, folder.glob("*/")))


def read_ended_run(folder: Path) -> EndedRun | None:
    """The run in this folder, or None unless all of it is there."""
    if (outcome := RunOutcome.find(folder)) is None:
        return None
    if (summary := Summary.find(folder)) is None:
        return None if outcome.status is Status.COMPLETE else EndedRun(outcome)
    harm = tuple(text for text in summary.warnings if text.startswith(HARM_WARNING))
    return EndedRun(outcome, figures_of(summary), harm)
