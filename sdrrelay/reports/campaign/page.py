"""The page of a campaign, finished or not."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sdrrelay.campaigns.checks import harm_warnings
from sdrrelay.campaigns.curves import estimate_points
from sdrrelay.campaigns.points import describe
from sdrrelay.campaigns.run_warnings import run_warnings
from sdrrelay.campaigns.table import CampaignResults, read_campaign
from sdrrelay.errors import InputError
from sdrrelay.inputs.parsing.convert import closest
from sdrrelay.output.cells import first_few
from sdrrelay.reports import tested
from sdrrelay.reports.campaign.charts import Sweep, drift_chart, sweep_chart
from sdrrelay.reports.campaign.harm import harm_columns, harm_section
from sdrrelay.reports.campaign.paper_axes import paper_charts
from sdrrelay.reports.campaign.quantities import quantity
from sdrrelay.reports.campaign.sensing_trade_off import sensing_sections
from sdrrelay.reports.campaign.series import PlottedPoint, complete_points
from sdrrelay.reports.campaign.tables import failures_table, points_table
from sdrrelay.reports.campaign.traffic import traffic_sections
from sdrrelay.reports.layout import layout_chart, users_table
from sdrrelay.reports.page import Chart, Page, PageSection, Table
from sdrrelay.reports.silencing import with_all_silenced
from sdrrelay.reports.tested.subject import AirKind, Subject
from sdrrelay.reports.tested.sweep import sweep_words, swept_values
from sdrrelay.reports.words import (
    listed,
    plus_minus,
    rate_unit,
    setting_rows,
    source_name,
    source_sentences,
)
from sdrrelay.results.campaign import Manifest
from sdrrelay.results.figures import figure_fault
from sdrrelay.results.folders import with_kept_replays
from sdrrelay.results.summary import PowerScale
from sdrrelay.testbed.primary_users import true_users

_MOST_HARMS = 3


def campaign_page(folder: Path, plot: Sequence[str] = (), against: str | None = None) -> Page:
    """`plot` names figures to draw besides the usual ones and those of the campaign's file."""
    results = read_campaign(folder)
    manifest, points = results.manifest, complete_points(folder, results)
    _check_key(manifest, against)
    _check_figures(results, points, plot)
    origins = [(p.backend, p.provenance.medium, tuple(p.provenance.injected)) for p in points]
    origins = list(dict.fromkeys(origins)) or [(name, None, ()) for name in manifest.backends]
    sources = list(dict.fromkeys(source_name(*origin) for origin in origins))
    sentences = [sentence for origin in origins for sentence in source_sentences(*origin)]
    alerts, subject, sections = _alerts(results, points), None, []
    if points:
        try:
            airs = frozenset(AirKind.of(*origin) for origin in origins)
            subject = Subject(points[0].scenario, airs, swept_values(manifest))
        except InputError as error:
            alerts.append(f"The description is left out: {error}.")
        sections = _result_sections(Sweep(results, points, against), subject, plot)
    return Page(
        title=manifest.name,
        kind="campaign report",
        source=f"Backend{'s' if len(sources) > 1 else ''} {', '.join(sources)}",
        about_source=" ".join(dict.fromkeys(sentences)),
        notes=manifest.notes,
        alerts=alerts,
        tested=[
            ("Sweep", sweep_words(manifest, subject)),
            *(tested.describe(subject) if subject else []),
        ],
        sections=[
            *sections,
            PageSection("Drift", [drift_chart(results.references)]),
            PageSection("Layout", _layout(points[0]) if subject else []),
            PageSection("Runs left out", [failures_table(results)]),
            PageSection("Provenance", _provenance(results)),
        ],
    )


def _check_key(manifest: Manifest, key: str | None) -> None:
    if key is not None and key not in manifest.swept_keys:
        match = closest(key, manifest.swept_keys)
        swept = f"it sweeps {listed(manifest.swept_keys) or 'nothing'}"
        advice = f"did you mean {match}?" if match else swept
        raise InputError(f"this campaign does not sweep {key}; {advice}")


def _check_figures(
    results: CampaignResults, points: Sequence[PlottedPoint], names: Sequence[str]
) -> None:
    for name in names:
        if any(estimate.interval for estimate in estimate_points(results, name)):
            continue
        if fault := figure_fault(name, (point.scenario for point in points)):
            raise InputError(fault)
        if points:
            raise InputError(
                f"no complete run has a number for {name}; plot another column of results.csv"
            )


