"""The files by which a campaign's folder describes itself.

campaign.json             the points and their repeats, the reference and the transmit levels
runs/<point>-<repeat>/    a run's folder; the run counts only once it has an `outcome.json`
references/<number>/      likewise, for the reference runs on radios
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from sdrrelay.errors import InputError
from sdrrelay.results.stored import Stored, StoredFile
from sdrrelay.results.summary import Status, Summary

RUNS = "runs"
REFERENCES = "references"
_MOST_REPEATS = 1_000_000  # above any campaign's limit, so that a damaged count is refused

Settings = dict[str, Any]
"""Values of a scenario, by key."""


class PointEntry(Stored):
    name: str
    values: Settings
    repeats: int = Field(ge=0, le=_MOST_REPEATS)


class ReferenceEntry(Stored):
    """The point that reference runs repeat. It is stored whole, as a later sweep may drop it."""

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
    powers_at_0db_gain_dbm: dict[str, float | None] = {}  # by radio and tuning; None if nominal

    @model_validator(mode="after")
    def _has_its_sweep(self) -> Self:
        if not self.points or any(set(p.values) != set(self.swept_keys) for p in self.points):
            raise ValueError("its points do not fit its swept keys")
        if not all(isinstance(p.values.get("policy.name", ""), str) for p in self.points):
            raise ValueError("a policy's name is not text")
        return self


class RunOutcome(StoredFile):
    """How one of a campaign's runs ended: `complete`, `failed` or `radio_lost`."""

    NAME = "outcome.json"
    KEY_SETS = ("reason wall_start_utc wall_total_s",)

    status: Status
    reason: str = ""
    wall_start_utc: str = ""
    wall_total_s: float = 0.0  # survey, plan and relay


@dataclass(frozen=True)
class EndedRun:
    """A run that has ended, well or badly."""

    outcome: RunOutcome
    summary: Summary | None  # a complete run always has one

    @property
    def complete(self) -> bool:
        return self.outcome.status is Status.COMPLETE


def run_folder(point_name: str, repeat: int) -> str:
    return f"{RUNS}/{point_name}-{repeat:03d}"


def holds_complete(folder: Path) -> bool:
    """Whether this folder, a campaign's `runs/` or `references/`, holds a complete run."""
    return any(run and run.complete for run in map(read_ended_run, folder.glob("*/")))


def read_ended_run(folder: Path) -> EndedRun | None:
    """The run in this folder. None without an outcome, or if a complete run has no summary."""
    if (outcome := RunOutcome.find(folder)) is None:
        return None
    summary = Summary.find(folder)
    if outcome.status is Status.COMPLETE and not (summary and summary.status is Status.COMPLETE):
        return None
    return EndedRun(outcome, summary)


def damage_in(folder: Path) -> str | None:
    """Why `read_ended_run` found no run in this folder. None if nothing is damaged."""
    if not folder.exists():
        return None
    try:
        RunOutcome.read(folder / RunOutcome.NAME)
        status = Summary.read(folder / Summary.NAME).status
    except InputError as error:
        return str(error).removesuffix(Summary.ADVICE)
    if status is Status.COMPLETE:  # a running campaign has stored it in the meantime
        return None
    return f"{folder / Summary.NAME} says `{status}`, but {RunOutcome.NAME} says `complete`"
