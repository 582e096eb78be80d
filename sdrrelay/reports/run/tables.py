"""The tables of a run's page."""

from collections.abc import Sequence

from sdrrelay.campaigns.identity import flatten
from sdrrelay.reports.page import Table
from sdrrelay.reports.power_words import power_facts
from sdrrelay.reports.run.harm import harm_facts
from sdrrelay.reports.survey_words import coherence_time, spell
from sdrrelay.reports.traffic_words import prediction_facts, traffic_facts
from sdrrelay.reports.words import (
    SEGMENT_TERMS,
    duration,
    listeners,
    message_counts,
    number,
    rate,
    sensing_design,
    setting,
    setting_rows,
    stages,
)
from sdrrelay.results.plan import PlanFile
from sdrrelay.results.summary import Provenance, RadioEntry, Summary
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario

_MOST_SEGMENTS = 25


def result_table(scenario: Scenario, summary: Summary) -> Table:
    overlapping = summary.overlapping_transmissions
    rows = [
        ("Policy", scenario.policy.name),
        *traffic_facts(scenario, summary, judged=True),
        *(harm_facts(summary.protection) if summary.protection else []),
        *power_facts(scenario, summary),
        ("Energy spent on probes", number(summary.probe_energy_share, ".1%")),
        ("Packet error rate", number(summary.packet_error_rate, ".1%")),
        ("Bursts", ", ".join(stages(summary.funnel))),
        *([("Listeners", listening)] if (listening := listeners(summary)) else []),
        ("Spatial reuse", f"{overlapping:,} transmissions overlapped another"),
        ("Nodes busy", number(summary.busy_share, ".1%", "of the time, silenced by sensing")),
    ]
    if summary.sensing_window_s:
        rows.append(("Sensing", sensing_design(summary)))
    if summary.messages:
        rows.append(("Messages", message_counts(summary)))
    if summary.replan_times_s:
        rows.append(("New plans", f"{len(summary.replan_times_s):,} made during the run"))
    return Table("The run in figures", rows)


def plan_tables(scenario: Scenario, plan: PlanFile, *, alone: bool) -> list[Table]:
    names = dict(enumerate(scenario.node_names))

    def span(head: int, end: int) -> str:
        return f"{names.get(head)} to {names.get(end)}"

    facts = [("Policy", f"{plan.policy} at {scenario.policy.power_budget_dbm:g} dBm")]
    facts += prediction_facts(scenario, plan) if alone else []
    facts += [("Bottleneck", span(*plan.bottleneck))] if plan.bottleneck else []
    likely = sorted(plan.segments, key=lambda part: -part.probability)[:_MOST_SEGMENTS]
    rows = [
        (
            span(part.head, part.end),
            f"{part.probability:.1%}",
            "idle" if part.power_dbm is None else f"{part.power_dbm:.1f}",
            rate(part.rate_bps),
        )
        for part in likely
    ]
    headings = ("Segment", "Probability", "Power (dBm)", "Rate")
    caption = f"Segments, likeliest first ({len(likely)} of {len(plan.segments)})"
    segments = Table(caption, rows, headings, folded=not alone, note=SEGMENT_TERMS)
    return [Table("The plan that was made from the survey", facts), segments]


def survey_tables(survey: Survey) -> list[Table]:
    facts = [
        ("Taken", f"{survey.utc}, over {duration(survey.duration_s)}, on {survey.backend}"),
        ("Coherence time", coherence_time(survey.coherence)),
        *(("Caveat", text) for text in survey.warnings),
    ]
    busy = survey.statistics.busy_probability
    levels = zip(survey.rx_gains_db, survey.floors_dbfs, strict=True)
    nodes = zip(survey.names, busy, survey.spells, levels, strict=True)
    rows = [
        (name, f"{share:.1%}", spell(own.busy), spell(own.free), *map(number, levels_db))
        for name, share, own, levels_db in nodes
    ]
    spells = ("Mean busy spell", "Mean free spell")
    headings = ("Node", "Busy", *spells, "Receive gain (dB)", "Noise floor (dBFS)")
    return [Table("The survey", facts), Table("Nodes as surveyed", rows, headings, folded=True)]


def provenance_tables(provenance: Provenance) -> list[Table]:
    def listed(items: Sequence[str]) -> str:
        return ", ".join(items) or "nothing"

    facts = [
        ("Started", provenance.started_utc),
        ("Software", listed([" ".join(pair) for pair in provenance.versions.items()])),
        ("Radiated", listed(provenance.radiated)),
        ("Sent by wire", listed(provenance.wired)),
        ("Overlaid", listed(provenance.injected)),
        ("Power scale", provenance.power_scale),
    ]
    keys = list(RadioEntry.model_fields)
    radios = [list(map(setting, radio.content().values())) for radio in provenance.radios]
    return [Table("This run", facts), Table("Radios", radios, keys, len(keys), folded=True)]


def settings_table(scenario: Scenario) -> Table:
    settings = flatten(scenario.model_dump(mode="json", by_alias=True, exclude={"name", "notes"}))
    return Table("Every setting", setting_rows(settings), ("Key", "Value"), 2, folded=True)
