"""The links that a survey measured."""

import numpy as np

from sdrrelay.engine.statistics import UNHEARD_DB
from sdrrelay.output.plots import label_axes, new_figure
from sdrrelay.reports.drawing import colour_scale, name_ticks, node_rows
from sdrrelay.reports.page import WIDTH_IN, Chart
from sdrrelay.results.survey import Survey
from sdrrelay.units import Floats

_MOST_LABELLED = 12


def link_snrs_db(survey: Survey, gain_db: float) -> Floats:
    """[sender, receiver]: the mean SNR at a transmit gain; NaN if the link was never heard."""
    heard = survey.base_snr_quantiles_db[:, :, -1] > UNHEARD_DB
    return np.where(heard, survey.statistics.mean_base_snr_db + gain_db, np.nan)


def links_chart(survey: Survey, cap_db: float) -> Chart | None:
    names, snrs_db = survey.names, link_snrs_db(survey, cap_db)
    heard = np.argwhere(~np.isnan(snrs_db))
    if not len(heard):
        return None
    low_db, high_db = np.nanmin(snrs_db), np.nanmax(snrs_db)
    height_in = float(np.clip(1.3 + 0.3 * len(names), 2.4, 6.0))
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, height_in))
    image = axes.imshow(snrs_db, "viridis", aspect="auto", interpolation="none")
    node_rows(axes, names, 24)
    name_ticks(axes.xaxis, names, 20, slanted=sum(map(len, names)) > 50)
    label_axes(axes, "Receiver", "Sender")
    colour_scale(figure, axes, image, "Mean SNR (dB)")
    for tx, rx in heard if len(names) <= _MOST_LABELLED else ():
        snr_db = snrs_db[tx, rx]
        colour = "black" if snr_db > low_db + 0.55 * (high_db - low_db) else "white"
        axes.text(rx, tx, f"{snr_db:.1f}", ha="center", va="center", fontsize=9, color=colour)
    rows = [
        {
            "tx": names[tx],
            "rx": names[rx],
            "snr_db": round(snrs_db[tx, rx], 2),
            "tx_gain_db": cap_db,
        }
        for tx, rx in heard
    ]
    alt = f"Every link's mean SNR, from {low_db:.0f} to {high_db:.0f} dB."
    caption = (
        "Every link's mean SNR in the symbol-rate bandwidth, at the highest transmit gain "
        "allowed, from a survey on the "
        f"{survey.backend} backend. A blank link was not heard."
    )
    return Chart("links", figure, rows, alt, caption)
