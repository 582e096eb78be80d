"""A scenario's radios as virtual Plutos, and the scenario that drives them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from sdrrelay.bench.agent_processes import AgentProcess, agent_processes
from sdrrelay.errors import InputError
from sdrrelay.files import write_whole
from sdrrelay.radio.band import check_band, occupied_band_hz
from sdrrelay.radio.virtual.bench import BenchOptions, serve_bench
from sdrrelay.radio.virtual.medium import LOG_FORMAT_VERSION, AirLog
from sdrrelay.radio.virtual.server import Endpoint
from sdrrelay.scenario.files import dump_scenario, with_overrides
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.plutos import spare_addresses
from sdrrelay.testbed.primary_users import place_users
from sdrrelay.testbed.simulation import build_air

_HEADER = "# Virtual radios. `sdrrelay emulate` replaces this file each time that it starts.\n"
_LOG_BEGINNING = f'{{"format_version": {LOG_FORMAT_VERSION}, "backend": "virtual"'
_PERIOD_CALLS = 500  # a frame takes some tens of calls, and several must fit between quiet periods
_SURVEY_PERIODS = 30


@dataclass(frozen=True)
class Emulation:
    scenario: Scenario  # ready to run on the virtual Plutos
    endpoints: list[Endpoint]  # the nodes, and then the spare radios that play primary users
    names: list[str]
    agents: Sequence[AgentProcess] = ()  # in the same order, if they were asked for


@contextmanager
def emulate(
    scenario: Scenario,
    options: BenchOptions | None = None,
    log: Path | None = None,
    *,
    agents: bool = False,
    agent_flags: Sequence[str] = (),
) -> Iterator[Emulation]:
    """Serve the scenario's radios for the length of the block; `log` records the air.

    With `agents`, each radio is held by a `sdrrelay agent`, which also gets the `agent_flags`.
    """
    options = options or BenchOptions()
    radio = scenario.radio
    if radio.permitted_band_hz is not None:
        check_band(radio.center_frequency_hz, radio.sample_rate_hz, radio.permitted_band_hz)
    air = build_air(scenario, played_by_radios=True)
    node_count = len(scenario.nodes)
    spares = [node_count + k for k, user in enumerate(place_users(scenario)) if user.section.played]
    names = [*scenario.node_names, *(address.name for address in spare_addresses(scenario))]
    if options.first_port + len(names) > 65536:
        raise InputError(f"{len(names)} radios need as many ports: choose a lower first one")
    with ExitStack() as stack:
        record = None
        if log is not None:
            check_writable(log, _LOG_BEGINNING)
            log.parent.mkdir(parents=True, exist_ok=True)
            record = AirLog(stack.enter_context(log.open("w", encoding="utf-8")), names)
        endpoints = stack.enter_context(
            serve_bench(air, [*range(node_count), *spares], options, record)
        )
        keys, processes = None, list[AgentProcess]()
        if agents:
            module, is_own, _ = scenario.policy.name.partition(":")
            flags = [*(("--allow-policy", module) if is_own else ()), *agent_flags]
            uris = [endpoint.uri for endpoint in endpoints]
            keys, processes = stack.enter_context(agent_processes(names, uris, flags))
        driving = _driving(scenario, endpoints, options.link.call_s, keys, processes)
        yield Emulation(driving, endpoints, names, processes)


def check_writable(path: Path, beginning: str = _HEADER) -> None:
    """Refuse to replace anything but an earlier emulator's file of the same kind."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file in it")
    if path.exists() and not (path.is_file() and _begins(path, beginning.encode())):
        raise InputError(f"{path} exists and is not from `sdrrelay emulate`: choose another name")


def _begins(path: Path, beginning: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(beginning)) in (b"", beginning)


def write_scenario(scenario: Scenario, path: Path) -> None:
    """The file appears whole or not at all, so a script can wait for it."""
    check_writable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, _HEADER + dump_scenario(scenario))


def _driving(
    scenario: Scenario,
    endpoints: list[Endpoint],
    call_s: float,
    keys: Path | None,
    agents: Sequence[AgentProcess],
) -> Scenario:
    """The scenario's own agents hold real radios, so a rehearsal never names them."""
    radio = scenario.radio
    low_hz, high_hz = occupied_band_hz(radio.center_frequency_hz, radio.sample_rate_hz)
    period_s = min(max(scenario.sensing.period_s, _PERIOD_CALLS * call_s), 60.0)
    changes: dict[str, object] = {
        "radio.backend": "pluto",
        "wire.keys": keys and str(keys),
        "radio.permitted_band_hz": list(
            radio.permitted_band_hz or (math.floor(low_hz), math.ceil(high_hz))
        ),
        "sensing.period_s": period_s,
        "survey.duration_s": min(scenario.survey.duration_s, _SURVEY_PERIODS * period_s),
    }
    places = [f"nodes.{index}" for index in range(len(scenario.nodes))] + [
        f"primary_users.{index}" for index, user in enumerate(scenario.primary_users) if user.played
    ]
    for index, (place, endpoint) in enumerate(zip(places, endpoints, strict=True)):
        changes[f"{place}.agent"] = agents[index].address if agents else None
        changes[f"{place}.uri"] = endpoint.uri
        changes[f"{place}.serial"] = endpoint.pluto.serial if place.startswith("nodes") else None
    return with_overrides(scenario, changes)
