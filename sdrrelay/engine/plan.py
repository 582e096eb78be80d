"""A finished plan, and what goes into one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdrrelay.engine.actions import fastest_actions
from sdrrelay.engine.frames import FrameModel, RadioLimits, grid_bins
from sdrrelay.engine.policy import NodePlan, Policy
from sdrrelay.engine.reuse import ReuseMode, ReuseRule
from sdrrelay.engine.segments import Overlap, Segment
from sdrrelay.engine.statistics import Statistics
from sdrrelay.units import Floats, to_db


@dataclass(frozen=True, eq=False)
class Problem:
    """The measurements and settings that a plan is made from."""

    statistics: Statistics
    limits: RadioLimits
    budget_mw: float
    reuse: ReuseMode
    can_overlap: Overlap | None = None  # a limit of the equipment, whatever `reuse` says

    @cached_property
    def model(self) -> FrameModel:
        statistics = self.statistics
        return FrameModel(self.limits, statistics.coherence_time_s, statistics.fading_depth)

    @cached_property
    def budget_gain_db(self) -> float:
        """The gain of one steady sender that spends the budget; it may be out of range."""
        gain_db = to_db(self.budget_mw / self.limits.power_at_0db_gain_mw)
        return self.limits.tx_gains.nearest_step_db(gain_db)

    @cached_property
    def may_overlap(self) -> Overlap:
        rule = ReuseRule(self.reuse, self.statistics, self.model, self.budget_gain_db)
        can = self.can_overlap
        return rule if can is None else lambda *pair: can(*pair) and rule(*pair)

    @cached_property
    def base_snr_bins(self) -> np.ndarray[tuple[int, ...], np.dtype[np.int16]]:
        """[sender, receiver, draw]: joint draws of the gains, less the margin for fading."""
        base_snrs_db = self.statistics.joint_base_snrs_db()
        depth = grid_bins(base_snrs_db - self.statistics.mean_base_snr_db[:, :, None])
        return grid_bins(base_snrs_db - self.model.fade_margin_db[depth])

    @cached_property
    def audible_above_db(self) -> Floats:
        """[sender, receiver]: the probe gain below which a link is all but never of use."""
        strong_db = np.quantile(self.statistics.base_snr_quantiles_db, 0.95, axis=2)
        return np.asarray(-strong_db - 3.0)

    @cached_property
    def _best_mcs(self) -> list[int | None]:
        actions = fastest_actions(self.model, np.zeros(1))
        pairs = zip(actions.mcs[0].tolist(), actions.success[0].tolist(), strict=True)
        return [mcs if success > 0 else None for mcs, success in pairs]

    def node_plan(self, node: int) -> NodePlan:
        return NodePlan(
            node,
            self.statistics.node_count,
            self.budget_gain_db,
            self.limits.tx_gains.max_db,
            tuple(self.statistics.mean_base_snr_db[node].tolist()),
            tuple(self.model.burst_packets),
            self.limits.reserve_packets,
            self.model.sleep_s,
            self._best_mcs,
        )


@dataclass(frozen=True)
class SegmentPlan:
    """One segment's share. Power and rate are averages over the time in which it exists."""

    segment: Segment
    probability: float
    power_mw: float
    packets_per_s: float


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that the nodes need to relay."""

    problem: Problem
    make_policy: Callable[[NodePlan], Policy]
    packets_per_s: float | None  # in the planner's model; None for a user's own policy
    segments: tuple[SegmentPlan, ...] = ()
    bottleneck: int | None = None  # more capacity from this node to the next would help most

    def policy(self, node: int) -> Policy:
        return self.make_policy(self.problem.node_plan(node))
