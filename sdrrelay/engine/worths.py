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
from sdrrelay.engine.trends import BASE_SNR, DOUBT, NOT_HEARD, SLOPE, Trends
from sdrrelay.jit import kernel
from sdrrelay.units import Floats

PLANNED, QUEUE, ROOM, SETBACK, POTENTIAL, VALUE = range(6)
"""The rows of a *state*, an array with a column for each node.

The caller fills in the planned potential, the queue's length, the room left in it, and the decibels
by which the node's links are thought to be weaker than usual. `Worths.best_link` fills in the
present potential and the worth of the link to that node.
"""

_RATE, _POWER, _MCS, _TX_GAIN, _SUCCESS, _ENERGY, _FULL_BURST = range(7)
"""The rows of the action table: packets delivered per second, mean power, MCS, transmit gain,
chance of success, energy per packet, and packets in a full burst."""
_FRAME, _AIRTIME, _FIRST, _LAST, _MARGIN = range(5)
"""The rows of the burst table: the frame's duration, the burst's, the times from the probe to the
middles of the first and the last packet, and the further transmit gain that a burst of this length
needs after a single probe of a link at its mean power."""
_LONGEST_BURST = 3
"""A burst may grow to this many full bursts.

A full burst suits a link at its mean power, and is rounded down to whole packets. This policy sends
mostly near the peaks of the fading, where a link changes by fewer decibels, so a longer burst often
saves more overhead than its margin costs. Longer ones than this would seldom pay. On static links
a full burst is already as long as is useful.
"""
_MARGIN_DEVIATIONS = 1.4
"""A longer burst's margin, in standard deviations of the further staleness. With this much, it
loses no greater share of its packets than a full burst does."""
_MOST_CHANGE_DB = 3.0
"""The most that a rising link is assumed to gain between the probe and the burst. With a long
latency, extrapolating the slope would promise far more than any fade gives."""
_TOO_LONG_DB = 1000.0
"""Marks a burst that is not allowed, in the row _MARGIN."""
_LOWEST_SNR_DB = float(GRID_DB[0])
_Tables = tuple[Bins, NDArray[np.int64], Floats, float, float, Floats, float]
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
    """A packet's worth at the lowest level of the action table."""
    batch_packets: float
    bursts: Floats
    """[row, mcs, packets]: the burst table."""
    max_gain_db: float

    @classmethod
    def of(
        cls, model: FrameModel, unit_mj: float, bins: Bins, audible_above_db: Floats
    ) -> "Worths":
        """Build the tables. `unit_mj` is a packet's worth over one hop at a level of 0 dB.

        `bins` is `Problem.base_snr_bins`, and `audible_above_db` is `Problem.audible_above_db`.
        """
        full, count = np.array(model.burst_packets), len(bins)
        worths_mj = unit_mj * 10 ** (LEVELS_DB / 10)
        best = most_valuable_actions(model, worths_mj)
        rates = [best.success / best.time_s, best.energy_mj / best.time_s]
        actions = [best.mcs, best.gain_db, best.success, best.energy_mj, full[best.mcs]]
        of_use = audible_above_db < model.limits.tx_gains.max_db
        of_use |= np.eye(count, k=1, dtype=bool)
        return cls(
            bins=bins,
            reach=count - 1 - np.argmax(of_use[:, ::-1], axis=1),
            table=np.array([*rates, *actions]),
            lowest_mj=float(worths_mj[0]),
            batch_packets=float(model.batch_packets),
            bursts=_burst_table(model),
            max_gain_db=float(model.limits.tx_gains.max_db),
        )

    def fits(self, node: int, node_count: int) -> bool:
        """Whether the tables have the right shapes for this node. The kernels check no bounds."""
        bins, table, bursts = self.bins, self.table, self.bursts
        if (bins.ndim, table.ndim, bursts.ndim) != (3, 3, 3) or not table.size:
            return False
        if len(bursts) != _MARGIN + 1:
            return False
        if self.reach.shape != (node_count,) or len(table) != _FULL_BURST + 1:
            return False
        sizes = (table.shape[2], *bursts.shape[1:])
        limits = zip((bins, table[_MCS], table[_FULL_BURST]), sizes, strict=True)
        return bins.shape[:2] == (node_count - node - 1, node_count) and all(
            np.all((places >= 0) & (places < size)) for places, size in limits
        )

    def of_token(self, potentials_mj: Floats, end: int) -> Floats:
        """[2, node]: the token's worth V in row 0, and the mean power that it spends in row 1.

        Both are in mW, and assume that every queue can send and take a full burst.
        """
        state = np.full((VALUE + 1, len(potentials_mj)), self.batch_packets)
        state[POTENTIAL], state[SETBACK] = potentials_mj, 0.0
        return _token_worths(self[:], state, 0, end)

    def best_link(
        self,
        state: Floats,
        links: Floats,
        pressure: tuple[Floats, float, float],
        node: int,
        end: int,
    ) -> tuple[int, int, float, int, float, float]:
        """Find the best burst that `node` can send now, and what passing the token would be worth.

        Returns the receiver (-1 if no link is worth using), the MCS, the transmit gain, the number
        of packets, v_s and V(s+1). `links` is the node's `Trends.links`. With `pressure` as (K,
        neutral, scale), the potentials are scale × (planned + K · (queues − neutral)), where queues
        count in packets; see `backpressure`.
        """
        return _best_link(self[:], state, links, pressure, node, end)


