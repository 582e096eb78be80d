"""`buffered`: every relay keeps a queue, and a token looks for a link that is good right now.

Each node has a potential U, the energy that its packets are still worth, with U = 0 at the
destination. A second on the link from s to m is worth the most, over MCS and gain, of
(U_s - U_m) × packets delivered - energy. The token's holder sends if its best link is worth more
than V(s+1), the expected worth of passing the token on: V(s) = E[max(v_s, V(s+1))], V(end) = 0.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.actions import LEVELS_DB, Actions, level_index
from sdrrelay.engine.frames import FrameModel, grid_bin
from sdrrelay.engine.policy import Action, NodePlan, Pass, Policy, Probe, Send, Turn, Wait
from sdrrelay.jit import kernel
from sdrrelay.units import Floats

_USUAL_FILL = 0.35  # a relay this full has its planned potential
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

    def of_token(
        self, potentials_mj: Floats, supply: Floats, room: Floats, first: int, end: int
    ) -> Floats:
        """[node - first]: V in mW, then the power spent, for the token at each node up to `end`.

        `supply` and `room` are the shares of a burst that each node can send and take.
        """
        return _token_worths(
            self.gain_bins,
            self.reach,
            self.rate,
            self.power_mw,
            self.unit_mj * 10 ** (LEVELS_DB[0] / 10),
            potentials_mj,
            supply,
            room,
            first,
            end,
        )


@kernel
def _token_worths(
    bins: NDArray[np.int16],
    reach: NDArray[np.int64],
    rate: Floats,
    power: Floats,
    lowest_worth: float,
    potentials: Floats,
    supply: Floats,
    room: Floats,
    first: int,
    end: int,
) -> Floats:
    draws = bins.shape[2]
    result = np.zeros((2, end - first + 1))
    best, spent = np.empty(draws), np.empty(draws)
    for node in range(end - 1, first - 1, -1):
        best[:], spent[:] = result[0, node + 1 - first], result[1, node + 1 - first]
        for receiver in range(node + 1, min(end, reach[node]) + 1):
            worth = potentials[node] - potentials[receiver]
            share = min(supply[node], room[receiver], 1.0)
            if worth <= 0 or share <= 0:
                continue
            level = min(max(int(10 * np.log10(worth / lowest_worth) + 0.5), 0), len(rate) - 1)
            for draw in range(draws):
                place = bins[node, receiver, draw]
                value = share * (worth * rate[level, place] - power[level, place])
                if value > best[draw]:
                    best[draw], spent[draw] = value, share * power[level, place]
        result[0, node - first], result[1, node - first] = best.mean(), spent.mean()
    return result


@dataclass(frozen=True, eq=False)
class BufferedTables:
    """The plan for `buffered`."""

    model: FrameModel
    worths: Worths
    potentials_mj: Floats  # as planned
    audible_above_db: Floats  # [sender, receiver]: weaker probes are not worth listening to
    swings_mj: Floats = field(init=False)  # from an empty queue to a full one

    def __post_init__(self) -> None:
        gaps_mj = -np.diff(self.potentials_mj)
        swings_mj = np.concatenate([[0.0], gaps_mj[:-1] + gaps_mj[1:], [0.0]])
        object.__setattr__(self, "swings_mj", swings_mj)


class BufferedPolicy(Policy):
    """Potentials follow the queues, so a filling relay takes less and sends more."""

    def __init__(self, plan: NodePlan, tables: BufferedTables) -> None:
        super().__init__(plan)
        self._tables = tables
        self._audible_above_db: list[float] = tables.audible_above_db[plan.node].tolist()
        self._best_mean_db = max(plan.mean_gains_db[plan.node + 1 :], default=0.0)
        self._remembered: Mapping[int, float] = {}
        self._remembered_until_s = -math.inf
        self._skipped: Action | None = None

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
        others = range(node + 2, turn.end + 1)
        return Probe(
            gain_db, [node + 1, *(m for m in others if gain_db > self._audible_above_db[m])]
        )

    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        if self._skipped is not None:
            return self._skipped
        self._remembered, self._remembered_until_s = gains_db, turn.now_s + self.plan.sleep_s
        return self._choose(turn, gains_db)

    def _choose(self, turn: Turn, gains_db: Mapping[int, float]) -> Action:
        tables, node, queues = self._tables, self.plan.node, turn.queues
        worths, model, actions = tables.worths, tables.model, tables.worths.actions
        limit = model.limits.queue_packets
        # As the source runs dry the relays aim for empty queues, so that nothing stays behind.
        usual_fill = _USUAL_FILL * min(1.0, queues[0] / limit)
        waiting = np.array(queues, dtype=float)
        potentials_mj = tables.potentials_mj + tables.swings_mj * (waiting / limit - usual_fill)
        potentials_mj *= 10 ** (turn.level_db / 10)

        costs = {}
        best, best_mw = None, 0.0
        for receiver, gain_db in gains_db.items():
            worth_mj = potentials_mj.item(node) - potentials_mj.item(receiver)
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
            return best or Wait(self.plan.sleep_s / 2, costs)
        if best is None:
            return Pass(costs)
        batch = model.batch_packets
        room = np.array(turn.room, dtype=float) / batch
        onward = worths.of_token(potentials_mj, waiting / batch, room, node + 1, turn.end)
        return best if best_mw >= onward.item(0, 0) else Pass(costs)


def _first_able(turn: Turn, start: int) -> int | None:
    """The first node from `start` on that has packets, and room for them further on."""
    for node in range(start, turn.end):
        if turn.queues[node] and any(turn.room[node + 1 : turn.end + 1]):
            return node
    return None
