"""`sdrrelay agent`: serve this host's Pluto to runs that are started on another host."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.common import say
from sdrrelay.errors import InputError

if TYPE_CHECKING:
    from socket import socket

_MOST_OFFSET_S = 1e9  # with this offset, a float still resolves times to 0.1 µs


def agent(
    keys: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="This agent's folder of keys, as written by `sdrrelay keys`."
        ),
    ],
    listen: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT",
            help="The address to listen on. Other hosts cannot reach the default; 0.0.0.0:5600 "
            "lets them connect.",
        ),
    ] = "127.0.0.1:5600",
    uri: Annotated[
        str | None,
        typer.Option(
            "--uri",
            metavar="URI",
            help="Serve only the Pluto at this libiio URI. By default, the scenario chooses the "
            "radio.",
        ),
    ] = None,
    serial: Annotated[
        str | None,
        typer.Option(
            "--serial", metavar="SERIAL", help="Serve only the Pluto with this serial number."
        ),
    ] = None,
    max_tx_gain_db: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            help="The highest transmit gain to allow, in dB. The lower of this and the scenario's "
            "radio.max_tx_gain_db applies.",
        ),
    ] = None,
    permitted_band_hz: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LOW HIGH",
            help="Refuse any run whose signal would not lie between these frequencies, in Hz.",
        ),
    ] = None,
    allow_policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODULE",
            help="Let runs load a policy or a detector from this Python module. By default, only "
            "the built-in ones are allowed. Repeatable.",
        ),
    ] = None,
    allow_tunnel: Annotated[
        bool,
        typer.Option(
            "--allow-tunnel",
            help="Let `sdrrelay tunnel` open a TUN device or a UDP port on this host.",
        ),
    ] = False,
    clock_offset_s: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            help="Shift this agent's clock, to rehearse on one machine with clocks that disagree.",
        ),
    ] = 0.0,
    # `emulate --agents` passes its own process id, so that its agents end when it does.
    end_with_pid: Annotated[int | None, typer.Option(min=1, hidden=True)] = None,
) -> None:
    """Serve one Pluto on this host to runs that are started on another host.

    An agent is the process that drives one radio, so IQ samples never cross the network. Start one
    for each radio, and give its address as `agent` in that node's entry in the scenario. It accepts
    only hosts whose keys it has, and it runs until Ctrl-C.
    """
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
