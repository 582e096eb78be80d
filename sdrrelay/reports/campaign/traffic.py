"""A campaign's delay from creation, against the load and against throughput, in each direction."""

from collections.abc import Sequence
from dataclasses import dataclass

from sdrrelay.campaigns.overload import CRITERION, biased_points
from sdrrelay.campaigns.statistics import Interval
from sdrrelay.output.cells import Row
from sdrrelay.reports.campaign import series
from sdrrelay.reports.campaign.charts import LOAD_KEYS, Sweep, in_unit, sweep_chart
from sdrrelay.reports.campaign.series import Mark
from sdrrelay.reports.campaign.tables import points_table
from sdrrelay.reports.drawing import log_time_axis
from sdrrelay.reports.page import Chart, PageSection, Table
from sdrrelay.reports.traffic_words import chart_name, named
from sdrrelay.reports.words import plus_minus, rate_unit
from sdrrelay.traffic.direction import Direction

_RINGS = (
    f" A ring marks a point where {CRITERION}. Delay counts only the packets that arrived, so at "
    "such a "
    "point it is too low, and it depends on the queue limits and the length of the run."
)


@dataclass(frozen=True)
class _Flow:
    """One direction of a campaign. Each list has an entry for each point of the manifest."""

    sweep: Sweep
    direction: Direction
    biased: Sequence[bool]

    def means(self, figure: str) -> list[Interval | None]:
        return self.sweep.means(self.direction.prefix + figure)

    def rate_unit(self) -> tuple[float, str]:
        return rate_unit(max((y.mean for y in self.means("throughput_bps") if y), default=0.0))

    @property
    def load_key(self) -> str | None:
        """The key of the swept offered load, preferring this direction's own. None without one."""
        varied = series.varied_keys(self.sweep.points)
        keys = (LOAD_KEYS[self.direction], *LOAD_KEYS.values())
        return next(
            (k for k in keys if k in varied and series.is_numeric(self.sweep.points, k)), None
        )

    @property
    def x_key(self) -> str | None:
        return self.sweep.x_key or self.load_key

    @property
    def delay_notes(self) -> str:
        return self.sweep.bars + (_RINGS if any(self.biased) else "")


def traffic_sections(sweep: Sweep) -> list[PageSection]:
    """Empty for a direction without traffic, and for the runs of release 0.1.0."""
    sections = []
    for direction in Direction:
        flow = _Flow(sweep, direction, biased_points(sweep.results, direction))
        if any(flow.means("offered_packets")):
            charts = [_delay(flow), _trade_off(flow), _drops(flow), _table(flow)]
            if direction is Direction.FORWARD:
                sections.append(PageSection("Delay from creation", charts))
            else:
                sections.append(PageSection("Reverse traffic", [_throughput(flow), *charts]))
    return sections


def _throughput(flow: _Flow) -> Chart | None:
    scale, unit = flow.rate_unit()
    return sweep_chart(
        chart_name(flow.direction, "throughput"),
        flow.sweep.points,
        flow.means("throughput_bps"),
        column=f"{flow.direction.prefix}throughput_bps",
        y_label=named(flow.direction, f"Throughput ({unit})"),
        caption=f"Mean payload rate from the destination back to the source. {flow.sweep.bars}",
        scale=scale,
        x_key=flow.x_key,
    )


def _delay(flow: _Flow) -> Chart | None:
    return sweep_chart(
        chart_name(flow.direction, "delay-load" if flow.load_key else "delay-mean"),
        flow.sweep.points,
        flow.means("delay_mean_s"),
        column=f"{flow.direction.prefix}delay_mean_s",
        y_label=named(flow.direction, "Mean delay"),
        caption="The mean time from a packet's creation to its arrival, the wait at the source "
        "included. " + flow.delay_notes,
        x_key=flow.x_key,
        biased=flow.biased,
    )


def _drops(flow: _Flow) -> Chart | None:
    shares = flow.means("drop_share")
    if not any(share and share.mean for share in shares):
        return None
    return sweep_chart(
        chart_name(flow.direction, "drops"),
        flow.sweep.points,
        shares,
        column=f"{flow.direction.prefix}drop_share",
        y_label=named(flow.direction, "Packets dropped (%)"),
        caption=f"The share of offered packets that were dropped. {flow.sweep.bars}",
        scale=0.01,
        x_key=flow.x_key,
    )


def _trade_off(flow: _Flow) -> Chart | None:
    delays, rates = flow.means("delay_mean_s"), flow.means("throughput_bps")
    found = {
        p: (x, y) for p in flow.sweep.points if (x := delays[p.index]) and (y := rates[p.index])
    }
    if not found:
        return None
    scale, unit = flow.rate_unit()
    key = flow.x_key or series.leading_key(flow.sweep.points)
    along = [key] if key and series.is_numeric(flow.sweep.points, key) else []
    marks = {
        point: Mark(
            x=x.mean,
            y=in_unit(y, scale),
            x_half_width=x.half_width,
            order=float(str(point.values[key])) if along else 0.0,
            biased=flow.biased[point.index],
        )
        for point, (x, y) in found.items()
    }
    panels = series.panels_of(flow.sweep.points, marks, along)
    y_label = named(flow.direction, f"Throughput ({unit})")
    figure, grid = series.draw_panels(panels, named(flow.direction, "Mean delay"), y_label)
    for axes in grid[1:]:
        axes.sharex(grid[0])
    log_time_axis(
        grid[0], "x", [mark.x for mark in marks.values()], most_ticks=12 // min(len(grid), 2)
    )
    grid[0].set_ylim(0.0, grid[0].get_ylim()[1])
    prefix = flow.direction.prefix
    rows: list[Row] = [
        {
            **point.values,
            "backend": point.source,
            f"{prefix}delay_mean_s": x.mean,
            "delay_half_width_95": x.half_width,
            f"{prefix}throughput_bps": y.mean,
            "throughput_half_width_95": y.half_width,
            "runs": x.count,
            "biased": flow.biased[point.index],
        }
        for point, (x, y) in found.items()
    ]
    caption = (
        "Throughput against the mean delay from creation; up and to the left is better. "
        + (f"Each curve follows {key}. " if along else "")
        + flow.delay_notes
        + series.panels_note(len(panels))
    )
    alt = f"{y_label} against mean delay, at {len(found)} points."
    return Chart(chart_name(flow.direction, "throughput-delay"), figure, rows, alt, caption)


def _table(flow: _Flow) -> Table:
    scale, unit = flow.rate_unit()
    columns = {}
    for heading, figure, divisor, decimals in (
        (f"Offered ({unit})", "offered_bps", scale, 2 if scale > 1e3 else 0),
        (f"Carried ({unit})", "throughput_bps", scale, 2 if scale > 1e3 else 0),
        ("Mean delay (ms)", "delay_mean_s", 1e-3, 1),
        ("Jitter (ms)", "jitter_s", 1e-3, 1),
        ("Dropped (%)", "drop_share", 0.01, 1),
    ):
        if any(means := flow.means(figure)):
            columns[heading] = [plus_minus(mean, divisor, decimals) for mean in means]
    if any(flow.biased):
        columns["Delay biased"] = ["yes" if biased else "" for biased in flow.biased]
    return points_table(flow.sweep.results, columns, named(flow.direction, "Traffic"), folded=True)
