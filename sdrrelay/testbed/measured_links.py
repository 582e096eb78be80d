"""Measured links as the channel between a scenario's nodes."""

import math

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.inputs.links.reader import read_links
from sdrrelay.inputs.links.reading import LinkReading
from sdrrelay.inputs.links.table import LinkSet, LinkTable
from sdrrelay.option_names import SCENARIO_KEYS, OptionNames
from sdrrelay.scenario.channel import LinksSection
from sdrrelay.scenario.schema import Scenario
from sdrrelay.units import to_db
from sdrrelay.world.traces import GainTrace, GlidingGain, ReplayedGain, ResampledGain

Traces = dict[tuple[int, int], GainTrace]


def read_section(section: LinksSection, names: OptionNames = SCENARIO_KEYS) -> LinkTable:
    return read_links(
        section.file,
        section.quantity,
        section.columns,
        tx_power_dbm=section.tx_power_dbm,
        names=names,
    )


def link_reading(scenario: Scenario) -> LinkReading | None:
    """How `channel.links` is read. None if it is absent, or has a fault that the job will raise."""
    if scenario.channel.links is None:
        return None
    try:
        return read_section(scenario.channel.links).reading
    except InputError:
        return None


def measured_channel(
    scenario: Scenario, section: LinksSection, table: LinkTable | None = None
) -> tuple[list[list[float]], Traces]:
    """Mean gains in dB by route index, and the traces of links that vary, as `World` takes them.

    `table` saves reading the section's file again.
    """
    try:
        table = table or read_section(section)
        names = [table.node(name) for name in scenario.node_names]
        links = measured_losses(scenario, section, table)
        period_s = _period_s(section, table) if section.repeats == "replay" else None
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"two nodes are both {twice!r} in {table.path}; rename one")
    except InputError as error:
        raise InputError(f"channel.links: {error}") from None
    absent_db = -math.inf if section.missing_loss_db is None else -section.missing_loss_db
    path_gains_db = [[-math.inf if tx == rx else absent_db for rx in names] for tx in names]
    traces: Traces = {}
    for tx, sender in enumerate(names):
        for rx, receiver in enumerate(names):
            link = links.get((sender, receiver))
            if link is None:
                continue
            path_gains_db[tx][rx] = link.mean_path_gain_db
            if period_s is not None and link.times_s is not None:
                times_s = (link.times_s - section.start_s) / section.speed
                traces[tx, rx] = ReplayedGain(times_s.tolist(), link.gains.tolist(), period_s)
                # A replayed link's mean weights each measurement by the time for which it holds.
                held_s = np.diff(times_s, append=times_s[0] + period_s)
                path_gains_db[tx][rx] = to_db(float(link.gains @ held_s) / period_s)
            elif section.repeats == "distribution" and len(link.losses_db) > 1:
                gains = sorted(link.gains.tolist())
                if section.hold_s is None:
                    coherence_s = scenario.channel.fading.coherence_time_s
                    traces[tx, rx] = GlidingGain(gains, coherence_s, scenario.seed, (tx, rx))
                else:
                    traces[tx, rx] = ResampledGain(gains, section.hold_s, scenario.seed, (tx, rx))
    if not scenario.channel.changes:
        _require_a_way_through(table, names, path_gains_db)
    return path_gains_db, traces


def measured_losses(scenario: Scenario, section: LinksSection, table: LinkTable) -> LinkSet:
    """The losses of all links in the table, by the table's node names."""
    noise_dbm = scenario.radio.symbol_noise_dbm if section.noise_dbm is None else section.noise_dbm
    links = table.losses(section.tx_power_dbm, noise_dbm, section.channel)
    return links.mirrored() if section.mirror else links


def _period_s(section: LinksSection, table: LinkTable) -> float:
    """The time after which the replay repeats, on the run's clock.

    Without `repeat_s`, the last measurement is held for the median step between measurements.
    """
    if table.times_s is None:
        raise InputError(f"{table.path} cannot be replayed: {table.no_times}")
    span_s = float(np.ptp(table.times_s))
    if section.repeat_s is None:
        steps_s = table.steps_s
        return (span_s + (float(np.median(steps_s)) if len(steps_s) else 1.0)) / section.speed
    if section.repeat_s <= span_s:
        raise InputError(f"repeat_s must be more than the {span_s:g} s that {table.path} spans")
    return section.repeat_s / section.speed


def _require_a_way_through(
    table: LinkTable, names: list[str], path_gains_db: list[list[float]]
) -> None:
    reached = [0]
    for rx in range(1, len(names)):
        if any(path_gains_db[tx][rx] > -math.inf for tx in reached):
            reached.append(rx)
    if reached[-1] < len(names) - 1:
        last, following = names[reached[-1] : reached[-1] + 2]
        raise InputError(
            f"channel.links: {table.path} has no link that leads from {last!r}, or from a node "
            f"before it, to {following!r} or beyond; choose other nodes, or set `mirror: true` if "
            "the file gives each link in one direction only"
        )
