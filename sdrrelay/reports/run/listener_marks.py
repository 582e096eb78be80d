"""The timeline's marks for bursts that several nodes listened to: who took how many packets."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from sdrrelay.output.plots import GREY

_LEAST_AREA_SHARE = 0.12
"""A triangle for one packet of a long burst would otherwise be too small to see."""
_COUNT_WIDTH = 0.022
"""The share of the time axis that a triangle and its count take up."""
_MOST_ROWS_COUNTED = 32


class ListenerMark(NamedTuple):
    time_s: float  # the middle of the burst
    tx: int
    rx: int
    taken: int
    packets: int  # in the burst
    colour: str


def draw_listeners(
    axes: Axes, marks: Sequence[ListenerMark], span_s: float, node_count: int
) -> list[tuple[Artist, str]]:
    """Draws the marks on a time axis of this span, and returns their entries for the legend."""
    size = min(7.0, 120 / node_count)
    takers, others = [m for m in marks if m.taken], [m for m in marks if not m.taken]
    lines = [[(mark.time_s, mark.tx), (mark.time_s, mark.rx)] for mark in takers]
    colours = [mark.colour for mark in takers]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.6), autolim=False)
    legend: list[tuple[Artist, str]] = []
    for marker, reverse in (("v", False), ("^", True)):
        if own := [mark for mark in takers if (mark.rx < mark.tx) == reverse]:
            shares = [max(m.taken / max(m.packets, m.taken), _LEAST_AREA_SHARE) for m in own]
            times_s, rows = [mark.time_s for mark in own], [mark.rx for mark in own]
            areas, colours = [size**2 * share for share in shares], [mark.colour for mark in own]
            axes.scatter(times_s, rows, areas, colours, marker=marker, linewidths=0, zorder=3)
    if takers:
        triangle = Line2D([], [], color=GREY, marker="v", linestyle="", ms=5)
        legend.append((triangle, "Took packets (area: share)"))
    if others:
        (rings,) = axes.plot(
            [mark.time_s for mark in others],
            [mark.rx for mark in others],
            "o",
            color=GREY,
            markerfacecolor="white",
            markeredgewidth=0.6,
            markersize=0.45 * size,
        )
        legend.append((rings, "Listened, took none"))
    if node_count <= _MOST_ROWS_COUNTED:
        _write_counts(axes, takers, _COUNT_WIDTH * span_s)
    return legend


def _write_counts(axes: Axes, takers: Sequence[ListenerMark], width_s: float) -> None:
    """A count stands to the right of its triangle, unless the next one in the row is too near."""
    next_s: dict[int, float] = {}
    for mark in sorted(takers, reverse=True):
        if next_s.get(mark.rx, float("inf")) - mark.time_s >= width_s:
            axes.annotate(
                str(mark.taken),
                (mark.time_s, mark.rx),
                (2.5, 6.5),
                textcoords="offset points",
                fontsize=6.5,
                in_layout=False,
            )
        next_s[mark.rx] = mark.time_s
