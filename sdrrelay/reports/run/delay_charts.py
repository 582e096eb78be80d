"""A run's delay from creation, its time in transit, and the queues in which packets wait."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from sdrrelay.output.cells import Row
from sdrrelay.output.plots import COLOURS, label_axes, new_figure
from sdrrelay.reports.drawing import colour_scale, legend_above, log_time_axis, node_rows
from sdrrelay.reports.page import WIDTH_IN, Chart
from sdrrelay.reports.run.delay_digest import Delays
from sdrrelay.reports.run.digest import Periods
from sdrrelay.reports.traffic_words import chart_name, named
from sdrrelay.reports.words import duration
from sdrrelay.results.summary import Summary
from sdrrelay.scenario.schema import Scenario
from sdrrelay.traffic.direction import Direction

_DASHES = ("-", "--", "-.", ":")
_MOST_QUEUE_LINES = 6  # for relays; the last colour is the source's
_VISIBLE_SHARE = 0.005  # two curves that are closer than this look like one


def cdf_chart(delays: Mapping[Direction, Delays], scenario: Scenario) -> Chart | None:
    if not any(own.delivered for own in delays.values()):
        return None
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, 3.4))
    legend: list[tuple[Artist, str]] = []
    rows: list[dict[str, Any]] = []
    counts, medians = [], []
    for direction, own in delays.items():
        way = f"{str(direction).capitalize()}: " if len(delays) > 1 else ""
        counts.append(
            f"{way}{own.delivered.total():,} were delivered, {own.dropped:,} dropped and "
            f"{own.pending:,} still queued at the end."
        )
        if not own.delivered:
            continue
        curve = _cdf_rows(direction, own)
        drawn = _draw_cdf(axes, curve, COLOURS[direction])
        legend += [(artist, way + (text if way else text.capitalize())) for artist, text in drawn]
        rows += curve
        median_s = next(row["delay_s"] for row in curve if row["share_of_delivered"] >= 0.5)
        medians.append(f"{duration(median_s)} {direction}")
    log_time_axis(axes, "x", [row["delay_s"] for row in rows])
    axes.set_ylim(0.0, 1.02)
    label_axes(axes, "Delay from creation", "Cumulative share of packets")
    legend_above(figure, legend, len(medians) if len(medians) > 1 else 3)
    counted = "after the warm-up" if scenario.warmup_s else "of the whole run"
    sentences = [
        "The distribution of delay, from a packet's creation to its arrival, the wait at the "
        f"source included. It counts the packets {counted}.",
        *counts,
    ]
    if len(legend) > len(medians):
        sentences.append(
            "The solid curve, like the table, counts only the packets that arrived. The dashed one "
            "counts the others as never arriving, and any band above it shows how far those that "
            "were still queued could raise it."
        )
    if any(flow.file for flow in scenario.traffic.flows.values()):
        sentences.append("A file's packets are all created at the start, and a pipe's when read.")
    alt = f"The distribution of delay; the median is about {' and '.join(medians)}."
    return Chart("delay-cdf", figure, rows, alt, " ".join(sentences))


def _cdf_rows(direction: Direction, delays: Delays) -> list[dict[str, Any]]:
    delivered, total = delays.delivered.total(), delays.total
    return [
        {
            "direction": str(direction),
            "delay_s": delay_s,
            "share_of_delivered": arrived / delivered,
            "share_of_all": arrived / total,
            "share_of_all_at_most": (arrived + waiting) / total,
        }
        for delay_s, arrived, waiting in np.transpose(delays.within()).tolist()
    ]


def _draw_cdf(axes: Axes, rows: Sequence[dict[str, Any]], colour: str) -> list[tuple[Artist, str]]:
    delays_s, of_delivered, of_all, at_most = (
        [row[column] for row in rows]
        for column in ("delay_s", "share_of_delivered", "share_of_all", "share_of_all_at_most")
    )
    (solid,) = axes.step(delays_s, of_delivered, where="post", color=colour, lw=1.6)
    legend: list[tuple[Artist, str]] = [(solid, "of delivered packets")]
    if 1.0 - of_all[-1] >= _VISIBLE_SHARE:
        (dashed,) = axes.step(delays_s, of_all, "--", where="post", color=colour, lw=1.2)
        legend.append((dashed, "of all packets"))
    if at_most[-1] - of_all[-1] >= _VISIBLE_SHARE:
        band = axes.fill_between(delays_s, of_all, at_most, step="post", fc=colour, alpha=0.18)
        legend.append((band, "still queued, and could yet arrive"))
    return legend


def queue_chart(periods: Periods, scenario: Scenario, direction: Direction) -> Chart | None:
    by_node = periods.flows[direction].queue_packets
    if not by_node:
        return None
    node_names, time_s = scenario.node_names, periods.time_s
    names, queues = [node_names[node] for node in by_node], np.array([*by_node.values()])
    relays = [node for node in by_node if 0 < node < len(node_names) - 1]
    y_label = named(direction, "Queue (packets)")
    edges_s = np.append(0.0, time_s)  # queues begin empty, so even one period makes a line
    if len(relays) <= _MOST_QUEUE_LINES:
        figure, (axes,) = new_figure(size_in=(WIDTH_IN, 2.7))
        lines = []
        for node, queue in by_node.items():
            k = node - 1
            dashes, colour = (
                (_DASHES[k % len(_DASHES)], COLOURS[k]) if node in relays else ("-", COLOURS[-1])
            )
            lines += axes.plot(edges_s, np.append(0.0, queue), dashes, color=colour, lw=1.2)
        legend_above(figure, list(zip(lines, names, strict=True)), 5)
        axes.set_ylim(0.0, max(queues.max(), 1.0) * 1.05)
        label_axes(axes, "Time (s)", y_label)
    else:
        figure, (axes,) = new_figure(size_in=(WIDTH_IN, 4.0))
        cells = (edges_s, np.arange(len(names) + 1) - 0.5, queues)
        image = axes.pcolormesh(*cells, cmap="Blues", vmin=0.0, rasterized=True)
        node_rows(axes, names, 16)
        colour_scale(figure, axes, image, y_label)
        label_axes(axes, "Time (s)", "")
    axes.set_xlim(0.0, time_s[-1])
    rows: list[Row] = [
        {"time_s": at_s, "node": name, "queue_packets": length}
        for name, queue in zip(names, queues.tolist(), strict=True)
        for at_s, length in zip(time_s.tolist(), queue, strict=True)
    ]
    alt = f"Each node's {direction} queue against time; the longest is {queues.max():.0f} packets."
    sentences = [
        f"{named(direction, 'Packets')} waiting at each node when a sensing period ends, averaged "
        "over each step."
    ]
    if relays:
        sentences.append(f"A relay has room for {scenario.schedule.queue_packets:,} packets.")
    if len(by_node) > len(relays):
        flow = scenario.traffic.flows[direction]
        sentences.append(
            "At the node where the traffic enters, the queue is counted in units of "
            f"{flow.packet_bytes:,} bytes. It has room for {flow.queue_packets:,}, and drops the "
            "rest."
        )
    return Chart(chart_name(direction, "queues"), figure, rows, alt, " ".join(sentences))


def transit_chart(summary: Summary) -> Chart | None:
    figures = {
        "Median": summary.latency_median_s,
        "Mean": summary.latency_mean_s,
        "95th percentile": summary.latency_p95_s,
        "Longest": summary.latency_max_s,
    }
    delays_s = {name: delay_s for name, delay_s in figures.items() if delay_s is not None}
    if not delays_s:
        return None
    scale, unit = (1.0, "s") if max(delays_s.values()) >= 1.0 else (1e-3, "ms")
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, 1.7))
    bars = axes.barh(list(delays_s), [s / scale for s in delays_s.values()], color=COLOURS[0])
    axes.bar_label(bars, [duration(s) for s in delays_s.values()], padding=4, fontsize=9)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.grid(False, axis="y")
    label_axes(axes, f"Time in transit ({unit})", "")
    rows = [{"statistic": name.lower(), "delay_s": delay_s} for name, delay_s in delays_s.items()]
    alt = "In transit: " + ", ".join(
        f"{name.lower()} {duration(s)}" for name, s in delays_s.items()
    )
    caption = (
        "The time from a forward packet's first transmission to its arrival, which leaves out the "
        "wait at the "
        "source. Packets that were still under way at the end do not count."
    )
    return Chart("delay", figure, rows, alt, caption)