def _burst_table(model: FrameModel) -> Floats:
    room_s = model.limits.window_s - model.overhead_s
    longest = _LONGEST_BURST if model.fading_depth else 1
    most = min(longest * model.batch_packets, len(model.airtime_s[0]) - 1)
    table = np.full((_MARGIN + 1, len(model.burst_packets), most + 1), _TOO_LONG_DB)
    for mcs, full in enumerate(model.burst_packets):
        usual_db = staleness_db = model.staleness_db(model.airtime_s[mcs][full])
        for packets in range(min(longest * full, model.packets_within(mcs, room_s)) + 1):
            airtime_s = model.airtime_s[mcs][packets]
            # The Jakes correlation rises again at long lags, but an older probe is never more
            # useful.
            staleness_db = max(staleness_db, model.staleness_db(airtime_s))
            margin_db = _MARGIN_DEVIATIONS * (staleness_db - usual_db) if packets > full else 0.0
            frame_s, half_s = model.frame_s(mcs, packets), airtime_s / max(packets, 1) / 2
            end_s = frame_s - model.probing_s
            lags_s = end_s - airtime_s + half_s, end_s - half_s
            table[:, mcs, packets] = frame_s, airtime_s, *lags_s, margin_db
    return table


def warm_up() -> None:
    """Load the compiled code, which would otherwise delay a node's first decision."""
    draws, reach = np.zeros((1, 2, 1), np.int16), np.ones(2, np.int64)
    table, bursts = np.zeros((_FULL_BURST + 1, 1, 1)), np.ones((_MARGIN + 1, 1, 2))
    worths = Worths(draws, reach, table, 1.0, 1.0, bursts, 0.0)
    trends = Trends((0.0, 0.0), 1.0, 1.0)
    trends.add_probe({}, 0.0)
    worths.best_link(np.zeros((VALUE + 1, 2)), trends.links, (np.zeros((2, 2)), 0.0, 1.0), 0, 1)


@kernel
def _level(worth_mj: float, lowest_mj: float, count: int) -> int:
    """The level of the action table that is nearest to a hop's worth. Levels are 1 dB apart."""
    return min(max(int(10 * np.log10(worth_mj / lowest_mj) + 0.5), 0), count - 1)


@kernel
def _token_worths(tables: _Tables, state: Floats, first: int, end: int) -> Floats:
    """Run the recursion for V from `end` back to `first`; the result is as in `Worths.of_token`.

    A link counts in proportion to the share of a batch that its sender has and its receiver can
    take. Its draws are lowered by its sender's setback.
    """
    bins, reach, table, lowest_mj, batch, _, _ = tables
    draws, left_out = bins.shape[2], bins.shape[1] - bins.shape[0]
    result = np.zeros((2, end + 1))
    best, spent = np.empty(draws), np.empty(draws)
    for node in range(end - 1, first - 1, -1):
        best[:], spent[:] = result[0, node + 1], result[1, node + 1]
        setback = max(int(state[SETBACK, node] / STEP_DB), 0)
        for receiver in range(node + 1, min(end, reach[node]) + 1):
            worth_mj = state[POTENTIAL, node] - state[POTENTIAL, receiver]
            share = min(state[QUEUE, node], state[ROOM, receiver], batch) / batch
            if worth_mj <= 0 or share <= 0:
                continue
            level = _level(worth_mj, lowest_mj, table.shape[1])
            rate, power = table[_RATE, level], table[_POWER, level]
            places = bins[node - left_out, receiver]
            for draw in range(draws):
                place = np.uint16(max(places[draw] - setback, 0))
                value = share * (worth_mj * rate[place] - power[place])
                spent[draw] = share * power[place] if value > best[draw] else spent[draw]
                best[draw] = max(value, best[draw])
        for draw in range(draws):
            result[0, node] += best[draw] / draws
            result[1, node] += spent[draw] / draws
    return result


