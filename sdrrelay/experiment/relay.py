"""Puts a scheduler on a chain: the one way in which runs and predictions relay."""

from collections.abc import Callable
from typing import BinaryIO

from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import Planner
from sdrrelay.network.frames import Wiring
from sdrrelay.network.queues import Sink, Source, endless_source, file_source
from sdrrelay.network.records import Log
from sdrrelay.network.scheduler import Scheduler
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.chain import Chain
from sdrrelay.world.seeds import Stream, generator


def make_ends(
    scenario: Scenario,
    on_delay: Callable[[float], None],
    files: tuple[BinaryIO, int, BinaryIO] | None = None,
) -> tuple[Source, Sink]:
    """`files` is what to send, its size and where it arrives. A delay counts from the first try."""
    packet_bytes = scenario.traffic.packet_bytes

    def on_arrival(sequence: int, now_s: float) -> None:
        on_delay(now_s - source.first_sent_s.pop(sequence))

    if files is None:
        source = endless_source(packet_bytes, generator(scenario.seed, Stream.PAYLOAD))
        return source, Sink(packet_bytes, on_arrival)
    sent, size_bytes, received = files
    source = file_source(sent, size_bytes, packet_bytes)
    return source, Sink(packet_bytes, on_arrival, received, size_bytes)


def make_wiring(scenario: Scenario, chain: Chain, survey: Survey) -> Wiring:
    return Wiring(
        clock=chain.clock,
        transceivers=chain.transceivers,
        powers_at_0db_gain_dbm=chain.powers_at_0db_gain_dbm,
        token_pass_s=scenario.schedule.token_pass_s,
        asymmetry_db=survey.asymmetry_db if scenario.policy.csi == "reverse" else None,
    )


def make_scheduler(
    scenario: Scenario,
    chain: Chain,
    survey: Survey,
    plans: tuple[Plan, Planner | None],
    ends: tuple[Source, Sink],
    log: Log,
) -> Scheduler:
    """`plans` is the first plan, and what makes later ones."""
    wiring = make_wiring(scenario, chain, survey)
    return Scheduler(wiring, chain.quiet, scenario.sensing.period_s, *plans, ends, log)
