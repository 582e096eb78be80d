"""Rebuilds the plan in the background when the statistics have drifted."""

import asyncio
import math
from dataclasses import replace

from sdrrelay.clock import Clock
from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import Planner, least_energies_mj
from sdrrelay.engine.tracking import Tracker

_CHECK_PERIODS = 20
_PLANNING_S = 1.0  # on the virtual clock, a new plan takes effect this long after it was begun


class Replanner:
    """`tracker` gathers the nodes' reports; `poll` hands over a new plan once one is ready."""

    def __init__(self, plan: Plan, planner: Planner | None, clock: Clock, period_s: float) -> None:
        self.tracker = Tracker(plan.problem.statistics, period_s)
        self.times_s: list[float] = []  # when each new plan took effect
        self._problem, self._planner, self._clock = plan.problem, planner, clock
        self._polls = 0
        self._job: asyncio.Task[Plan] | None = None

    def poll(self) -> Plan | None:
        """Call once a period."""
        self._polls += 1
        if self._job is not None:
            if not self._job.done():
                return None
            plan, self._job = self._job.result(), None
            # A plan that finds no way through would stop the probes that could show one again.
            if math.isfinite(least_energies_mj(plan.problem)[-1]):
                self.times_s.append(self._clock.now_s())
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
        plan = await self._clock.compute(lambda: planner(problem))
        await self._clock.sleep_until(ready_s)
        return plan
