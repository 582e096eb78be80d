"""Shows what `sense` found: in the terminal, and as a plot."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from rich.console import Console
from rich.text import Text

from sdrrelay.recordings.bursts.steady_signal import FREQUENCIES_CPS, SteadySignal
from sdrrelay.recordings.sense_result import SenseResult
from sdrrelay.units import Floats, to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHART_ROWS = 10
_LISTED_BURSTS = 20
_FLOOR_ORIGINS = {
    "lowest level": ", the lowest level, taken for noise",
    "recording": ", the lowest level of the recording, taken for noise",
    "spectrum": ", beside the steady signal in the spectrum",
    "given": ", as given",
}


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
        "Noise floor": level(result.noise_floor_db) + _floor_origin(result),
        **rule,
        "Bursts": f"{len(result.bursts)}",
        "Duty cycle": f"{result.duty_cycle:.1%}"
        + (" (see the notes)" if result.alternatives else ""),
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
        console.print(f"\n{'start sample':>14} {'end sample':>14}  length")
    for start, end in result.bursts[:_LISTED_BURSTS]:
        console.print(f"{start:>14} {end:>14}  {length(end - start)}")
    if len(result.bursts) > _LISTED_BURSTS:
        console.print(f"and {len(result.bursts) - _LISTED_BURSTS} more; --json lists them all")
    for note in result.notes:
        console.print(f"Note: {note}", soft_wrap=True)


def _floor_origin(result: SenseResult) -> str:
    if result.noise_floor_db is None:
        return ""
    origin = _FLOOR_ORIGINS[result.longest_capture.floor_source]
    return origin + (", in the longest capture" if len(result.captures) > 1 else "")


def _legible(name: str) -> str:
    """A file name need not be valid UTF-8."""
    return name.encode(errors="replace").decode()


def _bottom_db(result: SenseResult) -> float:
    floors_db = [item.noise_floor_db for item in result.captures if item.noise_floor_db is not None]
    return min(floors_db, default=result.threshold_db or 0.0) - 6.0


def _print_chart(result: SenseResult, console: Console, duration: str) -> None:
    trace = result.trace
    width = min(max(console.width - 10, 20), len(trace.peak_db), 150)
    starts = np.linspace(0, len(trace.peak_db), width, endpoint=False).astype(np.intp)
    peaks_db = np.maximum.reduceat(trace.peak_db, starts)
    thresholds_db = trace.threshold_db[starts]
    legend = "{} peak over the threshold  {} under it  {} threshold"
    if result.detector is not None:  # a user's detector has no power threshold to draw
        thresholds_db = np.where(np.logical_or.reduceat(trace.busy, starts), -np.inf, peaks_db)
        legend = "{} peak where it found a signal  {} elsewhere"
    bottom_db = _bottom_db(result)
    step_db = (max(peaks_db.max(), thresholds_db.max(), bottom_db + 10) - bottom_db) / _CHART_ROWS
    strong, weak, rule = "█░─" if console.encoding.startswith("utf") else "#.-"
    for row in reversed(range(_CHART_ROWS)):
        low_db = bottom_db + row * step_db
        line = Text(f"{low_db + step_db / 2.0:5.0f} dB ")
        for peak_db, threshold_db in zip(peaks_db, thresholds_db, strict=True):
            is_threshold_row = low_db < threshold_db <= low_db + step_db * (1.0 + 1e-9)
            if peak_db > max(low_db, threshold_db):
                line.append(strong, "blue")
            elif result.detector is None and is_threshold_row:
                line.append(rule, "red")
            else:
                line.append(weak if peak_db > low_db else " ")
        line.rstrip()
        console.print(line, no_wrap=True)
    console.print(f"{'':9}0{duration:>{max(width - 1, len(duration) + 1)}}", no_wrap=True)
    console.print(f"{'':9}{legend.format(strong, weak, rule)}")


def save_plot(result: SenseResult, stem: Path) -> None:
    """Write the power over time as PNG, PDF and CSV, and the spectrum of any steady signal."""
    from sdrrelay.output.plots import COLOURS, GREY, label_axes, new_figure, save_figure

    trace, recording = result.trace, result.recording
    rate_hz = recording.sample_rate_hz
    scale = 1.0 / rate_hz if rate_hz else 1.0
    times = trace.start_samples * scale
    bottom_db = _bottom_db(result)

    def clipped(levels_db: Floats) -> Floats:
        return np.maximum(levels_db, bottom_db - 10.0)

    spectra = [capture.spectrum for capture in result.captures if capture.spectrum]
    steady = [(spectrum.densities, spectrum.signal) for spectrum in spectra if spectrum.signal]
    figure, (axes, *others) = new_figure(1 + bool(steady), size_in=(8.0, 6.4 if steady else 3.6))
    if steady:
        _draw_spectrum(others[0], *max(steady, key=lambda item: item[1].snr), rate_hz)
    if spiky := result.trace_with_spikes:
        axes.plot(times, clipped(spiky.peak_db), color="#CCCCCC", linewidth=0.5, label="spikes")
    axes.plot(times, clipped(trace.peak_db), color=COLOURS[5], linewidth=0.6, label="peak")
    axes.plot(times, clipped(trace.mean_db), color=COLOURS[0], linewidth=0.8, label="mean")
    if result.detector is None:
        axes.plot(times, trace.threshold_db, color=COLOURS[1], linewidth=1.2, label="threshold")
    floors = [
        (capture.noise_floor_db, capture.start * scale, capture.end * scale)
        for capture in result.captures
        if capture.noise_floor_db is not None
    ]
    if floors:
        floors_db, starts, ends = np.transpose(floors)
        axes.hlines(
            floors_db, starts, ends, colors="black", linestyles=":", label="noise floor", zorder=3
        )
    if recording.joins:
        joins, across = np.array(recording.joins) * scale, axes.get_xaxis_transform()
        axes.vlines(
            joins, 0, 1, colors=COLOURS[2], linestyles="--", label="new capture", transform=across
        )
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


def _draw_spectrum(
    axes: "Axes", densities: Floats, signal: SteadySignal, rate_hz: float | None
) -> None:
    from sdrrelay.output.plots import COLOURS, label_axes

    scale, unit = (rate_hz / 1e3, "kHz") if rate_hz else (1.0, "sample rates")
    levels_db = 10.0 * np.log10(densities)
    axes.plot(FREQUENCIES_CPS * scale, levels_db, color=COLOURS[0], linewidth=0.7, label="spectrum")
    axes.axhline(to_db(signal.floor), color="black", linestyle=":", label="noise beside it")
    band = (signal.low_cps * scale, signal.high_cps * scale)
    axes.axvspan(*band, color=COLOURS[4], alpha=0.3, label="steady signal")
    axes.set_xlim(-scale / 2.0, scale / 2.0)
    title = "The spectrum of the quietest parts"
    label_axes(axes, f"Offset from the centre ({unit})", "Density (dB per sample rate)", title)
    axes.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1.0, 1.0))
