"""A campaign's figures against a swept key, and the drift of its reference runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from sdrrelay.campaigns.curves import estimate_points
from sdrrelay.campaigns.statistics import Interval
from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.output.cells import Row
from sdrrelay.output.plots import GREY, label_axes, new_figure, series_style
from sdrrelay.reports.campaign import series
from sdrrelay.reports.campaign.quantities import NamedUnit, quantity
from sdrrelay.reports.campaign.series import Mark, PlottedPoint
from sdrrelay.reports.drawing import log_time_axis, name_ticks
from sdrrelay.reports.page import WIDTH_IN, Chart
from sdrrelay.reports.words import counted, rate_unit, setting
from sdrrelay.results.summary import Status
from sdrrelay.traffic.direction import Direction

LOAD_KEYS = {Direction.FORWARD: "traffic.rate_bps", Direction.REVERSE: "traffic.reverse.rate_bps"}

_LOG_SPAN = 30.0


@dataclass(frozen=True)
class Sweep:
    """A campaign's results, and its points that have a complete run."""

    results: CampaignResults
    points: Sequence[PlottedPoint]
    x_key: str | None = None  # from --against

    def means(self, figure: str) -> list[Interval | None]:
        """The figure's mean and interval at each point of the manifest."""
        return [estimate.interval for estimate in estimate_points(self.results, figure)]

    @cached_property
    def bars(self) -> str:
        """The sentence with which a caption explains the error bars."""
        if any(mean and mean.count > 1 for mean in self.means("throughput_bps")):
            return "Marks are means over repeats, and bars are their 95% confidence intervals."
        return "Each mark is a single run, so it has no confidence interval."

    def chart(
        self, figure: str, name: str, caption: str, level: float | None = None
    ) -> Chart | None:
        """A chart of any column of results.csv, or None if no run has a number for it."""
        means = self.means(figure)
        own = quantity(figure, (mean.mean for mean in means if mean))
        if lacking := len(self.results.complete_rows) - sum(mean.count for mean in means if mean):
            caption += f" {counted(lacking, 'run has', 'runs have')} no value for it."
        return sweep_chart(
            name,
            self.points,
            means,
            column=figure,
            y_label=own.label,
            caption=f"{caption} {self.bars}",
            scale=own.scale,
            level=level,
            x_key=self.x_key,
        )


def sweep_chart(
    name: str,
    points: Sequence[PlottedPoint],
    intervals: Sequence[Interval | None],
    *,
    column: str,
    y_label: str,
    caption: str,
    scale: float = 1.0,
    level: float | None = None,
    x_key: str | None = None,
    biased: Sequence[bool] | None = None,
) -> Chart | None:
    """Plot one value for each point of the manifest against a swept key.

    `level` draws a horizontal line. `biased` is given only for delays: it says which points to
    circle, and makes the y axis logarithmic.
    """
    found = {point: interval for point in points if (interval := intervals[point.index])}
    if not found:
        return None
    x_key = x_key or series.leading_key(points)
    numeric = bool(x_key) and series.is_numeric(points, x_key)
    texts = {point: setting(point.values[x_key]) if x_key else point.policy for point in found}
    names = list(dict.fromkeys(texts.values()))
    x = quantity(x_key, map(float, names)) if numeric else NamedUnit(x_key)
    marks = {
        point: Mark(
            x=float(texts[point]) / x.scale if numeric else names.index(texts[point]),
            y=in_unit(y, scale),
            biased=bool(biased and biased[point.index]),
        )
        for point, y in found.items()
    }
    panels = series.panels_of(points, marks, [x_key] if x_key else [])
    figure, grid = series.draw_panels(panels, x.label, y_label, joined=numeric)
    highest = max(level or 0.0, *(mark.y.mean for mark in marks.values()))
    for axes in grid:
        if numeric:
            _numeric_axis(axes, sorted({mark.x for mark in marks.values()}))
        else:
            name_ticks(axes.xaxis, names, 16, slanted=sum(map(len, names)) * len(grid) > 70)
            axes.set_xlim(-0.5, len(names) - 0.5)
        if level is not None:
            axes.axhline(level, color=GREY, linewidth=0.9)
        if biased is not None:
            log_time_axis(axes, "y", [y.mean for y in found.values()])
        elif min(y.mean for y in found.values()) >= 0.0:
            axes.set_ylim(0.0, max(axes.get_ylim()[1], 1.05 * highest))
    rows: list[Row] = [
        {
            **point.values,
            "backend": point.source,
            column: y.mean,
            "half_width_95": y.half_width,
            "runs": y.count,
            **({} if biased is None else {"biased": biased[point.index]}),
        }
        for point, y in found.items()
    ]
    means = [y.mean / scale for y in found.values()]
    alt = f"{y_label} by {x_key or 'policy'}, from {min(means):.3g} to {max(means):.3g}."
    return Chart(name, figure, rows, alt, caption + series.panels_note(len(panels)))


def in_unit(interval: Interval, scale: float) -> Interval:
    half_width = None if interval.half_width is None else interval.half_width / scale
    return replace(interval, mean=interval.mean / scale, half_width=half_width)


def _numeric_axis(axes: Axes, values: Sequence[float]) -> None:
    """Values that grow by factors, not by steps, get a logarithmic axis."""
    middle = values[len(values) // 2]
    if values[0] > 0 and values[-1] > _LOG_SPAN * values[0] and middle < values[-1] / 3:
        axes.set_xscale("log")
        if len(values) <= 10:
            axes.set_xticks(values, [setting(value) for value in values])
            axes.xaxis.set_minor_locator(NullLocator())


def drift_chart(references: Sequence[Row]) -> Chart | None:
    runs = [
        (number, row["wall_start_utc"], throughput_bps)
        for number, row in enumerate(references, 1)
        if row["status"] == Status.COMPLETE
        and isinstance(throughput_bps := row.get("throughput_bps"), int | float)
    ]
    if not runs:
        return None
    numbers, times, rates_bps = zip(*runs, strict=True)
    scale, unit = rate_unit(max(rates_bps))
    figure, (axes,) = new_figure(size_in=(WIDTH_IN, 2.6))
    axes.plot(numbers, [rate_bps / scale for rate_bps in rates_bps], **series_style(0))
    axes.set_ylim(0.0, 1.1 * max(rates_bps) / scale or 1.0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    label_axes(axes, "Reference run", f"Throughput ({unit})")
    rows = [{"reference": n, "wall_start_utc": utc, "throughput_bps": bps} for n, utc, bps in runs]
    alt = f"Throughput of {len(runs)} reference runs, in the order in which they ran."
    caption = (
        f"The same run, repeated from {times[0]} to {times[-1]}. A trend means that the radios or "
        "the channel "
        "drifted during the campaign."
    )
    return Chart("drift", figure, rows, alt, caption)
