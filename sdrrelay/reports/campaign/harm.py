"""What a campaign's runs did to the primary users."""

from sdrrelay.reports.campaign.charts import Sweep
from sdrrelay.reports.campaign.quantities import quantity
from sdrrelay.reports.campaign.tables import points_table
from sdrrelay.reports.page import PageSection
from sdrrelay.reports.run.harm import SENSING_TERMS
from sdrrelay.reports.words import plus_minus

_OVERLAP = "protection.overlap_share"
_OUTAGE = "protection.worst_outage_share"
_ADDED_OUTAGE = "protection.worst_added_outage_share"
_INTERFERENCE = "protection.worst_interference_to_limit_ratio"
_OF_SENSING = {
    _OVERLAP: "Overlap",
    "protection.worst_overlap_share": "Worst user's overlap",
    "protection.miss_share": "Missed",
    "protection.false_alarm_share": "False alarms",
    "protection.vacate.max_s": "Longest time to vacate",
}
_OF_INTERFERENCE = {
    _INTERFERENCE: "Interference ÷ limit",
    _OUTAGE: "Outage",
    "protection.worst_outage_without_chain_share": "Outage without the chain",
}


def harm_columns(
    sweep: Sweep, figures: tuple[str, ...] = (_OVERLAP, _OUTAGE)
) -> dict[str, list[str]]:
    """The cells of a table of points, by heading, for each of these figures that has a value."""
    columns = {}
    for figure in figures:
        if any(means := sweep.means(figure)):
            own = quantity(figure, (mean.mean for mean in means if mean))
            heading = own._replace(words=(_OF_SENSING | _OF_INTERFERENCE)[figure]).label
            decimals = 1 if own.unit == "ms" else 2
            columns[heading] = [plus_minus(mean, own.scale, decimals) for mean in means]
    return columns


def harm_section(sweep: Sweep, *, has_users: bool) -> PageSection:
    title = "Harm to primary users"
    if not has_users:
        return PageSection(title, [])
    sensing, interference = (
        harm_columns(sweep, (*own,)) for own in (_OF_SENSING, _OF_INTERFERENCE)
    )
    if not sensing and not interference:
        return PageSection(
            title, ["Not judged: that needs a record of when the primary users were really on."]
        )
    parts = [
        sweep.chart(
            _OVERLAP,
            "overlap",
            "The overlap: the share of the primary users' time on the air during which a node in "
            "their range transmitted. Lower is better.",
        ),
        points_table(sweep.results, sensing, "Overlap and sensing"),
        SENSING_TERMS,
        sweep.chart(
            _OUTAGE,
            "outage",
            "The share of a user's time on the air in which its receiver had too little SINR, for "
            "the receiver that fared worst. It includes what the user's own fading causes.",
        ),
        sweep.chart(
            _ADDED_OUTAGE,
            "added-outage",
            "The outage that the chain adds (outage with the chain minus outage without it), for "
            "the primary receiver that lost most.",
        ),
        sweep.chart(
            _INTERFERENCE,
            "interference",
            "The mean interference divided by the user's limit, both as linear powers, for the "
            "user that fared "
            "worst. Above the line, a limit is exceeded.",
            level=1.0,
        ),
        points_table(sweep.results, interference, "The worst user") if interference else None,
    ]
    return PageSection(title, parts)
