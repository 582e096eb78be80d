"""`buffered`: every relay keeps a queue, and a token looks for a link that is good right now.

The token's holder sends if its best link is worth more than passing the token on.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sdrrelay.engine import worths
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
from sdrrelay.units import Floats

_USUAL_FILL = 0.35  # a relay this full has its planned potential
_SWING = 0.4  # from empty to full, as a share of the step between its neighbours' potentials
_PASSING_KEEPS = 0.9  # of the token's worth; the rest goes on the next holder's probe
_REMEMBERED_SLEEPS = 2.0
_PROBE_OVER_BUDGET_DB = -2.0
_PROBE_SNR_RANGE_DB = (3.0, 25.0)  # on the node's best link, on average


@dataclass(frozen=True, eq=False)
class BufferedTables:
    """The plan for `buffered`."""

    worths: worths.Worths
    potentials_mj: Floats  # as planned
    queue_packets: int
    audible_above_db: Floats  # [sender, receiver]: weaker probes are not worth listening to


class BufferedPolicy(Policy):
    """Potentials follow the queues, so a filling relay takes less and sends more."""

    def __init__(self, plan: NodePlan, tables: BufferedTables) -> None:
        super().__init__(plan)
        self._worths, self._limit = tables.worths, tables.queue_packets
        self._audible_above_db: list[float] = tables.audible_above_db[plan.node].tolist()
        self._best_mean_db = max(plan.mean_gains_db[plan.node + 1 :], default=0.0)
        self._state = np.zeros((worths.VALUE + 1, plan.node_count))
        self._state[worths.PLANNED] = planned_mj = tables.potentials_mj
        self._state[worths.SWING, 1:-1] = _SWING * (planned_mj[:-2] - planned_mj[2:]) / self._limit
        self._queues, self._room, self._base_snrs_db, self._values_mw = (
            self._state[row] for row in (worths.QUEUE, worths.ROOM, worths.BASE_SNR, worths.VALUE)
        )
        self._fresh_until_s = -math.inf
        self._skipped: Action | None = None

    def next_sender(self, turn: Turn) -> int | None:
        passed_on = isinstance(turn.last, Pass)
        return _first_able(turn, self.plan.node + 1 if passed_on else turn.head)

    def probe(self, turn: Turn) -> Probe | None:
        # A fade outlasts many turns: while the last probe is fresh and says no, save the next.
        action = self._choose(turn, None) if turn.now_s < self._fresh_until_s else None
        self._skipped = None if isinstance(action, Send) else action
        if self._skipped is not None:
            return None
        gain_db = self.plan.budget_gain_db + turn.level_db + _PROBE_OVER_BUDGET_DB
        low_db, high_db = _PROBE_SNR_RANGE_DB
        gain_db = min(max(gain_db + self._best_mean_db, low_db), high_db) - self._best_mean_db
        return Probe(gain_db, listeners(self.plan.node, turn.end, gain_db, self._audible_above_db))

    def decide(self, turn: Turn, base_snrs_db: Mapping[int, float]) -> Action:
        if self._skipped is not None:
            return self._skipped
        self._fresh_until_s = turn.now_s + _REMEMBERED_SLEEPS * self.plan.sleep_s
        self._base_snrs_db.fill(worths.NOT_HEARD)
        for receiver, base_snr_db in base_snrs_db.items():
            self._base_snrs_db[receiver] = base_snr_db
        return self._choose(turn, base_snrs_db)

    def _choose(self, turn: Turn, probed: Mapping[int, float] | None) -> Action:
        node = self.plan.node
        self._queues[:], self._room[:] = turn.queues, turn.room
        # As the source runs dry the relays aim for empty queues, so that nothing stays behind.
        usual_packets = _USUAL_FILL * min(turn.queues[0], self._limit)
        receiver, mcs, gain_db, packets, value_mw, onward_mw = self._worths.best_link(
            self._state, 10 ** (turn.level_db / 10), usual_packets, node, turn.end
        )
        values_mw = self._values_mw.tolist()
        costs = {other: -values_mw[other] for other in probed} if probed else None
        if receiver >= 0 and value_mw >= _PASSING_KEEPS * onward_mw:
            return Send(receiver, mcs, gain_db, packets, costs)
        if _first_able(turn, node + 1) is None:
            return Wait(self.plan.sleep_s / 2, costs)
        return Pass(costs)


def _first_able(turn: Turn, start: int) -> int | None:
    """The first node from `start` on that has packets, and room for them further on."""
    for node in range(start, turn.end):
        if turn.queues[node] and any(turn.room[node + 1 : turn.end + 1]):
            return node
    return None
