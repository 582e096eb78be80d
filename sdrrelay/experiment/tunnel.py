"""The tunnel job: a run that carries real applications' packets between its two ends."""

from collections.abc import Sequence
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.run import run_scenario
from sdrrelay.radio.addresses import is_loopback, parse_agent
from sdrrelay.results.summary import Summary
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.scenario.schema import MOST_DURATION_S, Scenario
from sdrrelay.taps.ends import LEAST_MTU_BYTES, TunEnd, TunnelEnds, UdpEnd
from sdrrelay.taps.opening import prepare_ends
from sdrrelay.traffic.direction import Direction

_FLOWS = ("traffic", "traffic.reverse")
_TUNNEL_KEYS = (
    *(f"{flow}.model=tunnel" for flow in _FLOWS),
    *(f"{flow}.{key}=null" for flow in _FLOWS for key in ("file", "trace")),
    f"duration_s={MOST_DURATION_S}",
    "survey.prediction_s=0",  # the prediction is only for a saturated source
    "expect=null",  # the file's expectations were written for its own traffic
)


def tunnel_scenario(source: Path, overrides: Sequence[str] = ()) -> Scenario:
    """Load a scenario with tunnel traffic in both directions, and with no time limit."""
    scenario = load_scenario(source, [*_TUNNEL_KEYS, *overrides], check_files=True)
    forward, reverse = scenario.traffic, scenario.traffic.reverse
    if reverse is None or {forward.model, reverse.model} != {"tunnel"}:
        raise InputError(
            "a tunnel carries its applications' packets in both directions, and no other traffic; "
            "leave that --set out, or use `sdrrelay run`"
        )
    unstated = {"packet_bytes", "queue_packets"} - reverse.model_fields_set
    return with_overrides(scenario, {f"traffic.reverse.{k}": getattr(forward, k) for k in unstated})


def choose_ends(
    scenario: Scenario, namespaces: tuple[str, str] | None, ports: tuple[str, str] | None
) -> TunnelEnds:
    """The tunnel's ends by node, from the arguments of `--namespaces` and `--udp`."""
    nodes = (0, len(scenario.nodes) - 1)
    are_apart = other_host(scenario, nodes[0]) != other_host(scenario, nodes[1])
    if ports is not None:
        if namespaces is not None:
            raise InputError("give --namespaces or --udp, not both")
        first, second = map(UdpEnd.parse, ports)
        for together in ([first], [second]) if are_apart else ([first, second],):
            _refuse_loops(together)
        return dict(zip(nodes, (first, second), strict=True))
    have_agents = all(_agent_host(scenario, node) for node in nodes)
    if namespaces is None and not (have_agents and are_apart):
        raise InputError(
            "say where the tunnel ends: give --namespaces A B to carry IP packets, or --udp "
            "PORT_A PORT_B to carry UDP datagrams without root privileges. You can leave both "
            "out only if the source and the destination have agents on two different hosts"
        )
    if namespaces is not None and namespaces[0] == namespaces[1] and not are_apart:
        raise InputError(
            f"--namespaces: within {namespaces[0]}, packets would never cross the air; name two "
            "different namespaces"
        )
    return {
        node: TunEnd(
            at_source=direction is Direction.FORWARD,
            namespace=None if namespaces is None else namespaces[direction],
            mtu_bytes=max(scenario.traffic.flows[direction].packet_bytes, LEAST_MTU_BYTES),
        )
        for node, direction in zip(nodes, Direction, strict=True)
    }


def other_host(scenario: Scenario, node: int) -> str | None:
    """The host on which a node lives, unless that is this one."""
    host = _agent_host(scenario, node)
    return None if host is None or is_loopback(host) else host


def _agent_host(scenario: Scenario, node: int) -> str | None:
    """The host of the node's agent, or None if it names none or the backend uses no agents."""
    agent = scenario.nodes[node].agent
    return parse_agent(agent).host if agent and scenario.radio.traits.physical else None


def run_tunnel(
    scenario: Scenario,
    folder: Path,
    *,
    ends: TunnelEnds,
    survey: Path | None = None,
    plan: Path | None = None,
    observer: Observer | None = None,
) -> Summary:
    """Run a tunnel, with the arguments of `run_scenario`.

    Ends on this host are prepared first, so that a fault in them leaves no run folder behind.
    """
    with prepare_ends(end for node, end in ends.items() if not _agent_host(scenario, node)):
        return run_scenario(
            scenario, folder, survey=survey, plan=plan, observer=observer, ends=ends
        )


def _refuse_loops(ends: Sequence[UdpEnd]) -> None:
    """Refuse UDP ends on one host whose ports would feed datagrams back into the tunnel."""
    ports = [end.port for end in ends]
    if len(set(ports)) < len(ports):
        raise InputError(f"--udp: both ends have port {ports[0]}; give each its own")
    for end in ends:
        if end.target_port in ports:
            raise InputError(
                f"--udp: port {end.target_port} is the tunnel's own, so datagrams would re-enter "
                "it; after the colon, name the port of your application"
            )
