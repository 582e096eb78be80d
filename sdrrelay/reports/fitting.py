"""Fits a finished figure to another size.

Scaling the figure would shrink its text too. Here the text keeps a legible size, and the legend,
the labels and the ticks are rearranged around it. Lengths are in pixels unless named otherwise.
"""

import math
import textwrap
import warnings
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, FixedLocator, MaxNLocator
from matplotlib.transforms import Bbox

from sdrrelay.output.plots import GREY
from sdrrelay.reports.drawing import extent, legend_above
from sdrrelay.reports.sizes import Size

LABEL_PT, SMALL_PT = 8.0, 7.0  # journals set their captions in about 8 points

_SMALL_TYPE_BELOW_IN = 7.5
_TALLEST_IN = 9.0  # the height of a journal's page, less room for a caption
_SMALLEST_AXES_IN = 0.3
_LINE_SPACING = 1.25


def stamp(figure: Figure, text: str) -> Text:
    """Write the text in the bottom corner, and keep the layout clear of it."""
    corner = figure.text(0.995, 0.04 / figure.get_figheight(), text, ha="right", va="bottom")
    corner.set(fontsize=SMALL_PT, color=GREY)
    _wrap(corner, 0.98 * figure.bbox.width)
    foot = (extent(corner).y1 + 2) / figure.bbox.height
    figure.set_layout_engine("constrained", rect=(0.0, foot, 1.0, 1.0 - foot))
    return corner


def resize(figure: Figure, size: Size) -> None:
    """Set the figure's size and its font sizes, and break the legend into rows that fit."""
    width_in, height_in = figure.get_size_inches()
    figure.set_figwidth(size.width_in)
    is_small = size.width_in < _SMALL_TYPE_BELOW_IN
    for axes in figure.axes if is_small else ():
        _set_small_type(axes)
    grown_in = _refit_legend(figure, SMALL_PT if is_small else LABEL_PT) / figure.dpi
    # Labels need as much height as before, so the height shrinks more slowly than the width.
    natural_in = height_in * math.sqrt(size.width_in / width_in) + max(grown_in, 0.0)
    figure.set_figheight(size.height_in or round(min(natural_in, _TALLEST_IN), 2))


def settle(figure: Figure) -> bool:
    """Give a resized figure its final layout, and return whether everything fits."""
    panels = [axes for axes in figure.axes if axes.get_visible()]
    for left, axes in pairwise(panels):
        if axes.get_shared_y_axes().joined(left, axes) and _is_beside(left, axes):
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        for _ in range(2):  # wrapping labels and dropping ticks changes the layout, so do it twice
            lay_out(figure, keep=False)
            for axes in panels:
                _fit_labels(axes)
        lay_out(figure)
    for axes in panels:
        _hide_crowded_numbers(axes)
    return all(_fits(axes) for axes in panels)


def lay_out(figure: Figure, *, keep: bool = True) -> None:
    """Compute the layout. `keep` freezes it, so that saving the figure does not change it."""
    # A map is drawn to scale, so the first layout changes its limits and the width of its ticks.
    maps = [axes for axes in figure.axes if axes.get_aspect() != "auto"]
    for _ in range(2 if maps else 1):
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        for axes in maps:
            axes.autoscale_view()  # as `Names.place` will, which could otherwise change the ticks
        for axes in figure.axes:
            axes.apply_aspect()
    if keep:
        figure.set_layout_engine(None)


def titles(axes: Axes) -> list[Text]:
    """The text of the axes' title, if it has one. All titles in reports are left-aligned."""
    title = axes.get_title("left")
    texts = (child for child in axes.get_children() if isinstance(child, Text))
    return [text for text in texts if title and text.get_text() == title and text not in axes.texts]


def _is_beside(left: Axes, right: Axes) -> bool:
    return math.isclose(left.bbox.y0, right.bbox.y0, abs_tol=1.0)


def _set_small_type(axes: Axes) -> None:
    axes.tick_params(labelsize=SMALL_PT, length=2.5, pad=2)
    if isinstance(axes.xaxis.get_major_locator(), AutoLocator):  # steps of 2.5 need a digit more
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    for text in (axes.xaxis.label, axes.yaxis.label):
        text.set_fontsize(LABEL_PT)
    for text in (*axes.texts, *titles(axes), axes.xaxis.offsetText, axes.yaxis.offsetText):
        text.set_fontsize(SMALL_PT)


