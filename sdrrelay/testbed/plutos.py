"""The Plutos that a scenario names, and the agents that hold them."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass

from sdrrelay.agents.crew import Crew
from sdrrelay.agents.hosting import MakeTenant, no_tenant
from sdrrelay.agents.keys import read_coordinator_keys
from sdrrelay.agents.messages import WantedRadio
from sdrrelay.agents.muting import mute_berths
from sdrrelay.agents.opening import open_crew
from sdrrelay.agents.remote import Berth
from sdrrelay.agents.remote_radio import RemoteRadio
from sdrrelay.agents.sockets import Doorway
from sdrrelay.clock import Clock
from sdrrelay.errors import InputError
from sdrrelay.radio.addresses import parse_agent
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.muting import MuteReport
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.settings import radio_settings


@dataclass(frozen=True)
class BenchAddress:
    """A radio as a scenario names it. `InputError` if nothing says where it is."""

    name: str
    uri: str | None = None
    serial: str | None = None
    agent: str | None = None

    def __post_init__(self) -> None:
        if self.agent is None or self.uri or self.serial:
            PlutoAddress(self.name, self.uri, self.serial)

    @property
    def key_name(self) -> str:
        """The name of its agent's key."""
        return (self.agent and parse_agent(self.agent).key) or self.name

    def berth(self, scenario: Scenario, *, plays: bool = False) -> Berth:
        """This reads the keys for a named agent."""
        radio = WantedRadio(self.name, self.uri, self.serial)
        if self.agent is None:
            return Berth(radio, None, plays)
        _, host, port = parse_agent(self.agent)
        own, agent_key = read_coordinator_keys(scenario.wire.keys, self.key_name)
        return Berth(radio, Doorway(host, port, agent_key, own), plays)


def node_addresses(scenario: Scenario) -> list[BenchAddress]:
    """In route order; `InputError` if a node has none."""
    return [
        BenchAddress(name, node.uri, node.serial, node.agent)
        for name, node in zip(scenario.node_names, scenario.nodes, strict=True)
    ]


def spare_addresses(scenario: Scenario) -> list[BenchAddress]:
    """The radios that play primary users, in the scenario's order."""
    return [
        BenchAddress(user.name or f"primary{index}", user.uri, user.serial, user.agent)
        for index, user in enumerate(scenario.primary_users)
        if user.played
    ]


def pluto_options(scenario: Scenario) -> PlutoOptions:
    return PlutoOptions(scenario.radio.pluto.timeout_s, scenario.radio.pluto.guard_s)


def open_agents(
    scenario: Scenario,
    clock: Clock,
    make_tenant: MakeTenant = no_tenant,
    addresses: Sequence[BenchAddress] | None = None,
    *,
    calibrate: bool = True,
) -> AbstractAsyncContextManager[Crew]:
    """The nodes' agents, with their radios tuned and silent. Every way out mutes them.

    Any other `addresses`, such as `node_addresses(...) + spare_addresses(...)`, are opened
    under the same settings and safety rules. Without `calibrate`, they are for listening only.
    """
    chosen = node_addresses(scenario) if addresses is None else addresses
    berths = [address.berth(scenario) for address in chosen]
    settings, options = radio_settings(scenario), pluto_options(scenario)
    return open_crew(berths, settings, options, clock, make_tenant, calibrate=calibrate)


@asynccontextmanager
async def open_plutos(
    scenario: Scenario,
    clock: Clock,
    addresses: Sequence[BenchAddress] | None = None,
    *,
    calibrate: bool = True,
) -> AsyncIterator[Sequence[RemoteRadio]]:
    """The radios of `open_agents`."""
    async with open_agents(scenario, clock, addresses=addresses, calibrate=calibrate) as crew:
        yield crew.radios


def mute_bench(scenario: Scenario, others: Sequence[PlutoAddress] = ()) -> list[MuteReport]:
    """Silence a scenario's radios, and any others. A missing key stops only its own."""
    berths, keyless = [], []
    for a in [*node_addresses(scenario), *spare_addresses(scenario)]:
        try:
            berths.append(a.berth(scenario))
        except InputError as error:
            keyless.append(MuteReport(a.name, a.uri, a.serial, False, reason=str(error)))
    berths += [Berth(WantedRadio(a.name, a.uri, a.serial)) for a in others]
    return mute_berths(berths) + keyless
