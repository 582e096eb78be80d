"""The table and notes of `plan --compare`, which the terminal and the report share."""

from sdrrelay.reports.words import ABSENT, duration, rate_unit
from sdrrelay.results.plan import ComparedPolicy, Comparison

_FILLING_MARK = "*"


def title(comparison: Comparison) -> str:
    return (
        f"Policies compared: {duration(comparison.relayed_s)} each on backend link, with this "
        "survey's links and the same fading"
    )


def unit_of(comparison: Comparison) -> tuple[float, str]:
    """The slowest policy sets the unit, so that no figure is rounded away."""
    rates_bps = [row.predicted_throughput_bps for row in comparison.rows]
    return rate_unit(min(filter(None, rates_bps), default=0.0))


def headings(comparison: Comparison) -> tuple[str, ...]:
    return (
        "Policy",
        "Queue limit",
        unit_of(comparison)[1],
        "Ratio",
        "Mean delay",
        "95th percentile",
    )


def cells(comparison: Comparison) -> list[tuple[str, ...]]:
    scale, _ = unit_of(comparison)

    def figure(rate_bps: float | None) -> str:
        value = (rate_bps or 0.0) / scale
        return f"{value:.0f}" if value >= 99.5 else f"{value:.3g}"

    def figures(row: ComparedPolicy) -> tuple[str, ...]:
        if row.cannot_run is not None:
            return ("cannot run", ABSENT, ABSENT, ABSENT)
        if row.predicted_throughput_bps is None:
            return ("too few packets", ABSENT, ABSENT, ABSENT)
        ends = (row.predicted_throughput_low_bps, row.predicted_throughput_high_bps)
        throughput = "{} ({}–{})".format(*map(figure, (row.predicted_throughput_bps, *ends)))
        ratio = ABSENT
        if (found := row.ratio) is not None:
            is_own = (row.policy, row.queue_packets) == (
                comparison.reference,
                comparison.queue_packets,
            )
            ratio = "1" if is_own else f"{found.mean:.2f} ({found.low:.2f}–{found.high:.2f})"
        mark = _FILLING_MARK if row.still_filling else ""
        return (
            throughput,
            ratio,
            mark + duration(row.latency_mean_s),
            mark + duration(row.latency_p95_s),
        )

    return [(row.policy, f"{row.queue_packets:,}", *figures(row)) for row in comparison.rows]


def notes(comparison: Comparison) -> list[str]:
    """What the table's figures mean, and why some are missing."""
    found = [
        "Brackets hold 95% intervals. The throughput's interval is for one run of duration_s. "
        f"The ratio is to `{comparison.reference}` with queues of {comparison.queue_packets:,} "
        "packets. Its interval is narrower, because all policies meet the same fading and "
        "primary users. The last column is a percentile of the packets' delay."
    ]
    if any(row.still_filling for row in comparison.rows):
        found.append(
            f"{_FILLING_MARK} The relays still held over a quarter of the packets at the end, so a "
            "longer run has more delay and more throughput."
        )
    if any(r.predicted_throughput_bps is None and not r.cannot_run for r in comparison.rows):
        found.append(
            "A row with too few packets for an interval needs a longer survey.prediction_s."
        )
    for row in comparison.rows:
        if row.cannot_run is not None:
            is_usual = row.queue_packets == comparison.queue_packets
            limit = "" if is_usual else f" with queues of {row.queue_packets:,}"
            found.append(f"`{row.policy}` cannot run{limit}: {row.cannot_run.rstrip('.')}.")
    return found
