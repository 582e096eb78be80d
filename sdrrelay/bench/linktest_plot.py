"""The four plots of a link test."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from sdrrelay.bench.link_sweep import View
from sdrrelay.output import plots
from sdrrelay.phy.mcs import LADDER
from sdrrelay.phy.tables import packet_error_rate
from sdrrelay.results.linktest import ErrorPoint, GainPoint
from sdrrelay.transceiver.base import CLIPPED_FRACTION


def draw_link(
    stem: Path,
    title: str,
    probes: Sequence[GainPoint],
    errors: Sequence[ErrorPoint],
    view: View,
    packet_bytes: int,
) -> None:
    figure, (snr, waterfalls, spectrum, constellation) = plots.new_figure(2, 2, size_in=(10.0, 7.0))
    figure.suptitle(plots.plain_text(title), fontsize=11)
    _draw_snr(snr, probes)
    _draw_errors(waterfalls, errors, packet_bytes)

    frequencies_khz = view.frequencies_hz / 1e3
    spectrum.plot(frequencies_khz, view.burst_dbfs_per_hz, color=plots.COLOURS[0], label="burst")
    spectrum.plot(frequencies_khz, view.quiet_dbfs_per_hz, color=plots.GREY, label="silence")
    at_gain = f"at a transmit gain of {view.tx_gain_db:g} dB"
    plots.label_axes(spectrum, "Offset from the carrier (kHz)", "dBFS/Hz", f"Spectrum {at_gain}")

    constellation.plot(
        view.symbols.real, view.symbols.imag, ".", color=plots.COLOURS[0], markersize=2
    )
    constellation.set_aspect("equal", adjustable="datalim")
    shown = f"{LADDER[view.mcs].name} {at_gain}" if len(view.symbols) else "No burst was found"
    plots.label_axes(constellation, "I", "Q", shown)
    plots.save_figure(figure, stem, map(dict, errors))


def _draw_snr(axes: Axes, probes: Sequence[GainPoint]) -> None:
    found = [(p.tx_gain_db, p.snr_db, p.clipped_fraction) for p in probes if p.probes_found]
    if found:
        gains_db, snrs_db, clipped = np.array(found, float).T
        ideal_db = gains_db + np.median(snrs_db - gains_db)
        axes.plot(gains_db, ideal_db, ":", color=plots.GREY, label="1 dB per dB")
        axes.plot(gains_db, snrs_db, label="probes", **plots.series_style(0))
        if (over := clipped > CLIPPED_FRACTION).any():
            axes.plot(gains_db[over], snrs_db[over], "X", color=plots.COLOURS[1], label="clipped")
    plots.label_axes(
        axes, "Transmit gain (dB)", "SNR (dB)", "SNR" if found else "No probe was found"
    )


def _draw_errors(axes: Axes, errors: Sequence[ErrorPoint], packet_bytes: int) -> None:
    found = [(p.mcs, p.snr_db, p.lost / p.packets) for p in errors if p.snr_db is not None]
    if found:
        schemes, snrs_db, rates = np.array(found, float).T
        grid_db = np.linspace(snrs_db.min() - 2.0, snrs_db.max() + 2.0, 500)
        for index, mcs in enumerate(sorted({point[0] for point in found})):
            style, own = plots.series_style(index), schemes == mcs
            predicted = packet_error_rate(mcs, grid_db, packet_bytes)
            axes.plot(grid_db, predicted, color=style["color"], linewidth=1.0)
            style["linestyle"] = "none"
            axes.plot(snrs_db[own], rates[own], label=LADDER[mcs].name, **style)
    title = "Packet errors: measured (points) and predicted (lines)"
    plots.label_axes(axes, "Measured SNR (dB)", "Share of packets lost", title)
