"""Policies that follow the backward recursion: the paper's, its baselines and its ablations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sdrrelay.engine.actions import UNUSABLE, Actions, level_index
from sdrrelay.engine.frames import grid_bin
from sdrrelay.engine.policy import Action, NodePlan, Policy, Probe, Send, Turn, Wait, listeners
from sdrrelay.engine.recursion import LAST_HOP, NEXT_HOP, CostToGo
from sdrrelay.engine.segments import Segment
from sdrrelay.units import Floats


@dataclass(frozen=True, eq=False)
class RecursionTables:
    """The recursion's result at every level."""

    hops: int  # which receivers a node may choose from
    actions: Actions  # [level, bin]
    hop_cost: Floats  # [level, bin]
    probe_gains_db: Floats  # [level, choice]
    to_go: Sequence[CostToGo]  # [level]
    levels_db: Mapping[Segment, float]  # the master problem's choice
    usual_level_db: float  # for segments that the plan never saw
    audible_above_db: Floats  # [sender, receiver]: weaker probes are not worth listening to


class RecursionPolicy(Policy):
    """Takes the hop of least cost plus cost-to-go, or waits if that is cheaper."""

    def __init__(self, plan: NodePlan, tables: RecursionTables) -> None:
        super().__init__(plan)
        self._tables = tables
        self._audible_above_db: list[float] = tables.audible_above_db[plan.node].tolist()

    def probe(self, turn: Turn) -> Probe:
        tables, node, level = self._tables, self.plan.node, self._level(turn)
        gain_db = tables.probe_gains_db.item(level, tables.to_go[level].probe.item(turn.end, node))
        if tables.hops == NEXT_HOP:
            return Probe(gain_db, (node + 1,))
        if tables.hops == LAST_HOP:
            return Probe(gain_db, (turn.end,))
        return Probe(gain_db, listeners(node, turn.end, gain_db, self._audible_above_db))

    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        tables, node, level = self._tables, self.plan.node, self._level(turn)
        to_go = tables.to_go[level]
        costs = {}
        best, best_cost = None, to_go.wait_above.item(turn.end, node)
        for receiver, gain_db in gains_db.items():
            cost = tables.hop_cost.item(level, grid_bin(gain_db))
            cost += to_go.cost.item(turn.end, receiver)
            costs[receiver] = cost if cost < UNUSABLE else math.inf
            if cost <= best_cost and turn.room[receiver]:
                best, best_cost = receiver, cost
        if best is None:
            return Wait(self.plan.sleep_s, costs)

        place = grid_bin(gains_db[best])
        mcs = tables.actions.mcs.item(level, place)
        full, waiting = self.plan.burst_packets[mcs], self.ready(turn, node)
        # A slightly longer burst is cheaper than another frame for the remainder.
        packets = waiting if waiting <= 1.5 * full else full
        return Send(best, mcs, tables.actions.gain_db.item(level, place), packets, costs)

    def _level(self, turn: Turn) -> int:
        tables = self._tables
        planned_db = tables.levels_db.get(Segment(turn.head, turn.end), tables.usual_level_db)
        return level_index(planned_db + turn.level_db)


class DirectPolicy(RecursionPolicy):
    """Baseline 1: source to destination, only while every node is free."""

    def next_sender(self, turn: Turn) -> int | None:
        whole = turn.head == 0 and turn.end == self.plan.node_count - 1
        return 0 if whole and turn.queues[0] else None


class PerNodePolicy(RecursionPolicy):
    """Baseline 2: the neighbour links own the sensing periods in turn, whoever is busy."""

    def next_sender(self, turn: Turn) -> int | None:
        owner = turn.period % (self.plan.node_count - 1)
        is_ready = turn.head <= owner < turn.end and turn.queues[owner] and turn.room[owner + 1]
        return owner if is_ready else None

    def probe(self, turn: Turn) -> Probe:
        return super().probe(self._own_link(turn))

    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        return super().decide(self._own_link(turn), gains_db)

    def _own_link(self, turn: Turn) -> Turn:
        return turn._replace(head=self.plan.node, end=self.plan.node + 1)
