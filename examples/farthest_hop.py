"""An example policy: send at constant power to the farthest node that has a good SNR.

docs/write-a-policy.md explains the interface. Run it from the project's folder:

    sdrrelay run configs/demo.yaml --set policy.name=examples.farthest_hop:FarthestHop
"""

from collections.abc import Mapping

from sdrrelay import Policy, Send, Turn, Wait

GOOD_SNR_DB = 9.0  # enough for 2 bits per symbol


class FarthestHop(Policy):
    def decide(self, turn: Turn, gains_db: Mapping[int, float]) -> Send | Wait:
        # The transmit gain that spends the power budget, within the cap.
        tx_gain_db = min(self.plan.budget_gain_db + turn.level_db, self.plan.max_gain_db)
        snrs_db = {node: base_snr_db + tx_gain_db for node, base_snr_db in gains_db.items()}
        good = [node for node, snr_db in snrs_db.items() if snr_db >= GOOD_SNR_DB]
        if not good:
            return Wait(self.plan.sleep_s)
        receiver = max(good)
        mcs = self.plan.best_mcs(snrs_db[receiver])
        if mcs is None:
            return Wait(self.plan.sleep_s)
        return Send(receiver, mcs, tx_gain_db, self.plan.burst_packets[mcs])
