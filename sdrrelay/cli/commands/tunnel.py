"""`sdrrelay tunnel`: let applications use the chain."""

import signal
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from sdrrelay.cli.commands.run import PlanOption, SurveyOption, conclude_run
from sdrrelay.cli.common import JsonOption, OutOption, ScenarioArgument, SetOption

if TYPE_CHECKING:
    from sdrrelay.scenario.schema import Scenario
    from sdrrelay.taps.ends import TunnelEnds


def tunnel(
    scenario: ScenarioArgument,
    namespaces: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="A B",
            help="Carry IP packets between 10.77.0.1 in the Linux network namespace A, at the "
            "source, and 10.77.0.2 in B, at the destination. Missing namespaces are created. "
            "This needs root.",
        ),
    ] = None,
    udp: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="PORT_A PORT_B",
            help="Carry UDP datagrams between two ports of 127.0.0.1, without root. What comes "
            "out of a port goes to whoever last sent to it. Write PORT:TARGET to have it go "
            "to the local port TARGET instead.",
        ),
    ] = None,
    duration_s: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="End after relaying for this long. By default, run until Ctrl-C.",
        ),
    ] = None,
    overrides: SetOption = None,
    out: OutOption = None,
    survey: SurveyOption = None,
    plan: PlanOption = None,
    as_json: JsonOption = False,
) -> None:
    """Carry the traffic of real applications, such as ping, across the chain.

    Packets travel in both directions, on any backend. Choose the two ends with --namespaces or
    --udp. When the tunnel ends, it leaves the same results as `run`.
    """
    from sdrrelay import api
    from sdrrelay.cli import progress
    from sdrrelay.experiment.tunnel import choose_ends, tunnel_scenario

    # A shell starts background jobs with SIGINT ignored, but scripts use it to end the tunnel.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    timed = [] if duration_s is None else [f"duration_s={duration_s}"]
    loaded = tunnel_scenario(scenario, [*(overrides or ()), *timed])
    ends = choose_ends(loaded, namespaces, udp)
    watch = partial(progress.watch, ready=_ready_line(loaded, ends))
    job = api.tunnel_job(ends).carry_out(loaded, out, watch, survey=survey, plan=plan)
    conclude_run(job, as_json)


def _ready_line(scenario: "Scenario", ends: "TunnelEnds") -> str:
    from sdrrelay.experiment.tunnel import other_host
    from sdrrelay.taps.ends import TunEnd
    from sdrrelay.taps.udp import LOOPBACK

    places = []
    for node, end in ends.items():
        if isinstance(end, TunEnd):
            place = end.address + (f" in {end.namespace}" if end.namespace else "")
        else:
            place = f"UDP {LOOPBACK}:{end.port}"
        host = other_host(scenario, node)
        places.append(f"{place} on {host}" if host else place)
    line = f"The tunnel is ready between {' and '.join(places)}; Ctrl-C ends it."
    if not isinstance(first := ends[0], TunEnd):
        return line
    entering = f"sudo ip netns exec {first.namespace} " if first.namespace else ""
    there = f" on {host}" if (host := other_host(scenario, 0)) else ""
    return f"{line} Try{there}: {entering}ping {first.peer_address}"
