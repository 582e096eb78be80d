"""Shows what `sense` found in a file of sweeps: in the terminal, and as a waterfall."""

import math
from pathlib import Path

import numpy as np

from sdrrelay.inputs.activity.busy_bands import SweepResult
from sdrrelay.inputs.activity.record import SweptBand
from sdrrelay.inputs.activity.sweeps import band_text
from sdrrelay.output.cells import first_few, printable

_LISTED_BANDS, _LISTED_SPELLS = 20, 3
_MOST_OUTLINES = 200  # more would hide the waterfall


def sweep_text(result: SweepResult) -> str:
    floor_db = result.noise_floor_db
    fields = {
        "Recording": printable(str(result.path)),
        "Sweeps": f"{result.sweep_count:,} in {result.duration_s:g} s, "
        f"in bins of {result.bin_width_hz / 1e3:g} kHz",
        "Judged": band_text(result.band_hz),
        "Noise floor": "not measured" if floor_db is None else f"{floor_db:.1f} dB",
        "Threshold": f"{result.threshold_db:.1f} dB",
        "Duty cycle": f"{result.duty_cycle:.1%}"
        + (", of any band" if len(result.bands) > 1 else ""),
    }
    busiest = sorted(result.bands, key=lambda band: -band.duty_cycle)
    sentences = [_sentence(band, result.duration_s) for band in busiest]
    return "\n".join(
        [
            *(f"{name:<12} {text}" for name, text in fields.items()),
            "",
            *first_few(sentences or ["No band is busy."], _LISTED_BANDS, "; --json lists them all"),
            *(f"Note: {note}" for note in result.notes),
        ]
    )


def _sentence(band: SweptBand, duration_s: float) -> str:
    if not band.busy_s:
        return f"{band_text(band.band_hz)} is never busy."
    spells = [f"from {start_s:.10g} to {end_s:.10g} s" for start_s, end_s in band.busy_s]
    when = ", ".join(first_few(spells, _LISTED_SPELLS, " times,"))
    return (
        f"{band_text(band.band_hz)} is busy {when} of {duration_s:g} s: a duty cycle of "
        f"{100 * band.duty_cycle:.3g}%."
    )


def save_waterfall(result: SweepResult, stem: Path) -> None:
    """Write the levels over time and frequency as PNG, PDF and CSV."""
    from matplotlib.patches import Rectangle

    from sdrrelay.output.plots import COLOURS, label_axes, new_figure, save_figure

    waterfall = result.waterfall
    figure, (axes, duty_axes) = new_figure(1, 2, size_in=(8.0, 4.2))
    grid = axes.get_gridspec()
    assert grid is not None
    grid.set_width_ratios((5, 1))
    edges_mhz, peak_db = waterfall.edges_hz / 1e6, np.ma.masked_invalid(waterfall.peak_db.T)
    mesh = axes.pcolormesh(waterfall.edges_s, edges_mhz, peak_db, rasterized=True)
    figure.colorbar(mesh, ax=duty_axes, label="Peak level (dB)", aspect=30)
    spells = [(band, spell) for band in result.bands for spell in band.busy_s]
    for band, (start_s, end_s) in spells if len(spells) <= _MOST_OUTLINES else ():
        low_mhz, high_mhz = (edge_hz / 1e6 for edge_hz in band.band_hz)
        size = (end_s - start_s, high_mhz - low_mhz)
        axes.add_patch(Rectangle((start_s, low_mhz), *size, fill=False, color=COLOURS[1]))
    bands_mhz = np.array([band.band_hz for band in result.bands]).reshape(-1, 2) / 1e6
    duty_axes.barh(
        bands_mhz.mean(axis=1),
        [100.0 * band.duty_cycle for band in result.bands],
        np.diff(bands_mhz).ravel(),
        color=COLOURS[1],
        edgecolor=COLOURS[1],
    )
    for panel in (axes, duty_axes):
        panel.set_ylim(edges_mhz[0], edges_mhz[-1])
        panel.ticklabel_format(axis="y", useOffset=False)
    duty_axes.set_xlim(0.0, 100.0)
    duty_axes.tick_params(labelleft=False)
    label_axes(axes, "Time (s)", "Frequency (MHz)", printable(result.path.name))
    label_axes(duty_axes, "Duty cycle (%)", "")
    rows = (
        {"start_s": round(start_s, 6), "low_hz": round(low_hz, 2), "peak_db": round(level_db, 2)}
        for start_s, levels_db in zip(
            waterfall.edges_s[:-1].tolist(), waterfall.peak_db.tolist(), strict=True
        )
        for low_hz, level_db in zip(waterfall.edges_hz[:-1].tolist(), levels_db, strict=True)
        if math.isfinite(level_db)
    )
    save_figure(figure, stem, rows)
