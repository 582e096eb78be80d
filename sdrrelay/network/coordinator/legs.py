"""The coordinator's state for one direction of traffic: its plan, its flow and its queues."""

import math
from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import Planner, dead_ends
from sdrrelay.network import messages as m
from sdrrelay.network.coordinator.flows import Flow
from sdrrelay.network.coordinator.replanning import Replanner
from sdrrelay.network.coordinator.roster import Roster
from sdrrelay.network.mirror import Mirror
from sdrrelay.network.records import DecisionRecord, FrameRecord


class Leg:
    """One direction. Its plan and its dead ends number the nodes from that direction's source.

    A *dead end* is a relay with no usable link towards the destination.
    """

    def __init__(
        self, roster: Roster, plan: Plan, planner: Planner | None, flow: Flow, period_s: float
    ) -> None:
        self.plan, self.flow, self.direction = plan, flow, flow.direction
        self.mirror = Mirror(flow.direction, roster.node_count)
        self.source = flow.direction.source(roster.node_count)
        self.replanner = Replanner(plan, planner, roster.clock, period_s)
        self.queues = [0] * roster.node_count  # the relays' queue lengths, as last reported
        self.source_queue = 0
        self._roster = roster
        self._dead_ends = self._planned_dead_ends = dead_ends(plan.problem)

    def order(self, level_db: float) -> m.FlowOrder:
        return m.FlowOrder(
            level_db=level_db,
            dead_ends=self._dead_ends,
            delivered_below=self.flow.delivered_below,
            outstanding_packets=self.flow.outstanding_packets,
        )

    def stuck_nodes(self) -> list[int]:
        """Relays that hold packets and have no way onward."""
        return sorted(node for node in map(self.mirror.node, self._dead_ends) if self.queues[node])

    async def feed(self, feed: m.Feed | None) -> None:
        if feed is not None:
            await self._roster.ask([self.source], feed, m.Done)

    def note(self, reports: Mapping[int, m.Silent], *, are_early: bool = False) -> None:
        """Take in the nodes' reports. Events in reports that `are_early` are dated at time zero."""
        for node in self._downstream(reports):
            report = reports[node].flows[self.direction]
            if node == self.source:
                self.source_queue = report.queued_packets
            else:
                self.queues[node] = report.queued_packets
            self.flow.note(report, math.inf if are_early else self._roster.offset_s(node))

    def learn_from_burst(self, record: FrameRecord) -> None:
        if record.is_reading and self.direction:
            node = self.mirror.node
            listeners = tuple([replace(row, rx=node(row.rx)) for row in record.listeners])
            record = replace(record, tx=node(record.tx), listeners=listeners)
        self.replanner.add_burst(record)

    def learn_from_probe(self, record: DecisionRecord) -> None:
        if self.direction:
            snrs_db = dict(self.mirror.keys(record.snr_db))
            record = replace(record, node=self.mirror.node(record.node), snr_db=snrs_db)
        self.replanner.add_probe(record)

    def review(self, reports: Mapping[int, m.Silent]) -> bool:
        """Between rounds, update the plan and the dead ends. True if there is a new plan."""
        if (plan := self.replanner.poll()) is not None:
            self.plan, self._planned_dead_ends = plan, dead_ends(plan.problem)
        cut_off = [n for n, r in reports.items() if r.flows[self.direction].cut_off]
        places = {self.mirror.node(node) for node in cut_off if self.queues[node]}
        self._dead_ends = self._planned_dead_ends | places
        return plan is not None

    async def recover(self) -> None:
        """Find the packets that were lost with a restarted node, and resend or drop them.

        No node sends meanwhile, so the inventory is exact. This stops if another node becomes
        unreachable.
        """
        roster = self._roster
        answers = await roster.ask(roster.present, m.Inventory(direction=self.direction), m.Held)
        if roster.away:
            return
        # Each node forgets the undelivered packets that neither it nor a node downstream holds. A
        # copy upstream does not count, because that copy must not be rejected as a duplicate.
        held_onward, lost = set[int](), {}
        for node in reversed(self._downstream(answers)):
            held_onward.update(answers[node].sequences)
            missing = self.flow.missing(held_onward)
            lost[node] = m.Forget(direction=self.direction, sequences=missing)
        await roster.ask_each(lost, m.Done)
        if not roster.away:
            waiting = set(answers[self.source].waiting)
            await self.feed(self.flow.recover(lost[self.source].sequences, waiting))

    def _downstream(self, nodes: Iterable[int]) -> list[int]:
        return sorted(nodes, reverse=bool(self.direction))
