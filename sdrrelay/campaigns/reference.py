"""The run that recurs on radios to show their drift. It stays the same for a folder's life."""

from pathlib import Path

from sdrrelay.bench.health import radios_of
from sdrrelay.campaigns.points import Campaign
from sdrrelay.results.campaign import REFERENCES, Manifest, ReferenceEntry, holds_complete
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.scenario.schema import Scenario


def choose_reference(
    campaign: Campaign, folder: Path, earlier: Manifest | None
) -> ReferenceEntry | None:
    """The one that the folder has measured, or else the first point on radios."""
    if earlier and earlier.reference and holds_complete(folder / REFERENCES):
        return earlier.reference
    point = next((point for point in campaign.points if point.on_radios), None)
    if point is None:
        return None
    settings = point.scenario.model_dump(mode="json", by_alias=True)
    return ReferenceEntry(name=point.name, scenario=settings)


def reference_scenario(campaign: Campaign, entry: ReferenceEntry | None) -> Scenario | None:
    """What a reference run carries out, on the radios where they are now; None if there is none."""
    scenarios = {point.name: point.scenario for point in campaign.points if point.on_radios}
    if entry is None or not scenarios or not campaign.settings.radios.reference_every_blocks:
        return None
    if entry.name in scenarios:
        return scenarios[entry.name]
    stored = load_scenario(entry.scenario)
    uris = {serial: uri for now in scenarios.values() for _, uri, serial in radios_of(now)}
    moves = {
        f"{place}.uri": uris[serial]
        for place, _, serial in radios_of(stored)
        if serial and serial in uris
    }
    return with_overrides(stored, moves)
