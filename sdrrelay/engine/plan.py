"""A planner's input, the `Problem`, and its output, the `Plan`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdrrelay.engine.actions import fastest_actions
from sdrrelay.engine.buffered import BufferedTables
from sdrrelay.engine.duty_cycle import DutyCycle
from sdrrelay.engine.frames import Bins, FrameModel, RadioLimits, grid_bins
from sdrrelay.engine.overhear import OverhearTables
from sdrrelay.engine.own_policy import OwnPolicy
from sdrrelay.engine.paper import RecursionTables
from sdrrelay.engine.policy import NodePlan, Policy
from sdrrelay.engine.reuse import ReuseMode, ReuseRule
from sdrrelay.engine.segments import Overlap, Segment
from sdrrelay.engine.statistics import Statistics
from sdrrelay.units import Floats, to_db

_STRONG_FADE = 0.95
"""The quantile at which a link is judged worth probing. A link that is left out would have been
useful in at most one fade in twenty; a higher quantile adds listeners that almost never get a
burst."""
_USEFUL_SNR_DB = -3.0
"""The probe SNR that makes a link worth probing. It is about what the slowest MCSs need (-5 to
-2 dB), so a weaker link could carry little at the probe's gain."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The measurements and settings that a plan is made from. `budget_mw` is the paper's P0."""

    statistics: Statistics
    limits: RadioLimits
    budget_mw: float
    reuse: ReuseMode
    can_overlap: Overlap | None = None
    """Which segments the equipment can have on the air together, whatever `reuse` says."""
    max_duty_cycle: float = 1.0

    @cached_property
    def model(self) -> FrameModel:
        statistics = self.statistics
        return FrameModel(self.limits, statistics.coherence_time_s, statistics.fading_depth)

    @cached_property
    def active_share(self) -> float:
        """The share of the time in which the duty cycle limit lets the chain be active.

        This assumes that every node but the destination uses all of its air time, so it errs on the
        high side.
        """
        duty, model = DutyCycle(self.max_duty_cycle), self.model
        if not duty.is_limited:
            return 1.0
        on_air = (model.probe_s + model.burst_s[-1]) / model.frame_s(-1, model.burst_packets[-1])
        return min(float((self.statistics.node_count - 1) * duty.rate / on_air), 1.0)

    @cached_property
    def active_budget_mw(self) -> float:
        """The mean power that may be spent while the chain is active. Planners aim for this."""
        return self.budget_mw / self.active_share

    @cached_property
    def budget_gain_db(self) -> float:
        """The transmit gain at which one steady sender spends the budget, even beyond the cap."""
        gain_db = to_db(self.active_budget_mw / self.limits.power_at_0db_gain_mw)
        return self.limits.tx_gains.nearest_step_db(gain_db)

    @cached_property
    def may_overlap(self) -> Overlap:
        rule = ReuseRule(self.reuse, self.statistics, self.model, self.budget_gain_db)
        can = self.can_overlap
        return rule if can is None else lambda *pair: can(*pair) and rule(*pair)

    @cached_property
    def base_snr_bins(self) -> Bins:
        """[sender, receiver, draw]: joint draws of the base SNRs, less the margin for fading.

        They stand for the distribution of the local CSI, which Algorithm 1 assumes to be known.
        """
        base_snrs_db = self.statistics.joint_base_snrs_db()
        depth = grid_bins(base_snrs_db - self.statistics.mean_base_snr_db[:, :, None])
        return grid_bins(base_snrs_db - self.model.fade_margin_db[depth])

    @cached_property
    def audible_above_db(self) -> Floats:
        """[sender, receiver]: the probe gain below which a link is almost never of use."""
        strong_db = np.quantile(self.statistics.base_snr_quantiles_db, _STRONG_FADE, axis=2)
        return np.asarray(_USEFUL_SNR_DB - strong_db)

    @cached_property
    def _best_mcs(self) -> list[int | None]:
        actions = fastest_actions(self.model, np.zeros(1))
        pairs = zip(actions.mcs[0].tolist(), actions.success[0].tolist(), strict=True)
        return [mcs if success > 0 else None for mcs, success in pairs]

    def reversed(self, limits: RadioLimits) -> "Problem":
        """The problem of the reverse direction, which is planned as a chain of its own.

        It is planned with the whole budget, since only one direction has the token at a time.
        """
        can, last = self.can_overlap, self.statistics.node_count - 1

        def can_overlap(*pair: Segment) -> bool:
            return can is None or can(*(Segment(last - end, last - head) for head, end in pair))

        statistics = self.statistics.reversed()
        return replace(self, statistics=statistics, limits=limits, can_overlap=can_overlap)

    def node_plan(self, node: int) -> NodePlan:
        return NodePlan(
            node=node,
            node_count=self.statistics.node_count,
            budget_gain_db=self.budget_gain_db,
            max_gain_db=self.limits.tx_gains.max_db,
            mean_gains_db=tuple(self.statistics.mean_base_snr_db[node].tolist()),
            burst_packets=tuple(self.model.burst_packets),
            reserve_packets=self.limits.reserve_packets,
            sleep_s=self.model.sleep_s,
            _best_mcs=self._best_mcs,
        )


@dataclass(frozen=True)
class SegmentPlan:
    """What the plan expects of one segment: the paper's Pr(i,j), P̄_ij and U_ij.

    Power and rate are averages over the time in which the segment exists.
    """

    segment: Segment
    probability: float
    power_mw: float
    packets_per_s: float


PolicyTables = RecursionTables | BufferedTables | OverhearTables | OwnPolicy


@dataclass(frozen=True, eq=False)
class PlanPart:
    """The part of a plan that one node gets. It is plain data, so it can be sent in a message."""

    plan: NodePlan
    model: FrameModel
    tables: PolicyTables

    def policy(self) -> Policy:
        return self.tables.policy(self.plan)


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that the nodes need to relay."""

    problem: Problem
    tables_of: Callable[[int], PolicyTables]
    packets_per_s: float | None
    """The throughput in the planner's model, or None for a user's own policy."""
    segments: tuple[SegmentPlan, ...] = ()
    bottleneck: int | None = None
    """The node whose link to its next neighbour limits the throughput most."""
    reverse: "Plan | None" = None
    """The plan of the reverse direction, which numbers the nodes from the other end."""

    @property
    def own_policy(self) -> OwnPolicy | None:
        """The user's policy, if the plan is for one."""
        tables = self.tables_of(0)
        return tables if isinstance(tables, OwnPolicy) else None

    def remade_by(self, planner: Callable[[Problem], "Plan"]) -> "Plan":
        """Another planner's plan for the same problem, in each direction."""
        reverse = None if self.reverse is None else planner(self.reverse.problem)
        return replace(planner(self.problem), reverse=reverse)

    def over_all_time(self) -> "Plan":
        """Scale the plan's rates and powers to means over all time, under the duty cycle limit.

        A planner's figures hold while the chain is active. The source sends every packet, so its
        air time at the fastest MCS limits the throughput too.
        """
        problem, model = self.problem, self.problem.model
        share, duty = problem.active_share, DutyCycle(problem.max_duty_cycle)
        segments = [
            replace(s, power_mw=share * s.power_mw, packets_per_s=share * s.packets_per_s)
            for s in self.segments
        ]
        rate = None if self.packets_per_s is None else share * self.packets_per_s
        if rate is not None and duty.is_limited:
            frames_per_s = duty.rate / (model.probe_s + float(model.burst_s[-1]))
            rate = min(rate, frames_per_s * model.burst_packets[-1])
        return replace(self, packets_per_s=rate, segments=tuple(segments))

    def part(self, node: int) -> PlanPart:
        return PlanPart(self.problem.node_plan(node), self.problem.model, self.tables_of(node))
