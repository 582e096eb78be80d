"""Axes and legends that several charts share."""

import math
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from sdrrelay.reports.words import label


def name_ticks(axis: Axis, names: Sequence[str], most: int = 32, *, slanted: bool = False) -> None:
    """Name the places 0, 1, 2, ..., or every few of them."""
    places = range(0, len(names), math.ceil(len(names) / most))
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(places, [label(names[place]) for place in places], minor=False, **slant)


def node_rows(axes: Axes, names: Sequence[str], most: int = 32) -> None:
    """A row for each node, with the first on top."""
    name_ticks(axes.yaxis, names, most)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(False)


def rows_height_in(count: int, each_in: float, most_in: float = 7.0) -> float:
    return min(max(count, 3) * each_in, most_in)


def legend_above(figure: Figure, entries: Sequence[tuple[Artist, str]], columns: int = 4) -> None:
    if entries:
        handles, texts = [entry[0] for entry in entries], [label(entry[1], 60) for entry in entries]
        figure.legend(
            handles,
            texts,
            loc="outside upper center",
            ncols=columns,
            fontsize=8,
            frameon=False,
            handlelength=2.8,
        )


def colour_scale(figure: Figure, axes: Axes, image: ScalarMappable, title: str) -> None:
    bar = figure.colorbar(image, ax=axes, pad=0.015, aspect=14)
    bar.set_label(title, fontsize=9)
    bar.ax.tick_params(labelsize=8)
