"""A policy for reinforcement learning: it turns each decision into an observation and an action.

The Gymnasium environment relays with this same class, which is why an agent that was trained there
runs unchanged on every backend. Links are counted in hops from the deciding node, so that one agent
can serve all nodes. docs/gymnasium.md has the layout of observations and actions.
"""

import operator
from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.engine.policy import NodePlan, Policy, Send, Turn, Wait, burst_size
from sdrrelay.errors import RunError

Observation = NDArray[np.float32]
Mask = NDArray[np.int8]

GAIN_OFFSETS_DB = (-9.0, -6.0, -3.0, 0.0, 3.0, 6.0, 9.0)
"""The transmit gains that an agent can choose from, relative to the gain that spends the budget.
One step is about two MCSs. A node that waits for good fades seldom needs more than 9 dB."""
_ONES = bytes([1] * len(GAIN_OFFSETS_DB))
_OWN_VALUES = 4  # an observation begins with this many values about the deciding node itself
_SNR_RANGE_DB = (-20.0, 60.0)  # no probe is found at -20 dB, and no MCS needs 60 dB
_LEVEL_RANGE_DB = (-30.0, 30.0)


def action_count(node_count: int) -> int:
    return 1 + (node_count - 1) * len(GAIN_OFFSETS_DB)


def action_number(action: Any, mask: Mask) -> int | None:
    """The action as an integer, or None if it is outside the action space. It may be masked."""
    try:
        number = operator.index(action)
    except TypeError:
        return None
    return number if 0 <= number < len(mask) else None


def observation_bounds(node_count: int) -> tuple[Observation, Observation]:
    hops = node_count - 1
    own = [(0, hops), (0, hops), (0, 1), _LEVEL_RANGE_DB]
    low, high = np.array(own + [_SNR_RANGE_DB] * 2 * hops + [(0, 1)] * hops, np.float32).T
    return low.copy(), high.copy()


class EnvPolicy(Policy):
    """Runs an agent that was trained in `make_env`. Subclass it and write `act`.

    The chain must have as many nodes as the one on which the agent was trained. Gymnasium need not
    be installed. Probes and the passing of the token are the defaults of `Policy`.
    """

    gain_offsets_db = GAIN_OFFSETS_DB

    def __init__(self, plan: NodePlan) -> None:
        super().__init__(plan)
        hops, self._action_count = plan.node_count - 1, action_count(plan.node_count)
        self._low, self._high = observation_bounds(plan.node_count)
        # A node beyond the segment appears with the lowest SNR and a full queue.
        self._outside = [0.0] * _OWN_VALUES + [_SNR_RANGE_DB[0]] * 2 * hops + [1.0] * hops

    @abstractmethod
    def act(self, observation: Observation, action_mask: Mask) -> int:
        """Return the number of an action, given an observation like those of `make_env`.

        Action 0 waits. Action 1 + 7·(k − 1) + g sends a burst k hops ahead, at the transmit gain
        that spends the budget plus `gain_offsets_db[g]`. `action_mask` is 1 for each legal action,
        and any other action counts as a wait. docs/gymnasium.md describes the observation.
        """

    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Send | Wait:
        plan, usual_db = self.plan, self.plan.budget_gain_db + turn.level_db
        choices_db = _gain_choices_db(usual_db, plan.max_gain_db)
        legal = bytearray(self._action_count)
        legal[0], count = 1, len(GAIN_OFFSETS_DB)
        for receiver, base_snr_db in gains_db.items():
            first = 1 + (receiver - plan.node - 1) * count
            for place, gain_db in enumerate(choices_db if turn.room[receiver] else ()):
                if plan.best_mcs(base_snr_db + gain_db) is not None:  # higher gains work too
                    legal[first + place : first + len(choices_db)] = _ONES[place : len(choices_db)]
                    break
        mask = np.array(legal, np.int8)
        action = self.act(self._observe(turn, gains_db, usual_db), mask)
        if (number := action_number(action, mask)) is None:
            raise RunError(
                f"{type(self).__name__}.act returned {action!r}; the actions on "
                f"{plan.node_count} nodes are the integers from 0 to {len(mask) - 1}"
            )
        if not (number and legal[number]):
            return Wait(plan.sleep_s)
        receiver, gain_db = plan.node + 1 + (number - 1) // count, choices_db[(number - 1) % count]
        mcs = plan.best_mcs(gains_db[receiver] + gain_db) or 0
        full = plan.burst_packets[mcs]
        return Send(receiver, mcs, gain_db, burst_size(full, self.ready(turn, plan.node)) or full)

    def _observe(self, turn: Turn, gains_db: Mapping[int, float], usual_db: float) -> Observation:
        node, queues, room = self.plan.node, turn.queues, turn.room
        observation, hops = self._outside.copy(), len(queues) - 1
        observation[:_OWN_VALUES] = (
            node,
            turn.end - node,
            _fill(queues[node], room[node]),
            turn.level_db,
        )
        for place, other in enumerate(range(node + 1, turn.end + 1), _OWN_VALUES):
            if other in gains_db:
                observation[place] = gains_db[other] + usual_db
            observation[place + hops] = self.plan.mean_gains_db[other] + usual_db
            observation[place + 2 * hops] = _fill(queues[other], room[other])
        values = np.array(observation, np.float32)
        return np.minimum(np.maximum(values, self._low, out=values), self._high, out=values)


@lru_cache(maxsize=4)  # the level moves only once in a sensing period
def _gain_choices_db(usual_db: float, most_db: float) -> list[float]:
    """The gains that lie under the cap, followed by the cap itself if any gain reaches it."""
    under_db = [usual_db + step for step in GAIN_OFFSETS_DB if usual_db + step < most_db]
    return [*under_db, most_db][: len(GAIN_OFFSETS_DB)]


def _fill(queue: int, room: int) -> float:
    return queue / (queue + room) if room else 1.0
