"""Prints the summary of a run, a survey or a plan in the terminal."""

from collections.abc import Sequence
from pathlib import Path

from rich.table import Column, Table

from sdrrelay.cli.columns import figure_table
from sdrrelay.cli.common import console, say
from sdrrelay.cli.protection_view import protection_rows
from sdrrelay.engine.planner import WITHOUT_PROBES
from sdrrelay.output.cells import printable
from sdrrelay.output.streams import one_line
from sdrrelay.phy.mcs import LADDER
from sdrrelay.reports import comparison as wording
from sdrrelay.reports.power_words import power_facts
from sdrrelay.reports.survey_words import coherence_time, spell
from sdrrelay.reports.traffic_words import prediction_remarks, traffic_facts
from sdrrelay.reports.words import (
    SEGMENT_TERMS,
    listeners,
    message_counts,
    number,
    predicted,
    rate,
    sensing_design,
    stages,
)
from sdrrelay.results.plan import Comparison, PlanFile
from sdrrelay.results.summary import Summary
from sdrrelay.results.survey import SurveyFile
from sdrrelay.scenario.schema import Scenario

_LEAST_PROBABILITY_SHOWN = 0.002
_MOST_ROWS = 25
_MOST_COLUMNS = 10
_SCHEMES = [mcs.name for mcs in LADDER]


def show_run(scenario: Scenario, summary: Summary, folder: Path) -> None:
    provenance, funnel = summary.provenance, summary.funnel
    medium = f" ({provenance.medium})" if provenance.medium else ""
    rows = Table.grid(padding=(0, 2))
    for name, text in traffic_facts(scenario, summary):
        rows.add_row(name, text)
    if summary.mean_power_dbm is not None:
        for name, text in power_facts(scenario, summary):
            rows.add_row(name, text)
    if funnel.sent:
        rows.add_row("Bursts", ", ".join(stages(funnel)))
    if listening := listeners(summary):
        rows.add_row("Listeners", listening)
    hops = summary.packets_by_hop_length
    if total := sum(hops.values()):
        shares = ", ".join(f"{length}: {count / total:.0%}" for length, count in hops.items())
        rows.add_row("Hop lengths", f"{shares} (1 is the next node)")
    if summary.busy_share is not None:
        rows.add_row("Nodes busy", f"{summary.busy_share:.0%} of the time, silenced by sensing")
    if summary.sensing_window_s is not None:
        rows.add_row("Sensing", sensing_design(summary))
    for name, text in protection_rows(summary.protection):
        rows.add_row(name, text)
    if summary.messages:
        rows.add_row("Messages", message_counts(summary))
    if summary.radios_lost:
        rows.add_row("Radios lost", f"{summary.radios_lost} times")
    if provenance.injected:
        rows.add_row("Overlaid", ", ".join(provenance.injected))
    if summary.wall_s and not scenario.radio.traits.real_time:
        rows.add_row(
            "Speed", f"{summary.air_s / summary.wall_s:.1f} × real time, in the relay phase only"
        )
    title = f"{scenario.name}: {summary.status}; policy {summary.policy}"
    say(f"{title}, backend {summary.backend}{medium}", style="bold")
    if summary.air_s:
        console().print(rows)
    say(f"Results are in {folder}")


