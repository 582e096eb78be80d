"""Shows what `sense` found: in the terminal, and as a plot."""

import math
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.text import Text

from sdrrelay.recordings.sense_result import SenseResult
from sdrrelay.units import Floats

_CHART_ROWS = 10
_LISTED_BURSTS = 20


def print_result(result: SenseResult, console: Console) -> None:
    recording = result.recording
    summary = result.summary()
    rate_hz = recording.sample_rate_hz

    def length(samples: float) -> str:
        return f"{samples / rate_hz:.6g} s" if rate_hz else f"{samples:,.0f} samples"

    def level(power_db: float | None) -> str:
        return "none" if power_db is None else f"{power_db:.1f} dB"

    rate = f"{rate_hz / 1e6:g} MS/s" if rate_hz else "sample rate unknown"
    threshold = f"{level(result.threshold_db)} over {result.window_samples} samples"
    if result.long_threshold_db is not None:
        threshold += f", {level(result.long_threshold_db)} over the long window"
    rule = {"Threshold": threshold}
    if result.detector is not None:
        rule = {"Detector": f"{result.detector}, over {result.window_samples} samples"}
    lines = {
        "Recording": _legible(str(recording.path)),
        "Samples": f"{recording.sample_count:,} of {recording.datatype}, {rate}",
        "Noise floor": level(result.noise_floor_db),
        **rule,
        "Bursts": f"{len(result.bursts)}",
        "Duty cycle": f"{result.duty_cycle:.1%}",
    }
    for state in ("on", "off"):
        if summary[f"mean_{state}_samples"] is not None:
            mean, least, most = (summary[f"{of}_{state}_samples"] for of in ("mean", "min", "max"))
            lines[f"{state.title()} time"] = (
                f"mean {length(mean)}, from {length(least)} to {length(most)}"
            )
    for name, text in lines.items():
        console.print(f"{name:<12} {text}", soft_wrap=True)
    console.print()
    _print_chart(result, console, length(recording.sample_count))
    if result.bursts:
        console.print(f"\n{'start':>14} {'end':>14}  length")
    for start, end in result.bursts[:_LISTED_BURSTS]:
        console.print(f"{start:>14} {end:>14}  {length(end - start)}")
    if len(result.bursts) > _LISTED_BURSTS:
        console.print(f"and {len(result.bursts) - _LISTED_BURSTS} more; --json lists them all")
    for note in result.notes:
        console.print(f"Note: {note}", soft_wrap=True)


def _legible(name: str) -> str:
    """A file name need not be valid UTF-8."""
    return name.encode(errors="replace").decode()


def _bottom_db(result: SenseResult) -> float:
    return (result.noise_floor_db or result.threshold_db or 0.0) - 6.0


def _print_chart(result: SenseResult, console: Console, duration: str) -> None:
    trace = result.trace
    width = min(max(console.width - 10, 20), len(trace.peak_db), 150)
    starts = np.linspace(0, len(trace.peak_db), width, endpoint=False).astype(np.intp)
    peaks_db = np.maximum.reduceat(trace.peak_db, starts)
    thresholds_db = trace.threshold_db[starts]
    legend = "{} peak over the threshold  {} under it  {} threshold"
    if result.detector is not None:  # its verdicts need not follow the power
        thresholds_db = np.where(np.logical_or.reduceat(trace.busy, starts), -np.inf, peaks_db)
        legend = "{} peak where it found a signal  {} elsewhere"
    bottom_db = _bottom_db(result)
    step_db = (max(peaks_db.max(), thresholds_db.max(), bottom_db + 10) - bottom_db) / _CHART_ROWS
    strong, weak, rule = "█░─" if console.encoding.startswith("utf") else "#.-"
    for row in reversed(range(_CHART_ROWS)):
        low_db = bottom_db + row * step_db
        line = Text(f"{low_db + step_db / 2.0:5.0f} dB ")
        for peak_db, threshold_db in zip(peaks_db, thresholds_db, strict=True):
            if peak_db > max(low_db, threshold_db):
                line.append(strong, "blue")
            elif result.detector is None and low_db < threshold_db <= low_db + step_db * (
                1.0 + 1e-9
            ):
                line.append(rule, "red")
            else:
                line.append(weak if peak_db > low_db else " ")
        line.rstrip()
        console.print(line, no_wrap=True)
    console.print(f"{'':9}0{duration:>{max(width - 1, len(duration) + 1)}}", no_wrap=True)
    console.print(f"{'':9}{legend.format(strong, weak, rule)}")


def save_plot(result: SenseResult, stem: Path) -> None:
    """Write the power over time as PNG, PDF and CSV."""
    from sdrrelay.output.plots import COLOURS, GREY, label_axes, new_figure, save_figure

    trace, recording = result.trace, result.recording
    rate_hz = recording.sample_rate_hz
    scale = 1.0 / rate_hz if rate_hz else 1.0
    times = trace.start_samples * scale
    bottom_db = _bottom_db(result)

    def clipped(levels_db: Floats) -> Floats:
        return np.maximum(levels_db, bottom_db - 10.0)

    figure, (axes,) = new_figure(size_in=(8.0, 3.6))
    axes.plot(times, clipped(trace.peak_db), color=COLOURS[5], linewidth=0.6, label="peak")
    axes.plot(times, clipped(trace.mean_db), color=COLOURS[0], linewidth=0.8, label="mean")
    if result.detector is None:
        axes.plot(times, trace.threshold_db, color=COLOURS[1], linewidth=1.2, label="threshold")
    if result.noise_floor_db is not None:
        axes.axhline(result.noise_floor_db, color="black", linestyle=":", label="noise floor")
    spans = [(start * scale, (end - start) * scale) for start, end in result.bursts]
    axes.broken_barh(
        spans, (0.0, 0.03), transform=axes.get_xaxis_transform(), color=GREY, label="bursts"
    )
    axes.set_xlim(0.0, recording.sample_count * scale)
    axes.set_ylim(bottom=bottom_db)
    label_axes(
        axes, "Time (s)" if rate_hz else "Sample", "Power (dB)", _legible(recording.path.name)
    )
    axes.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1.0, 1.0))
    columns = ("peak_db", "mean_db", "threshold_db")
    rows = (
        {"start_sample": int(start)}
        | {
            column: round(power_db, 2) if math.isfinite(power_db) else None
            for column, power_db in zip(columns, levels_db, strict=True)
        }
        for start, *levels_db in zip(
            trace.start_samples, trace.peak_db, trace.mean_db, trace.threshold_db, strict=True
        )
    )
    save_figure(figure, stem, rows)
