"""The sensing-throughput trade-off, for a campaign that sweeps the window on one link.

A longer window takes more of each period, and loses fewer periods to false alarms. The closed form
is for a band that is free, and for a link at which both ends sense.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdrrelay.campaigns.statistics import Interval
from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.output.cells import Row
from sdrrelay.reports.campaign import series
from sdrrelay.reports.campaign.charts import Sweep, in_unit
from sdrrelay.reports.campaign.series import Mark, PlottedPoint
from sdrrelay.reports.page import Chart, PageSection
from sdrrelay.reports.run.digest import TolerantReader
from sdrrelay.results.logs import FRAMES_FILE, SENSING_FILE
from sdrrelay.results.summary import Summary

_WINDOW_KEY = "sensing.window_s"
_CLOSED_FORM = "closed form"
_CAPTION = (
    "Throughput as a share of the link's rate, which is the payload rate from the end of a quiet "
    "period to the end of that period's last burst, measured once for each curve. The closed form "
    "is (1 − window/period) × (1 − false alarms). A false alarm at either end stops the link, so "
    "with a probability p at each node, 1 − false alarms = (1 − p)². It leaves out primary users, "
    "hold-off, and the end of a period in which no packet fits."
)


@dataclass(frozen=True)
class _Share:
    window_s: float
    link_rate_bps: float
    measured: Interval
    link_false_alarms: float | None  # None under a user's detector
    closed_form: float | None


def sensing_sections(sweep: Sweep) -> list[PageSection]:
    """Empty unless the window is swept on one link, with a saturated source."""
    if _WINDOW_KEY not in series.varied_keys(sweep.points):
        return []
    shares = _shares(sweep, [p for p in sweep.points if _is_one_full_link(sweep.results, p)])
    if not shares:
        return []
    return [PageSection("Sensing against throughput", [_chart(shares, sweep.bars)])]


def _settings(results: CampaignResults, point: PlottedPoint) -> dict[str, object]:
    return {**results.manifest.fixed_settings, **point.values}


def _is_one_full_link(results: CampaignResults, point: PlottedPoint) -> bool:
    settings = _settings(results, point)
    nodes = {key.split(".")[1] for key in settings if key.startswith("nodes.")} - {"*"}
    is_one_way = not any(key.startswith("traffic.reverse.") for key in settings)
    is_saturated = settings.get("traffic.model", "saturated") == "saturated"
    return len(nodes) == 2 and is_one_way and is_saturated


def _shares(sweep: Sweep, points: Sequence[PlottedPoint]) -> dict[PlottedPoint, _Share]:
    figures = ("throughput_bps", "sensing_window_s", "false_alarm_probability")
    rates, windows, alarms = map(sweep.means, figures)
    curves: dict[tuple[str, str], list[PlottedPoint]] = {}
    for title, members in series.split_panels(points, [_WINDOW_KEY]).items() if points else ():
        for point in members:
            curves.setdefault((title, f"{point.policy} {point.source}"), []).append(point)
    shares = {}
    for members in curves.values():
        busiest = max(members, key=lambda point: _mean_or_zero(rates[point.index]))
        link_rate_bps = _link_rate_bps(busiest.folder)
        for point in members:
            rate, window, alarm = (each[point.index] for each in (rates, windows, alarms))
            period_s = _settings(sweep.results, point).get("sensing.period_s")
            if link_rate_bps and rate and window and isinstance(period_s, int | float):
                both_free = None if alarm is None else (1.0 - alarm.mean) ** 2
                shares[point] = _Share(
                    window_s=window.mean,
                    link_rate_bps=link_rate_bps,
                    measured=in_unit(rate, link_rate_bps),
                    link_false_alarms=None if both_free is None else 1.0 - both_free,
                    closed_form=both_free and (1.0 - window.mean / period_s) * both_free,
                )
    return shares


def _mean_or_zero(interval: Interval | None) -> float:
    return interval.mean if interval else 0.0


def _link_rate_bps(run: Path) -> float | None:
    """The payload rate while the link was in use, from one run's logs.

    It is measured without the window and the false alarms, so the closed form is a true check.
    """
    reader, summary = TolerantReader(run, 2), Summary.find(run)
    sensed = [p["end_s"][p["node"] == 0] for p in reader.pieces(SENSING_FILE, ("node", "end_s"))]
    if not sensed or summary is None:
        return None
    from_s = np.sort(np.concatenate(sensed))
    until_s = from_s.copy()
    for piece in reader.pieces(FRAMES_FILE, ("start_s", "end_s")):
        periods = np.searchsorted(from_s, piece["start_s"], "right") - 1
        np.maximum.at(until_s, periods[periods >= 0], piece["end_s"][periods >= 0])
    sending_s = float(np.sum(until_s - from_s))
    return 8 * summary.delivered_bytes / sending_s if sending_s and not reader.problems else None


def _chart(shares: dict[PlottedPoint, _Share], bars: str) -> Chart:
    points = list(shares)
    measured = {point: Mark(1e3 * own.window_s, own.measured) for point, own in shares.items()}
    expected = {
        point: Mark(1e3 * own.window_s, Interval(own.closed_form, None, 1))
        for point, own in shares.items()
        if own.closed_form is not None
    }
    panels = series.panels_of(points, measured, [_WINDOW_KEY])
    for title, curves in series.panels_of(points, expected, [_WINDOW_KEY]).items():
        panels[title] += [replace(curve, policy=_CLOSED_FORM) for curve in curves]
    figure, grid = series.draw_panels(panels, "Sensing window (ms)", "Share of the link's rate")
    for axes in grid:
        axes.set_xlim(left=0.0)
        axes.set_ylim(0.0, max(1.0, axes.get_ylim()[1]))
    rows: list[Row] = [
        {
            **point.values,
            "backend": point.source,
            "sensing_window_s": own.window_s,
            "link_rate_bps": own.link_rate_bps,
            "link_false_alarm_probability": own.link_false_alarms,
            "share": own.measured.mean,
            "half_width_95": own.measured.half_width,
            "closed_form_share": own.closed_form,
            "runs": own.measured.count,
        }
        for point, own in shares.items()
    ]
    best = max(shares.values(), key=lambda own: own.measured.mean)
    alt = (
        f"Share of the link's rate by the window. It is greatest, {best.measured.mean:.0%}, "
        f"at {1e3 * best.window_s:.3g} ms."
    )
    caption = f"{_CAPTION} {bars}{series.panels_note(len(panels))}"
    return Chart("sensing-trade-off", figure, rows, alt, caption)