def _alerts(results: CampaignResults, points: Sequence[PlottedPoint]) -> list[str]:
    alerts = []
    if left := results.planned_runs - len(results.rows):
        alerts.append(
            f"This campaign is unfinished, with {left:,} of {results.planned_runs:,} runs to do. "
            "Repeat the same `sdrrelay campaign` command to resume it."
        )
    alerts += first_few([f"Left out: {fault}." for fault in results.damage], _MOST_HARMS)
    alerts += run_warnings(results)
    if failed := len(results.failures):
        alerts.append(f"Runs that failed or lost a radio are left out of every mean: {failed:,}.")
    if any(point.provenance.power_scale is PowerScale.NOMINAL for point in points):
        alerts.append("Powers on pluto are nominal: the radios were not calibrated.")
    return alerts + first_few(
        harm_warnings(results), _MOST_HARMS, " warnings of harm, in the runs' summaries."
    )


def _provenance(results: CampaignResults) -> list[Table]:
    manifest = results.manifest
    origin = [
        ("Runs", f"{len(results.complete_rows):,} complete of {results.planned_runs:,}"),
        ("Points", f"{len(manifest.points):,}"),
        ("Swept", ", ".join(manifest.swept_keys) or "nothing"),
        ("Software", f"sdrrelay {manifest.sdrrelay_version}"),
    ]
    fixed = setting_rows(manifest.fixed_settings.items())
    return [
        Table("This campaign", origin),
        Table("Settings of every run", fixed, ("Key", "Value"), 2, folded=True),
    ]


def _layout(point: PlottedPoint) -> list[Chart | Table | str]:
    try:
        users = true_users(with_kept_replays(point.scenario, point.folder))
    except InputError as error:
        return [f"Left out: {error}."]
    air = AirKind.of(point.backend, point.provenance.medium, point.provenance.injected)
    users = with_all_silenced(point.scenario, list(filter(air.holds, users)))
    note = f"This is the first complete run of {describe(point.values)}, and others may differ."
    table = users_table(point.scenario, users)
    return [
        layout_chart(point.scenario, users, None, note),
        replace(table, caption=f"{table.caption}, in that run"),
    ]


def _chosen_charts(sweep: Sweep, names: Sequence[str]) -> list[Chart | str]:
    return [
        sweep.chart(
            name,
            re.sub(r"[^\w.-]", "-", name),
            f"{quantity(name).words}, which is {name} in results.csv.",
        )
        or f"No complete run has a number for {name}."
        for name in dict.fromkeys(names)
    ]


def _result_sections(
    sweep: Sweep, subject: Subject | None, plot: Sequence[str]
) -> list[PageSection]:
    results, points = sweep.results, sweep.points
    baseline = results.manifest.baseline
    rates = estimate_points(results, "throughput_bps", baseline)
    means, transits = [estimate.interval for estimate in rates], sweep.means("latency_p95_s")
    scale, unit = rate_unit(max((mean.mean for mean in means if mean), default=0.0))
    throughput = sweep.chart("throughput_bps", "throughput", "Payload rate at the destination.")
    gain = sweep_chart(
        "gain",
        points,
        [estimate.ratio for estimate in rates],
        column="throughput_ratio",
        y_label=f"Throughput relative to {baseline} (×)",
        caption=f"Each policy's mean throughput divided by that of {baseline}. It counts the "
        f"repeats that both policies completed, which share their seeds. {sweep.bars}",
        level=1.0,
        x_key=sweep.x_key,
    )
    delay = sweep.chart(
        "latency_p95_s",
        "delay",
        "The 95th percentile of the time in transit: one in twenty of a run's delivered forward "
        "packets took longer, counted from their first transmission.",
    )
    power = sweep.chart(
        "mean_power_dbm", "power", "Measured transmit power, summed over all nodes, with probes."
    )
    columns = {
        "Runs": [str(len(own.by_repeat)) for own in rates],
        f"Throughput ({unit})": [plus_minus(y, scale, 3 if scale > 1e3 else 1) for y in means],
        **({f"× {baseline}": [plus_minus(own.ratio) for own in rates]} if baseline else {}),
        "Power (dBm)": [plus_minus(y, decimals=1) for y in sweep.means("mean_power_dbm")],
        **harm_columns(sweep),
    }
    transit = quantity("latency_p95_s", (y.mean for y in transits if y))
    in_transit = {
        transit.label: [
            plus_minus(y, transit.scale, 3 if transit.unit == "s" else 1) for y in transits
        ]
    }
    has_users = not subject or subject.scenario.primary_users or not subject.fixed("primary_users")
    return [
        PageSection("Chosen figures", _chosen_charts(sweep, [*results.manifest.plot, *plot])),
        PageSection("Throughput", [throughput, gain, points_table(results, columns, "Results")]),
        *sensing_sections(sweep),
        harm_section(sweep, has_users=bool(has_users)),
        *traffic_sections(sweep),
        PageSection("On the paper's axes", list(paper_charts(results, points))),
        PageSection(
            "Time in transit, and power",
            [
                delay,
                points_table(results, in_transit, "Time in transit", folded=True)
                if delay
                else None,
                power,
            ],
        ),
    ]
