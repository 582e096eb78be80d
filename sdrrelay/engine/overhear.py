"""`overhear`: send without a probe, and let each packet go on from the best node that decoded it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from sdrrelay.engine.actions import UNUSABLE, level_index
from sdrrelay.engine.links import Corrections
from sdrrelay.engine.outlook import FORGOTTEN_AFTER, chance_above, chance_after
from sdrrelay.engine.overhear_recursion import LEAST_CHANCE
from sdrrelay.engine.policy import Action, Broadcast, NodePlan, Policy, Turn, Wait, must_flush
from sdrrelay.engine.segments import Segment
from sdrrelay.units import Floats

K = dict(
    fill=0.6,
    free=1,
    learn=1,
    stop=0,
    margin=3.0,
    fam=0.0,
    endfull=1,
    cap=1,
    low=0.2,
    good=0.0,
    roomy=1.0,
)
_GAINS_BELOW, _GAINS_ABOVE = 16, 24
_UNHEARD_DB = -8.0


class Options(Struct, frozen=True, kw_only=True):
    """The bursts that a node can send. Time and energy are those of one try of one packet."""

    gains_db: Floats
    needed_db: Floats  # [mcs, gain]: the base SNR at which a packet is decoded
    energy_mj: Floats  # [mcs, gain]
    time_s: Floats  # [mcs], with the packet's share of the frame's overhead
    burst_s: Floats  # [mcs]


class OverhearTables(Struct, frozen=True, kw_only=True, tag=True):
    """One node's plan for `overhear`."""

    options: Options
    quantiles_db: Floats  # [receiver, quantile]
    coherence_time_s: float
    turnaround_s: float
    prices_mw: Floats  # [level]
    onward: Floats
    """[level, end, node]: J. Ends count from the node after this one, and nodes from this one."""
    gain_places: NDArray[np.int64]
    """[level, end]: the recursion's transmit gain, as a place in `options.gains_db`."""
    usual_mcs: NDArray[np.int64]
    """[end, node]: the recursion's MCS at the usual level, from which batches follow."""
    levels_db: dict[Segment, float]
    usual_level_db: float

    def policy(self, plan: NodePlan) -> Policy:
        return OverhearPolicy(plan, self)


class _Best(NamedTuple):
    mcs: int
    gain_db: float
    listeners: list[int]
    decoding: list[float]  # by listener, the chance that it decodes a packet
    taking: list[float]  # and the chance that it takes it
    costs: dict[int, float]
    merit: float


