"""The relay phase, as the coordinator leads it. It takes no part in a frame.

In each round it calls a quiet period, fuses the results into segments, issues their tokens, and at
the deadline collects the nodes' records. Between rounds it sets the power level, hands out any new
plan, and lets nodes back in that were away.
"""

import asyncio
import math
from collections.abc import Iterable
from contextlib import suppress
from operator import attrgetter

from msgspec.structs import astuple, replace

from sdrrelay.engine.budget import EnergyAccount
from sdrrelay.engine.plan import Plan
from sdrrelay.engine.planner import Planner, dead_ends
from sdrrelay.engine.statistics import Pattern
from sdrrelay.network import messages as m
from sdrrelay.network.quiet import QuietPeriods
from sdrrelay.network.records import DecisionRecord, FrameRecord, Log, PeriodRecord
from sdrrelay.network.replanning import Replanner
from sdrrelay.network.roster import Roster
from sdrrelay.network.tokens import Tokens
from sdrrelay.network.traffic import Traffic
from sdrrelay.units import Floats

_LAST_WORDS_S = 0.3  # a run that breaks off waits no longer for the nodes' last records


class Coordinator:
    def __init__(
        self,
        roster: Roster,
        quiet: QuietPeriods,
        plans: tuple[Plan, Planner | None],
        asymmetry_db: Floats | None,
        traffic: Traffic,
        log: Log,
    ) -> None:
        """`plans` is the first plan, and what makes later ones as the statistics drift.

        With `asymmetry_db[sender, receiver]`, links are probed in reverse.
        """
        self._plan, planner = plans
        statistics, period_s = self._plan.problem.statistics, quiet.period_s
        fading_s = 0.0 if math.isinf(statistics.coherence_time_s) else statistics.coherence_time_s
        swing_s = max(period_s * max(statistics.episode_periods, 5.0), 3 * fading_s)
        problem = self._plan.problem
        self.account = EnergyAccount(problem.budget_mw, swing_s, problem.active_share)
        self.replanner = Replanner(self._plan, planner, roster.clock, period_s)
        self.traffic, self.duplicates, self.counts = traffic, 0, m.Counts()
        self.queues = [0] * roster.node_count  # of the relays, as last reported
        self.air_s = 0.0  # the time that the records cover
        self._roster, self._quiet, self._clock, self._log = roster, quiet, roster.clock, log
        self._asymmetry_db, self._tokens = asymmetry_db, Tokens(self.account)
        self._plan_version, self._period = 1, 0
        self._dead_ends = self._planned_dead_ends = dead_ends(self._plan.problem)
        self._may_have_lost_packets = False

    async def prepare(self) -> None:
        """Before time zero: hand out the plan, stock the source, and count messages afresh."""
        await self._hand_out_plan(self._roster.present, replaces=0)
        await self._roster.ask([0], self.traffic.feed(), m.Done)
        await self._roster.ask(self._roster.present, m.Hush(plan_version=1), m.Silent)
        self._roster.mailbox.take_counts()
        await self._roster.outwait_the_away()

    async def run(self, duration_s: float) -> None:
        """Relay from time zero until the duration is over, or a file has arrived."""
        try:
            while not self.traffic.complete and self._clock.now_s() < duration_s - 1e-9:
                await self._round(duration_s)
        except asyncio.CancelledError:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_WORDS_S):
                    await self._collect(self._roster.present, at_once=True)
            raise
        finally:
            self.replanner.cancel()

    def stuck_nodes(self) -> list[int]:
        """Relays that hold packets and have no way onward."""
        return [node for node in sorted(self._dead_ends) if self.queues[node]]

    async def _round(self, duration_s: float) -> None:
        roster, began_s = self._roster, self._clock.now_s()
        order = m.Sense(
            round=self._quiet.round + 1,
            time_s=began_s,
            # A late quiet period shifts the rest; rounding keeps virtual ones on their grid.
            deadline_s=min(round(began_s + self._quiet.period_s, 9), duration_s),
            plan_version=self._plan_version,
            period=self._period,
            level_db=self.account.level_db,
            dead_ends=self._dead_ends,
            delivered_below=self.traffic.delivered_below,
            outstanding_packets=self.traffic.outstanding_packets,
        )
        sensed = await self._quiet.sense(order)
        for record in sensed.records:
            self._log.sensing(record)
        self.replanner.tracker.add_pattern(sensed.busy)
        over: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        def end() -> None:
            if not over.done():
                over.set_result(None)

        roster.on_all_arrived = end
        self._clock.call_at(order.deadline_s, end)

        may_overlap = self._plan.problem.may_overlap
        tokens = self._tokens.issue(order.round, self._plan_version, sensed, may_overlap)
        spent: set[int] = set()

        def on_spent(node: int, notice: m.Spent) -> None:
            if notice.round == order.round and order.deadline_s < duration_s:
                spent.add(node)
                if len(spent) == len(tokens):
                    end()

        roster.on_spent = on_spent
        first = self._period % max(len(tokens), 1)  # nobody is always last in line for a turn
        await roster.ask_each(dict(tokens[first:] + tokens[:first]), m.Done)
        if self.traffic.runs_low and 0 not in roster.away:
            await roster.ask([0], self.traffic.feed(), m.Done)
        await over
        reports = await self._collect(roster.present)
        self._close_period(sensed.busy, reports)
        self._quiet.watch_pairs([(n, peer) for n, r in reports.items() for peer in r.unanswering])
        await self._between_rounds(reports)

    async def _collect(self, nodes: Iterable[int], *, at_once: bool = False) -> dict[int, m.Silent]:
        """Silence nodes, and enter all that they report, with its times on the run's clock."""
        hush = m.Hush(plan_version=self._plan_version, at_once=at_once)
        reports = await self._roster.ask(nodes, hush, m.Silent)
        if not at_once:
            await self._roster.outwait_the_away()
        offsets_s = [self._roster.offset_s(node) for node in range(self._roster.node_count)]
        frames: list[FrameRecord] = []
        decisions: list[DecisionRecord] = []
        counts = [self.counts, self._roster.mailbox.take_counts()]
        for node, report in reports.items():
            frames += report.work.frames
            decisions += report.work.decisions
            counts.append(report.counts)
            self.duplicates += report.duplicates
            self.queues[node] = report.queued_packets if node else 0
            for sequence, time_s in report.first_sent:
                self.traffic.note_first_try(sequence, time_s - offsets_s[node])
            for packet, time_s in report.arrivals:
                self.traffic.note_arrival(packet, time_s - offsets_s[node])
        self.counts = m.Counts(*map(sum, zip(*map(astuple, counts), strict=True)))
        if any(offsets_s):
            frames = [
                replace(f, start_s=f.start_s - offsets_s[f.tx], end_s=f.end_s - offsets_s[f.tx])
                for f in frames
            ]
            decisions = [replace(d, time_s=d.time_s - offsets_s[d.node]) for d in decisions]
        for frame in sorted(frames, key=attrgetter("end_s")):
            self._log.frame(frame)
            self.replanner.add_burst(frame)
        for decision in sorted(decisions, key=attrgetter("time_s")):
            self._log.decision(decision)
            self.replanner.add_probe(decision)
        self.air_s = self._clock.now_s()
        self._tokens.settle(reports, self.air_s)
        return reports

    def _close_period(self, busy: Pattern, reports: dict[int, m.Silent]) -> None:
        now_s, account = self.air_s, self.account  # the summary must end when the log does
        self._log.period(
            PeriodRecord(
                time_s=now_s,
                busy=busy,
                queues=tuple(self.queues),
                delivered_bytes=self.traffic.delivered_bytes,
                energy_mj=account.spent_mj,
                level_db=account.level_db,
            )
        )
        self._period += 1
        account.update(now_s, any(report.work.in_demand for report in reports.values()))

    async def _between_rounds(self, reports: dict[int, m.Silent]) -> None:
        roster = self._roster
        if (plan := self.replanner.poll()) is not None:
            self._plan, self._plan_version = plan, self._plan_version + 1
            self._planned_dead_ends = dead_ends(plan.problem)
            await self._hand_out_plan(roster.present, replaces=self._plan_version - 1)
        cut_off = {node for node, report in reports.items() if report.cut_off and self.queues[node]}
        self._dead_ends = self._planned_dead_ends | cut_off
        if roster.away and (back := roster.let_back_in()):
            self._may_have_lost_packets = True
            await self._hand_out_plan(back, replaces=None)
            await self._collect(back)
            if 0 in back:
                await roster.ask([0], self.traffic.feed(), m.Done)
        if self._may_have_lost_packets and not roster.away:
            await self._send_lost_packets_again()

    async def _hand_out_plan(self, nodes: Iterable[int], replaces: int | None) -> None:
        asymmetry_db = self._asymmetry_db
        parts = {
            node: m.Adopt(
                version=self._plan_version,
                replaces=replaces,
                part=self._plan.part(node),
                asymmetry_db=None if asymmetry_db is None else asymmetry_db[node].tolist(),
            )
            for node in nodes
        }
        await self._roster.ask_each(parts, m.Done)

    async def _send_lost_packets_again(self) -> None:
        """A node that was away may have been restarted. All are silent, so the count is exact."""
        roster = self._roster
        answers = await roster.ask(roster.present, m.Inventory(), m.Held)
        if roster.away:
            return
        # A copy that is still upstream is no reason to remember a packet: it must get past again.
        held_onward, lost = set[int](), {}
        for node in reversed(roster.present):
            held_onward.update(answers[node].sequences)
            lost[node] = m.Forget(sequences=self.traffic.missing(held_onward))
        await roster.ask_each(lost, m.Done)
        if not roster.away:
            await roster.ask([0], self.traffic.feed(lost[0].sequences), m.Done)
            self._may_have_lost_packets = False
