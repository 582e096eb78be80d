"""Picks the warnings of single runs that a campaign repeats, because they affect its means."""

from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.output.cells import first_few
from sdrrelay.results.summary import NOTHING_WARNING, OPTION_WARNING, STOPPED_WARNING
from sdrrelay.scenario.backends import LINK_WARNING

_MOST_NAMED = 3


def run_warnings(results: CampaignResults) -> list[str]:
    found = results.warnings_of(NOTHING_WARNING, STOPPED_WARNING)
    named = [
        f"{results.name_of(row)}: {text}"
        for row in results.complete_rows
        for text in found.get(str(row["folder"]), ())
    ]
    by_run = results.warnings_of(LINK_WARNING, OPTION_WARNING)
    shared = (text for texts in by_run.values() for text in texts)
    more = " like these, in the runs' summaries."
    return [*dict.fromkeys(shared), *first_few(named, _MOST_NAMED, more)]
