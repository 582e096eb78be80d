"""Resumes campaigns from release 0.1.0, whose default `radio.power_at_0db_gain_dbm` was 0."""

from collections.abc import Mapping
from pathlib import Path

from sdrrelay.campaigns.points import Campaign, load_campaign
from sdrrelay.inputs.parsing.overrides import Overrides
from sdrrelay.results.campaign import Manifest
from sdrrelay.scenario.radio import LEVEL_KEY

_EARLIER_LEVEL_DBM = 0.0


def campaign_for(file: Path, overrides: Overrides, folder: Path) -> tuple[Campaign, list[str]]:
    """Load the campaign, with the old default and a warning if the folder was begun with it.

    Runs with different defaults could not be compared, so a folder keeps its first one.
    """
    if overrides and not isinstance(overrides, Mapping | str):
        overrides = list(overrides)  # they may be read twice
    campaign = load_campaign(file, overrides)
    if not (folder / Manifest.NAME).is_file() or not _unstated_levels_dbm(campaign):
        return campaign, []
    stored = {point.name for point in Manifest.read(folder / Manifest.NAME).points}
    earlier = load_campaign(file, overrides, _EARLIER_LEVEL_DBM)
    if not stored & (_names(earlier) - _names(campaign)):
        return campaign, []
    (level_dbm,) = _unstated_levels_dbm(campaign)
    warning = (
        f"{folder} was begun with {LEVEL_KEY} at {_EARLIER_LEVEL_DBM:g}, and keeps that so that "
        f"its runs compare. A Pluto's is about {level_dbm:g}, which a new folder would use."
    )
    return earlier, [warning]


def _names(campaign: Campaign) -> set[str]:
    return {point.name for point in campaign.points}


def _unstated_levels_dbm(campaign: Campaign) -> set[float]:
    """The default powers that this campaign relies on, and that have changed since 0.1.0."""
    radios = [point.scenario.radio for point in campaign.points]
    levels_dbm = {radio.power_at_0db_gain_dbm for radio in radios if not radio.states_level}
    return levels_dbm - {_EARLIER_LEVEL_DBM}
