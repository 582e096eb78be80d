"""`buffered`: every relay keeps a queue, and a token looks for a link that is good right now.

The token's holder sends if its best link is worth more than passing the token on; `worths` defines
both amounts. This policy is not in the paper, where a packet's holder must send whatever its fade.
"""

import math
from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from sdrrelay.engine import worths
from sdrrelay.engine.links import listeners
from sdrrelay.engine.policy import Action, NodePlan, Pass, Policy, Probe, Send, Turn, Wait
from sdrrelay.units import Floats

_USUAL_FILL = 0.35
"""A relay whose queue is this full has its planned potential.

Emptier relays often have nothing to send in a good fade, and fuller ones lack room and add delay.
On the demo, 0.1 loses 4% of the throughput but cuts the delay by 40%; 0.7 loses 2% and adds 60%.
"""
_SWING = 0.4
"""How far a relay's potential rises from empty to full, as a share of the difference between its
two neighbours' potentials.

A weaker swing lets queues run empty or full, and a stronger one lets them override the channel. On
the demo, 0.1 loses 1% of the throughput and 1 loses 4%.
"""
_PASSING_KEEPS = 0.9
"""The share of the token's worth that is taken to survive a pass, which costs time and another
probe.

At 1 passing would look free, and well below it holders settle for poor fades. On the demo, where a
pass is quick, 1 carries within 1% of this value's throughput and 0.5 loses 6%.
"""
_REMEMBERED_SLEEPS = 2.0
"""How long a probe counts as fresh: a fifth of the coherence time.

Over that time a link's power keeps a correlation of 0.87. A shorter memory wastes probes, and a
longer one misses good fades. On the demo, 0.5 loses 3% of the throughput and 6 loses 1.5%.
"""
_IDLE_SLEEPS = 0.5
"""How long the last node waits when it has declined too. Any of several nodes may find a good fade,
so the wait is half of a single node's. Much shorter, and the token would circle on remembered
probes."""
_PROBE_OVER_BUDGET_DB = -2.0
"""The probe's gain relative to the one that spends the budget.

Many probes end in a pass, so louder ones waste energy, while fainter ones read less exactly and
miss far nodes. On the demo, 8 dB more loses 5% of the throughput and 8 dB less loses 3%.
"""
_PROBE_SNR_RANGE_DB = (3.0, 25.0)
"""Limits on the probe's mean SNR over the node's best link. At 3 dB a probe is still usually found
in a fade of 13 dB. Above 25 dB it reads no better, and the radios' own flaws begin to bias it."""


class BufferedTables(Struct, frozen=True, kw_only=True, tag=True):
    """One node's plan for `buffered`. To price a pass, it needs the statistics of those ahead."""

    worths: worths.Worths
    potentials_mj: Floats
    """[node]: the planned potentials."""
    queue_packets: int
    audible_above_db: list[float]
    """See `Problem.audible_above_db`."""

    def policy(self, plan: NodePlan) -> Policy:
        return BufferedPolicy(plan, self)


class BufferedPolicy(Policy):
    """Potentials follow the queues, so a filling relay takes less and sends more."""

    def __init__(self, plan: NodePlan, tables: BufferedTables) -> None:
        super().__init__(plan)
        if not tables.worths.fits(plan.node, plan.node_count):
            raise ValueError(f"the tables are not those of node {plan.node} of this chain")
        self._worths, self._limit = tables.worths, tables.queue_packets
        self._audible_above_db = tables.audible_above_db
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
        """The token moves downstream after a pass, and otherwise starts again from the head."""
        passed_on = isinstance(turn.last, Pass)
        return self._first_able(turn, self.plan.node + 1 if passed_on else turn.head)

    def probe(self, turn: Turn) -> Probe | None:
        """Probe, unless the last probe is still fresh and gives no reason to send.

        A fade outlasts many turns, so a new probe would mostly repeat the old one.
        """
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
        """Send, pass or wait, by the base SNRs last measured. The power level scales all
        potentials.

        As the source runs dry the relays aim for empty queues, so that no packet stays behind.
        """
        node = self.plan.node
        self._queues[:], self._room[:] = turn.queues, turn.room
        usual_packets = _USUAL_FILL * min(turn.queues[0], self._limit)
        receiver, mcs, gain_db, packets, value_mw, onward_mw = self._worths.best_link(
            self._state, 10 ** (turn.level_db / 10), usual_packets, node, turn.end
        )
        values_mw = self._values_mw.tolist()
        costs = {other: -values_mw[other] for other in probed} if probed else None
        if receiver >= 0 and value_mw >= _PASSING_KEEPS * onward_mw:
            return Send(receiver, mcs, gain_db, packets, costs)
        if self._first_able(turn, node + 1) is None:
            return Wait(_IDLE_SLEEPS * self.plan.sleep_s, costs)
        return Pass(costs)

    def _first_able(self, turn: Turn, start: int) -> int | None:
        """The first node from `start` on that has packets, air time, and room further on."""
        for node in range(start, turn.end):
            has_work = turn.queues[node] and any(turn.room[node + 1 : turn.end + 1])
            if has_work and node not in self.out_of_airtime:
                return node
        return None
