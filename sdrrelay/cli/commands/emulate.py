"""`sdrrelay emulate`: virtual Plutos for rehearsal."""

import math
import shlex
import time
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.common import JsonOption, ScenarioArgument, SetOption, print_json, say
from sdrrelay.errors import InputError

if TYPE_CHECKING:
    from sdrrelay.radio.virtual.bench import Outage

_fault = partial(typer.Option, rich_help_panel="Faults to inject")
_share = partial(_fault, min=0, max=1, metavar="SHARE")

_MOST_REOPEN_S = 10.0
_LEAST_BUS_BYTES_PER_S = 1e5  # anything less is a figure in megabytes, given by mistake


def emulate(
    scenario: ScenarioArgument,
    write: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="Write a copy of the scenario here, with the addresses of the virtual Plutos "
            "filled in.",
        ),
    ],
    overrides: SetOption = None,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Log every transmission and capture to this file, as lines of JSON.",
        ),
    ] = None,
    port: Annotated[
        int,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help="The first radio's TCP port; the others follow it. 0 picks free ports.",
        ),
    ] = 0,
    latency_s: Annotated[
        float,
        typer.Option(
            min=0.0,
            max=0.2,
            metavar="SECONDS",
            help="The time that each driver call to a radio takes.",
        ),
    ] = 0.001,
    reopen_s: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            help="The time from closing a radio's sample buffer until it can be opened again.",
        ),
    ] = 0.04,
    bus_bytes_per_s: Annotated[
        float | None,
        typer.Option(
            metavar="RATE",
            help="Make all radios share one USB bus of this many bytes per second, such as 35e6 "
            "for USB 2. By default they share none.",
        ),
    ] = None,
    clone: Annotated[
        bool,
        typer.Option(
            "--clone",
            help="Imitate another maker's Pluto clone, which has no serial number and fewer IIO "
            "attributes.",
        ),
    ] = False,
    ad9364: Annotated[
        bool,
        typer.Option(
            "--ad9364",
            help="Imitate Plutos that are modified to tune from 70 MHz to 6 GHz, instead of 325 "
            "MHz to 3.8 GHz.",
        ),
    ] = False,
    agents: Annotated[
        bool,
        typer.Option(
            "--agents",
            help="Also start `sdrrelay agent` for each radio, as if each were on a host of its "
            "own.",
        ),
    ] = False,
    late_replies: Annotated[
        float, _share(help="The share of a radio's replies that come late.")
    ] = 0.0,
    late_reply_s: Annotated[
        float, _fault(min=0, max=3600, metavar="SECONDS", help="The delay of each late reply.")
    ] = 0.05,
    dropped_connections: Annotated[
        float, _share(help="The share of driver calls after which the connection drops.")
    ] = 0.0,
    lost_samples: Annotated[
        float, _share(help="The share of received blocks in which samples are missing.")
    ] = 0.0,
    unplug: Annotated[
        list[str] | None,
        _fault(
            metavar="NODE:FROM:UNTIL",
            help="Cut a radio's power between two times, in seconds from its first use, as in "
            "relay2:20:25. Repeatable.",
        ),
    ] = None,
    leftover: Annotated[
        list[str] | None,
        _fault(
            metavar="NAME",
            help="Start every radio in a state that another program might leave, such as "
            "rx-lo-down. An unknown name lists them all. Repeatable.",
        ),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Start a virtual Pluto for each node, to rehearse without hardware.

    The real Pluto driver connects to these emulated radios, whose samples cross a simulated channel
    in real time. They are reachable from this machine only, and run until Ctrl-C. In another
    terminal, give the file from --write to `run`, `doctor` or any other command.
    """
    from sdrrelay.bench import emulate as emulator
    from sdrrelay.radio.virtual.bench import BenchOptions
    from sdrrelay.radio.virtual.faults import Faults
    from sdrrelay.radio.virtual.usb import UsbLink
    from sdrrelay.scenario.files import load_scenario

    numbers = (latency_s, reopen_s, late_replies, late_reply_s, dropped_connections, lost_samples)
    if any(map(math.isnan, numbers)):
        raise InputError("times and shares must be numbers, not nan")
    _check_usb(reopen_s, bus_bytes_per_s)
    if log is not None and log.resolve() == write.resolve():
        raise InputError(f"--log and --write both name {log}: give each a file of its own")
    loaded = load_scenario(scenario, overrides or ())
    emulator.check_writable(write)
    options = BenchOptions(
        link=UsbLink(call_s=latency_s, reopen_s=reopen_s),
        bus_bytes_per_s=bus_bytes_per_s,
        leftovers=_leftovers(leftover or ()),
        clone=clone,
        faults=Faults(late_replies, late_reply_s, dropped_connections, lost_samples),
        outages=tuple(_outage(text, loaded.node_names) for text in unplug or ()),
        first_port=port,
        ad9364=ad9364,
    )
    if write.resolve() != scenario.resolve():
        write.unlink(missing_ok=True)  # a script that waits for it must not find an old copy
    with emulator.emulate(loaded, options, log, agents=agents) as emulation:
        radios = [
            {"name": name, "uri": endpoint.uri, "serial": endpoint.pluto.serial}
            for name, endpoint in zip(emulation.names, emulation.endpoints, strict=True)
        ]
        started = [
            {
                "name": agent.name,
                "address": agent.address,
                "pid": agent.pid,
                "folder": str(agent.folder),
                "command": shlex.join(agent.command),
            }
            for agent in emulation.agents
        ]
        if json:
            result = {"format_version": 1, "backend": "virtual", "file": str(write)}
            result |= {"radios": radios, "changes": list(map(asdict, emulation.changes))}
            print_json(result | ({"agents": started} if agents else {}))
        else:
            width = max(map(len, emulation.names))
            for radio in radios:
                print(f"{radio['name']:<{width}}  {radio['uri']}")
            for agent in started:
                print(
                    f"The agent of {agent['name']} is at {agent['address']}, with pid "
                    f"{agent['pid']}. This restarts it:\n  {agent['command']}"
                )
        print(end="", flush=True)
        if emulation.changes:
            changes = (f"  {change}" for change in emulation.changes)
            say(f"Writing {write}. {emulator.CHANGES_HEADING}", *changes, stderr=True)
        emulator.write_scenario(emulation.scenario, write, emulation.changes)
        say(
            f"{len(radios)} virtual Plutos are listening; Ctrl-C stops them. In another terminal:",
            f"  sdrrelay run {write}",
            stderr=True,
        )
        while True:
            time.sleep(0.2)  # a signal delivered to another thread is handled only on waking


def _check_usb(reopen_s: float, bus_bytes_per_s: float | None) -> None:
    if not 0.0 <= reopen_s <= _MOST_REOPEN_S:
        raise InputError(
            f"--reopen-s must be from 0 to {_MOST_REOPEN_S:g} s, not {reopen_s:g}; 40 ms is 0.04"
        )
    if bus_bytes_per_s is not None and not _LEAST_BUS_BYTES_PER_S <= bus_bytes_per_s < math.inf:
        raise InputError(
            f"--bus-bytes-per-s must be a finite number of at least {_LEAST_BUS_BYTES_PER_S:g}, "
            f"such as 35e6 for USB 2, not {bus_bytes_per_s:g}; leave it out for no shared bus"
        )


def _leftovers(names: Sequence[str]) -> tuple[str, ...]:
    from sdrrelay.radio.virtual.leftovers import LEFTOVERS

    if unknown := [name for name in names if name not in LEFTOVERS]:
        known = [f"{name}: {meaning}" for name, meaning in LEFTOVERS.items()]
        raise InputError(
            "\n  ".join([f"--leftover {unknown[0]!r} is unknown; choose from", *known])
        )
    return tuple(dict.fromkeys(names))


def _outage(text: str, names: Sequence[str]) -> "Outage":
    from sdrrelay.radio.virtual.bench import Outage

    nodes = {str(index): index for index in range(len(names))}
    nodes |= {name: index for index, name in enumerate(names)}
    try:
        name, start, end = text.rsplit(":", 2)
        outage = Outage(nodes[name], float(start), float(end))
    except (KeyError, ValueError):
        outage = None
    if outage is None or not 0.0 <= outage.start_s < outage.end_s:
        raise InputError(
            f"--unplug {text}: give a node, a start and a later end in seconds, such as "
            f"{names[1]}:20:25. The nodes are {', '.join(names)}"
        )
    return outage
