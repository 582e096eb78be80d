"""An example policy that learns: each node finds its best SNR margin by trial and error.

Each margin is an arm of an epsilon-greedy bandit, and its reward is the packets acknowledged per
second. Nodes always send to their neighbour. Run it from the project's folder:

    sdrrelay run configs/demo.yaml --set policy.name=examples.bandit:Bandit
"""

from collections.abc import Mapping

import numpy as np

from sdrrelay import BurstOutcome, Policy, Send, Turn, Wait

MARGINS_DB = (-6, -3, 0, 3, 6)  # too little loses packets, and too much wastes air time


class Bandit(Policy):
    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Send | Wait:
        plan, memory = self.plan, self.memory
        # A row for each margin: the packets acknowledged so far, and the seconds spent on them.
        arms = memory.setdefault("arms", np.zeros((len(MARGINS_DB), 2)))
        untried = np.flatnonzero(arms[:, 1] == 0)
        if self.rng.random() < self.options.get("epsilon", 0.1):
            memory["arm"] = self.rng.integers(len(arms))
        else:
            memory["arm"] = untried[0] if len(untried) else np.argmax(arms[:, 0] / arms[:, 1])

        receiver = plan.node + 1
        if receiver not in gains_db:
            return Wait(plan.sleep_s)
        gain_db = min(plan.budget_gain_db + turn.level_db, plan.max_gain_db)
        mcs = plan.best_mcs(gains_db[receiver] + gain_db - MARGINS_DB[memory["arm"]])
        if mcs is None:  # no MCS works with this margin, so charge the wait to its arm
            arms[memory["arm"]] += (0, plan.sleep_s)
            return Wait(plan.sleep_s)
        return Send(receiver, mcs, gain_db, plan.burst_packets[mcs])

    def on_outcome(self, outcome: BurstOutcome) -> None:
        arm = self.memory["arm"]
        self.memory["arms"][arm] += (outcome.acknowledged, outcome.airtime_s)
        self.log(margin_db=MARGINS_DB[arm], packets=outcome.packets, acked=outcome.acknowledged)
