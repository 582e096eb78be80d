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
from sdrrelay.engine.links import Corrections
from sdrrelay.engine.outlook import FORGOTTEN_AFTER, Outlook, chance_above
from sdrrelay.engine.policy import Action, Broadcast, NodePlan, Policy, Turn, Wait, must_flush
from sdrrelay.engine.segments import Segment
from sdrrelay.units import Floats

USES_READINGS = True
"""Only benchmarks turn this off, to measure what the free probe is worth."""

_READY_SHARE = 0.4
"""A relay is ready when it has this share of a full burst. A smaller share spends more time on
overhead, and a larger one adds delay and leaves less room for what the relay overhears."""
_GOOD_MERIT, _POOR_MERIT = 1.1, 0.8
"""A sender keeps the token while its next burst is worth more than an average one. Under the second
figure it makes way even for a node upstream. In between, the usual order applies."""
_LISTENING_MARGIN_DB = 3.0
"""A node listens if its link comes this close to the threshold in a rare good fade, since two such
tries add up to a decoded packet."""
_RARE_FADE = -2  # the second best quantile, which a link exceeds about 1% of the time
_UNMEASURED_BELOW_DB = -6.0  # about the weakest SNR that a listener reports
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
    """[level, end, node]: J. Ends count from the node after this one, and nodes from this one."""
    gain_places: NDArray[np.int64]
    """[level, end]: the recursion's transmit gain, as a place in `options.gains_db`."""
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
    """The burst's worth over the price of time, which is 1 on average; None if no reading tells."""


class OverhearPolicy(Policy):
    def __init__(self, plan: NodePlan, tables: OverhearTables) -> None:
        super().__init__(plan)
        self.shared = False
        """Whether another segment may be on the air. The node keeps this up to date."""
        self._tables, self._links = tables, Corrections(plan)
        self._decoding: dict[int, float] = {}
        self._readings: dict[int, float] = {}  # by listener, the chance of a stronger link
        self._read_s = -math.inf
        self._foreseen: tuple[Turn, _Choice | None] | None = None  # by `next_sender`

    def next_sender(self, turn: Turn) -> int | None:
        """The ready relay nearest the end, or else the first node that has packets.

        So when the source runs dry, the last packets are swept up from head to end.
        """
        node, queues, batches = self.plan.node, turn.queues, self._tables.batches[turn.end]
        if turn.room[turn.end] == 0:
            return None
        able = [n for n in range(turn.head, turn.end) if queues[n] and batches[n]]
        able = [n for n in able if n not in self.out_of_airtime]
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

    def probe(self, turn: Turn) -> None:
        return None

    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        """Broadcast, unless the last burst has shown that no burst would earn its energy."""
        foreseen, self._foreseen = self._foreseen, None
        choice = foreseen[1] if foreseen and foreseen[0] == turn else self._choose(turn)
        for receiver in range(self.plan.node + 1, turn.end + 1):
            self._links.aged_db(receiver, self.shared)
        if choice is None:
            return Wait(self.plan.sleep_s)
        self._decoding = choice.decoding
        return choice.burst

    def learn(
        self, burst: Broadcast, heard: Mapping[int, tuple[int, float | None]], end_s: float
    ) -> None:
        """`heard` has each listener's count of decoded packets, and its SNR as the burst ended."""
        self._read_s, self._readings = end_s, {}
        for listener, (decoded, snr_db) in heard.items():
            base_snr_db = (_UNMEASURED_BELOW_DB if snr_db is None else snr_db) - burst.gain_db
            above = float(chance_above(self._tables.quantiles_db[listener], np.array(base_snr_db)))
            self._readings[listener] = (1 + above) / 2 if snr_db is None else above
            expected = self._decoding[listener]
            self._links.note(listener, burst.mcs, expected, decoded / burst.packets, self.shared)

    def _has_batch(self, turn: Turn, node: int) -> bool:
        limit = turn.queues[node] + turn.room[node]
        full = min(self._tables.batches[turn.end][node], limit)
        return turn.queues[node] >= _READY_SHARE * full or must_flush(turn, node)

    def _lag_s(self, turn: Turn) -> float:
        """From the last reading to the start of the next burst."""
        return max(turn.now_s - self._read_s, 0.0) + self._tables.turnaround_s

    def _is_fresh(self, turn: Turn) -> bool:
        """On a static link a reading adds nothing to the plan."""
        forgotten_s = FORGOTTEN_AFTER * self._tables.coherence_time_s
        return USES_READINGS and self._lag_s(turn) < forgotten_s < math.inf

    def _choose(self, turn: Turn) -> _Choice | None:
        """Take the recursion's step again, with the corrections and the listeners that have room.
        Then, if the last readings are fresh, choose for the fades that they foretell."""
        tables, node, end = self._tables, self.plan.node, turn.end
        planned_db = tables.levels_db.get(Segment(turn.head, end), tables.usual_level_db)
        level = level_index(planned_db + turn.level_db)
        own, *others = tables.onward[level, end - node - 1, : end - node + 1].tolist()
        costs = {m: cost for m, cost in enumerate(others, node + 1) if cost < own and turn.room[m]}
        options = tables.options.around(tables.gain_places.item(level, end))
        ranked = self._audible(sorted(costs, key=costs.__getitem__), options.needed_db.min())
        if not ranked:
            return None
        chances = np.array([self._chances(m, options) for m in ranked])
        onward, price_mw = np.array([costs[m] for m in ranked]), tables.prices_mw.item(level)
        option, own = cheapest_option(options, chances, onward, price_mw)
        merit = None
        if own < UNUSABLE and self._is_fresh(turn):
            outlook = Outlook(self._lag_s(turn), tables.burst_s, tables.coherence_time_s)
            for row, listener in zip(chances, ranked, strict=True):
                if listener in self._readings:
                    row[:] = outlook.after(self._readings[listener], row)
            option, worth_mw = richest_option(options, chances, own - onward)
            merit = worth_mw / price_mw
        if own >= UNUSABLE or (merit is not None and merit <= 0):
            return None

        mcs, gain = divmod(option, len(options.gains_db))
        listeners = self._audible(ranked, options.needed_db.item(option))
        decoding = {m: chances.item(ranked.index(m), mcs, gain) for m in listeners}
        packets = self._burst_packets(turn, mcs, decoding)
        burst = Broadcast(listeners, mcs, options.gains_db.item(gain), packets, costs)
        return _Choice(burst, decoding, merit)

    def _audible(self, listeners: list[int], needed_db: float) -> list[int]:
        """Those that have a chance, if a packet needs this base SNR."""
        strong_db = self._tables.quantiles_db[:, _RARE_FADE] + _LISTENING_MARGIN_DB
        best_db = np.maximum(strong_db, self._tables.quantiles_db[:, -1]).tolist()
        corrections_db = self._links.corrections_db[self.shared]
        return [m for m in listeners if best_db[m] + max(corrections_db[m], 0.0) >= needed_db]

    def _chances(self, listener: int, options: Options) -> Floats:
        needed_db = options.needed_db - self._links.corrections_db[self.shared][listener]
        chances = chance_above(self._tables.quantiles_db[listener], needed_db)
        chances[self._links.top_mcs(listener) + 1 :] = 0.0
        return chances

    def _burst_packets(self, turn: Turn, mcs: int, decoding: Mapping[int, float]) -> int:
        full = self.plan.burst_packets[mcs]
        shares = zip(decoding, taking(np.array([*decoding.values()])).tolist(), strict=True)
        fitting = min([full, *(turn.room[m] / share for m, share in shares if share > 0)])
        return math.ceil(max(fitting, _LEAST_BURST_SHARE * full))
