"""The page of a campaign, finished or not."""

from collections.abc import Sequence
from pathlib import Path

from sdrrelay.campaigns.curves import estimate_points
from sdrrelay.campaigns.table import CampaignResults, read_campaign
from sdrrelay.reports.campaign_charts import drift_chart, sweep_chart
from sdrrelay.reports.campaign_tables import failures_table, points_table
from sdrrelay.reports.campaign_traffic import traffic_sections
from sdrrelay.reports.page import Page, PageSection, Table
from sdrrelay.reports.paper_axes import paper_charts
from sdrrelay.reports.series import PlottedPoint, complete_points
from sdrrelay.reports.words import plus_minus, rate_unit, setting, source_name, source_sentences
from sdrrelay.results.summary import PowerScale


def campaign_page(folder: Path) -> Page:
    results = read_campaign(folder)
    manifest, points = results.manifest, complete_points(folder, results)
    origins = [(p.backend, p.provenance.medium, tuple(p.provenance.injected)) for p in points]
    origins = list(dict.fromkeys(origins)) or [(name, None, ()) for name in manifest.backends]
    sources = list(dict.fromkeys(source_name(*origin) for origin in origins))
    sentences = [sentence for origin in origins for sentence in source_sentences(*origin)]
    if points and not any(injected for *_, injected in origins):
        sentences.append("Nothing is overlaid.")
    fixed = [
        (k, setting(value)) for k, value in manifest.fixed_settings.items() if value is not None
    ]
    origin = [
        ("Runs", f"{len(results.complete_rows):,} complete of {results.planned_runs:,}"),
        ("Points", f"{len(manifest.points):,}"),
        ("Swept", ", ".join(manifest.swept_keys) or "nothing"),
        ("Software", f"sdrrelay {manifest.sdrrelay_version}"),
    ]
    tables = [
        Table("This campaign", origin),
        Table("Settings of every run", fixed, ("Key", "Value"), 2, folded=True),
    ]
    return Page(
        title=manifest.name,
        kind="campaign report",
        source=f"Backend{'s' if len(sources) > 1 else ''} {', '.join(sources)}",
        about_source=" ".join(dict.fromkeys(sentences)),
        notes=manifest.notes,
        alerts=_alerts(results, points),
        sections=[
            *(_result_sections(results, points) if points else []),
            PageSection("Drift", [drift_chart(results.references)]),
            PageSection("Runs left out", [failures_table(results)]),
            PageSection("Provenance", tables),
        ],
    )


def _alerts(results: CampaignResults, points: Sequence[PlottedPoint]) -> list[str]:
    alerts = []
    if left := results.planned_runs - len(results.rows):
        alerts.append(
            f"This campaign is unfinished, with {left:,} of {results.planned_runs:,} runs to do. "
            "The same `sdrrelay campaign` command goes on with it."
        )
    if failed := len(results.failures):
        alerts.append(f"Runs that failed or lost a radio are left out of every mean: {failed:,}.")
    if any(point.provenance.power_scale is PowerScale.NOMINAL for point in points):
        alerts.append("Powers on pluto are nominal: the radios were not calibrated.")
    return alerts


def _result_sections(results: CampaignResults, points: Sequence[PlottedPoint]) -> list[PageSection]:
    baseline = results.manifest.baseline
    rates = estimate_points(results, "throughput_bps", baseline)
    powers, delays = (
        [estimate.interval for estimate in estimate_points(results, figure)]
        for figure in ("mean_power_dbm", "latency_p95_s")
    )
    means = [estimate.interval for estimate in rates]
    scale, unit = rate_unit(max((mean.mean for mean in means if mean), default=0.0))
    repeated = any(mean and mean.count > 1 for mean in means)
    bars = "Bars are 95% intervals over repeats." if repeated else "One repeat gives no interval."
    throughput = sweep_chart(
        "throughput",
        points,
        means,
        column="throughput_bps",
        y_label=f"Throughput ({unit})",
        caption=f"Mean payload rate at the destination. {bars}",
        scale=scale,
    )
    gain = sweep_chart(
        "gain",
        points,
        [estimate.ratio for estimate in rates],
        column="throughput_ratio",
        y_label=f"Gain over {baseline} (×)",
        caption=f"Paired gain over {baseline}: the ratio of means over the repeats that both "
        f"policies completed, which share their seeds. {bars}",
        level=1.0,
    )
    delay = sweep_chart(
        "delay",
        points,
        delays,
        column="latency_p95_s",
        y_label="95th percentile of time in transit (s)",
        caption="The time within which 95% of a run's delivered forward packets arrived, from "
        f"their first transmission, so without the wait at the source. {bars}",
    )
    power = sweep_chart(
        "power",
        points,
        powers,
        column="mean_power_dbm",
        y_label="Mean power (dBm)",
        caption=f"Measured transmit power, summed over all nodes, probes included. {bars}",
    )
    columns = {
        "Runs": [str(len(own.by_repeat)) for own in rates],
        f"Throughput ({unit})": [plus_minus(y, scale, 3 if scale > 1e3 else 1) for y in means],
        **({f"× {baseline}": [plus_minus(own.ratio) for own in rates]} if baseline else {}),
        "Power (dBm)": [plus_minus(y, decimals=1) for y in powers],
        "95% in transit (s)": [plus_minus(y, decimals=3) for y in delays],
    }
    return [
        PageSection("Throughput", [throughput, gain, points_table(results, columns)]),
        *traffic_sections(results, points, bars),
        PageSection("On the paper's axes", list(paper_charts(results, points))),
        PageSection("Time in transit, and power", [delay, power]),
    ]
