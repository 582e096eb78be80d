"""A run's throughput, power, queues, delay and choices."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sdrrelay.output.cells import Row
from sdrrelay.output.plots import COLOURS, GREY, label_axes, new_figure
from sdrrelay.phy.mcs import LADDER
from sdrrelay.reports.digest import Bursts, Periods
from sdrrelay.reports.drawing import colour_scale, legend_above, name_ticks, node_rows
from sdrrelay.reports.page import WIDTH_IN, Chart
from sdrrelay.reports.words import duration, rate, rate_unit
from sdrrelay.results.summary import PowerScale, Summary
from sdrrelay.units import Floats

_STEPS = 50
_DASHES = ("-", "--", "-.", ":")
_MOST_QUEUE_LINES = 6
_PALE = "#A9CFE5"


def _rates(time_s: Floats, total: Floats) -> tuple[Floats, Floats, Floats]:
    """Of a growing total: the edges of a few steps, its rate in each, and its mean rate so far."""
    picks = [*range(0, len(time_s), math.ceil(len(time_s) / _STEPS)), len(time_s)]
    edges_s, totals = np.append(0.0, time_s)[picks], np.append(0.0, total)[picks]
    return edges_s, np.diff(totals) / np.diff(edges_s), totals[1:] / edges_s[1:]


def _draw_rates(axes: Axes, edges_s: Floats, steps: Floats, means: Floats, floor: float) -> None:
    axes.stairs(steps, edges_s, baseline=floor, fill=True, color=_PALE, label="In each step")
    axes.plot(edges_s[1:], means, color=COLOURS[0], linewidth=1.8, label="Mean so far")
    axes.set_xlim(0.0, edges_s[-1])
    axes.set_ylim(bottom=floor)


def _finish(figure: Figure, axes: Axes, y_label: str) -> None:
    axes.set_xlabel("Time (s)", fontsize=10)
    axes.set_ylabel(y_label, fontsize=10)
    legend_above(figure, list(zip(*axes.get_legend_handles_labels(), strict=True)), 5)


def throughput_chart(periods: Periods, summary: Summary) -> Chart | None:
    if not periods.delivered_bytes[-1]:
        return None
    edges_s, steps_bps, means_bps = _rates(periods.time_s, 8 * periods.delivered_bytes)
    predicted_bps = summary.predicted_throughput_bps
    low_bps, high_bps = summary.predicted_throughput_low_bps, summary.predicted_throughput_high_bps
    scale, unit = rate_unit(max(steps_bps.max(), high_bps or 0.0))
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, 2.9))
    caption = "Payload that reached the destination."
    if predicted_bps is not None and low_bps is not None and high_bps is not None:
        axes.axhline(predicted_bps / scale, color=COLOURS[1], linestyle="--", label="Predicted")
        band = (low_bps / scale, high_bps / scale)
        axes.axhspan(*band, color=COLOURS[1], alpha=0.13, lw=0, zorder=1.5, label="95% interval")
        caption += " The prediction comes from the survey alone, and is for the final mean."
    _draw_rates(axes, edges_s, steps_bps / scale, means_bps / scale, 0.0)
    _finish(figure, axes, f"Throughput ({unit})")
    rows: list[Row] = [
        {
            "time_s": time_s,
            "throughput_bps": step_bps,
            "mean_throughput_bps": mean_bps,
            "predicted_throughput_bps": predicted_bps,
            "predicted_throughput_low_bps": low_bps,
            "predicted_throughput_high_bps": high_bps,
        }
        for time_s, step_bps, mean_bps in zip(edges_s[1:], steps_bps, means_bps, strict=True)
    ]
    alt = f"Throughput against time; the mean ends at {rate(means_bps[-1])}."
    return Chart("throughput", figure, rows, alt, caption)


def power_chart(periods: Periods, budget_dbm: float, power_scale: PowerScale) -> Chart | None:
    edges_s, steps_mw, means_mw = _rates(periods.time_s, periods.energy_mj)
    if means_mw[-1] <= 0.0:
        return None
    steps_dbm, means_dbm = (
        10 * np.log10(np.where(mw > 0.0, mw, np.nan)) for mw in (steps_mw, means_mw)
    )
    floor_dbm = min(means_dbm[-1], budget_dbm) - 15.0
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, 2.7))
    axes.axhline(budget_dbm, color=COLOURS[1], linestyle="--", label="Budget", zorder=3)
    _draw_rates(axes, edges_s, np.fmax(steps_dbm, floor_dbm), means_dbm, floor_dbm)
    axes.set_ylim(top=max(np.nanmax(steps_dbm), budget_dbm) + 2.0)
    unit = "nominal dBm" if power_scale is PowerScale.NOMINAL else "dBm"
    _finish(figure, axes, f"Power ({unit})")
    rows: list[Row] = [
        {
            "time_s": time_s,
            "power_dbm": None if np.isnan(step_dbm) else step_dbm,
            "mean_power_dbm": None if np.isnan(mean_dbm) else mean_dbm,
            "power_budget_dbm": budget_dbm,
        }
        for time_s, step_dbm, mean_dbm in zip(edges_s[1:], steps_dbm, means_dbm, strict=True)
    ]
    alt = f"Power against time; the mean ends at {means_dbm[-1]:.1f} of {budget_dbm:g} dBm allowed."
    caption = (
        "Transmit power summed over all nodes, any probes included. The budget limits the mean, "
        "so a single step may exceed it."
    )
    return Chart("power", figure, rows, alt, caption)


def queue_chart(periods: Periods, relays: Sequence[str], room_packets: int) -> Chart | None:
    if not relays:
        return None
    queues, time_s = periods.queue_packets, periods.time_s
    if len(relays) <= _MOST_QUEUE_LINES:
        figure, (axes,) = new_figure(size_in=(WIDTH_IN, 2.7))
        edges_s = np.append(0.0, time_s)  # queues begin empty, so even one period makes a line
        lines = [
            axes.plot(edges_s, queue, _DASHES[k % len(_DASHES)], color=COLOURS[k], lw=1.2)[0]
            for k, queue in enumerate(np.pad(queues, ((0, 0), (1, 0))))
        ]
        legend_above(figure, list(zip(lines, relays, strict=True)), 4)
        axes.set_ylim(0.0, max(queues.max(), 1.0) * 1.05)
        label_axes(axes, "Time (s)", "Queue (packets)")
    else:
        figure, (axes,) = new_figure(size_in=(WIDTH_IN, 4.0))
        cells = (np.append(0.0, time_s), np.arange(len(relays) + 1) - 0.5, queues)
        image = axes.pcolormesh(*cells, cmap="Blues", vmin=0.0, rasterized=True)
        node_rows(axes, relays, 16)
        colour_scale(figure, axes, image, "Queue (packets)")
        label_axes(axes, "Time (s)", "")
    axes.set_xlim(0.0, time_s[-1])
    rows: list[Row] = [
        {"time_s": at_s, "node": name, "queue_packets": length}
        for name, queue in zip(relays, queues.tolist(), strict=True)
        for at_s, length in zip(time_s.tolist(), queue, strict=True)
    ]
    alt = f"Each relay's queue against time; the longest is {queues.max():.0f} packets."
    caption = (
        "Packets waiting at each relay when a sensing period ends, averaged over each step. "
        f"A relay has room for {room_packets:,}."
    )
    return Chart("queues", figure, rows, alt, caption)


def delay_chart(summary: Summary) -> Chart | None:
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
    label_axes(axes, f"Delay ({unit})", "")
    rows = [{"statistic": name.lower(), "delay_s": delay_s} for name, delay_s in delays_s.items()]
    alt = "Delay: " + ", ".join(f"{name.lower()} {duration(s)}" for name, s in delays_s.items())
    caption = (
        "From a packet's first transmission to its arrival. Packets that were still under way at "
        "the end do not count."
    )
    return Chart("delay", figure, rows, alt, caption)


def hop_chart(bursts: Bursts, names: Sequence[str]) -> Chart | None:
    senders, receivers = np.nonzero(bursts.hops)
    if not len(senders) or len(names) == 2:
        return None
    packets = bursts.hops[senders, receivers]
    figure, (matrix, lengths) = new_figure(1, 2, size_in=(WIDTH_IN, 3.3))
    shares = 100 * bursts.hops / np.maximum(bursts.hops.sum(axis=1, keepdims=True), 1.0)
    shown = np.where(bursts.hops > 0, shares, np.nan)[:-1, 1:]
    image = matrix.imshow(shown, "Blues", aspect="auto", interpolation="none", vmin=0, vmax=100)
    node_rows(matrix, names[:-1], 12)
    name_ticks(matrix.xaxis, names[1:], 10, slanted=True)
    label_axes(matrix, "Receiver", "Sender", "Share of each sender's packets (%)")
    if len(names) > 10:
        colour_scale(figure, matrix, image, "")
    else:
        for row, column in np.argwhere(~np.isnan(shown)):
            share = shown[row, column]
            colour = "white" if share > 60 else "black"
            text = f"{share:.0f}" if share >= 1 else "<1"
            matrix.text(column, row, text, ha="center", va="center", fontsize=9, color=colour)
    by_length = 100 * np.bincount(np.abs(receivers - senders), packets)[1:] / packets.sum()
    lengths.bar(np.arange(len(by_length)) + 1, by_length, color=COLOURS[0])
    lengths.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    lengths.set_xlim(0.4, max(len(by_length), min(len(names) - 1, 5)) + 0.6)
    lengths.grid(False, axis="x")
    label_axes(lengths, "Hop length (nodes ahead)", "", "Share of all hops (%)")
    rows = [
        {"tx": names[tx], "rx": names[rx], "hop_length": rx - tx, "packets": int(count)}
        for tx, rx, count in zip(senders.tolist(), receivers.tolist(), packets, strict=True)
    ]
    alt = f"Hops by sender and receiver; {by_length[0]:.0f}% go to the next node."
    caption = "Where packets went. Each hop counts once, to the node that took the packet."
    return Chart("hops", figure, rows, alt, caption)


def mcs_chart(bursts: Bursts) -> Chart:
    sent = np.array([bursts.by_mcs[mcs.index] for mcs in LADDER])
    lost = np.array([bursts.lost_by_mcs[mcs.index] for mcs in LADDER])
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, 2.7))
    places = np.arange(len(LADDER))
    arrived_bars = axes.bar(places, sent - lost, color=COLOURS[0])
    lost_bars = axes.bar(places, lost, bottom=sent - lost, color=COLOURS[1])
    name_ticks(axes.xaxis, [mcs.name for mcs in LADDER], slanted=True)
    axes.set_ylim(0.0, max(sent.max(), 1) * 1.05)
    axes.grid(False, axis="x")
    label_axes(axes, "", "Packets sent")
    legend_above(figure, [(arrived_bars[0], "Arrived"), (lost_bars[0], "Lost")])
    rows = [
        {"mcs": mcs.index, "name": mcs.name, "packets": count, "packets_lost": failed}
        for mcs, count, failed in zip(LADDER, sent, lost, strict=True)
    ]
    alt = f"Packets by modulation and coding scheme; most use {LADDER[sent.argmax()].name}."
    caption = (
        "Modulation and coding, slowest first. A packet is lost if no listener decodes it, and is "
        "then sent again."
    )
    return Chart("mcs", figure, rows, alt, caption)


def gain_chart(bursts: Bursts, cap_db: float) -> Chart:
    gains_db, counts = zip(*sorted(bursts.by_gain_db.items()), strict=True)
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, 2.2))
    axes.bar(gains_db, counts, color=COLOURS[0])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    cap = axes.axvline(cap_db, color=GREY, linestyle="--")
    axes.grid(False, axis="x")
    label_axes(axes, "Transmit gain (dB)", "Bursts")
    legend_above(figure, [(cap, "Gain cap")])
    rows = [{"tx_gain_db": db, "bursts": n} for db, n in zip(gains_db, counts, strict=True)]
    alt = (
        f"Bursts by transmit gain, from {gains_db[0]} to {gains_db[-1]} dB; the cap is {cap_db:g}."
    )
    return Chart("gains", figure, rows, alt, "Transmit gain of data bursts, to the nearest dB.")
