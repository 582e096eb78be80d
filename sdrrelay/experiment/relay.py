"""Puts a coordinator on a chain: the one way in which runs and predictions relay."""

import math
from collections.abc import Callable

from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import Planner
from sdrrelay.network.coordinator import Coordinator
from sdrrelay.network.records import Log
from sdrrelay.network.traffic import Traffic, Transfer
from sdrrelay.phy import modem
from sdrrelay.results.survey import Survey
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.chain import Chain
from sdrrelay.transceiver.base import SEQUENCE_BYTES
from sdrrelay.world.seeds import Stream, generator

_MOST_BYTES_PER_SAMPLE = 0.5  # 256QAM without any code, at two samples a symbol
_MOST_STOCK_BYTES = 16_000_000  # which one message can carry, and a small host can hold


def make_traffic(
    scenario: Scenario, on_delay: Callable[[float], None], file: Transfer | None = None
) -> Traffic:
    """The source is restocked once a period, so it holds all that two periods could carry."""
    packet_bytes = scenario.traffic.packet_bytes
    samples = 2 * scenario.sensing.period_s * scenario.radio.sample_rate_hz
    stock_bytes = min(samples * _MOST_BYTES_PER_SAMPLE, _MOST_STOCK_BYTES)
    stock = math.ceil(stock_bytes / (packet_bytes + SEQUENCE_BYTES)) + modem.MAX_PACKETS_PER_BURST
    return Traffic(packet_bytes, stock, generator(scenario.seed, Stream.PAYLOAD), on_delay, file)


def make_coordinator(
    scenario: Scenario,
    chain: Chain,
    survey: Survey,
    plans: tuple[Plan, Planner | None],
    traffic: Traffic,
    log: Log,
) -> Coordinator:
    """`plans` is the first plan, and what makes later ones."""
    asymmetry_db = survey.asymmetry_db if scenario.policy.csi == "reverse" else None
    return Coordinator(chain.roster, chain.quiet, plans, asymmetry_db, traffic, log)
