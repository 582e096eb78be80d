"""The hard energy account, and the power level that follows its balance."""

import math

_DB_PER_RATIO = 10 / math.log(10)
_BIAS_RANGE_DB = (-20.0, 30.0)


class EnergyAccount:
    """Holds energy spent ≤ budget × time elapsed, at the end of every transmission.

    A right price alone misses the budget by decibels over a short run. So nothing is sent without
    credit, and `level_db` steers the policies' power level to keep a small reserve: large enough
    that the hard limit seldom binds, small enough that little is left unspent.
    """

    def __init__(self, budget_mw: float, swing_s: float) -> None:
        """`swing_s` is the time over which demand rises and falls by itself."""
        self.budget_mw = budget_mw
        self.spent_mj = 0.0
        self.level_db = 0.0
        self._swing_s = swing_s
        self._bias_db = 0.0
        self._updated_s = 0.0
        self._starved_s = 0.0

    def credit_mj(self, time_s: float) -> float:
        """What may still be spent on a transmission that ends at this time."""
        return self.budget_mw * time_s - self.spent_mj

    def affordable_at_s(self, energy_mj: float) -> float:
        """The earliest time at which a transmission of this energy may end."""
        return (self.spent_mj + energy_mj) / self.budget_mw

    def spend(self, energy_mj: float) -> None:
        self.spent_mj += energy_mj

    def starved(self, duration_s: float) -> None:
        """Note time that a sender lost for want of credit: a sign that the level is too high."""
        self._starved_s += duration_s

    def update(self, now_s: float, in_demand: bool) -> None:
        """Set `level_db` for the next period. `in_demand`: some node had packets it could send."""
        step_s, self._updated_s = now_s - self._updated_s, now_s
        horizon_s = min(max(now_s / 4, self._swing_s), 12 * self._swing_s)
        reserve_s = min(0.03 * now_s + 0.1 * self._swing_s, 2 * self._swing_s)
        surplus = (self.credit_mj(now_s) / self.budget_mw - reserve_s) / horizon_s
        if in_demand:
            # The integral term, critically damped; it learns how far the plan is off.
            drift_s = min(surplus, 4.0) * step_s / 4 - self._starved_s
            low_db, high_db = _BIAS_RANGE_DB
            self._bias_db += _DB_PER_RATIO * drift_s / horizon_s
            self._bias_db = min(max(self._bias_db, low_db), high_db)
        self._starved_s = 0.0
        self.level_db = self._bias_db + 10 * math.log10(max(1 + surplus, 0.25))
