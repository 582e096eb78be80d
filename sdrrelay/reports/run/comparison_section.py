"""The part of a plan's page that compares policies, with throughput plotted against delay."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from sdrrelay.output.plots import label_axes, new_figure, policy_style
from sdrrelay.reports import comparison as wording
from sdrrelay.reports.drawing import legend_above
from sdrrelay.reports.name_placing import Names
from sdrrelay.reports.page import WIDTH_IN, Chart, PageSection, Table
from sdrrelay.results.plan import ComparedPolicy, Comparison


def comparison_section(comparison: Comparison) -> PageSection:
    table = Table(
        wording.title(comparison), wording.cells(comparison), wording.headings(comparison)
    )
    parts = [*comparison.verdict, table, *wording.notes(comparison), _chart(comparison)]
    return PageSection("Policies compared", parts)


def _paired_ends_bps(row: ComparedPolicy) -> tuple[float, float]:
    """The ends of a point's error bar: the interval of its ratio, scaled to a throughput.

    The throughput's own interval would hide the differences between the policies, because most of
    its width comes from fading and activity that all of them share.
    """
    rate_bps, ratio = row.predicted_throughput_bps or 0.0, row.ratio
    if ratio is None or not ratio.mean:
        return rate_bps, rate_bps
    return rate_bps * ratio.low / ratio.mean, rate_bps * ratio.high / ratio.mean


def _chart(comparison: Comparison) -> Chart | None:
    shown = [row for row in comparison.rows if row.latency_mean_s and row.predicted_throughput_bps]
    if not shown:
        return None
    scale, unit = wording.unit_of(comparison)
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, 3.6))
    legend: list[tuple[Artist, str]] = []
    names = Names(axes)
    for policy in dict.fromkeys(row.policy for row in shown):
        own, style = [row for row in shown if row.policy == policy], policy_style(policy)
        delays_s = [row.latency_mean_s or 0.0 for row in own]
        rates = [(row.predicted_throughput_bps or 0.0) / scale for row in own]
        lows, highs = (np.array([_paired_ends_bps(row) for row in own]) / scale).T
        legend.append((axes.plot(delays_s, rates, **style)[0], policy))
        axes.vlines(delays_s, lows, highs, color=style["color"], linewidth=0.8, alpha=0.5)
        limits: dict[
            tuple[float, float], list[str]
        ] = {}  # queue limits never reached share a point
        for row, point in zip(own, zip(delays_s, rates, strict=True), strict=True):
            mark = "*" if row.still_filling else ""
            limits.setdefault(point, []).append(f"{row.queue_packets}{mark}")
        for point, texts in limits.items():
            names.marks.append(point)
            names.add(", ".join(texts), point, style["color"], "right", "left", "below", "above")
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    left_s, right_s = axes.get_xlim()
    axes.set_xlim(left_s / 1.3, right_s * 1.3)
    axes.set_ylim(bottom=0.0)
    label_axes(axes, "Mean delay (s)", f"Throughput ({unit})", "Predicted on link, from the survey")
    legend_above(figure, legend)
    rows = [
        row.model_dump(exclude={"ratio", "cannot_run"})
        | dict(zip(("bar_low_bps", "bar_high_bps"), _paired_ends_bps(row), strict=True))
        for row in shown
    ]
    alt = f"Throughput against mean delay for {', '.join(name for _, name in legend)}."
    caption = (
        "Where there is room, a point is labelled with its queue limit. Its bar is the 95% "
        "confidence interval of its ratio in the table. Higher and further left is better."
    )
    return Chart("comparison", figure, rows, alt, caption, names.place)
