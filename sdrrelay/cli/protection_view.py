"""A run's protection figures, as rows of its summary in a terminal."""

from collections.abc import Iterator

from sdrrelay.reports.words import duration, number, short
from sdrrelay.results.protection import Protection
from sdrrelay.units import to_db

_MOST_RECEIVERS = 3


def protection_rows(protection: Protection | None) -> Iterator[tuple[str, str]]:
    """A heading and a text for each figure that has a value."""
    if protection is None:
        return
    users, vacate = protection.users, protection.vacate
    if protection.overlap_share is not None:
        text = (
            f"{protection.overlap_share:.1%} of the primary users' time on the air was shared "
            "with a node in range"
        )
        if len(users) > 1 and protection.worst_overlap_share:
            worst = max(users, key=lambda user: user.overlap_share or 0.0)
            text += f"; at worst {worst.overlap_share:.1%}, for {short(worst.name)}"
        yield "Overlap", text
    shares = {"missed": protection.miss_share, "false alarms": protection.false_alarm_share}
    if counted := [f"{share:.2%} {what}" for what, share in shares.items() if share is not None]:
        note = (
            " (sensing a primary user that is out of range counts as a false alarm)"
            if protection.false_alarms
            else ""
        )
        yield "Sensing errors", ", ".join(counted) + note
    if vacate.count:
        times = duration(vacate.p99_s), duration(vacate.max_s)
        yield (
            "Time to vacate",
            "99th percentile {}, longest {}, to fall silent after a primary user comes on".format(
                *times
            ),
        )
    if (ratio := protection.worst_interference_to_limit_ratio) is not None:
        worst = next(user for user in users if user.interference_to_limit_ratio == ratio)
        margin = f"{abs(to_db(ratio)):.1f} dB {'over' if ratio > 1.0 else 'under'}"
        text = f"{margin} the limit of {short(worst.name)}"
        yield "Interference", text if ratio else "none at any user that has a limit"
    yield from _receiver_rows(protection)


def _receiver_rows(protection: Protection) -> Iterator[tuple[str, str]]:
    judged = [(name, at) for name, at in protection.receivers() if at.outage_share is not None]
    for name, at in judged[:_MOST_RECEIVERS]:
        outages = (
            number(share, ".1%") for share in (at.outage_share, at.outage_without_chain_share)
        )
        sinrs = (number(db, unit="dB") for db in (at.mean_sinr_db, at.mean_sinr_without_chain_db))
        text = "outage {} ({} without the chain)\nmean SINR {} ({} without)"
        yield f"Receiver of {short(name, 16)}", text.format(*outages, *sinrs)
    if (left_out := len(judged) - _MOST_RECEIVERS) > 0:
        yield "Other receivers", f"{left_out} with less added outage, in summary.json"
