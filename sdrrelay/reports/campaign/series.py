"""A campaign's points arranged for plotting: an x key, a curve per policy and backend, panels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from textwrap import fill
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sdrrelay.campaigns.settings import POLICY_KEY
from sdrrelay.campaigns.statistics import Interval
from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.output.plots import GREY, new_figure, plain_text, policy_style, series_style
from sdrrelay.reports.drawing import legend_above
from sdrrelay.reports.page import WIDTH_IN
from sdrrelay.reports.words import label, setting, short, source_name
from sdrrelay.results.folders import SCENARIO_FILE
from sdrrelay.results.summary import Provenance, Summary
from sdrrelay.scenario.files import load_scenario
from sdrrelay.scenario.schema import Scenario

BACKEND_KEY = "radio.backend"
MOST_PANELS = 12

# Where backends are compared, colour and marker say the policy, and the line says the backend.
_BACKEND_LINES: dict[str, dict[str, Any]] = {
    "pluto": {"linestyle": "-"},
    "sim": {"linestyle": "--", "fillstyle": "left", "markerfacecoloralt": "white"},
    "link": {"linestyle": "-.", "markerfacecolor": "white"},
    "ideal": {"linestyle": ":", "marker": ""},
}
_RING: dict[str, Any] = {"linestyle": "", "marker": "o", "ms": 11, "mfc": "none", "mec": GREY}


@dataclass(frozen=True, eq=False)
class PlottedPoint:
    """A point of the sweep that has a complete run."""

    index: int  # in the manifest
    values: Mapping[str, object]
    policy: str
    backend: str
    provenance: Provenance
    folder: Path  # of one of its runs

    @cached_property
    def scenario(self) -> Scenario:
        return load_scenario(self.folder / SCENARIO_FILE)

    @property
    def source(self) -> str:
        return source_name(self.backend, self.provenance.medium, self.provenance.injected)


@dataclass(frozen=True)
class Mark:
    """One point of a curve."""

    x: float
    y: Interval
    x_half_width: float | None = None
    order: float = 0.0  # marks are joined in this order, and then in the order of x
    biased: bool = False


@dataclass(frozen=True)
class Curve:
    policy: str
    backend: str
    source: str
    marks: Sequence[Mark]


def complete_points(folder: Path, results: CampaignResults) -> list[PlottedPoint]:
    manifest = results.manifest
    runs = {
        tuple(row[key] for key in manifest.swept_keys): folder / str(row["folder"])
        for row in reversed(results.complete_rows)
    }
    points = []
    for index, entry in enumerate(manifest.points):
        if run := runs.get(tuple(entry.values.values())):
            settings = manifest.fixed_settings | entry.values
            policy, backend = (str(settings.get(key, "")) for key in (POLICY_KEY, BACKEND_KEY))
            points.append(PlottedPoint(index, entry.values, policy, backend, _provenance(run), run))
    return points


def _provenance(run: Path) -> Provenance:
    summary = Summary.find(run)
    return summary.provenance if summary else Provenance()


def is_numeric(points: Sequence[PlottedPoint], key: str) -> bool:
    return all(type(point.values[key]) in (int, float) for point in points)


def varied_keys(points: Sequence[PlottedPoint]) -> list[str]:
    """The swept keys, other than policy and backend, that take several values."""
    keys = [key for key in points[0].values if key not in (POLICY_KEY, BACKEND_KEY)]
    return [key for key in keys if len({point.values[key] for point in points}) > 1]


def leading_key(points: Sequence[PlottedPoint]) -> str:
    """The varied key with the most values, preferring numeric keys. Empty if there is none."""
    keys = varied_keys(points)
    numeric = [key for key in keys if is_numeric(points, key)]
    return max(numeric or keys, key=lambda k: len({p.values[k] for p in points}), default="")


def split_panels(
    points: Sequence[PlottedPoint], x_keys: Sequence[str]
) -> dict[str, list[PlottedPoint]]:
    """The points of each panel, by title. A key swept in step with others adds no panels."""
    keys = [key for key in varied_keys(points) if key not in x_keys]

    def distinct(among: Sequence[str]) -> int:
        return len({(p.policy, p.backend, *(p.values[key] for key in among)) for p in points})

    for key in reversed(keys.copy()):
        rest = [other for other in keys if other != key]
        if distinct([*x_keys, *rest]) == len(points):
            keys = rest
    panels: dict[str, list[PlottedPoint]] = {}
    for point in points:
        title = "\n".join(f"{key} = {setting(point.values[key])}" for key in keys)
        panels.setdefault(title, []).append(point)
    return panels


def curves_of(marks: Mapping[PlottedPoint, Mark]) -> list[Curve]:
    groups: dict[tuple[str, str, str], list[Mark]] = {}
    for point, mark in marks.items():
        groups.setdefault((point.policy, point.backend, point.source), []).append(mark)
    return [Curve(*key, sorted(own, key=attrgetter("order", "x"))) for key, own in groups.items()]


def panels_of(
    points: Sequence[PlottedPoint], marks: Mapping[PlottedPoint, Mark], x_keys: Sequence[str]
) -> dict[str, list[Curve]]:
    """The curves of each panel that has a mark, by its title."""
    return {
        title: curves
        for title, members in split_panels(points, x_keys).items()
        if (curves := curves_of({point: marks[point] for point in members if point in marks}))
    }


def draw_panels(
    panels: Mapping[str, Sequence[Curve]], x_label: str, y_label: str, *, joined: bool = True
) -> tuple[Figure, list[Axes]]:
    """Draw up to `MOST_PANELS`. Unless `joined`, marks have no lines and are set side by side."""
    shown = list(panels.items())[:MOST_PANELS]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    height_in = 4.2 if len(shown) == 1 else 0.8 + 2.7 * rows
    figure, grid = new_figure(rows, columns, size_in=(WIDTH_IN, height_in))
    kinds = list(dict.fromkeys((c.policy, c.source) for _, curves in shown for c in curves))
    sources = list(dict.fromkeys(source for _, source in kinds))
    lines: dict[tuple[str, str], Artist] = {}
    for axes, (title, curves) in zip(grid, shown, strict=False):
        for curve in curves:
            kind, style = (curve.policy, curve.source), policy_style(curve.policy)
            if len(sources) > 1:
                style |= _BACKEND_LINES.get(curve.backend, {})
            shift = 0.0 if joined else 0.5 * ((kinds.index(kind) + 0.5) / len(kinds) - 0.5)
            lines[kind] = _draw(axes, curve, style | ({} if joined else {"linestyle": ""}), shift)
        axes.set_xlabel(label(x_label, 60), fontsize=10)
        axes.set_ylabel(
            plain_text(fill(short(y_label, 90), 46 if len(shown) == 1 else 32)), fontsize=10
        )
        axes.set_title("\n".join(label(t, 48) for t in title.split("\n")), fontsize=9, loc="left")
    for axes in grid[1 : len(shown)]:
        axes.sharey(grid[0])
    grid[0].autoscale(axis="y")
    for axes in grid[len(shown) :]:
        axes.set_visible(False)
    entries = _legend([curve for _, curves in shown for curve in curves], lines)
    if any(mark.biased for _, curves in shown for curve in curves for mark in curve.marks):
        entries.append((Line2D([], [], **_RING), "Delay biased by drops or backlog"))
    widest = max(len(text) for _, text in entries)
    most_columns = max(120 // (min(widest, 60) + 8), 1)
    legend_above(figure, entries, min(6, most_columns))
    return figure, grid[: len(shown)]


def _legend(
    curves: Sequence[Curve], lines: Mapping[tuple[str, str], Artist]
) -> list[tuple[Artist, str]]:
    """With several backends, policies and backends are listed apart, which is much shorter."""
    backends = {curve.source: curve.backend for curve in curves}
    if len(backends) == 1:
        return [(line, policy) for (policy, _), line in lines.items()]
    unjoined: dict[str, Any] = {"linestyle": ""}
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], **policy_style(policy) | unjoined), policy)
        for policy in dict.fromkeys(curve.policy for curve in curves)
    ]
    plain: dict[str, Any] = series_style(0) | {"color": GREY}
    return entries + [
        (Line2D([], [], **plain | _BACKEND_LINES.get(backend, {})), source)
        for source, backend in backends.items()
    ]


def _draw(axes: Axes, curve: Curve, style: dict[str, Any], shift: float) -> Artist:
    xs, ys = [mark.x + shift for mark in curve.marks], [mark.y.mean for mark in curve.marks]
    (line,) = axes.plot(xs, ys, **style)
    x_errors = [mark.x_half_width or math.nan for mark in curve.marks]
    y_errors = [mark.y.half_width or math.nan for mark in curve.marks]
    if any(mark.x_half_width or mark.y.half_width for mark in curve.marks):
        colour = style["color"]
        axes.errorbar(xs, ys, y_errors, x_errors, "none", ecolor=colour, elinewidth=0.8, capsize=2)
    if ringed := [(mark.x + shift, mark.y.mean) for mark in curve.marks if mark.biased]:
        axes.plot(*zip(*ringed, strict=True), **_RING)
    return line


def panels_note(count: int) -> str:
    if count <= MOST_PANELS:
        return ""
    return f" Only {MOST_PANELS} of {count} panels are drawn; the exported CSV has them all."
