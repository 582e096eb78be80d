"""Writes a campaign's folder so that a crash at any moment leaves it consistent.

A run works in `partial/` and is renamed into place once all of it is on disk.
"""

import fcntl
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from sdrrelay.campaigns.identity import is_within
from sdrrelay.campaigns.levels import Levels, level_changes
from sdrrelay.campaigns.points import Campaign
from sdrrelay.campaigns.reference import choose_reference
from sdrrelay.campaigns.table import CampaignResults, read_campaign
from sdrrelay.errors import InputError
from sdrrelay.files import naming
from sdrrelay.output.cells import csv_text, first_few
from sdrrelay.results.campaign import (
    REFERENCES,
    RUNS,
    Manifest,
    PointEntry,
    RunOutcome,
    holds_complete,
)
from sdrrelay.scenario.radio import LEVEL_KEY

_LOCK = ".lock"
_PARTIAL = "partial"
_SUPERSEDED = "superseded"
_MAX_CHANGES_SHOWN = 8
_LAST = ("reason", "folder", "format_version")  # columns of the tables


class Store:
    """A campaign's folder, held by this process alone."""

    def __init__(self, folder: Path, campaign: Campaign, earlier: Manifest | None) -> None:
        self.folder = folder
        self.earlier = earlier  # the manifest found in the folder; None if the settings differ
        self.reference = choose_reference(campaign, folder, earlier)
        self._campaign = campaign
        self._levels = dict(earlier.powers_at_0db_gain_dbm) if earlier else {}
        self._repeats: Mapping[str, int] = {}

    def scratch(self) -> Path:
        """A new path under `partial/`, for work that counts only once `keep` has moved it."""
        return self.folder / _PARTIAL / uuid.uuid4().hex

    def discard_partial(self) -> None:
        shutil.rmtree(self.folder / _PARTIAL, ignore_errors=True)
        (self.folder / _PARTIAL).mkdir(exist_ok=True)

    def keep(self, scratch: Path, place: str, outcome: RunOutcome | None = None) -> None:
        """Move finished work into place. An earlier try goes to `superseded/`."""
        scratch.mkdir(exist_ok=True)
        if outcome is not None:
            outcome.write(scratch)
        for file in scratch.rglob("*"):
            _flush(file)
        target = self.folder / place
        target.parent.mkdir(exist_ok=True)
        self.supersede(place)
        scratch.rename(target)

    def supersede(self, place: str) -> None:
        """Move a folder, if it is there, to `superseded/`."""
        if (target := self.folder / place).exists():
            (self.folder / _SUPERSEDED).mkdir(exist_ok=True)
            target.rename(tempfile.mkdtemp(prefix=f"{target.name}-", dir=self.folder / _SUPERSEDED))

    def hold_to_levels(self, levels: Levels) -> None:
        """Record the radios' calibrated powers, or refuse if stored results used other values."""
        changes = level_changes(self._levels, levels)
        if changes and any(holds_complete(self.folder / place) for place in (RUNS, REFERENCES)):
            heading = (
                f"{self.folder} holds results from other transmit levels, so their dBm would not "
                "compare; put the earlier calibrations back or choose a new folder. The power at "
                "0 dB of gain of"
            )
            raise InputError("\n  ".join([heading, *changes]))
        if not levels.items() <= self._levels.items():
            self._levels |= levels
            self.write_manifest(self._repeats)

    def write_manifest(self, repeats: Mapping[str, int]) -> None:
        campaign, self._repeats = self._campaign, repeats
        manifest = Manifest(
            sdrrelay_version=version("sdrrelay"),
            name=campaign.name,
            notes=campaign.settings.notes,
            baseline=campaign.settings.baseline,
            plot=campaign.settings.plot,
            backends=campaign.backends,
            swept_keys=campaign.swept_keys,
            fixed_settings=dict(campaign.fixed_settings),
            points=tuple(
                PointEntry(name=point.name, values=dict(point.values), repeats=repeats[point.name])
                for point in campaign.points
            ),
            reference=self.reference,
            powers_at_0db_gain_dbm=self._levels,
        )
        self._replace(Manifest.NAME, manifest.text())

    def write_tables(self) -> CampaignResults:
        """Write `results.csv` and `references.csv` anew from the runs' folders."""
        results = read_campaign(self.folder)
        first_columns = [*results.manifest.swept_keys, "repeat", "status"]
        self._replace("results.csv", csv_text(results.rows, first_columns, _LAST))
        if results.references:
            self._replace("references.csv", csv_text(results.references, ["wall_start_utc"], _LAST))
        return results

    def _replace(self, name: str, text: str) -> None:
        scratch = self.scratch()
        with naming(self.folder / name):
            scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
            _flush(scratch)
            scratch.replace(self.folder / name)


@contextmanager
def open_store(folder: Path, campaign: Campaign) -> Iterator[Store]:
    """Lock a new folder, or one that holds results of the same scenario."""
    check_folder(folder, campaign)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("a")
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"cannot write to {folder} ({error.strerror}); choose another") from None
    with lock:
        try:
            # The system drops this lock with the process, so `kill -9` leaves none behind.
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another campaign is at work in {folder}; wait for it, or choose another folder"
            ) from None
        earlier = check_folder(folder, campaign)  # another campaign may have run before the lock
        try:
            store = Store(folder, campaign, earlier)
            store.discard_partial()
            if earlier is None:  # any reference runs are of other settings
                store.supersede(REFERENCES)
                (folder / "references.csv").unlink(missing_ok=True)
            yield store
        finally:
            shutil.rmtree(folder / _PARTIAL, ignore_errors=True)


def check_folder(folder: Path, campaign: Campaign) -> Manifest | None:
    """Refuse a folder that holds other things, or the results of other settings.

    Returns its manifest if that is of the same settings.
    """
    if not (folder / Manifest.NAME).exists():
        if folder.exists() and not (folder.is_dir() and _is_unused(folder)):
            raise InputError(f"{folder} exists and is not a campaign's folder; choose a new one")
        return None
    stored = Manifest.read(folder / Manifest.NAME)
    before, now = stored.fixed_settings, campaign.fixed_settings
    swept = {*stored.swept_keys, *campaign.swept_keys}
    if LEVEL_KEY not in before.keys() & now.keys():
        swept.add(LEVEL_KEY)  # it follows a swept key, and the points' names keep its values apart
    changes = [
        f"{key} was {before.get(key, 'absent')} and is now {now.get(key, 'absent')}"
        for key in {**before, **now}
        if before.get(key) != now.get(key) and not any(is_within(key, other) for other in swept)
    ]
    if stored.sdrrelay_version != version("sdrrelay"):
        changes.append(f"sdrrelay was {stored.sdrrelay_version} and is now {version('sdrrelay')}")
    if not changes:
        return stored
    if not holds_complete(folder / RUNS):
        return None  # no run is complete, so old and new results cannot get mixed
    heading = f"{folder} holds results of other settings; undo the change or choose a new folder"
    raise InputError("\n  ".join([heading, *first_few(changes, _MAX_CHANGES_SHOWN)]))


def _is_unused(folder: Path) -> bool:
    """Empty, or left by a campaign that died before it wrote its manifest."""
    names = {entry.name for entry in folder.iterdir()}
    return not names or (_LOCK in names and names <= {_LOCK, _PARTIAL})


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with naming(path):  # a network disk may only now report that it is full
            os.fsync(descriptor)
    finally:
        os.close(descriptor)
