"""`sdrrelay agent`: lend this host's radio to a coordinator."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.common import say
from sdrrelay.errors import InputError

if TYPE_CHECKING:
    from socket import socket

_MOST_OFFSET_S = 1e9  # a time on such a clock still has a precision of 0.1 µs


def agent(
    keys: Annotated[
        Path, typer.Option(metavar="DIR", help="This agent's folder from `sdrrelay keys`.")
    ],
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="0.0.0.0:5600 lets other hosts in.")
    ] = "127.0.0.1:5600",
    uri: Annotated[str | None, typer.Option(help="Serve the radio here, and no other.")] = None,
    serial: Annotated[str | None, typer.Option(help="Serve this radio, and no other.")] = None,
    max_tx_gain_db: Annotated[
        float | None, typer.Option(help="A cap on the transmit gain that no scenario can raise.")
    ] = None,
    permitted_band_hz: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Refuse any run whose signal leaves this band."),
    ] = None,
    allow_policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODULE", help="Let runs load policies and detectors from it. Repeatable."
        ),
    ] = None,
    allow_tunnel: Annotated[
        bool,
        typer.Option(
            "--allow-tunnel", help="Let runs open a tunnel's device or port on this host."
        ),
    ] = False,
    clock_offset_s: Annotated[
        float, typer.Option(help="Shift this agent's clock, to rehearse a bench of many hosts.")
    ] = 0.0,
    end_with_pid: Annotated[int | None, typer.Option(min=1, hidden=True)] = None,  # an emulator's
) -> None:
    """Hold one radio on this host for the coordinators whose keys it has, until Ctrl-C."""
    from sdrrelay.agents.gate import listen_on
    from sdrrelay.agents.hosted_node import make_hosted_node, warm_up_node
    from sdrrelay.agents.keys import read_agent_keys
    from sdrrelay.agents.process import serve_agent
    from sdrrelay.agents.rules import AgentRules
    from sdrrelay.radio.addresses import parse_agent

    address = parse_agent(listen)
    if address.key is not None:
        raise InputError(f"--listen takes HOST:PORT, so leave `{address.key}@` out")
    if not math.fabs(clock_offset_s) <= _MOST_OFFSET_S:
        raise InputError(f"--clock-offset-s must be within ±{_MOST_OFFSET_S:g}")
    rules = AgentRules(
        uri, serial, max_tx_gain_db, permitted_band_hz, frozenset(allow_policy or ()), allow_tunnel
    )
    own_keys = read_agent_keys(keys)

    def open_port() -> "socket":
        warm_up_node()
        listener = listen_on(address.host, address.port)
        say(f"The agent is listening on {address.endpoint}; Ctrl-C stops it.", stderr=True)
        return listener

    logging.getLogger("sdrrelay").addHandler(logging.StreamHandler())
    serve_agent(
        own_keys,
        rules,
        make_hosted_node,
        open_port,
        clock_offset_s=clock_offset_s,
        owner=end_with_pid,
    )
