"""The layout of the chain, and the links that its survey measured."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from sdrrelay.engine.statistics import UNHEARD_DB
from sdrrelay.output.cells import Row
from sdrrelay.output.plots import COLOURS, label_axes, new_figure
from sdrrelay.reports.drawing import colour_scale, legend_above, name_ticks, node_rows
from sdrrelay.reports.page import WIDTH_IN, Chart
from sdrrelay.reports.words import label
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.units import Floats
from sdrrelay.world.world import PrimaryUser

_MOST_LABELLED = 12


def link_snrs_db(survey: Survey, gain_db: float) -> Floats:
    """[sender, receiver]: the mean SNR at a transmit gain; NaN if the link was never heard."""
    heard = survey.base_snr_quantiles_db[:, :, -1] > UNHEARD_DB
    return np.where(heard, survey.statistics.mean_base_snr_db + gain_db, np.nan)


def layout_chart(
    scenario: Scenario, survey: Survey, users: Sequence[PrimaryUser], cap_db: float
) -> Chart:
    names = survey.names
    onward_db = np.diagonal(link_snrs_db(survey, cap_db), 1)
    given = [node.position_m for node in scenario.nodes if node.position_m is not None]
    to_scale = len(given) == len(names)
    places = np.array(given if to_scale else [(index, 0.0) for index in range(len(names))])
    sites = {user.name: user.position_m for user in users if user.position_m and to_scale}
    width_m, depth_m = np.ptp(np.array([*places, *sites.values()]), axis=0)
    height_in = float(np.clip(1.5 + 6.0 * depth_m / max(width_m, 1e-9), 2.0, 5.5))
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, height_in))
    (route,) = axes.plot(*places.T, "o-", color=COLOURS[0], markersize=min(7, 200 / len(names)))
    legend = [(route, "Route, with each link's mean SNR")]
    if sites:
        (marks,) = axes.plot(*np.array(list(sites.values())).T, "^", color="#8B1A1A", markersize=5)
        legend.append((marks, "Primary user"))
    _label_route(axes, names, places, onward_db)
    axes.margins(0.08, 0.15)
    if to_scale:
        axes.set_aspect("equal", adjustable="datalim")
        label_axes(axes, "x (m)", "y (m)")
    else:
        axes.set_axis_off()
    legend_above(figure, legend)
    rows: list[Row] = [
        {
            "kind": "node",
            "name": name,
            "x_m": place[0] if to_scale else None,
            "y_m": place[1] if to_scale else None,
            "snr_to_next_db": None if np.isnan(snr_db) else round(snr_db, 2),
        }
        for name, place, snr_db in zip(names, places, [*onward_db, np.nan], strict=True)
    ]
    rows += [{"kind": "primary user", "name": n, "x_m": x, "y_m": y} for n, (x, y) in sites.items()]
    alt = f"The route of {len(names)} nodes from {names[0]} to {names[-1]}."
    caption = (
        f"{'The scenario’s positions' if to_scale else 'The route, not to scale'}, with the "
        f"surveyed SNR from node to node at the gain cap of {cap_db:g} dB."
    )
    return Chart("layout", figure, rows, alt, caption)


def _label_route(axes: Axes, names: Sequence[str], places: Floats, onward_db: Floats) -> None:
    def write(text: str, place: Floats, rise: float, colour: str) -> None:
        axes.annotate(
            text,
            (place[0], place[1]),
            (0, rise),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            color=colour,
        )

    picks = np.linspace(0, len(names) - 1, min(len(names), 8)).round().astype(int)
    for node in range(len(names)) if len(names) <= _MOST_LABELLED else picks:
        write(label(names[node], 14), places[node], -13, "black")
        if node < len(onward_db):
            text = "unheard" if np.isnan(onward_db[node]) else f"{onward_db[node]:.0f} dB"
            write(text, places[node : node + 2].mean(axis=0), 9, COLOURS[0])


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
        "Every link's mean SNR in the symbol-rate bandwidth, at the gain cap, from a survey on the "
        f"{survey.backend} backend. A blank link was not heard."
    )
    return Chart("links", figure, rows, alt, caption)
