"""The charts of a run's throughput and power, and of the hops, MCSs and gains that it chose."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sdrrelay.output.cells import Row
from sdrrelay.output.plots import COLOURS, GREY, label_axes, new_figure
from sdrrelay.phy.mcs import LADDER
from sdrrelay.reports.drawing import colour_scale, legend_above, name_ticks, node_rows
from sdrrelay.reports.page import WIDTH_IN, Chart
from sdrrelay.reports.run.digest import Bursts, Periods
from sdrrelay.reports.traffic_words import chart_name, named
from sdrrelay.reports.words import rate, rate_unit
from sdrrelay.results.summary import PowerScale, Summary
from sdrrelay.scenario.traffic import FlowSection
from sdrrelay.traffic.direction import Direction
from sdrrelay.units import Floats

_STEPS = 50
_PREDICTION_KEYS = tuple(f"predicted_throughput_{end}bps" for end in ("", "low_", "high_"))
_PALE = "#A9CFE5"


def _rates(time_s: Floats, total: Floats, since_s: float = 0.0) -> tuple[Floats, Floats, Floats]:
    """From a cumulative total: the edges of time steps, the rate in each, and the running mean.

    The mean counts from `since_s`, and is NaN until then.
    """
    picks = [*range(0, len(time_s), math.ceil(len(time_s) / _STEPS)), len(time_s)]
    time_s, total = np.append(0.0, time_s), np.append(0.0, total)
    edges_s, totals = time_s[picks], total[picks]
    spans_s = np.where(edges_s > since_s + 1e-9, edges_s - since_s, np.nan)
    means = (totals - np.interp(since_s, time_s, total)) / spans_s
    return edges_s, np.diff(totals) / np.diff(edges_s), means[1:]


def _draw_rates(axes: Axes, edges_s: Floats, steps: Floats, means: Floats, floor: float) -> None:
    axes.stairs(steps, edges_s, baseline=floor, fill=True, color=_PALE, label="In each step")
    axes.plot(edges_s[1:], means, color=COLOURS[0], linewidth=1.8, label="Mean so far")
    axes.set_xlim(0.0, edges_s[-1])
    axes.set_ylim(bottom=floor)


def _finish(figure: Figure, axes: Axes, y_label: str) -> None:
    axes.set_xlabel("Time (s)", fontsize=10)
    axes.set_ylabel(y_label, fontsize=10)
    legend_above(figure, list(zip(*axes.get_legend_handles_labels(), strict=True)), 6)


def throughput_chart(
    periods: Periods, summary: Summary, direction: Direction, flow: FlowSection
) -> Chart | None:
    delivered_bytes = periods.flows[direction].delivered_bytes
    if not delivered_bytes[-1]:
        return None
    edges_s, steps_bps, means_bps = _rates(periods.time_s, 8 * delivered_bytes, summary.warmup_s)
    forward, figures = direction is Direction.FORWARD, summary.flow(direction)
    offered_bps = figures.offered_bps if figures else None
    prediction = {key: getattr(summary, key) for key in _PREDICTION_KEYS if forward}
    scale, unit = rate_unit(max(filter(None, [steps_bps.max(), offered_bps, *prediction.values()])))
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, 2.9))
    caption = f"Payload that reached the {'destination' if forward else 'source'}."
    if prediction and None not in prediction.values():
        middle, *band = (rate_bps / scale for rate_bps in prediction.values())
        name = "Capacity" if flow.is_offered else "Predicted"
        axes.axhline(middle, color=COLOURS[1], linestyle="--", label=name)
        axes.axhspan(*band, color=COLOURS[1], alpha=0.13, lw=0, zorder=1.5, label="95% interval")
        caption += (
            " The capacity is what the survey predicts for a saturated source, which always has a "
            "packet to send."
            if flow.is_offered
            else " The prediction comes from the survey alone, and applies to the mean over the "
            "whole run."
        )
    if offered_bps is not None:
        axes.axhline(offered_bps / scale, color="black", linestyle=":", label="Offered", zorder=3)
    if summary.warmup_s:
        axes.axvspan(0.0, summary.warmup_s, color=GREY, alpha=0.2, lw=0, zorder=2, label="Warm-up")
        caption += " The mean leaves out the warm-up."
    _draw_rates(axes, edges_s, steps_bps / scale, means_bps / scale, 0.0)
    _finish(figure, axes, named(direction, f"Throughput ({unit})"))
    means = [None if math.isnan(mean_bps) else mean_bps for mean_bps in means_bps.tolist()]
    rows: list[Row] = [
        {
            "time_s": time_s,
            "throughput_bps": step_bps,
            "mean_throughput_bps": mean_bps,
            **prediction,
            "offered_bps": offered_bps,
        }
        for time_s, step_bps, mean_bps in zip(edges_s[1:], steps_bps, means, strict=True)
    ]
    alt = named(direction, f"Throughput against time; the mean ends at {rate(means[-1])}.")
    return Chart(chart_name(direction, "throughput"), figure, rows, alt, caption)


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


def hop_chart(bursts: Bursts, names: Sequence[str]) -> Chart | None:
    senders, receivers = np.nonzero(bursts.hops)
    if not len(senders) or len(names) == 2:
        return None
    packets = bursts.hops[senders, receivers]
    figure, (matrix, lengths) = new_figure(1, 2, size_in=(WIDTH_IN, 3.3))
    shares = sum(
        100 * hops / np.maximum(hops.sum(axis=1, keepdims=True), 1.0)
        for hops in (np.triu(bursts.hops), np.tril(bursts.hops))
    )
    two_way = bool(np.any(receivers < senders))
    sending, taking = (slice(None),) * 2 if two_way else (slice(-1), slice(1, None))
    shown = np.where(bursts.hops > 0, shares, np.nan)[sending, taking]
    image = matrix.imshow(shown, "Blues", aspect="auto", interpolation="none", vmin=0, vmax=100)
    node_rows(matrix, names[sending], 12)
    name_ticks(matrix.xaxis, names[taking], 10, slanted=True)
    label_axes(matrix, "Receiver", "Sender", "Share of each sender's packets (%)")
    if two_way:
        matrix.axline((0, 0), (1, 1), color=GREY, linewidth=0.6)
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
        {
            "tx": names[tx],
            "rx": names[rx],
            "hop_length": abs(rx - tx),
            "packets": int(count),
            "direction": str(Direction(rx < tx)),
        }
        for tx, rx, count in zip(senders.tolist(), receivers.tolist(), packets, strict=True)
    ]
    alt = f"Hops by sender and receiver; {by_length[0]:.0f}% go to the next node."
    caption = (
        "Left: where each node sent its packets. Right: how far the hops went, where a length of "
        "1 is the next node. Each hop counts once, for the node that took the packet."
    )
    if two_way:
        caption += (
            " Forward hops lie above the diagonal and reverse hops below it, each as a share of "
            "the sender's packets in that direction. The lengths count both."
        )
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
        "Packets sent with each modulation and coding scheme (MCS), slowest first. A packet is "
        "lost if no node decodes it, and is then sent again."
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
    return Chart(
        "gains",
        figure,
        rows,
        alt,
        "The transmit gain of data bursts, to the nearest dB. The cap is the highest gain that "
        "the scenario allows.",
    )
