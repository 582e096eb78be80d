"""The relay phase: a quiet period, then every segment's frames, and again."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from sdrrelay.engine.budget import EnergyAccount
from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import Planner, dead_ends
from sdrrelay.engine.policy import Action, Turn
from sdrrelay.engine.segments import Segment, find_segments
from sdrrelay.network.frames import Frames, Wiring
from sdrrelay.network.node import Node
from sdrrelay.network.queues import Queue, Sink, Source
from sdrrelay.network.quiet import QuietPeriods
from sdrrelay.network.records import Log, PeriodRecord
from sdrrelay.network.replanning import Replanner

_DEAD_END_SHARE = 0.1  # of periods, in which a dead end may see whether a link is back
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples spread those periods over any cycle of turns


@dataclass
class _Token:
    """The right to probe in a segment. It lives as long as the segment does."""

    holder: int
    came_from: int | None = None
    sent: int = 0
    last: Action | None = None


class Scheduler:
    """One transmission at a time within a segment; segments side by side where the plan allows.

    A quiet period is a barrier: it starts once every segment's last frame has ended.
    """

    def __init__(
        self,
        wiring: Wiring,
        quiet: QuietPeriods,
        period_s: float,
        plan: Plan,
        planner: Planner | None,
        ends: tuple[Source, Sink],
        log: Log,
    ) -> None:
        """With a `planner`, the plan is rebuilt when the statistics drift."""
        problem = plan.problem
        statistics = problem.statistics
        source, self.sink = ends
        relays = [Queue(problem.limits.queue_packets) for _ in range(statistics.node_count - 2)]
        self.nodes = [Node(*item, plan) for item in enumerate([source, *relays, self.sink])]
        self.replanner = Replanner(plan, planner, wiring.clock, period_s)
        fading_s = 0.0 if math.isinf(statistics.coherence_time_s) else statistics.coherence_time_s
        swing_s = max(period_s * max(statistics.episode_periods, 5.0), 3 * fading_s)
        self.account = EnergyAccount(problem.budget_mw, swing_s)
        self.frames = Frames(
            wiring, self.nodes, problem.model, self.account, self.replanner.tracker, log
        )
        self._clock, self._transceivers = wiring.clock, wiring.transceivers
        self._quiet, self._period_s, self._plan, self._log = quiet, period_s, plan, log
        self._tokens: dict[Segment, _Token] = {}
        self._dead_ends = self._planned_dead_ends = dead_ends(problem)
        self._queues, self._room = [0] * len(self.nodes), [0] * len(self.nodes)
        self._period = 0
        self._in_demand = False

    async def run(self, duration_s: float) -> None:
        """Relay from time zero until the duration is over, or a file has arrived."""
        clock = self._clock
        try:
            while not self.sink.complete and (began_s := clock.now_s()) < duration_s - 1e-9:
                busy, records = await self._quiet.sense()
                for record in records:
                    self._log.sensing(record)
                self.replanner.tracker.add_pattern(busy)
                # A late quiet period shifts the rest; rounding keeps virtual ones on their grid.
                deadline_s = min(round(began_s + self._period_s, 9), duration_s)
                self._in_demand = False
                await self._serve(find_segments(busy), deadline_s)
                if not self.sink.complete:
                    await clock.sleep_until(deadline_s)
                self._close_period(busy)
        finally:
            self.replanner.cancel()

    def stuck_nodes(self) -> list[int]:
        """Relays that hold packets and have no way onward."""
        return [node for node in sorted(self._dead_ends) if len(self.nodes[node].queue)]

    def _close_period(self, busy: tuple[bool, ...]) -> None:
        now_s, account = self._clock.now_s(), self.account
        self._log.period(
            PeriodRecord(
                time_s=now_s,
                busy=busy,
                queues=(0, *(len(node.queue) for node in self.nodes[1:])),
                delivered_bytes=self.sink.delivered_bytes,
                energy_mj=account.spent_mj,
                level_db=account.level_db,
            )
        )
        self._period += 1
        account.update(now_s, self._in_demand)
        if (plan := self.replanner.poll()) is not None:
            self._plan, self.frames.model = plan, plan.problem.model
            self._planned_dead_ends = dead_ends(plan.problem)
            for node in self.nodes:
                node.adopt(plan)
        cut_off = {node.index for node in self.nodes[1:] if node.cut_off and len(node.queue)}
        self._dead_ends = self._planned_dead_ends | cut_off

    async def _serve(self, segments: list[Segment], deadline_s: float) -> None:
        self._tokens = {s: self._tokens.get(s) or _Token(s.head) for s in segments}
        self._announce(0, len(self.nodes) - 1)
        # Segments share no node, so one without packets stays so until the next quiet period.
        segments = [s for s in segments if any(self._queues[s.head : s.end])]
        if len(segments) == 1:
            await self._relay(segments[0], (), deadline_s)
        elif segments:
            # Every segment takes its locks in the same order, so none can block another for good.
            may_overlap = self._plan.problem.may_overlap
            locks = {p: asyncio.Lock() for p in combinations(segments, 2) if not may_overlap(*p)}
            first = self._period % len(segments)  # nobody is always last in line
            tasks = [
                asyncio.create_task(self._relay(s, [locks[p] for p in locks if s in p], deadline_s))
                for s in segments[first:] + segments[:first]
            ]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()

    async def _relay(
        self, segment: Segment, locks: Sequence[asyncio.Lock], deadline_s: float
    ) -> None:
        token, clock = self._tokens[segment], self._clock
        model = self.frames.model
        last_start_s = deadline_s - model.frame_s(len(model.airtime_s) - 1, 1)
        while not self.sink.complete and clock.now_s() <= last_start_s:
            turn = self._turn(segment, token)
            sender = self.nodes[token.holder].next_sender(turn)
            if sender is None:
                return
            self._in_demand = True
            if sender != token.holder:
                is_new = token.last is None and token.came_from is None
                token.came_from = None if is_new else token.holder
                token.holder, token.sent, token.last = sender, 0, None
            node = self.nodes[sender]
            if node.resume_s > last_start_s:
                return
            await clock.sleep_until(node.resume_s)
            for lock in locks:
                await lock.acquire()
            try:
                radios = self._transceivers[segment.head : segment.end + 1]
                if clock.now_s() > last_start_s or any(radio.lost for radio in radios):
                    return
                action, sent = await self.frames.run(node, self._turn(segment, token), deadline_s)
            finally:
                for lock in locks:
                    lock.release()
            token.last = action or token.last
            token.sent += sent
            self._announce(sender, segment.end)

    def _announce(self, first: int, last: int) -> None:
        """The queues as policies see them. A dead end takes nothing, and seldom holds up others."""
        for index in range(first, last + 1):
            queue = self.nodes[index].queue
            self._queues[index], self._room[index] = len(queue), queue.room
            if index in self._dead_ends:
                self._room[index] = 0
                self._queues[index] *= self._period * _GOLDEN_RATIO % 1 < _DEAD_END_SHARE

    def _turn(self, segment: Segment, token: _Token) -> Turn:
        return Turn(
            head=segment.head,
            end=segment.end,
            queues=tuple(self._queues),
            room=tuple(self._room),
            level_db=self.account.level_db,
            now_s=self._clock.now_s(),
            period=self._period,
            came_from=token.came_from,
            sent=token.sent,
            last=token.last,
        )
