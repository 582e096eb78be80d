"""`overhear`: send without a probe, and let each packet go on from the best node that decoded it.

`overhear_planner` makes the tables. Packets scatter over the relays, so a relay waits until it has
enough for a burst. The listeners' readings of one burst serve as a free probe for the next.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from sdrrelay.engine.actions import UNUSABLE, level_index
from sdrrelay.engine.broadcasts import Options, cheapest_option, richest_option, taking
from sdrrelay.engine.outlook import FORGOTTEN_AFTER, Outlook
from sdrrelay.engine.overheard_links import OverheardLinks, Reports
from sdrrelay.engine.policy import (
    Action,
    Broadcast,
    NodePlan,
    Policy,
    Probe,
    Send,
    Turn,
    Wait,
    must_flush,
)
from sdrrelay.engine.segments import Segment
from sdrrelay.units import Floats

USES_READINGS = True
"""Only benchmarks and tests turn this off, to measure what the listeners' readings are worth."""

_READY_SHARE = 0.4
"""A relay is ready when it has this share of a full burst. A smaller share spends more time on
overhead, and a larger one adds delay and leaves less room for what the relay overhears."""
_GOOD_MERIT, _POOR_MERIT = 1.1, 0.8
"""Thresholds for the worth of a sender's next burst, relative to an average burst. Above the first,
the sender keeps the token. Below the second, it gives the token up, even to a node upstream."""
_UNHEARD_BURSTS = 3  # a node may be cut off after this many in a row; one or two can be bad luck
_SEARCH_OVER_BUDGET_DB = 6.0  # the gain of a cut-off node's probes, as for the strongest of `paper`
_LEAST_BURST_SHARE = 0.25
"""A burst is shortened so that no listener is likely to run out of room, but not below this share.
Packets that find no room at one listener often do at the next."""


class OverhearTables(Struct, frozen=True, kw_only=True, tag=True):
    """One node's plan for `overhear`."""

    options: Options
    quantiles_db: Floats  # [receiver, quantile]: the base SNRs of the node's links
    coherence_time_s: float
    turnaround_s: float
    burst_s: float  # of a full burst
    prices_mw: Floats  # [level]
    onward: Floats
    """[level, end, node]: the cost-to-go J. End 0 is the next node, and node 0 is this node."""
    gain_places: NDArray[np.int64]
    """[level, end]: the recursion's transmit gain, as an index into `options.gains_db`."""
    batches: list[list[int]]
    """[end][node]: the packets in that node's usual burst; 0 if it cannot reach the end."""
    levels_db: dict[Segment, float]
    usual_level_db: float
    """The power level of a segment that the plan did not expect."""

    def policy(self, plan: NodePlan) -> Policy:
        return OverhearPolicy(plan, self)


class _Choice(NamedTuple):
    burst: Broadcast
    decoding: dict[int, float]  # by listener, the chance that it decodes a packet
    merit: float | None
    """The burst's worth over the price of time, which is 1 on average. None without fresh
    readings."""


