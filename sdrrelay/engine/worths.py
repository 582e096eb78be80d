"""What links are worth under `buffered`: the compiled inner loops of its plan and its decisions.

The paper has no counterpart to this. Each node has a *potential* Q: the energy that it is worth
spending to bring one of its packets to the destination, where Q = 0. A packet that moves from s to
m gains Q_s − Q_m, and the link's *worth*, in mW, is the best that any MCS and transmit gain make of

    (Q_s − Q_m) × packets delivered per second − transmit power.

A token passes down the segment, and its holder either sends or passes it on. If v_s is the worth of
the best link of node s, the token's expected worth there is

    V(s) = E[max(v_s, V(s+1))],    V(end) = 0.

Like the paper's equation (23), this is a backward recursion that needs only local CSI. It chooses
which node sends, where the paper's chooses where one packet goes next.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.actions import LEVELS_DB, most_valuable_actions
from sdrrelay.engine.frames import GRID_DB, STEP_DB, Bins, FrameModel
from sdrrelay.jit import kernel
from sdrrelay.units import Floats

PLANNED, SWING, QUEUE, ROOM, BASE_SNR, POTENTIAL, VALUE = range(7)
"""The rows of a *state*, an array with a column for each node.

The caller fills in the planned potential, its rise for each queued packet, the queue's length, the
room left in it, and the base SNR of the link to that node. `Worths.best_link` fills in the present
potential and the link's worth.
"""
NOT_HEARD = -1000.0
"""Marks a link that did not hear the probe, in the row BASE_SNR. No reading can be this low."""

_RATE, _POWER, _MCS, _TX_GAIN, _SUCCESS, _ENERGY, _FULL_BURST = range(7)
"""The rows of the action table: packets delivered per second, mean power, MCS, transmit gain,
chance of success, energy per packet, and packets in a full burst."""
_LOWEST_SNR_DB = float(GRID_DB[0])
_Tables = tuple[Bins, NDArray[np.int64], Floats, float, float, Floats]
"""The fields of `Worths`, as the plain tuple that the kernels take."""


class Worths(NamedTuple):
    """The water-filling tables of one planning problem."""

    bins: Bins
    """[sender, receiver, draw]: the links' draws. The first senders may be left out."""
    reach: NDArray[np.int64]
    """[sender]: the farthest useful receiver."""
    table: Floats
    """[row, level, bin]: the action table."""
    lowest_mj: float
    """The worth of its lowest level."""
    batch_packets: float
    frame_s: Floats
    """[mcs, packets]: a frame's duration."""

    @classmethod
    def of(
        cls, model: FrameModel, unit_mj: float, bins: Bins, audible_above_db: Floats
    ) -> "Worths":
        """`unit_mj` is a hop's worth at a level of 0 dB; the last two are those of a `Problem`."""
        full, count = np.array(model.burst_packets), len(bins)
        worths_mj = unit_mj * 10 ** (LEVELS_DB / 10)
        best = most_valuable_actions(model, worths_mj)
        rates = [best.success / best.time_s, best.energy_mj / best.time_s]
        actions = [best.mcs, best.gain_db, best.success, best.energy_mj, full[best.mcs]]
        of_use = audible_above_db < model.limits.tx_gains.max_db
        of_use |= np.eye(count, k=1, dtype=bool)
        sizes = range(model.batch_packets + 1)
        return cls(
            bins=bins,
            reach=count - 1 - np.argmax(of_use[:, ::-1], axis=1),
            table=np.array([*rates, *actions]),
            lowest_mj=float(worths_mj[0]),
            batch_packets=float(model.batch_packets),
            frame_s=np.array([[model.frame_s(m, n) for n in sizes] for m in range(len(full))]),
        )

    def fits(self, node: int, node_count: int) -> bool:
        """Whether this node's kernels stay within their arrays, which they do not check."""
        bins, table, frame_s = self.bins, self.table, self.frame_s
        if (bins.ndim, table.ndim, frame_s.ndim) != (3, 3, 2) or not table.size:
            return False
        if self.reach.shape != (node_count,) or len(table) != _FULL_BURST + 1:
            return False
        limits = zip(
            (bins, table[_MCS], table[_FULL_BURST]), (table.shape[2], *frame_s.shape), strict=True
        )
        return bins.shape[:2] == (node_count - node - 1, node_count) and all(
            np.all((places >= 0) & (places < size)) for places, size in limits
        )

    def of_token(self, potentials_mj: Floats, end: int) -> Floats:
        """[2, node]: the token's worth V in row 0, and the mean power that it spends in row 1.

        Both are in mW, and assume that every queue can send and take a full burst.
        """
        state = np.full((VALUE + 1, len(potentials_mj)), self.batch_packets)
        state[POTENTIAL] = potentials_mj
        return _token_worths(self[:], state, 0, end)

    def best_link(
        self, state: Floats, scale: float, usual_packets: float, node: int, end: int
    ) -> tuple[int, int, float, int, float, float]:
        """Find the best burst that `node` can send now, and what passing the token would be worth.

        Returns the receiver (-1 if no link is worth using), the MCS, the transmit gain, the number
        of packets, v_s and V(s+1). Each node's potential is taken to be `scale` × (planned + swing
        × (queue − `usual_packets`)), which is backpressure.
        """
        return _best_link(self[:], state, scale, usual_packets, node, end)


def warm_up() -> None:
    """Load the compiled code, which would otherwise delay a node's first decision."""
    draws, reach = np.zeros((1, 2, 1), np.int16), np.ones(2, np.int64)
    worths = Worths(draws, reach, np.zeros((_FULL_BURST + 1, 1, 1)), 1.0, 1.0, np.ones((1, 2)))
    worths.best_link(np.zeros((VALUE + 1, 2)), 1.0, 0.0, 0, 1)


@kernel
def _level(worth_mj: float, lowest_mj: float, count: int) -> int:
    """The level of the action table that is nearest to a hop's worth. Levels are 1 dB apart."""
    return min(max(int(10 * np.log10(worth_mj / lowest_mj) + 0.5), 0), count - 1)


@kernel
def _token_worths(tables: _Tables, state: Floats, first: int, end: int) -> Floats:
    """Run the recursion for V from `end` back to `first`; the result is as in `Worths.of_token`.

    A link counts in proportion to the share of a batch that its sender has and its receiver can
    take.
    """
    bins, reach, table, lowest_mj, batch, _ = tables
    draws, left_out = bins.shape[2], bins.shape[1] - bins.shape[0]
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
            rate, power = table[_RATE, level], table[_POWER, level]
            places = bins[node - left_out, receiver]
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
    tables: _Tables, state: Floats, scale: float, usual_packets: float, node: int, end: int
) -> tuple[int, int, float, int, float, float]:
    _, _, table, lowest_mj, _, frame_s = tables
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
        onward_mw = _token_worths(tables, state, node + 1, end)[0, node + 1]
    return best, best_mcs, best_gain_db, best_packets, best_mw, onward_mw
