"""The Plutos that a scenario names."""

from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager

from sdrrelay.clock import Clock
from sdrrelay.radio.base import Radio
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.opening import open_radios
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.settings import radio_settings


def node_addresses(scenario: Scenario) -> list[PlutoAddress]:
    """In route order; `InputError` if a node has none."""
    return [
        PlutoAddress(name, node.uri, node.serial)
        for name, node in zip(scenario.node_names, scenario.nodes, strict=True)
    ]


def spare_addresses(scenario: Scenario) -> list[PlutoAddress]:
    """The radios that play primary users, in the scenario's order."""
    return [
        PlutoAddress(user.name or f"primary{index}", user.uri, user.serial)
        for index, user in enumerate(scenario.primary_users)
        if user.played
    ]


def pluto_options(scenario: Scenario) -> PlutoOptions:
    return PlutoOptions(scenario.radio.pluto.timeout_s, scenario.radio.pluto.guard_s)


def open_plutos(
    scenario: Scenario,
    clock: Clock,
    addresses: Sequence[PlutoAddress] | None = None,
    *,
    calibrate: bool = True,
) -> AbstractAsyncContextManager[Sequence[Radio]]:
    """The nodes' radios, tuned and silent. Every way out of the block mutes them.

    Any other `addresses`, such as `node_addresses(...) + spare_addresses(...)`, are opened
    under the same settings and safety rules. Without `calibrate`, they are for listening only.
    """
    chosen = node_addresses(scenario) if addresses is None else addresses
    settings, options = radio_settings(scenario), pluto_options(scenario)
    return open_radios(chosen, settings, clock, options, calibrate=calibrate)