class OverhearPolicy(Policy):
    def __init__(self, plan: NodePlan, tables: OverhearTables) -> None:
        super().__init__(plan)
        self._tables, self._links = tables, Corrections(plan)
        self._batches = (np.array(plan.burst_packets)[tables.usual_mcs]).tolist()
        self._readings: dict[int, float] = {}
        self._read_s = -math.inf
        self._expected: dict[int, float] = {}

    def next_sender(self, turn: Turn) -> int | None:
        node, head, end, queues = self.plan.node, turn.head, turn.end, turn.queues
        if turn.room[end] == 0 and K["endfull"]:
            return None
        able = [
            n
            for n in range(head, end)
            if queues[n] and n not in self.out_of_airtime and any(turn.room[n + 1 : end + 1])
        ]
        batches = self._batches[end]
        if isinstance(turn.last, Wait) and len(able) > 1 and node in able:
            able.remove(node)
        if K["stop"] and isinstance(turn.last, Broadcast) and node in able:
            best = self._best(turn)
            merit = best.merit if best else -1
            if merit < -K["low"]:
                others = [
                    n
                    for n in able
                    if n != node and (n == head or queues[n] >= K["fill"] * batches[n])
                ]
                if others:
                    return others[-1]
            elif (
                K["stop"] > 1
                and merit > K["good"]
                and queues[node] >= K["fill"] * batches[node]
                and min(turn.room[node + 1 : end + 1]) > batches[node]
            ):
                return node
        for other in reversed(able):
            full = K["fill"] * min(batches[other], queues[other] + turn.room[other])
            if other != head and (queues[other] >= full or must_flush(turn, other)):
                return other
        return able[0] if able else None

    def probe(self, turn: Turn) -> None:
        return None

    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        for receiver in range(self.plan.node + 1, turn.end + 1):
            self._links.aged_db(receiver, False)
        best = self._best(turn)
        if best is None or best.merit <= -1:
            return Wait(self.plan.sleep_s)
        self._expected = dict(zip(best.listeners, best.decoding, strict=True))
        packets = self.plan.burst_packets[best.mcs]
        if K["cap"]:
            shares = zip(best.listeners, best.taking, strict=True)
            fitting = min([K["roomy"] * turn.room[m] / max(share, 1e-9) for m, share in shares])
            packets = min(packets, max(int(fitting), packets // 4, 1))
        return Broadcast(best.listeners, best.mcs, best.gain_db, packets, best.costs)

    def learn(
        self,
        burst: Broadcast,
        heard: Mapping[int, tuple[int, float | None]],
        end_s: float,
        shared: bool,
    ) -> None:
        self._read_s, self._readings = end_s, {}
        for receiver, (decoded, snr_db) in heard.items():
            quantiles_db = self._tables.quantiles_db[receiver]
            base_snr_db = (_UNHEARD_DB if snr_db is None else snr_db) - burst.gain_db
            above = float(chance_above(quantiles_db, np.array(base_snr_db)))
            self._readings[receiver] = (1 + above) / 2 if snr_db is None else above
            if K["learn"]:
                expected = self._expected[receiver]
                self._links.note(receiver, burst.mcs, expected, decoded / burst.packets, shared)

    def _best(self, turn: Turn) -> _Best | None:
        tables, node, end = self._tables, self.plan.node, turn.end
        planned_db = tables.levels_db.get(Segment(turn.head, end), tables.usual_level_db)
        level = level_index(planned_db + turn.level_db)
        own, *others = tables.onward[level, end - node - 1, : end - node + 1].tolist()
        costs = {m: cost for m, cost in enumerate(others, node + 1) if cost < own and turn.room[m]}
        if own >= UNUSABLE or not costs:
            return None
        ranked = sorted(costs, key=costs.__getitem__)
        place, options = tables.gain_places.item(level, end), tables.options
        gains = slice(max(place - _GAINS_BELOW, 0), place + _GAINS_ABOVE + 1)
        needed_db, energy_mj = options.needed_db[:, gains], options.energy_mj[:, gains]
        if K["fam"]:
            from fractions import Fraction

            from sdrrelay.phy.mcs import LADDER

            needed_db = (
                needed_db
                + np.array(
                    [
                        3.0 * (m.code_rate != Fraction(K["fam"]).limit_denominator(10))
                        for m in LADDER
                    ]
                )[:, None]
            )
        corrections_db = self._links.corrections_db[False]
        chances = np.array(
            [chance_above(tables.quantiles_db[m], needed_db - corrections_db[m]) for m in ranked]
        )
        for row, m in zip(chances, ranked, strict=True):
            row[self._links.top_mcs(m) + 1 :] = 0.0
        onward = np.array([costs[m] for m in ranked])
        price_mw, time_s = tables.prices_mw.item(level), options.time_s[:, None]

        taking = _taking(chances)
        moved = taking.sum(axis=0)
        total = energy_mj + price_mw * time_s + np.tensordot(onward, taking, 1)
        cost = np.where(moved >= LEAST_CHANCE, total / np.maximum(moved, LEAST_CHANCE), UNUSABLE)
        best, merit = int(cost.argmin()), 0.0
        own = cost.item(best)
        if own >= UNUSABLE:
            return None
        coherence_s = tables.coherence_time_s
        since = (min(max(turn.now_s - self._read_s, 0.0), 1e9) + tables.turnaround_s) / coherence_s
        if K["free"] and 0 < since < FORGOTTEN_AFTER:
            lasting = float(options.burst_s[-1]) / coherence_s
            for row, m in zip(chances, ranked, strict=True):
                if m in self._readings:
                    row[:] = chance_after(row, self._readings[m], since, lasting)
            taking = _taking(chances)
            profit_mw = (np.tensordot(np.maximum(own - onward, 0), taking, 1) - energy_mj) / time_s
            best = int(profit_mw.argmax())
            merit = profit_mw.item(best) / price_mw - 1
        mcs, gain = divmod(best, needed_db.shape[1])
        least_db = needed_db[mcs, gain] - K["margin"]
        rows = [
            k
            for k, m in enumerate(ranked)
            if tables.quantiles_db[m, -2] + max(corrections_db[m], 0) > least_db
            or chances[k, mcs, gain] > 0
        ]
        return _Best(
            mcs=mcs,
            gain_db=float(options.gains_db[gains][gain]),
            listeners=[ranked[k] for k in rows],
            decoding=chances[rows, mcs, gain].tolist(),
            taking=taking[rows, mcs, gain].tolist(),
            costs=costs,
            merit=merit,
        )


def _taking(chances: Floats) -> Floats:
    """[listener, ...]: the chance of being the first listener that decodes a packet."""
    taking = chances.copy()
    taking[1:] *= np.cumprod(1 - chances[:-1], axis=0)
    return taking
