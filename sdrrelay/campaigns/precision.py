"""A campaign's `precision` section: adds repeats until the confidence intervals are narrow."""

import math

from sdrrelay.campaigns.curves import Estimate, estimate_points
from sdrrelay.campaigns.points import Campaign
from sdrrelay.campaigns.settings import PrecisionSection
from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.results.campaign import Manifest

MIN_REPEATS = 3  # two values can agree by luck
_GROWTH = 1.25


def first_repeats(campaign: Campaign, earlier: Manifest | None) -> dict[str, int]:
    """The number of repeats with which each point starts, by name.

    A resumed point keeps the repeats that `precision` had added. A policy that is new to a
    comparison gets as many as the other policies have.
    """
    precision, least = campaign.settings.precision, campaign.settings.repeats
    if precision is None or earlier is None:
        return {point.name: least for point in campaign.points}
    stored = {entry.name: min(entry.repeats, precision.max_repeats) for entry in earlier.points}
    repeats: dict[str, int] = {}
    for group in campaign.comparisons():
        count = max(least, *(stored.get(point.name, 0) for point in group))
        repeats |= {point.name: count for point in group}
    return repeats


def more_repeats(campaign: Campaign, results: CampaignResults) -> dict[str, int]:
    """The new number of repeats of each point that needs more, by name.

    Policies under comparison grow together, so they stay paired. The answer depends on the results
    alone, and not on the workers or on interruptions. A point with a failed run does not grow.
    """
    precision = campaign.settings.precision
    if precision is None:
        return {}
    entries = results.manifest.points
    repeats = {entry.name: entry.repeats for entry in entries}
    estimates = dict(zip(repeats, estimate_points(results, precision.figure), strict=True))
    wanted: dict[str, int] = {}
    for group in campaign.comparisons():
        count = repeats[group[0].name]
        members = [estimates[point.name] for point in group]
        if count < precision.max_repeats and any(
            len(member.by_repeat) == count and not is_precise(member, precision)
            for member in members
        ):
            grown = min(max(math.ceil(count * _GROWTH), MIN_REPEATS), precision.max_repeats)
            wanted |= {point.name: grown for point in group}
    return wanted


def is_precise(estimate: Estimate, precision: PrecisionSection) -> bool:
    interval = estimate.interval
    if interval is None or interval.half_width is None or interval.count < MIN_REPEATS:
        return False
    return interval.half_width <= precision.relative_half_width * abs(interval.mean)