class OverhearPolicy(Policy):
    def __init__(self, plan: NodePlan, tables: OverhearTables) -> None:
        super().__init__(plan)
        self._tables, self.links = tables, OverheardLinks(plan, tables.quantiles_db)
        # by listener, the chance of decoding the last broadcast
        self._decoding: dict[int, float] = {}
        # the choice that `next_sender` has already worked out, which `decide` can reuse
        self._foreseen: tuple[Turn, _Choice | None] | None = None

    def next_sender(self, turn: Turn) -> int | None:
        """Choose the ready relay nearest the end or, if none is ready, the first node with packets.

        So when the source runs dry, the last packets are collected from head to end. A node that
        has just sent keeps the token in a good fade, and gives it up in a poor one.
        """
        node, queues, batches = self.plan.node, turn.queues, self._tables.batches[turn.end]
        if turn.room[turn.end] == 0:
            return None
        able = [n for n in range(turn.head, turn.end) if queues[n] and n not in self.out_of_airtime]
        ready = [n for n in able if n == turn.head or self._has_batch(turn, n)]
        merit = 0.0 if isinstance(turn.last, Wait) else None
        if isinstance(turn.last, Broadcast) and node in ready and self._is_fresh(turn):
            self._foreseen = turn, (choice := self._choose(turn))
            merit = choice.merit if choice else 0.0
        if merit is not None and merit < _POOR_MERIT:
            ready = [n for n in ready if n != node] or ready
        elif merit is not None and merit > _GOOD_MERIT:
            has_room = min(turn.room[node + 1 : turn.end + 1]) > batches[node]
            ready = [node] if has_room else ready
        return ready[-1] if ready else next(iter(able), None)

    def probe(self, turn: Turn) -> Probe | None:
        """Probe only if the node seems cut off, since a probe costs less than a lost burst."""
        if not self._is_cut_off(turn):
            return None
        return Probe(self._searching_gain_db(turn), range(self.plan.node + 1, turn.end + 1))

    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        """Broadcast, unless the last readings show that no burst would be worth its energy."""
        if self._is_cut_off(turn):
            return self._way_out(turn, gains_db)
        foreseen, self._foreseen = self._foreseen, None
        choice = foreseen[1] if foreseen and foreseen[0] == turn else self._choose(turn)
        for receiver in range(self.plan.node + 1, turn.end + 1):
            self.links.aged_db(receiver, self.links.shared)
        if choice is None:
            return Wait(self.plan.sleep_s)
        self._decoding = choice.decoding
        return choice.burst

    def learn(self, burst: Broadcast, reports: Reports, end_s: float) -> None:
        self.links.learn(burst, self._decoding, reports, end_s)

    def take_over(self, earlier: "OverhearPolicy") -> None:
        """Keep the links' top MCSs from the policy of the previous plan.

        The corrections start afresh, because the new plan's statistics include most of what they
        made up for.
        """
        self.links.ceilings = earlier.links.ceilings

    def _has_batch(self, turn: Turn, node: int) -> bool:
        """Whether a relay has enough packets for a burst.

        If the plan gives the relay no way onward, it is ready when it announces no room. That is
        what a dead end announces, and `Lane.announce` hides a dead end's packets except when it is
        due to try its links again.
        """
        batch = self._tables.batches[turn.end][node]
        waiting, room = turn.queues[node], turn.room[node]
        is_ready = waiting >= _READY_SHARE * min(batch, waiting + room) if batch else not room
        return is_ready or must_flush(turn, node)

    def _level(self, turn: Turn) -> int:
        tables = self._tables
        planned_db = tables.levels_db.get(Segment(turn.head, turn.end), tables.usual_level_db)
        return level_index(planned_db + turn.level_db)

    def _is_cut_off(self, turn: Turn) -> bool:
        """Whether the plan has no way onward, or nobody has heard the node for a coherence time."""
        coherence_s, links = self._tables.coherence_time_s, self.links
        is_long = links.read_s - links.unheard_since_s > coherence_s or math.isinf(coherence_s)
        is_unheard = is_long and links.unheard_bursts >= _UNHEARD_BURSTS
        return is_unheard or not self._tables.batches[turn.end][self.plan.node]

    def _searching_gain_db(self, turn: Turn) -> float:
        """The gain of a cut-off node's probe. It is at least the planned gain of a burst."""
        place = self._tables.gain_places.item(self._level(turn), turn.end)
        gain_db = self.plan.budget_gain_db + turn.level_db + _SEARCH_OVER_BUDGET_DB
        return min(max(gain_db, self._tables.options.gains_db.item(place)), self.plan.max_gain_db)

    def _way_out(self, turn: Turn, base_snrs_db: Mapping[int, float]) -> Action:
        """Use the strongest link that the probe has found."""
        with_room = [m for m in base_snrs_db if turn.room[m]]
        if (receiver := max(with_room, key=base_snrs_db.__getitem__, default=None)) is not None:
            for gain_db in (self._searching_gain_db(turn), self.plan.max_gain_db):
                if (mcs := self.plan.best_mcs(base_snrs_db[receiver] + gain_db)) is not None:
                    self.links.unheard_bursts = 0
                    return Send(receiver, mcs, gain_db, self.plan.burst_packets[mcs])
        return Wait(self.plan.sleep_s)

    def _lag_s(self, turn: Turn) -> float:
        """The time from the last reading to the start of the next burst."""
        return max(turn.now_s - self.links.read_s, 0.0) + self._tables.turnaround_s

    def _is_fresh(self, turn: Turn) -> bool:
        """Whether the last readings are recent enough to use. On static links they add nothing."""
        forgotten_s = FORGOTTEN_AFTER * self._tables.coherence_time_s
        return USES_READINGS and math.isfinite(forgotten_s) and self._lag_s(turn) < forgotten_s

    def _choose(self, turn: Turn) -> _Choice | None:
        """Choose the best broadcast, or None if there is none worth sending.

        This repeats the recursion's step with the links' corrections, and with only the listeners
        that have room. If the last readings are fresh, it then chooses again for the fades that
        they predict.
        """
        tables, node, end = self._tables, self.plan.node, turn.end
        level = self._level(turn)
        own, *others = tables.onward[level, end - node - 1, : end - node + 1].tolist()
        costs = {m: cost for m, cost in enumerate(others, node + 1) if cost < own and turn.room[m]}
        options = tables.options.around(tables.gain_places.item(level, end))
        ranked = self.links.audible(sorted(costs, key=costs.__getitem__), options.needed_db.min())
        if not ranked:
            return None
        chances = np.array([self.links.chances(m, options) for m in ranked])
        onward, price_mw = np.array([costs[m] for m in ranked]), tables.prices_mw.item(level)
        option, own = cheapest_option(options, chances, onward, price_mw)
        merit = None
        if own < UNUSABLE and self._is_fresh(turn):
            outlook = Outlook(self._lag_s(turn), tables.burst_s, tables.coherence_time_s)
            for row, listener in zip(chances, ranked, strict=True):
                if listener in self.links.readings:
                    row[:] = outlook.after(self.links.readings[listener], row)
            option, worth_mw = richest_option(options, chances, own - onward)
            merit = worth_mw / price_mw
        if own >= UNUSABLE or (merit is not None and merit <= 0):
            return None

        mcs, gain = divmod(option, len(options.gains_db))
        listeners = self.links.audible(ranked, options.needed_db.item(option))
        decoding = {m: chances.item(ranked.index(m), mcs, gain) for m in listeners}
        packets = self._burst_packets(turn, mcs, decoding)
        burst = Broadcast(listeners, mcs, options.gains_db.item(gain), packets, costs)
        return _Choice(burst, decoding, merit)

    def _burst_packets(self, turn: Turn, mcs: int, decoding: Mapping[int, float]) -> int:
        full = self.plan.burst_packets[mcs]
        shares = zip(decoding, taking(np.array([*decoding.values()])).tolist(), strict=True)
        fitting = min([full, *(turn.room[m] / share for m, share in shares if share > 0)])
        return math.ceil(max(fitting, _LEAST_BURST_SHARE * full))
