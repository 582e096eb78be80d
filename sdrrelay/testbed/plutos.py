"""The Plutos that a scenario names, and the agents that hold them."""

import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass

from sdrrelay.agents.band_watch import StoredFloor, WatchRules
from sdrrelay.agents.crew import Crew
from sdrrelay.agents.hosting import NodeFactory, no_node
from sdrrelay.agents.keys import read_coordinator_keys
from sdrrelay.agents.messages import WantedRadio
from sdrrelay.agents.muting import mute_placements
from sdrrelay.agents.opening import open_crew
from sdrrelay.agents.remote import Placement
from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.agents.sockets import AgentEndpoint
from sdrrelay.clock import Clock
from sdrrelay.errors import InputError
from sdrrelay.radio.addresses import parse_agent
from sdrrelay.radio.base import RadioInfo
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.muting import MuteReport
from sdrrelay.radio.pluto.reading import ReadMode
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibrations import calibration_of
from sdrrelay.testbed.settings import listening_design, radio_settings

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BenchAddress:
    """A radio as a scenario names it. `InputError` if nothing says where it is."""

    name: str
    uri: str | None = None
    serial: str | None = None
    agent: str | None = None

    def __post_init__(self) -> None:
        if self.agent is None or self.uri or self.serial:
            PlutoAddress(self.name, self.uri, self.serial)  # raises if the address is unusable

    @property
    def key_name(self) -> str:
        """The name of its agent's key."""
        return (self.agent and parse_agent(self.agent).key) or self.name

    def placement(self, scenario: Scenario, *, plays: bool = False) -> Placement:
        """Where to open the radio. For a named agent, this reads the keys from disk."""
        radio = WantedRadio(self.name, self.uri, self.serial)
        if self.agent is None:
            return Placement(radio, None, plays)
        _, host, port = parse_agent(self.agent)
        own, agent_key = read_coordinator_keys(scenario.wire.keys, self.key_name)
        return Placement(radio, AgentEndpoint(host, port, agent_key, own), plays)


def node_addresses(scenario: Scenario) -> list[BenchAddress]:
    """The nodes' radios in route order. `InputError` if a node has no address."""
    return [
        BenchAddress(name, node.uri, node.serial, node.agent)
        for name, node in zip(scenario.node_names, scenario.nodes, strict=True)
    ]


def spare_addresses(scenario: Scenario) -> list[BenchAddress]:
    """The radios that play primary users, in the scenario's order."""
    return [
        BenchAddress(user.label(index), user.uri, user.serial, user.agent)
        for index, user in enumerate(scenario.primary_users)
        if user.played
    ]


def pluto_options(scenario: Scenario) -> PlutoOptions:
    pluto = scenario.radio.pluto
    read_mode = None if pluto.read_mode == "auto" else ReadMode(pluto.read_mode)
    return PlutoOptions(pluto.timeout_s, pluto.guard_s, read_mode)


def open_agents(
    scenario: Scenario,
    clock: Clock,
    make_node: NodeFactory = no_node,
    addresses: Sequence[BenchAddress] | None = None,
    *,
    calibrate: bool = True,
) -> AbstractAsyncContextManager[Crew]:
    """Open the nodes' agents, with their radios tuned and silent. Leaving the block mutes them.

    `addresses` chooses other radios than the nodes', under the same settings and safety rules. With
    `calibrate=False` no calibration tone is sent, and the radios are for listening only.
    """
    chosen = node_addresses(scenario) if addresses is None else addresses
    placements = [address.placement(scenario) for address in chosen]
    settings, options = radio_settings(scenario), pluto_options(scenario)
    sensing = _watch_rules(scenario) if calibrate else None
    return open_crew(
        placements, settings, options, clock, make_node, calibrate=calibrate, sensing=sensing
    )


def _watch_rules(scenario: Scenario) -> WatchRules:
    def stored_floor(info: RadioInfo) -> StoredFloor | None:
        lookup = calibration_of(scenario, info.serial)
        if lookup.calibration is None:
            return None
        gain_db = info.rx_setting_db(radio_settings(scenario).rx_gain_db)
        return StoredFloor(lookup.floor_dbfs(info, gain_db), lookup.fresh)

    return WatchRules(listening_design(scenario), scenario.sensing.period_s, stored_floor)


def log_cautions(crew: Crew) -> None:
    """Log the warnings that the agents gave while they opened their radios."""
    for agent in crew.agents:
        for text in agent.cautions:
            _log.warning("%s", text)


@asynccontextmanager
async def open_plutos(
    scenario: Scenario,
    clock: Clock,
    addresses: Sequence[BenchAddress] | None = None,
    *,
    calibrate: bool = True,
) -> AsyncIterator[Sequence[RemoteRadio]]:
    """Like `open_agents`, but log the agents' warnings and yield only their radios."""
    async with open_agents(scenario, clock, addresses=addresses, calibrate=calibrate) as crew:
        log_cautions(crew)
        yield crew.radios


def mute_bench(scenario: Scenario, others: Sequence[PlutoAddress] = ()) -> list[MuteReport]:
    """Mute a scenario's radios and `others`. A missing key fails only the radio that needs it."""
    placements, keyless = [], []
    for a in [*node_addresses(scenario), *spare_addresses(scenario)]:
        try:
            placements.append(a.placement(scenario))
        except InputError as error:
            keyless.append(MuteReport(a.name, a.uri, a.serial, False, reason=str(error)))
    placements += [Placement(WantedRadio(a.name, a.uri, a.serial)) for a in others]
    return mute_placements(placements) + keyless
