"""Axes and legends that several charts share."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Literal

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from sdrrelay.reports.words import duration, label

_TIME_MARGIN = 1.6  # so that even a single time has a tick beside it


def extent(artist: Text | Legend) -> Bbox:
    """The artist's box in pixels. By default matplotlib would use the units of the last save."""
    return artist.get_window_extent(_renderer(artist.figure.dpi if artist.figure else 72.0))


@cache
def _renderer(dpi: float) -> RendererAgg:
    return RendererAgg(1, 1, dpi)  # type: ignore[no-untyped-call]


def name_ticks(axis: Axis, names: Sequence[str], most: int = 32, *, slanted: bool = False) -> None:
    """Label the ticks 0, 1, 2, ... with names. If there are more than `most`, some are skipped."""
    places = range(0, len(names), math.ceil(len(names) / most))
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(places, [label(names[place]) for place in places], minor=False, **slant)


def node_rows(axes: Axes, names: Sequence[str], most: int = 32) -> None:
    """A row for each node, with the first on top."""
    name_ticks(axes.yaxis, names, most)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(False)


def log_time_axis(
    axes: Axes, which: Literal["x", "y"], times_s: Sequence[float], most_ticks: int = 12
) -> None:
    """Make an axis logarithmic, with ticks such as "20 ms".

    The limits are set from `times_s`, because an error bar may reach below zero.
    """
    low_s, high_s = min(times_s) / _TIME_MARGIN, max(times_s) * _TIME_MARGIN
    axes.set(**{f"{which}scale": "log"})
    axes.set(**{f"{which}lim": (low_s, high_s)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    is_crowded = 3 * math.log10(high_s / low_s) > most_ticks
    axis.set_major_locator(LogLocator(subs=(1,) if is_crowded else (1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda time_s, _: duration(time_s)))
    axis.set_minor_formatter(NullFormatter())


def rows_height_in(count: int, each_in: float, most_in: float = 7.0) -> float:
    return min(max(count, 3) * each_in, most_in)


def legend_above(
    figure: Figure, entries: Sequence[tuple[Artist, str]], columns: int = 4, type_pt: float = 8.0
) -> None:
    if not entries:
        return
    legend = figure.legend(
        [handle for handle, _ in entries],
        [" "] * len(entries),  # before 3.10, matplotlib drops a name that begins with an underscore
        loc="outside upper center",
        ncols=columns,
        fontsize=type_pt,
        frameon=False,
        handlelength=2.8 if type_pt >= 8.0 else 2.2,
        columnspacing=1.4,
    )
    for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label(name, 60))


def colour_scale(figure: Figure, axes: Axes, image: ScalarMappable, title: str) -> None:
    bar = figure.colorbar(image, ax=axes, pad=0.015, aspect=14)
    bar.set_label(title, fontsize=9)
    bar.ax.tick_params(labelsize=8)
