"""An example policy that broadcasts without a probe (opportunistic routing).

Each packet continues from the farthest node that decodes it. Run it from the project's folder:

    sdrrelay run configs/demo.yaml --set policy.name=examples.anyone_ahead:AnyoneAhead
"""

from collections.abc import Mapping

from sdrrelay import Broadcast, Policy, Turn

FADE_MARGIN_DB = 7.0  # without a probe, the sender knows only the mean SNR


class AnyoneAhead(Policy):
    def probe(self, turn: Turn) -> None:
        return None  # send no probe

    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Broadcast:
        plan = self.plan
        tx_gain_db = min(plan.budget_gain_db + turn.level_db, plan.max_gain_db)
        # Choose an MCS that the next node can usually decode. Farther nodes succeed in good fades.
        mcs = plan.best_mcs(plan.mean_gains_db[plan.node + 1] + tx_gain_db - FADE_MARGIN_DB)
        if mcs is None:  # take the slowest MCS whose burst fits between two quiet periods
            mcs = next(mcs for mcs, packets in enumerate(plan.burst_packets) if packets)
        farthest_first = range(turn.end, plan.node, -1)
        return Broadcast(farthest_first, mcs, tx_gain_db, plan.burst_packets[mcs])
