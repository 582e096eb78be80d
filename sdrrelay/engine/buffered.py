"""`buffered`: every relay keeps a queue, and the token goes to a link that is good right now.

The token's holder sends if its best link is worth more than passing the token on; `worths` defines
both amounts. This policy is not in the paper, where a packet's holder must send whatever its fade.

Three things let it work with short queues:

- Every queue changes every relay's potential; see `backpressure`.
- The holder infers from the queues which nodes have recently declined the token, and assumes that
  their links are weaker than usual for a while. That penalty is called a *setback*.
- The holder fits each burst's length and gain to the link's trend; see `trends`.
"""

import math
from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from sdrrelay.engine import worths
from sdrrelay.engine.backpressure import coupling_mj, neutral_packets
from sdrrelay.engine.links import listeners
from sdrrelay.engine.policy import Action, NodePlan, Pass, Policy, Probe, Send, Turn, Wait
from sdrrelay.engine.trends import Trends
from sdrrelay.units import Floats

_SETBACK_DB = 8.0
"""How much weaker than usual a node's links are taken to be when it has just declined the token.

Without this, a holder would pass up a fair link again and again for nodes that are all in a fade,
and the air would stay idle. Much more would make it settle for poor links.
"""
_SETBACK_COHERENCES = 0.25
"""The time constant with which a setback decays, in coherence times. It is as short as the time for
which a probe stays fresh, because a link that was poor but rising is soon good."""
_POOR_SHARE = 0.45
"""A link is poor if it is worth less than this share of the token's mean worth. With a much higher
share, the token would go round the segment once more before most bursts. A static link is never
poor."""
_REMEMBERED_SLEEPS = 2.5
"""How long a probe counts as fresh, in units of `NodePlan.sleep_s`: a quarter of the coherence
time.

Over that time a link's power keeps a correlation of 0.8. A shorter memory wastes probes, and a
longer one misses good fades.
"""
_IDLE_SLEEPS = 0.5
"""How long the segment pauses when every node has declined, in units of `NodePlan.sleep_s`. Any of
several nodes may find a good fade, so the pause is half that of a single node. With a much shorter
one, the token would only circle among nodes whose last probes are still fresh."""
_PROBE_OVER_BUDGET_DB = -2.0
"""The probe's gain relative to the one that spends the budget.

Many probes end in a pass, so louder ones waste energy, while fainter ones read less exactly and
miss far nodes.
"""
_PROBE_SNR_RANGE_DB = (3.0, 25.0)
"""Limits on the probe's mean SNR over the node's best link. At 3 dB a probe is still usually found
in a fade of 13 dB. Above 25 dB it reads no better, and the radios' own flaws begin to bias it."""


class BufferedTables(Struct, frozen=True, kw_only=True, tag=True):
    """One node's plan for `buffered`.

    It includes the statistics of the links downstream, which decide what passing the token is
    worth.
    """

    worths: worths.Worths
    potentials_mj: Floats
    """[node]: the planned potentials."""
    queue_packets: int
    audible_above_db: list[float]
    """See `Problem.audible_above_db`."""
    usual_worth_mw: float
    """The tokens' mean worth in the plan."""
    energy_share: float
    """The budget over the sum of the budget and that worth; see `coupling_mj`."""
    coherence_time_s: float
    fading_depth: float

    def policy(self, plan: NodePlan) -> Policy:
        return BufferedPolicy(plan, self)


