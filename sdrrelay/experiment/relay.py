"""Builds the coordinator and its traffic sources for a chain. Runs and predictions both use it."""

import math
from collections.abc import Mapping
from typing import BinaryIO

from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import Planner
from sdrrelay.inputs.trace import read_trace
from sdrrelay.network.coordinator.flows import Flow
from sdrrelay.network.coordinator.legs import Leg
from sdrrelay.network.coordinator.offered import OfferedFlow
from sdrrelay.network.coordinator.rounds import Coordinator
from sdrrelay.network.coordinator.streams import EndlessFlow, FileFlow
from sdrrelay.network.payloads import POOL_BYTES
from sdrrelay.network.records import Log
from sdrrelay.phy import modem
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.chain import Chain
from sdrrelay.traffic.arrivals import Arrivals, constant_arrivals, poisson_arrivals
from sdrrelay.traffic.direction import Direction
from sdrrelay.traffic.supply import Supply
from sdrrelay.transceiver.base import SEQUENCE_BYTES
from sdrrelay.world.seeds import Stream, generator

_MOST_BYTES_PER_SAMPLE = 0.5  # the highest rate: uncoded 256QAM at two samples per symbol
_MOST_STOCK_BYTES = 16_000_000  # fits in one message, and in a small host's memory
_STOCKED_PERIODS = 2  # a source is fed once a period, and must not run dry meanwhile
_AT_A_RATE = {"constant": constant_arrivals, "poisson": poisson_arrivals}

Transfers = Mapping[Direction, tuple[Supply, BinaryIO]]
"""For each direction that carries a file, where it is read and where it is written."""


def make_coordinator(
    scenario: Scenario,
    chain: Chain,
    survey: Survey,
    plans: tuple[Plan, Planner | None],
    log: Log,
    transfers: Transfers,
) -> Coordinator:
    """`plans` holds the first plan, and the planner for later ones (None for no replanning)."""
    (plan, planner), period_s = plans, scenario.sensing.period_s
    legs = [
        Leg(chain.roster, own, planner, _flow(scenario, direction, log, transfers), period_s)
        for direction, own in zip(Direction, (plan, plan.reverse), strict=True)
        if own is not None
    ]
    asymmetry_db = survey.asymmetry_db if scenario.policy.csi == "reverse" else None
    return Coordinator(chain.roster, chain.quiet, legs, asymmetry_db, log)


def _flow(scenario: Scenario, direction: Direction, log: Log, transfers: Transfers) -> Flow:
    flow, ahead_s = scenario.traffic.flows[direction], _STOCKED_PERIODS * scenario.sensing.period_s
    if direction in transfers:
        samples = ahead_s * scenario.radio.sample_rate_hz
        stock_bytes = min(samples * _MOST_BYTES_PER_SAMPLE, _MOST_STOCK_BYTES)
        stock = math.ceil(stock_bytes / (flow.packet_bytes + SEQUENCE_BYTES))
        stock += modem.MAX_PACKETS_PER_BURST
        return FileFlow(direction, log.packet, flow.packet_bytes, stock, transfers[direction])
    pool = generator(scenario.seed, Stream.PAYLOAD).bytes(POOL_BYTES + flow.packet_bytes)
    if flow.is_offered:
        return OfferedFlow(direction, log.packet, _arrivals(scenario, direction), pool, ahead_s)
    return EndlessFlow(direction, log.packet, flow.packet_bytes, pool)


def _arrivals(scenario: Scenario, direction: Direction) -> Arrivals:
    """The packets' arrival times, which depend only on the seed and this direction's keys."""
    flow = scenario.traffic.flows[direction]
    if flow.model == "trace" and flow.trace is not None:
        return read_trace(flow.trace)
    if flow.model in _AT_A_RATE and flow.rate_bps is not None:
        rng = generator(scenario.seed, Stream.ARRIVALS, direction)
        return _AT_A_RATE[flow.model](flow.rate_bps, flow.offered_bytes, rng)
    return iter(())
