"""What links are worth under `buffered`: the compiled inner loops of its plan and its decisions.

Each node has a potential U, the energy that its packets are still worth, with U = 0 at the
destination. A second on the link from s to m is worth the most, over MCS and gain, of
(U_s - U_m) × packets delivered - energy. With v_s the worth of s's best link, the token at s is
worth V(s) = E[max(v_s, V(s+1))], and V(end) = 0.
"""

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.actions import LEVELS_DB, most_valuable_actions
from sdrrelay.engine.frames import GRID_DB, STEP_DB
from sdrrelay.engine.plan import Problem
from sdrrelay.jit import kernel
from sdrrelay.units import Floats

# Rows of a state, which has a column for each node. `best_link` fills in POTENTIAL and VALUE.
PLANNED, SWING, QUEUE, ROOM, BASE_SNR, POTENTIAL, VALUE = range(7)
NOT_HEARD = -1000.0  # in the row GAIN

_RATE, _POWER, _MCS, _TX_GAIN, _SUCCESS, _ENERGY, _FULL_BURST = range(7)
_LOWEST_SNR_DB = float(GRID_DB[0])


class Worths:
    """The water-filling tables of one planning problem."""

    def __init__(self, problem: Problem) -> None:
        model, count = problem.model, problem.statistics.node_count
        full = np.array(model.burst_packets)
        packet_s = np.median(model.burst_s[full > 0] / full[full > 0])
        self.unit_mj = problem.budget_mw * float(packet_s)  # the worth of a hop at level 0 dB
        worths_mj = self.unit_mj * 10 ** (LEVELS_DB / 10)
        best = most_valuable_actions(model, worths_mj)
        rates = [best.success / best.time_s, best.energy_mj / best.time_s]
        actions = [best.mcs, best.gain_db, best.success, best.energy_mj, full[best.mcs]]
        self._table = np.array([*rates, *actions])  # [row, level, bin]
        self._lowest_mj = float(worths_mj[0])
        self._bins = problem.base_snr_bins
        of_use = problem.audible_above_db < problem.limits.tx_gains.max_db
        of_use |= np.eye(count, k=1, dtype=bool)
        self._reach = count - 1 - np.argmax(of_use[:, ::-1], axis=1)
        self._batch = float(model.batch_packets)
        sizes = range(model.batch_packets + 1)
        self._frame_s = np.array([[model.frame_s(m, n) for n in sizes] for m in range(len(full))])

    def of_token(self, potentials_mj: Floats, end: int) -> Floats:
        """[2, node]: V in mW and the power spent, if every queue can send and take a full burst."""
        state = np.full((VALUE + 1, len(potentials_mj)), self._batch)
        state[POTENTIAL] = potentials_mj
        tables = self._bins, self._reach, self._table, self._lowest_mj, self._batch
        return _token_worths(*tables, state, 0, end)

    def best_link(
        self, state: Floats, scale: float, usual_packets: float, node: int, end: int
    ) -> tuple[int, int, float, int, float, float]:
        """Receiver (-1 for none), MCS, gain and packets of the best burst; v_s; and V(s+1).

        A node's potential is scale × (planned + swing × (queue - usual_packets)).
        """
        return _best_link(
            self._bins,
            self._reach,
            self._table,
            self._lowest_mj,
            self._batch,
            self._frame_s,
            state,
            scale,
            usual_packets,
            node,
            end,
        )


@kernel
def _level(worth_mj: float, lowest_mj: float, count: int) -> int:
    return min(max(int(10 * np.log10(worth_mj / lowest_mj) + 0.5), 0), count - 1)


@kernel
def _token_worths(
    bins: NDArray[np.int16],
    reach: NDArray[np.int64],
    table: Floats,
    lowest_mj: float,
    batch: float,
    state: Floats,
    first: int,
    end: int,
) -> Floats:
    draws = bins.shape[2]
    result = np.zeros((2, end + 1))
    best, spent = np.empty(draws), np.empty(draws)
    for node in range(end - 1, first - 1, -1):
        best[:], spent[:] = result[0, node + 1], result[1, node + 1]
        for receiver in range(node + 1, min(end, reach[node]) + 1):
            worth_mj = state[POTENTIAL, node] - state[POTENTIAL, receiver]
            share = min(state[QUEUE, node], state[ROOM, receiver], batch) / batch
            if worth_mj <= 0 or share <= 0:
                continue
            level = _level(worth_mj, lowest_mj, table.shape[1])
            rate, power, places = table[_RATE, level], table[_POWER, level], bins[node, receiver]
            for draw in range(draws):
                place = np.uint16(places[draw])
                value = share * (worth_mj * rate[place] - power[place])
                spent[draw] = share * power[place] if value > best[draw] else spent[draw]
                best[draw] = max(value, best[draw])
        for draw in range(draws):
            result[0, node] += best[draw] / draws
            result[1, node] += spent[draw] / draws
    return result


@kernel
def _best_link(
    bins: NDArray[np.int16],
    reach: NDArray[np.int64],
    table: Floats,
    lowest_mj: float,
    batch: float,
    frame_s: Floats,
    state: Floats,
    scale: float,
    usual_packets: float,
    node: int,
    end: int,
) -> tuple[int, int, float, int, float, float]:
    for other in range(node, end + 1):
        pressure_mj = state[SWING, other] * (state[QUEUE, other] - usual_packets)
        state[POTENTIAL, other] = scale * (state[PLANNED, other] + pressure_mj)
    best, best_mcs, best_gain_db, best_packets, best_mw = -1, 0, 0.0, 0, 0.0
    for receiver in range(node + 1, end + 1):
        state[VALUE, receiver] = 0.0
        worth_mj = state[POTENTIAL, node] - state[POTENTIAL, receiver]
        if worth_mj <= 0 or state[BASE_SNR, receiver] == NOT_HEARD:
            continue
        place = int((state[BASE_SNR, receiver] - _LOWEST_SNR_DB) / STEP_DB + 0.5)
        place = min(max(place, 0), table.shape[2] - 1)
        action = table[:, _level(worth_mj, lowest_mj, table.shape[1]), place]
        mcs = int(action[_MCS])
        packets = int(min(action[_FULL_BURST], state[QUEUE, node], state[ROOM, receiver]))
        profit_mj = worth_mj * action[_SUCCESS] - action[_ENERGY]
        value_mw = state[VALUE, receiver] = packets * profit_mj / frame_s[mcs, packets]
        if value_mw > best_mw:
            best, best_mcs, best_gain_db = receiver, mcs, action[_TX_GAIN]
            best_packets, best_mw = packets, value_mw
    onward_mw = 0.0
    if best >= 0:
        onward = _token_worths(bins, reach, table, lowest_mj, batch, state, node + 1, end)
        onward_mw = onward[0, node + 1]
    return best, best_mcs, best_gain_db, best_packets, best_mw, onward_mw
