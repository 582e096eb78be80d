"""The simulated world, air and radios that a scenario describes."""

import math
from collections import defaultdict

from sdrrelay.clock import Clock
from sdrrelay.errors import InputError
from sdrrelay.radio.air import Air, AirSettings
from sdrrelay.radio.base import Radio
from sdrrelay.radio.impairments import Echo, Impairments
from sdrrelay.radio.sim import SimRadio
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.measured_links import Traces, measured_channel
from sdrrelay.testbed.primary_users import (
    fading_of,
    node_index,
    path_loss_of,
    place_users,
)
from sdrrelay.testbed.settings import configured_latency, radio_settings
from sdrrelay.testbed.user_waveforms import build_waveforms, unplayed_waveforms
from sdrrelay.units import from_db
from sdrrelay.world.traces import ChangedGain, SteadyGain
from sdrrelay.world.world import World


def build_world(scenario: Scenario) -> World:
    """The truth that `sim`, `link` and virtual Plutos share for a seed."""
    traces: Traces = {}
    if scenario.channel.links is None:
        path_gains_db = _path_gains_db(scenario)
    else:
        path_gains_db, traces = measured_channel(scenario, scenario.channel.links)
    for (tx, rx), changes in _changes(scenario).items():
        before = traces.get((tx, rx)) or SteadyGain(from_db(path_gains_db[tx][rx]))
        traces[tx, rx] = ChangedGain(before, changes)
    users = [placed.user for placed in place_users(scenario)]
    return World(scenario.seed, path_gains_db, fading_of(scenario.channel.fading), users, traces)


def build_air(scenario: Scenario, *, played_by_radios: bool = False) -> Air:
    """The simulated air, which carries samples through the scenario's world.

    With `played_by_radios`, the air leaves out the primary users that spare radios transmit.
    """
    radio = scenario.radio
    settings = AirSettings(
        center_frequency_hz=radio.center_frequency_hz,
        sample_rate_hz=radio.sample_rate_hz,
        power_at_0db_gain_dbm=radio.power_at_0db_gain_dbm,
        noise_figure_db=radio.noise_figure_db,
        impairments=Impairments(**radio.impairments.model_dump()),
        echoes=tuple(Echo(echo.delay_s, echo.gain_db) for echo in scenario.channel.echoes),
    )
    waveforms = unplayed_waveforms(scenario) if played_by_radios else build_waveforms(scenario)
    return Air(build_world(scenario), settings, waveforms)


def build_sim_radios(scenario: Scenario, air: Air, clock: Clock) -> list[Radio]:
    """A `SimRadio` for each node, in route order."""
    settings, latency = radio_settings(scenario), configured_latency(scenario)
    return [
        SimRadio(air, node, name, settings, latency, clock)
        for node, name in enumerate(scenario.node_names)
    ]


def _path_gains_db(scenario: Scenario) -> list[list[float]]:
    positions_m = []
    for index, node in enumerate(scenario.nodes):
        if node.position_m is None:
            raise InputError(
                f"nodes.{index}.position_m is missing, and simulated path loss needs it; "
                "add `position_m: [x, y]`, or give channel.links"
            )
        positions_m.append(node.position_m)
    law = path_loss_of(scenario)
    return [
        [-math.inf if tx == rx else -law.loss_db(a_m, b_m) for rx, b_m in enumerate(positions_m)]
        for tx, a_m in enumerate(positions_m)
    ]


def _changes(scenario: Scenario) -> dict[tuple[int, int], list[tuple[float, float]]]:
    changes = defaultdict(list)
    for index, change in enumerate(scenario.channel.changes):
        key = f"channel.changes.{index}.link"
        one, other = (node_index(scenario, reference, key) for reference in change.link)
        if one == other:
            raise InputError(f"{key} names one node twice; give the two ends of a link")
        for link in ((one, other), (other, one)):
            changes[link].append((change.time_s, change.loss_db))
    return changes
