"""Plots a campaign on the axes of the paper's figures, beside the paper's ideal model.

The paper's unit of distance is the mean hop length. It measures noise and rate in the same
bandwidth, for which the symbol rate is used here.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sdrrelay.campaigns.curves import estimate_points
from sdrrelay.campaigns.statistics import Interval, mean_interval
from sdrrelay.campaigns.table import CampaignResults
from sdrrelay.errors import InputError
from sdrrelay.output.cells import Row
from sdrrelay.paper.ideal.model import IdealModel
from sdrrelay.paper.ideal.throughput import POLICIES, throughputs
from sdrrelay.phy.mcs import SAMPLES_PER_SYMBOL
from sdrrelay.reports.campaign import series
from sdrrelay.reports.campaign.series import Curve, Mark, PlottedPoint
from sdrrelay.reports.page import Chart
from sdrrelay.reports.run.survey_charts import link_snrs_db
from sdrrelay.results.folders import with_kept_replays
from sdrrelay.results.survey import read_survey
from sdrrelay.scenario.backends import Medium
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.primary_users import path_loss_of, true_users
from sdrrelay.units import Floats, from_db, to_db

BUDGET_KEY = "policy.power_budget_dbm"
MOST_IDEAL_NODES = 12

_IDEAL_POINTS = 7
_Y_LABEL = "Throughput (bit/s/Hz)"


@dataclass(frozen=True, eq=False)
class _Setting:
    """One point's scenario in the paper's terms."""

    point: PlottedPoint

    @property
    def scenario(self) -> Scenario:
        return self.point.scenario

    @property
    def bandwidth_hz(self) -> float:
        return self.scenario.radio.sample_rate_hz / SAMPLES_PER_SYMBOL

    @cached_property
    def positions_m(self) -> list[tuple[float, float]]:
        """The nodes' positions. Empty if one is missing, or if the links are from a table."""
        given = [node.position_m for node in self.scenario.nodes if node.position_m is not None]
        whole = len(given) == len(self.scenario.nodes) and self.scenario.channel.links is None
        return given if whole else []

    @cached_property
    def unit_loss_db(self) -> float:
        unit_m = float(np.mean([math.dist(*hop) for hop in pairwise(self.positions_m)]))
        return path_loss_of(self.scenario).distance_loss_db(unit_m)

    @property
    def surveyed(self) -> bool:
        """Whether the links' SNRs must come from the survey, because no path-loss law applies."""
        provenance = self.point.provenance
        return not self.positions_m or (
            provenance.medium == Medium.RADIOS and not provenance.injected
        )

    @cached_property
    def snr_at_0dbm_db(self) -> float:
        radio = self.scenario.radio
        if not self.surveyed:
            return -self.unit_loss_db - radio.symbol_noise_dbm
        snrs_db = link_snrs_db(read_survey(self.point.folder), -radio.power_at_0db_gain_dbm)
        heard_db = [snr_db for snr_db in np.diagonal(snrs_db, 1) if not np.isnan(snr_db)]
        if not heard_db:
            raise InputError(f"the survey in {self.point.folder} heard no neighbours")
        return float(np.mean(heard_db))

    @cached_property
    def gains(self) -> Floats:
        law, places = path_loss_of(self.scenario), self.positions_m
        losses_db = np.array([[law.loss_db(a_m, b_m) for b_m in places] for a_m in places])
        gains: Floats = np.triu(10 ** ((self.unit_loss_db - losses_db) / 10), 1)
        return gains

    @cached_property
    def busy(self) -> Floats:
        """The probability that some user in range of each node is on."""
        free, duration_s = np.ones(len(self.scenario.nodes)), self.scenario.duration_s
        for placed in true_users(with_kept_replays(self.scenario, self.point.folder)):
            free[list(placed.user.protected_from)] *= 1.0 - placed.busy_share(duration_s)
        return 1.0 - free


def paper_charts(results: CampaignResults, points: Sequence[PlottedPoint]) -> Iterator[Chart | str]:
    """A chart for the budget and one for the activity, where the campaign sweeps them."""
    keys, settings = series.varied_keys(points), {point: _Setting(point) for point in points}
    activity_keys = [key for key in keys if key.endswith(".busy_probability")]
    try:
        for x_keys in ([BUDGET_KEY] if BUDGET_KEY in keys else [], activity_keys):
            if x_keys and (chart := _chart(results, settings, x_keys)):
                yield chart
    except InputError as error:
        yield f"Left out: {error}."


