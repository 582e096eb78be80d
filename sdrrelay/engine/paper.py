"""Policies that follow the backward recursion: the paper's, its baselines and its ablations.

This is the online half of the paper's Algorithm 1. `paper_planner` makes the tables that it reads.
"""

import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from sdrrelay.engine.actions import UNUSABLE, level_index
from sdrrelay.engine.frames import grid_bin
from sdrrelay.engine.links import listeners
from sdrrelay.engine.policy import Action, NodePlan, Policy, Probe, Send, Turn, Wait, burst_size
from sdrrelay.engine.recursion import ANY_HOP, NEXT_HOP
from sdrrelay.engine.segments import Segment
from sdrrelay.units import Floats

_ByBin = tuple[list[float], list[int], list[float]]


class RecursionTables(Struct, frozen=True, kw_only=True, tag=True):
    """What the offline half of Algorithm 1 stores for one node, here at every power level."""

    tokens: Literal["batches", "direct", "per-node"]  # how the token moves
    hops: int  # ANY_HOP, NEXT_HOP or LAST_HOP
    hop_cost: Floats  # [level, bin]; infinite where no MCS works
    mcs: NDArray[np.int64]  # [level, bin]
    gain_db: Floats  # [level, bin]
    probe_gain_db: Floats  # [level, end]
    wait_above: Floats  # [level, end]
    onward: Floats
    """[level, end, receiver]: the receiver's cost-to-go J. On both axes, 0 is the next node."""
    levels_db: dict[Segment, float]
    """The power level that the master problem chose for each of the node's segments, in place of
    the paper's λ_ij."""
    usual_level_db: float
    """The power level of a segment that the plan did not expect."""
    audible_above_db: list[float]
    """See `Problem.audible_above_db`."""

    def policy(self, plan: NodePlan) -> Policy:
        kinds = {"batches": RecursionPolicy, "direct": DirectPolicy, "per-node": PerNodePolicy}
        return kinds[self.tokens](plan, self)

    def by_bin(self, level: int) -> _ByBin:
        """A level's hop costs, MCSs and transmit gains."""
        return self.hop_cost[level].tolist(), self.mcs[level].tolist(), self.gain_db[level].tolist()


class _Row(NamedTuple):
    """One node's tables for one segment at one level, as lists, which index faster than arrays."""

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
        self._by_bin = cache(tables.by_bin)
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
        packets = burst_size(self.plan.burst_packets[mcs], self.ready(turn, self.plan.node))
        return Send(best, mcs, best_gain_db[place], packets, costs)

    def _make_row(self, head: int, end: int, level_db: float) -> _Row:
        """Look up this node's tables at the segment's planned level plus `level_db`.

        The controller's level changes once per sensing period, so only the last few rows are worth
        caching.
        """
        tables, node = self._tables, self.plan.node
        planned_db = tables.levels_db.get(Segment(head, end), tables.usual_level_db)
        level = level_index(planned_db + level_db)
        gain_db = tables.probe_gain_db.item(level, end)
        onward = [math.inf] * (node + 1) + tables.onward[level, end - node - 1].tolist()
        if tables.hops == ANY_HOP:
            receivers = listeners(node, end, gain_db, tables.audible_above_db)
        else:
            receivers = [node + 1 if tables.hops == NEXT_HOP else end]
        return _Row(
            Probe(gain_db, receivers),
            tables.wait_above.item(level, end),
            [cost if cost < UNUSABLE else math.inf for cost in onward],
            *self._by_bin(level),
        )


class DirectPolicy(RecursionPolicy):
    """Baseline 1: source to destination, only while every node is free."""

    def next_sender(self, turn: Turn) -> int | None:
        whole = turn.head == 0 and turn.end == self.plan.node_count - 1
        return 0 if whole and turn.queues[0] else None


class PerNodePolicy(RecursionPolicy):
    """Baseline 2: the links between neighbours own the sensing periods in a fixed rotation."""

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
