"""Finds the points whose mean delay is too low, because many packets never arrived."""

from sdrrelay.campaigns.curves import estimate_points
from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.traffic.direction import Direction

MOST_DROP_SHARE = 0.01
"""Beyond this the source's queue is often full, and its size sets the delay."""
MOST_PENDING_SHARE = 0.05
"""Beyond this the packets that are still queued could move even the 95th percentile."""

CRITERION = (
    f"over {MOST_DROP_SHARE:.0%} of packets were dropped, or over {MOST_PENDING_SHARE:.0%} were "
    "still queued at the end"
)


def biased_points(results: CampaignResults, direction: Direction) -> list[bool]:
    """For each point, in the order of the sweep, by the means over its complete runs."""

    def means(figure: str) -> list[float]:
        estimates = estimate_points(results, direction.prefix + figure)
        return [each.interval.mean if each.interval else 0.0 for each in estimates]

    figures = map(means, ("drop_share", "pending_packets", "offered_packets"))
    return [
        drop_share > MOST_DROP_SHARE or pending > MOST_PENDING_SHARE * offered
        for drop_share, pending, offered in zip(*figures, strict=True)
    ]