def _chart(
    results: CampaignResults, settings: dict[PlottedPoint, _Setting], x_keys: Sequence[str]
) -> Chart | None:
    by_power = BUDGET_KEY in x_keys
    rates = estimate_points(results, "throughput_bps")
    measured = estimate_points(results, "mean_power_dbm" if by_power else "busy_share")
    every_panel = series.split_panels(list(settings), x_keys)
    panels: dict[str, list[Curve]] = {}
    for title, members in list(every_panel.items())[: series.MOST_PANELS]:
        marks = {}
        for point in members:
            own, found = settings[point], measured[point.index].by_repeat
            rates_bps = rates[point.index].by_repeat
            if not found or not rates_bps:
                continue
            y = mean_interval([rate_bps / own.bandwidth_hz for rate_bps in rates_bps.values()])
            if by_power:  # a run that sent nothing has no level in dBm, and counts as no power
                mean_mw = sum(map(from_db, found.values())) / len(rates_bps)
                marks[point] = Mark(to_db(mean_mw) + own.snr_at_0dbm_db, y)
            else:
                x = mean_interval(list(found.values()))
                marks[point] = Mark(x.mean, y, x.half_width)
        if marks:
            chosen = [settings[point] for point in marks]
            snrs_db = [mark.x for mark in marks.values()] if by_power else []
            panels[title] = [*series.curves_of(marks), *_ideal_curves(chosen, snrs_db)]
    if not panels:
        return None

    name, column, x_label = (
        ("paper-snr", "transmit_snr_db", "Transmit SNR at unit distance (dB)")
        if by_power
        else ("paper-activity", "busy_share", "Share of time that a node is busy")
    )
    figure, grid = series.draw_panels(panels, x_label, _Y_LABEL)
    for axes in grid:
        axes.set_ylim(0.0, axes.get_ylim()[1])
    rows: list[Row] = [
        {
            "panel": title.replace("\n", ", "),
            "policy": curve.policy,
            "backend": curve.source,
            column: mark.x,
            "throughput_bps_per_hz": mark.y.mean,
            "half_width_95": mark.y.half_width,
            "runs": mark.y.count or None,
        }
        for title, curves in panels.items()
        for curve in curves
        for mark in curve.marks
    ]
    drawn = [settings[point] for title in panels for point in every_panel[title]]
    ideal = any(curve.backend == "ideal" for curves in panels.values() for curve in curves)
    caption = _caption(drawn, by_power=by_power, ideal=ideal)
    if len(every_panel) > series.MOST_PANELS:
        caption += f" Only {series.MOST_PANELS} of {len(every_panel)} panels are drawn."
    return Chart(name, figure, rows, f"{_Y_LABEL} against: {x_label}, for each policy.", caption)


def _ideal_curves(settings: Sequence[_Setting], snrs_db: Sequence[float]) -> list[Curve]:
    """The ideal model over the range of `snrs_db` or, if that is empty, at each swept activity."""
    placed = [each for each in settings if 0 < len(each.positions_m) <= MOST_IDEAL_NODES]
    names = list(dict.fromkeys(e.point.policy for e in settings if e.point.policy in POLICIES))
    if not placed or not names or any(not np.array_equal(e.gains, placed[0].gains) for e in placed):
        return []
    if any(each.scenario.channel.shadowing_db for each in placed):
        return []  # each repeat has other links
    first = placed[0]
    if snrs_db:
        if any(not np.array_equal(each.busy, first.busy) for each in placed):
            return []
        grid_db = np.linspace(min(snrs_db), max(snrs_db), _IDEAL_POINTS).tolist()
        models = {db: IdealModel(first.gains, first.busy, from_db(db)) for db in grid_db}
    else:
        models = {
            float(each.busy.mean()): IdealModel(
                first.gains,
                each.busy,
                from_db(each.scenario.policy.power_budget_dbm + each.snr_at_0dbm_db),
            )
            for each in reversed(placed)
        }
    xs = sorted(models)
    figures = throughputs([models[x] for x in xs], names)
    return [
        Curve(
            name,
            "ideal",
            "ideal model",
            [Mark(x, Interval(row[name], None, 0)) for x, row in zip(xs, figures, strict=True)],
        )
        for name in names
    ]


def _caption(settings: Sequence[_Setting], *, by_power: bool, ideal: bool) -> str:
    sentences = [
        "Payload throughput divided by the symbol rate, with 95% confidence intervals where there "
        "are repeats,"
    ]
    if not by_power:
        sentences.append("against the activity that the nodes sensed, false alarms included.")
    else:
        sentences.append("against the measured mean power, probes included.")
        if not all(each.surveyed for each in settings):
            sentences.append("Unit distance is the route's mean hop length.")
        if any(each.surveyed for each in settings):
            sentences.append(
                "Where links are measured, unit distance stands for the mean in dB of the "
                "surveyed links between neighbours."
            )
    sentences.append(
        "The ideal model has the same positions, Rayleigh fading, independently busy nodes and "
        "Shannon's rate, and no overhead, gain cap or queue limit."
        if ideal
        else f"The ideal model is drawn only for its own policies, and up to {MOST_IDEAL_NODES} "
        "nodes whose links follow from one set of positions, without shadowing."
    )
    if any(each.scenario.traffic.is_offered or each.scenario.traffic.reverse for each in settings):
        sentences.append(
            "The paper has one saturated source. These runs have an offered load or "
            "reverse traffic, so their forward throughput is not comparable with it."
        )
    return " ".join(sentences)
