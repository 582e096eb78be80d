"""The emulate job: serves a scenario's radios as virtual Plutos, and writes a scenario for them."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from sdrrelay.bench.agent_processes import AgentProcess, agent_processes
from sdrrelay.bench.rehearsal import SettingChange, driving_scenario, level_on_plutos_dbm
from sdrrelay.errors import InputError
from sdrrelay.files import open_log, write_whole
from sdrrelay.radio.air import Air
from sdrrelay.radio.band import check_band
from sdrrelay.radio.virtual.bench import BenchOptions, serve_bench
from sdrrelay.radio.virtual.medium import LOG_FORMAT_VERSION, AirLog
from sdrrelay.radio.virtual.server import Endpoint
from sdrrelay.scenario.files import dump_scenario, with_overrides
from sdrrelay.scenario.radio import LEVEL_KEY
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.emulator_label import EmulatorLabel
from sdrrelay.testbed.plutos import spare_addresses
from sdrrelay.testbed.primary_users import place_users
from sdrrelay.testbed.simulation import build_air

_HEADER = "# Virtual radios. `sdrrelay emulate` replaces this file each time that it starts.\n"
_LOG_BEGINNING = f'{{"format_version": {LOG_FORMAT_VERSION}, "backend": "virtual"'
CHANGES_HEADING = "The emulator added the virtual radios' addresses, and changed these keys:"


@dataclass(frozen=True)
class Emulation:
    scenario: Scenario  # ready to run on the virtual Plutos
    endpoints: list[Endpoint]  # the nodes, and then the spare radios that play primary users
    names: list[str]
    agents: Sequence[AgentProcess]  # in the same order, if they were asked for
    changes: Sequence[SettingChange]  # how `scenario` differs from the user's scenario
    air: Air
    label: EmulatorLabel


@contextmanager
def emulate(
    scenario: Scenario,
    options: BenchOptions | None = None,
    log: Path | None = None,
    *,
    agents: bool = False,
    agent_flags: Sequence[str] = (),
) -> Iterator[Emulation]:
    """Serve the scenario's radios until the block ends. `log` records all activity on the air.

    With `agents`, each radio is held by a `sdrrelay agent`, which also gets the `agent_flags`.
    """
    options = options or BenchOptions()
    radio = scenario.radio
    if radio.stated_band_hz is not None:
        check_band(radio.center_frequency_hz, radio.sample_rate_hz, radio.stated_band_hz)
    emulated = with_overrides(scenario, {LEVEL_KEY: level_on_plutos_dbm(scenario)})
    air = build_air(emulated, played_by_radios=True)
    node_count = len(scenario.nodes)
    spares = [node_count + k for k, user in enumerate(place_users(emulated)) if user.section.played]
    names = [*scenario.node_names, *(address.name for address in spare_addresses(scenario))]
    if options.first_port + len(names) > 65536:
        raise InputError(f"{len(names)} radios need consecutive ports up to 65535: lower --port")
    with ExitStack() as stack:
        record = None
        if log is not None:
            check_writable(log, _LOG_BEGINNING)
            log.parent.mkdir(parents=True, exist_ok=True)
            record = AirLog(stack.enter_context(open_log(log)), names)
        origin_s = time.monotonic()
        label = EmulatorLabel.of(emulated, origin_s)
        options = replace(options, origin_s=origin_s, label=label.text())
        endpoints = stack.enter_context(
            serve_bench(air, [*range(node_count), *spares], options, record, names)
        )
        keys, processes = None, list[AgentProcess]()
        if agents:
            flags = ["--allow-tunnel", *agent_flags]
            for name in (scenario.policy.name, scenario.sensing.detector or ""):
                module, is_own, _ = name.partition(":")
                if is_own:
                    flags += ["--allow-policy", module]
            uris = [endpoint.uri for endpoint in endpoints]
            keys, processes = stack.enter_context(agent_processes(names, uris, flags))
        driving, changes = driving_scenario(
            scenario, endpoints, options.link.call_s, keys, processes
        )
        yield Emulation(driving, endpoints, names, processes, changes, air, label)


def check_writable(path: Path, beginning: str = _HEADER) -> None:
    """Refuse to replace anything but an earlier emulator's file of the same kind."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file in it")
    if path.exists() and not (path.is_file() and _begins(path, beginning.encode())):
        raise InputError(f"{path} exists and is not from `sdrrelay emulate`: choose another name")


def _begins(path: Path, beginning: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(beginning)) in (b"", beginning)


def write_scenario(scenario: Scenario, path: Path, changes: Sequence[SettingChange] = ()) -> None:
    """Write the file atomically, so that a script can wait for it to appear."""
    check_writable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [CHANGES_HEADING, *(f"  {change}" for change in changes)] if changes else []
    comments = "".join(f"# {line}\n" for line in lines)
    write_whole(path, _HEADER + comments + dump_scenario(scenario))
