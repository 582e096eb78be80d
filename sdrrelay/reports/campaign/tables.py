"""The tables of a campaign's page."""

from collections.abc import Mapping, Sequence

from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.reports.page import Table
from sdrrelay.reports.words import setting

_MOST_ROWS = 500
_UNFOLDED_ROWS = 40
_INTERVALS = "Each cell is a mean over repeats, ± its confidence interval at the 95% level."


def points_table(
    results: CampaignResults,
    columns: Mapping[str, Sequence[str]],
    topic: str,
    *,
    folded: bool = False,
) -> Table:
    """`columns` holds, by heading, a cell for each point of the manifest."""
    keys, points = results.manifest.swept_keys, results.manifest.points
    rows = [
        [*([setting(value) for value in point.values.values()] or ["the scenario"]), *cells]
        for point, *cells in zip(points[:_MOST_ROWS], *columns.values(), strict=False)
    ]
    headings = [key.replace(".", ".\u200b") for key in keys] or ["Point"]  # a long key may wrap
    caption = f"{topic} at every point"
    if len(points) > _MOST_ROWS:
        caption = f"{topic} at the first {_MOST_ROWS} points; results.csv has every run"
    note = _INTERVALS if any("±" in cell for row in rows for cell in row[len(headings) :]) else ""
    folded = folded or len(rows) > _UNFOLDED_ROWS
    return Table(caption, rows, [*headings, *columns], len(headings), folded, note)


def failures_table(results: CampaignResults) -> Table:
    rows = [(run, str(row["status"]), str(row["reason"])) for run, row in results.failures]
    caption = f"Runs that did not complete ({min(len(rows), _MOST_ROWS)} of {len(rows)})"
    headings = ("Run", "Status", "Reason")
    return Table(caption, rows[:_MOST_ROWS], headings, 3, len(rows) > _UNFOLDED_ROWS)
