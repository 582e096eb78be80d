"""`buffered`: every relay keeps a queue, and a token looks for a link that is good right now.

Each node has a potential U, the energy that its packets are still worth, with U = 0 at the
destination. A second on the link from s to m is worth the most, over MCS and gain, of
(U_s - U_m) × packets delivered - energy. The token's holder sends if its best link is worth more
than V(s+1), the expected worth of passing the token on: V(s) = E[max(v_s, V(s+1))], V(end) = 0.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.actions import LEVELS_DB, Actions, level_index
from sdrrelay.engine.frames import FrameModel, grid_bin
from sdrrelay.engine.policy import (
    Action,
    NodePlan,
    Pass,
    Policy,
    Probe,
    Send,
    Turn,
    Wait,
    listeners,
)
from sdrrelay.jit import kernel
from sdrrelay.units import Floats

_USUAL_FILL = 0.35  # a relay this full has its planned potential
_LOWEST_LEVEL = 10 ** (LEVELS_DB.item(0) / 10)
_SWING = 1.0
_MEMORY = 1.0
_WAIT = 0.5
_DISCOUNT = 1.0
_PROBE_OVER_BUDGET_DB = 1.0
_LEAST_PROBE_SNR_DB = 3.0
_MOST_PROBE_SNR_DB = 25.0


@dataclass(frozen=True, eq=False)
class Worths:
    """What links can deliver, by the worth of a packet's hop and the link's gain."""

    gain_bins: NDArray[np.int16]  # [sender, receiver, draw]
    reach: NDArray[np.int64]  # [sender]: the last receiver of any use
    unit_mj: float  # the worth of a hop at level 0 dB
    actions: Actions  # [level, bin]
    rate: Floats  # [level, bin] packets delivered per second
    power_mw: Floats  # [level, bin]

    def of_token(self, state: Floats, first: int, end: int) -> Floats:
        """[2, node]: V in mW and the power spent, for the token at each node from `first` to `end`.

        `state[node]` is its potential, and the shares of a burst that it can send and can take.
        """
        result = np.zeros((2, end + 1))
        lowest_mj = self.unit_mj * _LOWEST_LEVEL
        _token_worths(
            self.gain_bins, self.reach, self.rate, self.power_mw, lowest_mj, state, first, result
        )
        return result


@kernel
def _token_worths(
    bins: NDArray[np.int16],
    reach: NDArray[np.int64],
    rate: Floats,
    power: Floats,
    lowest_worth: float,
    state: Floats,
    first: int,
    result: Floats,
) -> None:
    draws, end = bins.shape[2], result.shape[1] - 1
    best, spent = np.empty(draws), np.empty(draws)
    for node in range(end - 1, first - 1, -1):
        best[:], spent[:] = result[0, node + 1], result[1, node + 1]
        for receiver in range(node + 1, min(end, reach[node]) + 1):
            worth = state[node, 0] - state[receiver, 0]
            share = min(state[node, 1], state[receiver, 2], 1.0)
            if worth <= 0 or share <= 0:
                continue
            level = min(max(int(10 * np.log10(worth / lowest_worth) + 0.5), 0), len(rate) - 1)
            for draw in range(draws):
                place = bins[node, receiver, draw]
                value = share * (worth * rate[level, place] - power[level, place])
                if value > best[draw]:
                    best[draw], spent[draw] = value, share * power[level, place]
        result[0, node], result[1, node] = best.mean(), spent.mean()


@dataclass(frozen=True, eq=False)
class BufferedTables:
    """The plan for `buffered`."""

    model: FrameModel
    worths: Worths
    potentials_mj: Floats  # as planned
    audible_above_db: Floats  # [sender, receiver]: weaker probes are not worth listening to


class BufferedPolicy(Policy):
    """Potentials follow the queues, so a filling relay takes less and sends more."""

    def __init__(self, plan: NodePlan, tables: BufferedTables) -> None:
        super().__init__(plan)
        self._tables = tables
        self._audible_above_db: list[float] = tables.audible_above_db[plan.node].tolist()
        self._best_mean_db = max(plan.mean_gains_db[plan.node + 1 :], default=0.0)
        self._planned_mj: list[float] = tables.potentials_mj.tolist()
        # From an empty queue to a full one, a relay's potential spans those of its neighbours.
        spans_mj = tables.potentials_mj[:-2] - tables.potentials_mj[2:]
        self._swings_mj: list[float] = [0.0, *(_SWING * spans_mj).tolist(), 0.0]
        self._remembered: Mapping[int, float] = {}
        self._remembered_until_s = -math.inf
        self._skipped: Action | None = None
        self._onward: tuple[object, float] = (None, 0.0)  # V(s+1), and what it was computed from

    def next_sender(self, turn: Turn) -> int | None:
        passed_on = isinstance(turn.last, Pass)
        return _first_able(turn, self.plan.node + 1 if passed_on else turn.head)

    def probe(self, turn: Turn) -> Probe | None:
        node = self.plan.node
        self._skipped = None
        # A fade outlasts many turns: while the last probe is fresh and says no, save the next.
        if turn.now_s < self._remembered_until_s:
            action = self._choose(turn, self._remembered)
            if not isinstance(action, Send):
                self._skipped = action
                return None
        gain_db = self.plan.budget_gain_db + turn.level_db + _PROBE_OVER_BUDGET_DB
        snr_db = min(max(gain_db + self._best_mean_db, _LEAST_PROBE_SNR_DB), _MOST_PROBE_SNR_DB)
        gain_db = snr_db - self._best_mean_db
        return Probe(gain_db, listeners(node, turn.end, gain_db, self._audible_above_db))

    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        if self._skipped is not None:
            return self._skipped
        self._remembered = gains_db
        self._remembered_until_s = turn.now_s + _MEMORY * self.plan.sleep_s
        return self._choose(turn, gains_db)

    def _choose(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        node, queues = self.plan.node, turn.queues
        model, worths = self._tables.model, self._tables.worths
        actions, limit = worths.actions, model.limits.queue_packets
        # As the source runs dry the relays aim for empty queues, so that nothing stays behind.
        usual_fill = _USUAL_FILL * min(1.0, queues[0] / limit)
        scale = 10 ** (turn.level_db / 10)
        potentials_mj = [
            scale * (planned_mj + swing_mj * (waiting / limit - usual_fill))
            for planned_mj, swing_mj, waiting in zip(
                self._planned_mj, self._swings_mj, queues, strict=True
            )
        ]

        costs: dict[int, float] = {}
        best, best_mw = None, 0.0
        for receiver, gain_db in gains_db.items():
            worth_mj = potentials_mj[node] - potentials_mj[receiver]
            if worth_mj <= 0 or not turn.room[receiver] or receiver > turn.end:
                continue
            place = level_index(10 * math.log10(worth_mj / worths.unit_mj)), grid_bin(gain_db)
            mcs = actions.mcs.item(place)
            packets = min(self.plan.burst_packets[mcs], queues[node], turn.room[receiver])
            profit_mj = worth_mj * actions.success.item(place) - actions.energy_mj.item(place)
            value_mw = packets * profit_mj / model.frame_s(mcs, packets)
            costs[receiver] = -value_mw
            if value_mw > best_mw:
                best = Send(receiver, mcs, actions.gain_db.item(place), packets, costs)
                best_mw = value_mw

        if _first_able(turn, node + 1) is None:
            return best or Wait(_WAIT * self.plan.sleep_s, costs)
        if best is None or best_mw < _DISCOUNT * self._onward_mw(turn, potentials_mj):
            return Pass(costs)
        return best

    def _onward_mw(self, turn: Turn, potentials_mj: list[float]) -> float:
        """The expected worth of passing the token on."""
        key = (turn.queues, turn.end, turn.level_db)
        if self._onward[0] != key:
            batch, first = self._tables.model.batch_packets, self.plan.node + 1
            nodes = zip(potentials_mj, turn.queues, turn.room, strict=True)
            state = np.array([(u, waiting / batch, room / batch) for u, waiting, room in nodes])
            self._onward = key, self._tables.worths.of_token(state, first, turn.end).item(0, first)
        return self._onward[1]


def _first_able(turn: Turn, start: int) -> int | None:
    """The first node from `start` on that has packets, and room for them further on."""
    for node in range(start, turn.end):
        if turn.queues[node] and any(turn.room[node + 1 : turn.end + 1]):
            return node
    return None
