"""Reports a relay phase that delivered nothing, or only part of a file, and says why."""

from sdrrelay.experiment.notes.no_delivery import StallNotes
from sdrrelay.experiment.summariser import Summariser
from sdrrelay.network.coordinator.legs import Leg
from sdrrelay.network.coordinator.rounds import Coordinator
from sdrrelay.scenario.schema import Scenario


def emptiness_warnings(scenario: Scenario, summariser: Summariser) -> list[str]:
    """A warning for each direction that has delivered nothing."""
    legs = summariser.coordinator.legs if summariser.coordinator else ()
    if scenario.traffic.is_tunnel and any(leg.flow.delivered_bytes for leg in legs):
        legs = [leg for leg in legs if summariser.figures(leg.direction).offered_packets]
    return [text for leg in legs if (text := _notes(scenario, summariser, leg).warning())]


def shortfall(scenario: Scenario, summariser: Summariser) -> str | None:
    """The reason why the run fails if a file has not arrived completely, or else None."""
    coordinator = summariser.coordinator
    legs = coordinator.legs if coordinator else ()
    leg = next((leg for leg in legs if leg.flow.is_finite and not leg.flow.complete), None)
    if coordinator is None or leg is None:
        return None
    flow, remedy = leg.flow, "raise duration_s or policy.power_budget_dbm"
    if scenario.radio.max_duty_cycle < 1.0:
        remedy = "raise duration_s, since radio.max_duty_cycle limits the throughput"
    if (size_bytes := summariser.supplies[flow.direction].size_bytes) is None:
        remedy = "the pipe had not ended, so raise duration_s or close it sooner"
    elif not flow.delivered_bytes:
        remedy = _notes(scenario, summariser, leg).cause()
    if stuck := stuck_relays(scenario, coordinator):
        remedy = f"packets are held at {stuck}, from which no link leads onward any more"
    of_size = "" if size_bytes is None else f" of {size_bytes}"
    share = f"{flow.delivered_bytes}{of_size} bytes"
    way = " in reverse" if flow.direction else ""
    return f"ran out of time: {share} arrived{way} in {scenario.duration_s:g} s; {remedy}"


def stuck_relays(scenario: Scenario, coordinator: Coordinator) -> str:
    stuck = sorted({node for leg in coordinator.legs for node in leg.stuck_nodes()})
    return ", ".join(scenario.node_names[node] for node in stuck)


def _notes(scenario: Scenario, summariser: Summariser, leg: Leg) -> StallNotes:
    return StallNotes(
        scenario=scenario,
        stall=summariser.stalls[leg.direction],
        problem=leg.plan.problem,
        figures=summariser.figures(leg.direction),
        air_s=summariser.air_s,
    )
