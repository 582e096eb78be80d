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
            help="Carry IP between 10.77.0.1 in network namespace A and 10.77.0.2 in B, as root.",
        ),
    ] = None,
    udp: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="PORT_A PORT_B",
            help="Carry datagrams between two local ports. Each delivers to its latest writer, or "
            "as PORT:TARGET to the local port TARGET.",
        ),
    ] = None,
    duration_s: Annotated[
        float | None, typer.Option(help="End after relaying for this long.")
    ] = None,
    overrides: SetOption = None,
    out: OutOption = None,
    survey: SurveyOption = None,
    plan: PlanOption = None,
    as_json: JsonOption = False,
) -> None:
    """Carry applications' packets across the chain, in both directions, until Ctrl-C."""
    from sdrrelay import api
    from sdrrelay.cli import progress
    from sdrrelay.experiment.tunnel import choose_ends, tunnel_scenario

    # A shell has its background jobs ignore SIGINT, and a script needs it to end the tunnel.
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
