"""Rebuilds the plan in the background when the statistics have drifted."""

import asyncio
import math
from dataclasses import replace

from sdrrelay.clock import Clock
from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import Planner, least_energies_mj
from sdrrelay.engine.tracking import Tracker
from sdrrelay.network.records import DecisionRecord, FrameRecord
from sdrrelay.transceiver.base import Failure

_CHECK_PERIODS = 20  # the sensing periods between two checks for drift
_MISSED_BELOW_DB = -7.0  # a probe stronger than this is nearly always heard
_LOUDEST_READING_DB = 22.0  # the radios' own impairments make a stronger signal read too low
_PLANNING_S = 1.0  # on the virtual clock, a new plan takes effect this long after it was begun


class Replanner:
    """Feeds the nodes' readings to a `Tracker`; `poll` returns a new plan once one is ready."""

    def __init__(self, plan: Plan, planner: Planner | None, clock: Clock, period_s: float) -> None:
        self.tracker = Tracker(plan.problem.statistics, period_s)
        self._problem, self._planner, self._clock = plan.problem, planner, clock
        self._polls = 0
        self._job: asyncio.Task[Plan] | None = None

    def add_probe(self, record: DecisionRecord) -> None:
        """Learn from the probe behind a decision, unless another segment may have spoilt it."""
        tracker, sender, gain_db = self.tracker, record.node, record.probe_gain_db
        if gain_db is None or record.shared:
            return
        if tracker.wants_reading(sender, record.time_s, record.first_probe):
            for receiver, snr_db in record.snr_db.items():
                self._add_reading(sender, receiver, snr_db, gain_db)

    def add_burst(self, record: FrameRecord) -> None:
        """Learn from a broadcast as from a probe, although it may overload near listeners."""
        sender, gain_db = record.tx, record.tx_gain_db
        if not (record.is_reading and self.tracker.wants_reading(sender, record.end_s, True)):
            return
        for row in record.listeners:
            if row.end_snr_db is not None and row.end_snr_db > _LOUDEST_READING_DB:
                self.tracker.add_overload(sender, row.rx, _LOUDEST_READING_DB - gain_db)
            elif row.failure is not Failure.NO_ANSWER:
                self._add_reading(sender, row.rx, row.end_snr_db, gain_db)

    def _add_reading(
        self, sender: int, receiver: int, snr_db: float | None, gain_db: float
    ) -> None:
        if snr_db is None:
            self.tracker.add_miss(sender, receiver, _MISSED_BELOW_DB - gain_db)
        else:
            self.tracker.add_base_snr(sender, receiver, snr_db - gain_db)

    def poll(self) -> Plan | None:
        """Call this once per sensing period. It returns a new plan if one has become ready."""
        self._polls += 1
        if self._job is not None:
            if not self._job.done():
                return None
            plan, self._job = self._job.result(), None
            # Discard a plan without a path to the destination. It would stop the probes that could
            # show that a path is back.
            if math.isfinite(least_energies_mj(plan.problem)[-1]):
                return plan
        elif self._polls % _CHECK_PERIODS == 0 and self.tracker.stale() and self._planner:
            self._job = asyncio.create_task(self._plan(self._planner))
        return None

    def cancel(self) -> None:
        if self._job is not None:
            self._job.cancel()

    async def _plan(self, planner: Planner) -> Plan:
        ready_s = self._clock.now_s() + _PLANNING_S
        problem = replace(self._problem, statistics=self.tracker.take())
        plan = await self._clock.compute_aside(lambda: planner(problem))
        await self._clock.sleep_until(ready_s)
        return plan