def show_survey(survey: SurveyFile, folder: Path) -> None:
    nodes, fading = survey.nodes, f"coherence time {coherence_time(survey.coherence)}"
    base_snrs_db = {(link.tx, link.rx): link.mean_gain_db for link in survey.links}
    steps = range(1, min(len(nodes), _MOST_COLUMNS // 2 + 1))
    ahead = [f"To +{step}" for step in steps]
    table = figure_table(Column("Node"), "Busy", "Rx gain dB", "Floor dBFS", *ahead)
    table.caption = (
        "Busy: the share of time in which the node sensed a primary user. To +n: the mean SNR in "
        "dB at the node n places downstream, at a transmit gain of 0 dB."
    )
    for index, node in enumerate(nodes):
        levels = (node.rx_gain_db, node.floor_dbfs)
        onward = (base_snrs_db.get((index, index + step)) for step in steps)
        cells = ("" if level is None else f"{level:.1f}" for level in (*levels, *onward))
        table.add_row(node.name, f"{node.busy_probability:.0%}", *cells)
    say(f"Survey of {survey.duration_s:.4g} s, backend {survey.backend}: {fading}", style="bold")
    console().print(table)
    by_node = zip(nodes, survey.spells or (), strict=False)
    if busy := [(node, own) for node, own in by_node if own.busy][:_MOST_ROWS]:
        spells = figure_table(Column("Node"), "Mean busy spell", "Mean free spell")
        for node, own in busy:
            spells.add_row(node.name, spell(own.busy), spell(own.free))
        console().print(spells)
    say(f"Stored in {folder}; reuse it with --survey")


def show_plan(scenario: Scenario, plan: PlanFile, folder: Path) -> None:
    names, screen = scenario.node_names, console()
    title = f"Plan for {plan.policy} at {scenario.policy.power_budget_dbm:g} dBm"
    screen.print(f"{title}, surveyed on backend {plan.backend}", style="bold")
    if plan.predicted_throughput_bps is not None:
        name = "capacity, for a saturated source" if scenario.traffic.is_offered else "throughput"
        screen.print(f"Predicted {name}: {predicted(plan)}")
        for _, text in prediction_remarks(plan):
            screen.print(one_line(text))
    if plan.bottleneck is not None:
        say("Bottleneck: from {} to {}".format(*(names[n] for n in plan.bottleneck)))

    likely = [part for part in plan.segments if part.probability >= _LEAST_PROBABILITY_SHOWN]
    segments = figure_table(Column("Segment"), "Probability", "Power dBm", "Rate")
    segments.caption = SEGMENT_TERMS
    for part in sorted(likely, key=lambda part: -part.probability)[:_MOST_ROWS]:
        segments.add_row(
            f"{names[part.head]} to {names[part.end]}",
            f"{part.probability:.1%}",
            "idle" if part.power_dbm is None else f"{part.power_dbm:.1f}",
            rate(part.rate_bps),
        )
    if likely:
        screen.print(segments)

    if any(node.hold_share is not None for node in plan.nodes):
        screen.print(_nodes_table(plan, names))
    for warning in plan.warnings:
        screen.print(one_line(f"warning: {warning}"))
    if plan.comparison is not None:
        _show_comparison(plan.comparison)
    say(f"Stored in {folder}; reuse it with --plan")


def _nodes_table(plan: PlanFile, names: Sequence[str]) -> Table:
    probes = plan.policy not in WITHOUT_PROBES
    leading = ("Probe gain dB", "Waits", "Sends to") if probes else ("Sent again", "Taken by")
    nodes = figure_table(Column("Node"), *leading, "Share", "Median MCS", "Median gain dB")
    nodes.caption = (
        "What each node does while no node is busy. It measures its links with a probe, and then "
        "either waits for a better channel or sends. Percentages are shares of its decisions."
        if probes
        else "Who takes each node's packets while no node is busy. No node probes, and a packet "
        "that nobody decodes is sent again."
    )
    for node in plan.nodes:
        lead = [node.name]
        if probes:
            lead.append("" if node.probe_gain_db is None else f"{node.probe_gain_db:.1f}")
        lead.append(f"{node.hold_share:.0%}")
        if not node.hops:
            nodes.add_row(*lead)
        for hop in node.hops:
            choice = (_name_of(hop.median_mcs, _SCHEMES), number(hop.median_gain_db))
            nodes.add_row(*lead, _name_of(hop.receiver, names), f"{hop.share:.0%}", *choice)
            lead = [""] * len(lead)
    return nodes


def _show_comparison(comparison: Comparison) -> None:
    screen = console()
    first, *others = wording.headings(comparison)
    figures = (Column(heading, justify="right") for heading in others)
    table = figure_table(Column(first, overflow="fold"), *figures, collapse_padding=True)
    rows = wording.cells(comparison)
    for place, (policy, *cells) in enumerate(rows):
        table.add_row("" if place and rows[place - 1][0] == policy else policy, *cells)
    screen.print(f"\n{wording.title(comparison)}", style="bold")
    screen.print(table)
    for note in wording.notes(comparison):
        screen.print(printable(note))
    screen.print()
    for sentence in comparison.verdict:
        screen.print(sentence, style="bold")


def _name_of(choice: object, names: Sequence[str]) -> str:
    """The name at this index. Any other value, which a 0.1.0 plan may hold, is shown as is."""
    return next((name for index, name in enumerate(names) if index == choice), str(choice))