class BufferedPolicy(Policy):
    """Sends when its best link is worth more than passing the token on, under backpressure."""

    def __init__(self, plan: NodePlan, tables: BufferedTables) -> None:
        super().__init__(plan)
        if not tables.worths.fits(plan.node, plan.node_count):
            raise ValueError(f"the tables are not those of node {plan.node} of this chain")
        self._worths, self._limit = tables.worths, tables.queue_packets
        self._audible_above_db = tables.audible_above_db
        self._best_mean_db = max(plan.mean_gains_db[plan.node + 1 :], default=0.0)
        self._state = np.zeros((worths.VALUE + 1, plan.node_count))
        self._state[worths.PLANNED] = tables.potentials_mj
        full_mj = coupling_mj(self._state[worths.PLANNED], tables.energy_share)
        self._coupling_mj = full_mj / self._limit
        self._queues, self._room, self._setbacks_db, self._values_mw = (
            self._state[row] for row in (worths.QUEUE, worths.ROOM, worths.SETBACK, worths.VALUE)
        )
        self._trends = Trends(plan.mean_gains_db, tables.coherence_time_s, tables.fading_depth)
        self._poor_mw = _POOR_SHARE * tables.usual_worth_mw * tables.fading_depth
        self._has_yielded, self._yields_from_s = False, -math.inf
        self._fresh_setback_db = _SETBACK_DB * tables.fading_depth
        self._setback_s = _SETBACK_COHERENCES * tables.coherence_time_s
        self._declined_s: dict[int, float] = {}  # when each node ahead last declined the token
        self._passed: Turn | None = None  # the last turn, if it ended in a pass
        self._fresh_until_s = -math.inf
        self._skipped: Action | None = None

    def next_sender(self, turn: Turn) -> int | None:
        """The token moves downstream after a pass, and otherwise starts again from the head."""
        onward = self._first_able(turn, self.plan.node + 1) if isinstance(turn.last, Pass) else None
        return self._first_able(turn, turn.head) if onward is None else onward

    def probe(self, turn: Turn) -> Probe | None:
        """Probe, unless the last probe is still fresh and gives no reason to send.

        A fade outlasts many turns, so a new probe would mostly repeat the old one.
        """
        self._update_setbacks(turn)
        action = self._choose(turn, None) if turn.now_s < self._fresh_until_s else None
        self._skipped = None if isinstance(action, Send) else action
        if self._skipped is not None:
            return None
        gain_db = self.plan.budget_gain_db + turn.level_db + _PROBE_OVER_BUDGET_DB
        low_db, high_db = _PROBE_SNR_RANGE_DB
        gain_db = min(max(gain_db + self._best_mean_db, low_db), high_db) - self._best_mean_db
        return Probe(gain_db, listeners(self.plan.node, turn.end, gain_db, self._audible_above_db))

    def decide(self, turn: Turn, base_snrs_db: Mapping[int, float]) -> Action:
        action = self._skipped
        if action is None:
            self._fresh_until_s = turn.now_s + _REMEMBERED_SLEEPS * self.plan.sleep_s
            self._trends.add_probe(base_snrs_db, turn.now_s)
            action = self._choose(turn, base_snrs_db)
        self._passed = turn if isinstance(action, Pass) else None
        if isinstance(action, Send):
            self._has_yielded = False
        return action

    def _update_setbacks(self, turn: Turn) -> None:
        """Infer from the queues which nodes have declined the token since this node passed it on.

        The token went downstream until some node sent, and that node's queue is shorter now. The
        nodes before it had packets and declined, so their links are probably still poor.
        """
        passed, self._passed = self._passed, None
        if passed is not None:
            for node in range(self.plan.node + 1, passed.end):
                if turn.queues[node] < passed.queues[node]:
                    self._declined_s[node] = -math.inf
                    break
                if passed.queues[node]:
                    self._declined_s[node] = passed.now_s
        if not self._fresh_setback_db:  # the links are static
            return
        for node, declined_s in self._declined_s.items():
            left = math.exp(min(declined_s - turn.now_s, 0.0) / self._setback_s)
            self._setbacks_db[node] = self._fresh_setback_db * left

    def _choose(self, turn: Turn, probed: Mapping[int, float] | None) -> Action:
        """Send, pass or wait, according to the base SNRs that were last measured.

        The power level scales all potentials. As the source runs dry, the relays aim for empty
        queues, so that no packet stays behind.
        """
        node = self.plan.node
        self._queues[:], self._room[:] = turn.queues, turn.room
        neutral = neutral_packets(min(turn.queues[0], self._limit), self._worths.batch_packets)
        scale = 10 ** (turn.level_db / 10)
        receiver, mcs, gain_db, packets, value_mw, onward_mw = self._worths.best_link(
            self._state, self._trends.links, (self._coupling_mj, neutral, scale), node, turn.end
        )
        values_mw = self._values_mw.tolist()
        costs = {other: -values_mw[other] for other in probed} if probed else None
        if receiver >= 0 and value_mw >= onward_mw:
            if value_mw < scale * self._poor_mw and self._yields(turn):
                return Pass(costs)
            return Send(receiver, mcs, gain_db, packets, costs)
        if self._first_able(turn, node + 1) is None:
            return Wait(_IDLE_SLEEPS * self.plan.sleep_s, costs)
        return Pass(costs)

    def _yields(self, turn: Turn) -> bool:
        """Whether to give a node upstream a second chance, before using a poor link.

        That node may have passed up a fair link in the hope of a better one here. A node yields at
        most once between two of its bursts, and not again while its probe is fresh.
        """
        first = self._first_able(turn, turn.head)
        if self._has_yielded or turn.now_s < self._yields_from_s or first == self.plan.node:
            return False
        self._has_yielded = True
        self._yields_from_s = turn.now_s + _REMEMBERED_SLEEPS * self.plan.sleep_s
        return True

    def _first_able(self, turn: Turn, start: int) -> int | None:
        """The first node from `start` on with packets, air time and a receiver that has room."""
        for node in range(start, turn.end):
            has_work = turn.queues[node] and any(turn.room[node + 1 : turn.end + 1])
            if has_work and node not in self.out_of_airtime:
                return node
        return None
