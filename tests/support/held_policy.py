"""A policy whose run stands still on request, so that a test can strike at a known moment."""

import os
import time
from contextlib import suppress
from pathlib import Path

from sdrrelay.engine.policy import Policy, Send, Wait

GATE_VARIABLE = "SDRRELAY_TEST_GATE"
HELD_BUDGET_DBM = -24
_MARGIN_DB = 2.0


class Held(Policy):
    """Sends to the next node. At one budget it stands still if the gate's folder exists."""

    def decide(self, turn, gains_db):
        plan = self.plan
        if GATE_VARIABLE in os.environ and round(plan.budget_gain_db) == HELD_BUDGET_DBM:
            with suppress(FileNotFoundError):
                Path(os.environ[GATE_VARIABLE], str(os.getpid())).touch()
                time.sleep(600.0)
        receiver = plan.node + 1
        mcs = plan.best_mcs(gains_db.get(receiver, -99.0) + plan.budget_gain_db - _MARGIN_DB)
        if mcs is None:
            return Wait(plan.sleep_s)
        return Send(receiver, mcs, plan.budget_gain_db, 1)
