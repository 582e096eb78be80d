"""A policy in the terms of reinforcement learning: an observation and a mask in, an action out.

The Gymnasium environment relays with this same class, which is why an agent that was trained there
runs unchanged on every backend. Links are counted in hops from the deciding node, so that one
agent serves all nodes. docs/learning.md has the layout of observations and actions.
"""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.policy import NodePlan, Policy, Send, Turn, Wait
from sdrrelay.errors import RunError

Observation = NDArray[np.float32]
Mask = NDArray[np.int8]

GAIN_OFFSETS_DB = (-9.0, -6.0, -3.0, 0.0, 3.0, 6.0, 9.0)
"""The transmit gains to choose from, over the one that spends the budget. A step is about two MCSs.
A node that waits for good fades seldom needs more than the last."""
_SNR_RANGE_DB = (-20.0, 60.0)  # no probe is found at the one end, and no MCS needs the other
_LEVEL_RANGE_DB = (-30.0, 30.0)
_LONGEST_BURST = 1.5  # in full bursts, if that clears the queue; as under the paper's policy


def action_count(node_count: int) -> int:
    return 1 + (node_count - 1) * len(GAIN_OFFSETS_DB)


def observation_bounds(node_count: int) -> tuple[Observation, Observation]:
    hops = node_count - 1
    own = [(0, hops), (0, hops), (0, 1), _LEVEL_RANGE_DB]
    low, high = np.array(own + [_SNR_RANGE_DB] * 2 * hops + [(0, 1)] * hops, np.float32).T
    return low.copy(), high.copy()


class EnvPolicy(Policy):
    """Subclass this and write `act`, to run an agent that was trained in `make_env`."""

    gain_offsets_db = GAIN_OFFSETS_DB

    def __init__(self, plan: NodePlan) -> None:
        super().__init__(plan)
        self._bounds = observation_bounds(plan.node_count)

    @abstractmethod
    def act(self, observation: Observation, action_mask: Mask) -> int:
        """The number of an action. One that the mask rules out counts as action 0, a wait."""

    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Send | Wait:
        plan = self.plan
        usual_db = plan.budget_gain_db + turn.level_db
        legal = self._legal_bursts(turn, gains_db, usual_db)
        mask = np.zeros(action_count(plan.node_count), np.int8)
        mask[[0, *legal]] = 1
        action = self.act(self._observe(turn, gains_db, usual_db), mask)
        if np.ndim(action) or action not in range(len(mask)):
            raise RunError(
                f"{type(self).__name__}.act returned {action!r}; the actions on "
                f"{plan.node_count} nodes are the integers from 0 to {len(mask) - 1}"
            )
        if (burst := legal.get(int(action))) is None:
            return Wait(plan.sleep_s)
        receiver, mcs, gain_db = burst
        full, waiting = plan.burst_packets[mcs], self.ready(turn, plan.node)
        packets = waiting if 0 < waiting <= _LONGEST_BURST * full else full
        return Send(receiver, mcs, gain_db, packets)

    def _legal_bursts(
        self, turn: Turn, gains_db: Mapping[int, float], usual_db: float
    ) -> dict[int, tuple[int, int, float]]:
        """By action: the receiver, the MCS of most goodput, and the transmit gain."""
        plan, legal = self.plan, {}
        for receiver, base_snr_db in gains_db.items():
            first = 1 + (receiver - plan.node - 1) * len(GAIN_OFFSETS_DB)
            offsets_db = GAIN_OFFSETS_DB if turn.room[receiver] else ()
            for action, offset_db in enumerate(offsets_db, first):
                gain_db = min(usual_db + offset_db, plan.max_gain_db)
                if (mcs := plan.best_mcs(base_snr_db + gain_db)) is not None:
                    legal[action] = receiver, mcs, gain_db
                if gain_db == plan.max_gain_db:  # the rest would repeat this one
                    break
        return legal

    def _observe(self, turn: Turn, gains_db: Mapping[int, float], usual_db: float) -> Observation:
        plan, node = self.plan, self.plan.node
        ahead, beyond = range(node + 1, turn.end + 1), plan.node_count - 1 - (turn.end - node)
        unheard = [-np.inf] * beyond
        own_fill, *fills = [
            turn.queues[n] / (turn.queues[n] + turn.room[n]) if turn.room[n] else 1.0
            for n in range(node, turn.end + 1)
        ]
        values = [node, len(ahead), own_fill, turn.level_db]
        values += [gains_db.get(n, -np.inf) + usual_db for n in ahead] + unheard
        values += [plan.mean_gains_db[n] + usual_db for n in ahead] + unheard
        values += fills + [1.0] * beyond
        low, high = self._bounds
        return np.minimum(np.maximum(np.array(values, np.float32), low), high)