@kernel
def _best_burst(
    tables: _Tables, link: Floats, worth_mj: float, most: int
) -> tuple[int, float, int, float]:
    """The MCS, transmit gain, packets and worth of the best burst of up to `most` packets.

    The action table gives the MCS and gain for the base SNR that is expected in mid-burst. For each
    length, the gain is then corrected to suit the weakest packet, and the margin is added.
    """
    _, _, table, lowest_mj, _, bursts, max_gain_db = tables
    level, slope = _level(worth_mj, lowest_mj, table.shape[1]), link[SLOPE]
    action, change_db = table[:, level, 0], 0.0
    for is_first in (True, False):  # the burst's length depends on the MCS, so look up twice
        place = int((link[BASE_SNR] + change_db - _LOWEST_SNR_DB) / STEP_DB + 0.5)
        action = table[:, level, min(max(place, 0), table.shape[2] - 1)]
        mcs, full = int(action[_MCS]), int(action[_FULL_BURST])
        if is_first:
            lag_s = (bursts[_FIRST, mcs, full] + bursts[_LAST, mcs, full]) / 2
            change_db = min(slope * lag_s, _MOST_CHANGE_DB)
    shortest = min(full, most)
    if shortest <= 0:
        return mcs, 0.0, 0, 0.0
    sending_mw = action[_ENERGY] * full / bursts[_AIRTIME, mcs, full]
    best_gain_db, best_packets, best_mw = 0.0, 0, 0.0
    for packets in range(shortest, min(most, bursts.shape[2] - 1) + 1):
        frame_s, airtime_s, first_s, last_s, margin_db = bursts[:, mcs, packets]
        weakest_db = min(slope * first_s, slope * last_s, _MOST_CHANGE_DB)
        further_db = change_db - weakest_db + margin_db * link[DOUBT]
        gain_db = action[_TX_GAIN] + STEP_DB * np.floor(further_db / STEP_DB + 0.5)
        if packets > shortest and (margin_db >= _TOO_LONG_DB or gain_db > max_gain_db):
            break
        gain_db = min(gain_db, max_gain_db)
        energy_mj = sending_mw * 10 ** ((gain_db - action[_TX_GAIN]) / 10) * airtime_s
        value_mw = (packets * worth_mj * action[_SUCCESS] - energy_mj) / frame_s
        if packets == shortest or value_mw > best_mw:
            best_gain_db, best_packets, best_mw = gain_db, packets, value_mw
    return mcs, best_gain_db, best_packets, best_mw


@kernel
def _best_link(
    tables: _Tables,
    state: Floats,
    links: Floats,
    pressure: tuple[Floats, float, float],
    node: int,
    end: int,
) -> tuple[int, int, float, int, float, float]:
    coupling_mj, neutral, scale = pressure
    for other in range(node, end + 1):
        potential_mj = state[PLANNED, other]
        for relay in range(1, state.shape[1] - 1):
            potential_mj += coupling_mj[other, relay] * (state[QUEUE, relay] - neutral)
        state[POTENTIAL, other] = scale * potential_mj
    best, best_mcs, best_gain_db, best_packets, best_mw = -1, 0, 0.0, 0, 0.0
    for receiver in range(node + 1, end + 1):
        state[VALUE, receiver] = 0.0
        worth_mj = state[POTENTIAL, node] - state[POTENTIAL, receiver]
        if worth_mj <= 0 or links[BASE_SNR, receiver] == NOT_HEARD:
            continue
        most = int(min(state[QUEUE, node], state[ROOM, receiver]))
        mcs, gain_db, packets, value_mw = _best_burst(tables, links[:, receiver], worth_mj, most)
        state[VALUE, receiver] = value_mw
        if value_mw > best_mw:
            best, best_mcs, best_gain_db = receiver, mcs, gain_db
            best_packets, best_mw = packets, value_mw
    onward_mw = 0.0
    if best >= 0:
        onward_mw = _token_worths(tables, state, node + 1, end)[0, node + 1]
    return best, best_mcs, best_gain_db, best_packets, best_mw, onward_mw
