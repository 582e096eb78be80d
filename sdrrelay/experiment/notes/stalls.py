"""Collects evidence of what holds up a direction's packets, until the first one arrives.

The *front* is the farthest node that has received a packet. Each sensing period is attributed to
the one hindrance that kept the front from forwarding a packet. Only the network's own records are
used, never the simulator's truth, so this works on every backend.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import Enum, auto

from sdrrelay.engine.planner import PLANNERS
from sdrrelay.network.mirror import Mirror
from sdrrelay.network.records import (
    Choice,
    DecisionRecord,
    FrameRecord,
    Log,
    PeriodRecord,
    Reason,
    SensingRecord,
)
from sdrrelay.scenario.schema import Scenario
from sdrrelay.traffic.direction import Direction
from sdrrelay.transceiver.base import Failure


class Hindrance(Enum):
    """A reason why no packet moved. If several apply in one period, the first listed counts."""

    UNDECODED = auto()
    WIRE = auto()
    BUDGET = auto()
    DUTY = auto()
    POLICY = auto()
    PERIOD = auto()
    TIME = auto()  # nothing was wrong, and the packets were on their way
    NO_TRAFFIC = auto()
    USER = auto()
    HELD_BUSY = auto()  # by hold-off or fusion, or because its receiver was deaf
    LOST = auto()


_BY_REASON = {
    Reason.POLICY: Hindrance.POLICY,
    Reason.BUDGET: Hindrance.BUDGET,
    Reason.DUTY: Hindrance.DUTY,
    Reason.QUIET: Hindrance.PERIOD,
}
# These waits can last for periods on end without any new record.
_LASTING = (Hindrance.BUDGET, Hindrance.DUTY, Hindrance.POLICY)


@dataclass
class HopEvidence:
    """What one node has measured of its downstream links."""

    probes: int = 0
    probe_gain_db: float = -math.inf  # the highest gain of any probe
    base_snr_db: float = -math.inf  # the best that any probe measured
    probed: int | None = None  # the node that measured it, or else the nearest listener
    failures: Counter[Failure] = field(default_factory=Counter)  # of bursts that no node decoded
    best_burst: FrameRecord | None = None  # the failed burst with the highest SNR


class Stall(Log):
    """Follows one direction's records, and counts the sensing periods lost to each hindrance."""

    def __init__(self, scenario: Scenario, direction: Direction) -> None:
        self.direction, self.mirror = direction, Mirror(direction, len(scenario.nodes))
        self.front, self.has_arrived = direction.source(len(scenario.nodes)), False
        self.periods: Counter[Hindrance] = Counter()
        self.nodes: defaultdict[Hindrance, Counter[int]] = defaultdict(Counter)
        self.tries: defaultdict[int, HopEvidence] = defaultdict(HopEvidence)
        self._scenario, self._last_place = scenario, len(scenario.nodes) - 1
        self._has_packets = not scenario.traffic.flows[direction].is_offered
        self._busy: dict[int, Hindrance] = {}
        self._met: defaultdict[int, set[Hindrance]] = defaultdict(set)  # by node, in this period
        self._has_moved = False
        self._wait: tuple[Hindrance, list[int]] | None = None

    def sensing(self, record: SensingRecord) -> None:
        if record.busy:
            why = Hindrance.USER if record.detected else Hindrance.HELD_BUSY
            self._busy[record.node] = Hindrance.LOST if math.isnan(record.energy_db) else why

    def frame(self, record: FrameRecord) -> None:
        if record.direction is not self.direction:
            return
        self._has_packets, place = True, self.mirror.node
        if takers := [listener.rx for listener in record.listeners if listener.taken]:
            self._met[record.tx].add(Hindrance.TIME)
            if place(farthest := max(takers, key=place)) > place(self.front):
                self.front, self._has_moved = farthest, True
                self.has_arrived = place(farthest) == self._last_place
        elif record.failure is Failure.NO_ANSWER:
            self._met[record.tx].add(Hindrance.WIRE)
        elif record.packets and record.failure not in (None, Failure.RADIO_LOST):
            self._met[record.tx].add(Hindrance.UNDECODED)
            tries = self.tries[record.tx]
            tries.failures[record.failure or Failure.PAYLOAD] += 1
            tries.best_burst = max(record, tries.best_burst or record, key=_snr_db)

    def decision(self, record: DecisionRecord) -> None:
        if record.direction is not self.direction:
            return
        self._has_packets, tries = True, self.tries[record.node]
        if record.choice is not Choice.SEND:
            self._met[record.node].add(_BY_REASON[record.reason])
        if (gain_db := record.probe_gain_db) is None or not record.snr_db:
            return
        tries.probes, tries.probe_gain_db = tries.probes + 1, max(tries.probe_gain_db, gain_db)
        if tries.probed is None:
            tries.probed = min(record.snr_db, key=self.mirror.node)
        for node, snr_db in record.snr_db.items():
            if snr_db is not None and snr_db - gain_db > tries.base_snr_db:
                tries.base_snr_db, tries.probed = snr_db - gain_db, node

    def period(self, record: PeriodRecord) -> None:
        queues = (record.source_queue_packets, record.reverse_source_queue_packets)
        self._has_packets |= queues[self.direction] > 0
        hindrance, nodes = self._judge(record)
        # A node that became the front in this period may already have begun to wait.
        wait = self._first_met(self.front, record) if self._has_moved else (hindrance, nodes)
        if wait[0] in _LASTING:
            self._wait = wait
        elif self._met:
            self._wait = None
        self.periods[hindrance] += 1
        self.nodes[hindrance].update(nodes)
        self._busy.clear()
        self._met.clear()
        self._has_moved = False

    def _judge(self, record: PeriodRecord) -> tuple[Hindrance, list[int]]:
        front, scenario = self.front, self._scenario
        is_built_in = scenario.policy.name in PLANNERS
        if not self._has_packets:
            return Hindrance.NO_TRAFFIC, []
        if self._has_moved:
            return Hindrance.TIME, []
        if front in self._met:
            return self._first_met(front, record)
        onward = self.mirror.node(self.mirror.node(front) + 1)
        if blocked := [node for node in (front, onward) if node in self._busy]:
            return self._first_busy(blocked)
        if self.direction in record.starved:
            return Hindrance.BUDGET, [front]
        if record.lacked_answers:
            return Hindrance.WIRE, [front]
        if self._met and is_built_in:  # a built-in policy fills the upstream queues first
            return self._first_met(max(self._met, key=self.mirror.node), record)
        if self._wait:
            return self._wait
        if self._busy and is_built_in:  # the policy may want a longer hop, through a busy node
            return self._first_busy(sorted(self._busy))
        if scenario.radio.max_duty_cycle < 1.0:
            return Hindrance.DUTY, [front]
        return Hindrance.TIME if is_built_in else Hindrance.POLICY, [front]

    def _first_busy(self, nodes: list[int]) -> tuple[Hindrance, list[int]]:
        """Why the first of these nodes is busy, and which of them are busy for the same reason."""
        why = self._busy[nodes[0]]
        return why, [node for node in nodes if self._busy[node] is why]

    def _first_met(self, node: int, record: PeriodRecord) -> tuple[Hindrance, list[int]]:
        met = self._met[node] | ({Hindrance.BUDGET} if self.direction in record.starved else set())
        return min(met, key=lambda hindrance: hindrance.value, default=Hindrance.TIME), [node]


def _snr_db(burst: FrameRecord) -> float:
    return -math.inf if burst.snr_db is None else burst.snr_db
