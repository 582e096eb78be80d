"""What a run did to the primary users: its headline rows, and its tables."""

from sdrrelay.reports.page import Table
from sdrrelay.reports.words import duration, number, short
from sdrrelay.results.protection import Protection

SENSING_TERMS = (
    "A miss is a sensing window in which a node counted as free although a primary user in its "
    "range was on. A false alarm is a window in which a node sensed a user although none in its "
    "range was on, so hearing a distant user counts too. The time to vacate runs from a user's "
    "onset (the moment it comes on) to the end of the node's last transmission while that user "
    "stays on. Overlap is the share of the users' time on the air in which a node in range "
    "transmitted too."
)

_MOST_USERS = 50
_UNFOLDED_USERS = 12


def harm_facts(protection: Protection) -> list[tuple[str, str]]:
    facts = []
    if protection.overlap_share is not None:
        text = "of the primary users' time on the air, a node in range transmitted too"
        facts.append(("Overlap", f"for {protection.overlap_share:.2%} {text}"))
    for name, at in protection.receivers()[:1]:
        if at.outage_share is not None:
            alone = number(at.outage_without_chain_share, ".2%")
            text = f"{at.outage_share:.2%} at the receiver of {short(name, 60)}"
            facts.append(("Primary outage", f"{text}, and {alone} without the chain"))
    return facts


def _receivers_table(protection: Protection) -> Table:
    receivers = protection.receivers()
    rows = [
        (
            name,
            number(at.min_sinr_db),
            number(at.mean_sinr_db),
            number(at.mean_sinr_without_chain_db),
            number(at.outage_share, ".2%"),
            number(at.outage_without_chain_share, ".2%"),
            number(at.mean_interference_dbm),
        )
        for name, at in receivers[:_MOST_USERS]
    ]
    headings = (
        *("Receiver of", "SINR needed (dB)", "Mean SINR (dB)", "Without the chain (dB)"),
        *("Outage", "Without the chain", "Mean interference (dBm)"),
    )
    caption = f"Primary receivers, most harmed first ({len(rows)} of {len(receivers)})"
    note = "The outage is the share of a user's time on the air with less SINR than is needed."
    return Table(caption, rows, headings, folded=len(rows) > _UNFOLDED_USERS, note=note)


def _out_of(part: int, whole: int, what: str) -> str:
    return f"{part:,} of {whole:,} {what}" + (f" ({part / whole:.2%})" if whole else "")


def protection_tables(protection: Protection) -> list[Table]:
    vacate = protection.vacate
    times = map(duration, (vacate.median_s, vacate.p99_s, vacate.max_s))
    late = _out_of(vacate.late, vacate.count, "onsets at a node")
    facts = [
        ("Missed", _out_of(protection.misses, protection.occupied_windows, "occupied windows")),
        ("False alarms", _out_of(protection.false_alarms, protection.free_windows, "free windows")),
        (
            "Time to vacate",
            "median {}, 99th percentile {}, longest {}".format(*times)
            if vacate.count
            else "no onsets",
        ),
        (f"Vacated later than {duration(vacate.deadline_s)}", late),
        ("Overlap", number(protection.overlap_share, ".2%", "of the users' time on the air")),
    ]
    worst = sorted(protection.users, key=lambda user: -(user.overlap_share or 0.0))[:_MOST_USERS]
    rows = [
        (
            user.name,
            f"{user.on_s:.2f}",
            f"{user.onsets:,}",
            number(user.overlap_share, ".2%"),
            number(user.mean_interference_dbm),
            number(user.peak_interference_dbm),
            number(user.interference_limit_dbm),
        )
        for user in worst
    ]
    headings = (
        *("User", "On (s)", "Onsets", "Overlap"),
        *("Mean interference (dBm)", "Peak (dBm)", "Limit (dBm)"),
    )
    caption = f"Primary users, most overlapped first ({len(worst)} of {len(protection.users)})"
    return [
        Table(
            "Sensing, judged against the times at which the users were really on",
            facts,
            note=SENSING_TERMS,
        ),
        Table(caption, rows, headings, folded=len(rows) > _UNFOLDED_USERS),
        _receivers_table(protection),
    ]
