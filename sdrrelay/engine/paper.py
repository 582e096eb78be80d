"""Policies that follow the backward recursion: the paper's, its baselines and its ablations.

This is the online half of the paper's Algorithm 1. `paper_planner` makes the tables that it reads.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdrrelay.engine.actions import UNUSABLE, Actions, level_index
from sdrrelay.engine.frames import grid_bin
from sdrrelay.engine.links import listeners
from sdrrelay.engine.policy import Action, NodePlan, Policy, Probe, Send, Turn, Wait
from sdrrelay.engine.recursion import ANY_HOP, NEXT_HOP, CostToGo
from sdrrelay.engine.segments import Segment
from sdrrelay.units import Floats

_LONGEST_BURST = 1.5
"""A burst may grow to this many full bursts if that clears the waiting packets. Up to half a burst
more is too little to deserve a frame's overhead; a much longer burst would outlast its probe."""

_ByBin = tuple[list[float], list[int], list[float]]


@dataclass(frozen=True, eq=False)
class RecursionTables:
    """What the offline half of Algorithm 1 stores for the nodes, here at every power level."""

    hops: int  # ANY_HOP, NEXT_HOP or LAST_HOP
    actions: Actions  # [level, bin]
    hop_cost: Floats  # [level, bin]
    probe_gains_db: Floats  # [level, choice]
    to_go: Sequence[CostToGo]  # [level]
    levels_db: Mapping[Segment, float]
    """The power level that the master problem chose for each segment, in place of the paper's λ_ij.
    """
    usual_level_db: float
    """The power level of a segment that the plan did not expect."""
    audible_above_db: Floats
    """See `Problem.audible_above_db`."""
    _lists: dict[int, _ByBin] = field(default_factory=dict)

    def by_bin(self, level: int) -> _ByBin:
        """A level's hop costs, MCSs and transmit gains."""
        if level not in self._lists:
            self._lists[level] = (
                np.where(self.actions.success[level] > 0, self.hop_cost[level], np.inf).tolist(),
                self.actions.mcs[level].tolist(),
                self.actions.gain_db[level].tolist(),
            )
        return self._lists[level]


class _Row(NamedTuple):
    """One node's part of the tables, for one segment at one level. Lists are quicker to index."""

    probe: Probe
    wait_above: float
    onward: list[float]  # [receiver]
    hop_cost: list[float]  # [bin]
    mcs: list[int]
    gain_db: list[float]


class RecursionPolicy(Policy):
    """Takes the hop of least cost plus cost-to-go, or waits if that is cheaper."""

    def __init__(self, plan: NodePlan, tables: RecursionTables) -> None:
        super().__init__(plan)
        self._tables = tables
        self._row = lru_cache(maxsize=8)(self._make_row)

    def probe(self, turn: Turn) -> Probe:
        """Measure the local CSI, with the probe gain that the recursion chose for this node."""
        return self._row(turn.head, turn.end, turn.level_db).probe

    def decide(self, turn: Turn, base_snrs_db: Mapping[int, float]) -> Action:
        """Step 2 of the online half of Algorithm 1: choose the next hop and the power.

        Each receiver's cost is the hop's cost at the measured base SNR, equation (22), plus that
        receiver's J. The cheapest receiver wins, and the MCS and transmit gain come from the power
        rule's table. Unlike the paper, the node skips receivers whose queues are full, and waits if
        every cost is above its waiting threshold.
        """
        _, best_cost, onward, hop_cost, best_mcs, best_gain_db = self._row(
            turn.head, turn.end, turn.level_db
        )
        costs = {}
        best = None
        for receiver, base_snr_db in base_snrs_db.items():
            cost = costs[receiver] = hop_cost[grid_bin(base_snr_db)] + onward[receiver]
            if cost <= best_cost and turn.room[receiver]:
                best, best_cost = receiver, cost
        if best is None:
            return Wait(self.plan.sleep_s, costs)

        place = grid_bin(base_snrs_db[best])
        mcs = best_mcs[place]
        full, waiting = self.plan.burst_packets[mcs], self.ready(turn, self.plan.node)
        packets = waiting if waiting <= _LONGEST_BURST * full else full
        return Send(best, mcs, best_gain_db[place], packets, costs)

    def _make_row(self, head: int, end: int, level_db: float) -> _Row:
        """Look up this node's tables at the segment's planned level plus the controller's
        `level_db`.

        The controller moves once a sensing period, so only the last few rows are worth caching.
        """
        tables, node = self._tables, self.plan.node
        planned_db = tables.levels_db.get(Segment(head, end), tables.usual_level_db)
        level = level_index(planned_db + level_db)
        to_go = tables.to_go[level]
        gain_db = tables.probe_gains_db.item(level, to_go.probe.item(end, node))
        if tables.hops == ANY_HOP:
            receivers = listeners(node, end, gain_db, tables.audible_above_db[node].tolist())
        else:
            receivers = [node + 1 if tables.hops == NEXT_HOP else end]
        return _Row(
            Probe(gain_db, receivers),
            to_go.wait_above.item(end, node),
            [cost if cost < UNUSABLE else math.inf for cost in to_go.cost[end].tolist()],
            *tables.by_bin(level),
        )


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

    def decide(self, turn: Turn, base_snrs_db: Mapping[int, float]) -> Action:
        return super().decide(self._own_link(turn), base_snrs_db)

    def _own_link(self, turn: Turn) -> Turn:
        return turn._replace(head=self.plan.node, end=self.plan.node + 1)
