"""The coordinator's main loop during the relay phase.

In each round the coordinator calls a quiet period, forms segments from the results, and issues
their tokens. At the deadline it silences the nodes and collects their records. Between rounds it
sets the power levels, hands out any new plan, and lets back in the nodes that were away.
"""

import asyncio
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from operator import attrgetter

from msgspec.structs import astuple, replace

from sdrrelay.engine.budget import EnergyAccount
from sdrrelay.engine.segments import Segment
from sdrrelay.engine.statistics import Pattern
from sdrrelay.network import messages as m
from sdrrelay.network.coordinator.legs import Leg
from sdrrelay.network.coordinator.purse import Purse
from sdrrelay.network.coordinator.quiet import QuietPeriods
from sdrrelay.network.coordinator.roster import Roster
from sdrrelay.network.coordinator.tokens import Tokens
from sdrrelay.network.records import DecisionRecord, FrameRecord, Log, PeriodRecord
from sdrrelay.units import Floats

_LAST_RECORDS_S = 0.3  # how long an aborted run waits for the nodes' last records


class Coordinator:
    def __init__(
        self,
        roster: Roster,
        quiet: QuietPeriods,
        legs: Sequence[Leg],
        asymmetry_db: Floats | None,
        log: Log,
    ) -> None:
        """`legs` are by direction. `asymmetry_db[sender, receiver]` is given for reverse CSI."""
        problem, period_s = legs[0].plan.problem, quiet.period_s
        statistics = problem.statistics
        fading_s = 0.0 if math.isinf(statistics.coherence_time_s) else statistics.coherence_time_s
        swing_s = max(period_s * max(statistics.episode_periods, 5.0), 3 * fading_s)
        shares = [leg.plan.problem.active_share for leg in legs]
        self._purse = Purse([EnergyAccount(problem.budget_mw, swing_s, s) for s in shares])
        self.legs, self.duplicates, self.counts = legs, 0, m.Counts()
        self.replan_times_s: list[float] = []  # when each new plan took effect
        self.air_s = 0.0  # the run time up to which the records have been collected
        self._roster, self._quiet, self._clock, self._log = roster, quiet, roster.clock, log
        self._asymmetry_db = asymmetry_db
        self._tokens = Tokens(self._purse, [leg.mirror for leg in legs])
        self._plan_version, self._period = 1, 0
        self._may_have_lost_packets = False

    @property
    def queued_packets(self) -> int:
        """The packets that wait at the relays."""
        return sum(sum(leg.queues) for leg in self.legs)

    async def prepare(self) -> None:
        """Before time zero: hand out the plan, feed the sources, and reset the message counts."""
        await self._hand_out_plan(self._roster.present, replaces=0)
        for leg in self.legs:
            await leg.feed(leg.flow.first_feed(0.0))
        reports = await self._roster.ask(self._roster.present, m.Hush(plan_version=1), m.Silent)
        for leg in self.legs:  # a tap may have had packets already
            leg.note(reports, are_early=True)
        self._enter_logged(reports)
        self._roster.mailbox.take_counts()
        await self._roster.wait_for_away_nodes()

    async def run(self, duration_s: float) -> None:
        """Relay from time zero until the duration is over, or every file has arrived."""
        files = [leg.flow for leg in self.legs if leg.flow.is_finite]
        try:
            while self._clock.now_s() < duration_s - 1e-9:
                if files and all(flow.complete for flow in files):
                    break
                await self._round(duration_s)
        except asyncio.CancelledError:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_RECORDS_S):
                    await self._collect(self._roster.present, at_once=True)
            raise
        finally:
            for leg in self.legs:
                leg.replanner.cancel()
                leg.flow.close(self.air_s)

    async def _round(self, duration_s: float) -> None:
        roster, began_s = self._roster, self._clock.now_s()
        order = m.Sense(
            round=self._quiet.round + 1,
            time_s=began_s,
            # A late quiet period delays all later ones. Rounding keeps virtual time on a grid.
            deadline_s=min(round(began_s + self._quiet.period_s, 9), duration_s),
            plan_version=self._plan_version,
            period=self._period,
            flows=tuple([leg.order(self._purse.level_db(leg.direction)) for leg in self.legs]),
        )
        sensed = await self._quiet.sense(order)
        for record in sensed.records:
            self._log.sensing(record)
        for leg in self.legs:
            leg.replanner.tracker.add_pattern(leg.mirror.by_node(sensed.busy))
        may_wake = [leg.source for leg in self.legs if leg.flow.may_wake]
        tokens = self._tokens.issue(
            order.round, self._plan_version, sensed, self._may_overlap, may_wake
        )
        over = self._end_of_round(order, len(tokens), may_end_early=order.deadline_s < duration_s)
        # rotate, so that no segment is always last to ask for a turn
        first = self._period % max(len(tokens), 1)
        await roster.ask_each(dict(tokens[first:] + tokens[:first]), m.Done)
        for leg in self.legs:
            if leg.source not in roster.away:
                await leg.feed(leg.flow.next_feed(self._clock.now_s()))
        await over
        reports = await self._collect(roster.present)
        self._close_period(sensed.busy, list(reports.values()))
        works, parts = [report.work for report in reports.values()], max(len(tokens), 1)
        idle_s = sum([work.idle_s for work in works]) / parts if may_wake else 0.0
        self._purse.update(self.air_s, works, parts, idle_s)
        self._quiet.watch_pairs([(n, peer) for n, r in reports.items() for peer in r.unanswering])
        await self._between_rounds(reports)

    def _may_overlap(self, first: Segment, second: Segment) -> bool:
        return all(
            leg.plan.problem.may_overlap(leg.mirror.segment(first), leg.mirror.segment(second))
            for leg in self.legs
        )

    def _end_of_round(
        self, order: m.Sense, token_count: int, *, may_end_early: bool
    ) -> asyncio.Future[None]:
        """The round ends at the deadline, or when all tokens are spent or all files arrive."""
        over: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        flows = [leg.flow for leg in self.legs]
        awaited = {flow.direction for flow in flows if flow.is_finite and not flow.complete}
        spent: set[int] = set()

        def end() -> None:
            if not over.done():
                over.set_result(None)

        def on_all_arrived(notice: m.AllArrived) -> None:
            awaited.discard(notice.direction)
            if not awaited:
                end()

        def on_spent(node: int, notice: m.Spent) -> None:
            if notice.round == order.round and may_end_early:
                spent.add(node)
                if len(spent) == token_count:
                    end()

        self._roster.on_all_arrived, self._roster.on_spent = on_all_arrived, on_spent
        self._clock.call_at(order.deadline_s, end)
        return over

    async def _collect(self, nodes: Iterable[int], *, at_once: bool = False) -> dict[int, m.Silent]:
        """Silence the nodes, and log what they report, with its times converted to run time."""
        hush = m.Hush(plan_version=self._plan_version, at_once=at_once)
        reports = await self._roster.ask(nodes, hush, m.Silent)
        if not at_once:
            await self._roster.wait_for_away_nodes()
        offsets_s = [self._roster.offset_s(node) for node in range(self._roster.node_count)]
        frames: list[FrameRecord] = []
        decisions: list[DecisionRecord] = []
        counts = [self.counts, self._roster.mailbox.take_counts()]
        for report in reports.values():
            frames += report.work.frames
            decisions += report.work.decisions
            counts.append(report.counts)
            self.duplicates += sum([flow.duplicates for flow in report.flows])
        self.counts = m.Counts(*map(sum, zip(*map(astuple, counts), strict=True)))
        if any(offsets_s):
            frames = [
                replace(f, start_s=f.start_s - offsets_s[f.tx], end_s=f.end_s - offsets_s[f.tx])
                for f in frames
            ]
            decisions = [replace(d, time_s=d.time_s - offsets_s[d.node]) for d in decisions]
        for frame in sorted(frames, key=attrgetter("end_s")):
            self._log.frame(frame)
            self.legs[frame.direction].learn_from_burst(frame)
        for decision in sorted(decisions, key=attrgetter("time_s")):
            self._log.decision(decision)
            self.legs[decision.direction].learn_from_probe(decision)
        self.air_s = self._clock.now_s()  # set this first, since storing the reports may fail
        for leg in self.legs:
            leg.note(reports)
        self._enter_logged(reports)
        self._tokens.settle(reports, self.air_s)
        return reports

    def _enter_logged(self, reports: dict[int, m.Silent]) -> None:
        rows = [row for report in reports.values() for row in report.logged]
        for row in sorted(rows, key=attrgetter("time_s")):
            self._log.policy(row)

    def _close_period(self, busy: Pattern, reports: Sequence[m.Silent]) -> None:
        forward, *others = self.legs
        ways = [leg.direction for leg in self.legs]
        record = PeriodRecord(
            time_s=self.air_s,  # the summary must end when the log does
            busy=busy,
            queues=tuple(forward.queues),
            delivered_bytes=forward.flow.delivered_bytes,
            energy_mj=self._purse.spent_mj,
            level_db=self._purse.level_db(forward.direction),
            source_queue_packets=forward.source_queue,
            starved=tuple([d for d in ways if any(r.work.efforts[d].starved_s for r in reports)]),
            lacked_answers=any(report.unanswering for report in reports),
        )
        for reverse in others:
            record = replace(
                record,
                reverse_queues=tuple(reverse.queues),
                reverse_delivered_bytes=reverse.flow.delivered_bytes,
                reverse_source_queue_packets=reverse.source_queue,
            )
        self._log.period(record)
        self._period += 1

    async def _between_rounds(self, reports: dict[int, m.Silent]) -> None:
        roster = self._roster
        are_replanned = [leg.review(reports) for leg in self.legs]
        if any(are_replanned):
            self.replan_times_s.append(self._clock.now_s())
            self._plan_version += 1
            await self._hand_out_plan(roster.present, replaces=self._plan_version - 1)
        if roster.away and (back := roster.let_back_in()):
            self._may_have_lost_packets = True
            await self._hand_out_plan(back, replaces=None)
            await self._collect(back)
            for leg in self.legs:
                if leg.source in back:
                    await leg.feed(leg.flow.first_feed(self._clock.now_s()))
        if self._may_have_lost_packets and not roster.away:
            for leg in self.legs:
                await leg.recover()
            self._may_have_lost_packets = bool(roster.away)

    async def _hand_out_plan(self, nodes: Iterable[int], replaces: int | None) -> None:
        asymmetry_db = self._asymmetry_db
        requests = {
            node: m.Adopt(
                version=self._plan_version,
                replaces=replaces,
                parts=tuple([leg.plan.part(leg.mirror.node(node)) for leg in self.legs]),
                asymmetry_db=None if asymmetry_db is None else asymmetry_db[node].tolist(),
            )
            for node in nodes
        }
        await self._roster.ask_each(requests, m.Done)
