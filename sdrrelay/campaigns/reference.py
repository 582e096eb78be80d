"""The reference run, which a campaign on radios repeats at intervals to reveal drift.

A folder keeps the same reference run even if the sweep changes, so that its results compare.
"""

from pathlib import Path

from sdrrelay.campaigns.identity import KEYS_FOLDER_KEY
from sdrrelay.campaigns.points import Campaign
from sdrrelay.results.campaign import REFERENCES, Manifest, ReferenceEntry, holds_complete
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.scenario.schema import Scenario


def choose_reference(
    campaign: Campaign, folder: Path, earlier: Manifest | None
) -> ReferenceEntry | None:
    """The reference run that the folder already has results for, or else the first on radios."""
    if earlier and earlier.reference and holds_complete(folder / REFERENCES):
        return earlier.reference
    point = next((point for point in campaign.points if point.on_radios), None)
    if point is None:
        return None
    settings = point.scenario.model_dump(mode="json", by_alias=True)
    return ReferenceEntry(name=point.name, scenario=settings)


def reference_scenario(campaign: Campaign, entry: ReferenceEntry | None) -> Scenario | None:
    """The reference run's scenario, with the radios' present addresses. None if there is none."""
    scenarios = {point.name: point.scenario for point in campaign.points if point.on_radios}
    if entry is None or not scenarios or not campaign.settings.radios.reference_every_blocks:
        return None
    if entry.name in scenarios:
        return scenarios[entry.name]
    stored = load_scenario(entry.scenario)
    moves: dict[str, object] = {}
    for now in scenarios.values():
        moves |= _moves(stored, now)
    return with_overrides(stored, moves)


def _moves(stored: Scenario, now: Scenario) -> dict[str, object]:
    """The overrides that reach the radios of `stored` by the addresses and keys of `now`."""
    moves: dict[str, object] = {KEYS_FOLDER_KEY: now.wire.keys}
    entries = now.radio_entries
    by_serial = {entry.serial: entry for entry in entries.values() if entry.serial}
    for place, old in stored.radio_entries.items():
        if old.serial in by_serial:
            new = by_serial[old.serial]
            moves |= {f"{place}.uri": new.uri, f"{place}.agent": new.agent}
        elif old.uri and place in entries and entries[place].uri == old.uri:
            moves[f"{place}.agent"] = entries[place].agent
    return moves
