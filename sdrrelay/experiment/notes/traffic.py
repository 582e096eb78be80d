"""Warnings about a run's traffic: unused keys, biased delays, and a tunnel that lags."""

from collections.abc import Iterator, Mapping

from sdrrelay.clock import Clock, PacedClock
from sdrrelay.experiment.delays import FlowTally
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.traffic import traffic_key
from sdrrelay.traffic.direction import Direction

_TOLERATED_LAG_SHARE = 0.02
_TOLERATED_LAG_S = 0.5  # the first use of each burst length can take this long


def unused_key_warnings(scenario: Scenario) -> Iterator[str]:
    for direction, flow in scenario.traffic.flows.items():
        for key in flow.unused_keys:
            yield f"{traffic_key(direction)}.{key} has no effect under the model `{flow.model}`."


def delay_warnings(
    scenario: Scenario, tallies: Mapping[Direction, FlowTally], air_s: float
) -> Iterator[str]:
    if 0 < air_s <= scenario.warmup_s:
        yield "The run ended within warmup_s, so it has no throughput and no delay. Lower warmup_s."
    for direction, tally in tallies.items():
        is_file = scenario.traffic.flows[direction].file is not None
        if is_file and 0 < tally.last_delivery_s <= scenario.warmup_s < air_s:
            yield (
                f"Nothing of the {direction} file arrived after warmup_s, so it has no throughput "
                "and no delay. Lower warmup_s."
            )
        if queued := tally.biasing_packets(air_s):
            remedy = "raise duration_s"
            if scenario.traffic.flows[direction].is_offered:
                remedy += ", or lower the load if the chain cannot carry it"
            yield (
                f"{queued:,} {direction} packets were still queued at the end, against "
                f"{tally.delays.count:,} delivered. The delay figures count only delivered "
                f"packets, so they are biased; {remedy}."
            )


def lag_warning(clock: Clock) -> str | None:
    """A warning if a tunnel's simulation runs slower than real time.

    The text contains no figures, so that repeats are recognised and it is shown only once.
    """
    if not isinstance(clock, PacedClock):
        return None
    if clock.lost_s <= _TOLERATED_LAG_S + _TOLERATED_LAG_SHARE * clock.now_s():
        return None
    return (
        "The simulation has fallen behind the wall clock, so applications get less throughput "
        "and more delay than the logs show. Compare wall_s with air_s in the summary to see by "
        "how much. Reduce the load on this host, or set radio.backend=link."
    )