def _refit_legend(figure: Figure, type_pt: float) -> float:
    """Break the legend into as many rows as the width needs, and return the added height."""
    if not figure.legends:
        return 0.0
    (old,) = figure.legends
    before, room = extent(old).height, 0.98 * figure.bbox.width
    handles = [handle for handle in old.legend_handles if handle]
    for text in old.get_texts():
        text.set_fontsize(type_pt)
        _wrap(text, room - 0.5 * figure.dpi)
    texts = [text.get_text() for text in old.get_texts()]
    for rows in range(1, len(texts) + 1):
        figure.legends[0].remove()
        columns = math.ceil(len(texts) / rows)
        legend_above(figure, [(handle, "") for handle in handles], columns, type_pt)
        for text, content in zip(figure.legends[0].get_texts(), texts, strict=True):
            text.set_text(content)
        if extent(figure.legends[0]).width <= room:
            break
    return float(extent(figure.legends[0]).height - before)


def _wrap(text: Text, room: float) -> None:
    """Break the text between words until no line is longer than `room`, as far as possible."""

    def length() -> float:
        box = extent(text)
        return float(box.height if text.get_rotation() == 90 else box.width)

    lines = text.get_text().split("\n")
    for letters in range(max(map(len, lines)) - 1, 5, -1):
        if length() <= room:
            return
        wrapped = (textwrap.fill(line, letters, break_long_words=False) for line in lines)
        text.set_text("\n".join(wrapped))


def _fit_labels(axes: Axes) -> None:
    slack = 0.3 * axes.figure.dpi  # a label may pass the ends of its axis by this much in all
    for along, axis in enumerate((axes.xaxis, axes.yaxis)):
        start, length, whole = axes.bbox.p0[along], axes.bbox.size[along], axes.figure.bbox.size
        to_edge = min(start, whole[along] - start - length)
        _wrap(axis.label, length + min(slack, 2 * to_edge))
    for title in titles(axes):
        _wrap(title, axes.bbox.width)
    for axis in (axes.xaxis, axes.yaxis):
        _fit_ticks(axes, axis)


def _fit_ticks(axes: Axes, axis: Axis) -> None:
    """Keep tick labels from overlapping: slant names first, and drop some ticks if that fails."""
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    shown = [(place, text) for place, text in ticks if low <= place <= high and text.get_text()]
    if len(shown) < 2:
        return
    places, texts = [place for place, _ in shown], [text for _, text in shown]
    along = 0 if axis is axes.xaxis else 1
    pixels = axes.transData.transform([(place, place) for place in places])[:, along]
    spacing = np.abs(np.diff(pixels)).min()
    line = SMALL_PT * axes.figure.dpi / 72
    needed = line
    if axis is axes.xaxis:
        widths = [extent(text).width for text in texts]
        needed = max(map(sum, pairwise(widths))) / 2 + line / 2
        are_names = isinstance(axis.get_major_locator(), FixedLocator) and low < 0
        if texts[0].get_rotation() or (are_names and needed > spacing):
            for text in texts:
                text.set(rotation=45, ha="right", rotation_mode="anchor")
            needed = _LINE_SPACING * line
    if (step := math.ceil(needed / spacing)) > 1:
        axis.set_ticks(places[::step], [text.get_text() for text in texts[::step]])


def _hide_crowded_numbers(axes: Axes) -> None:
    """Hide a chart's numbers if any two touch. Colours or marker sizes show the same values."""
    numbers = [text for text in axes.texts if axes.images or text.get_text().isdigit()]
    boxes = [extent(text).expanded(1.1, 1.0) for text in numbers]
    if any(box.count_overlaps(boxes) > 1 for box in boxes):
        for text in numbers:
            text.set_visible(False)


def _fits(axes: Axes) -> bool:
    figure = axes.figure
    drawn = axes.get_tightbbox(bbox_extra_artists=[]) or axes.bbox
    whole = figure.bbox.padded(1.0)
    is_inside = np.array_equal(Bbox.union([whole, drawn]).extents, whole.extents)
    is_clear = not any(extent(legend).overlaps(axes.bbox) for legend in figure.legends)
    is_scale = axes.get_label() == "<colorbar>"
    has_room = is_scale or min(axes.bbox.size) >= _SMALLEST_AXES_IN * figure.dpi
    return is_inside and is_clear and has_room
