"""The budget controller: a hard energy account, and the power level that follows its balance.

The paper bounds the mean total power by P0 (`budget_mw`) in its equation (10). It meets that bound
offline: Step 3 of Algorithm 1 adjusts each segment's Lagrange multiplier λ until the segment's
expected power is its share P̄, equation (21). A run is short and its statistics are estimates, so
here the adjustment goes on during the run, from the energy that was really spent.

The *power level* stands in for λ. Dividing the paper's per-hop cost, equation (22), by λ leaves
energy + ν × time, where ν is the price of time in milliwatts:

    ν = 1/λ − P̄ = budget × 10^(level / 10)

So a higher level is a smaller λ: time is dearer, and nodes send louder and faster. The plan gives
each segment a level, and the controller's `level_db` is added to all of them. Policies without a λ
use the same knob: `buffered` scales its potentials by it, and the baselines add it to their
transmit gain.

The controller's time constants are multiples of `swing_s`, the usual time for which fades and
primary users keep the demand for energy high or low. One such stretch is called a *swing* below.
`EnergyAccount.update` defines the horizon, the reserve and the surplus.
"""

import math

from msgspec import Struct

_DB_PER_RATIO = 10 / math.log(10)
_BIAS_RANGE_DB = (-20.0, 30.0)
"""How far the integral term may move the level. The limits are round ones that stop it from winding
up when the level has no effect, as at the gain cap. Narrower ones could not correct a poor plan,
and wider ones would take longer to come back from."""
_HORIZON_SHARE = 0.25
"""The horizon as a share of the time elapsed. A quarter is a round compromise that lets a run of
any length settle. With more, energy is left over at the end, and with less, the level reacts to
every swing."""
_MOST_HORIZON_SWINGS = 12
"""The longest horizon. A dozen swings average out, since one swing's worth of surplus then moves
the level by only 0.35 dB. A longer horizon would be slow to follow a lasting change."""
_RESERVE_SHARE = 0.03
"""The reserve as a share of the energy allowed so far. It stays unspent, and 3% is only 0.13 dB of
mean power. With a smaller reserve, senders would more often have to wait for credit. The choice is
not critical: on the demo, 0% or 10% changes throughput by under 1%."""
_FIRST_RESERVE_SWINGS = 0.1
"""The reserve at time zero. The account opens empty, so this starts the level 0.46 dB low to build
up some credit. More would slow the start of every run."""
_MOST_RESERVE_SWINGS = 2
"""The largest reserve. It pays for two whole swings at twice the budget; more would seldom be drawn
on."""
_INTEGRAL_GAIN = 0.25
"""The gain g that damps the loop critically. If the power spent follows the level, a small surplus
x obeys H²x'' + Hx' + gx = 0 for a horizon H, and that has a double root at g = 1/4."""
_MOST_SURPLUS = 4.0
"""The largest surplus that the integral term sees, which limits its rise to 4.3 dB per horizon.
Otherwise the credit saved while the route was blocked would be mistaken for an error in the plan.
"""
_LEAST_POWER_RATIO = 0.25
"""Keeps the logarithm defined if the account is ever overdrawn. Otherwise the ratio cannot fall
below 0.78, so the exact value does not matter."""
_MOST_DUTY_LEVEL_DB = 8.0
"""The highest level under a duty cycle limit, where the chain often cannot spend the budget at any
level. The plan spreads the budget over the air time of all senders. With 8 dB more, the source of a
chain of six nodes can spend the budget by itself."""
_SPENT_AT_ONCE = 0.5
"""A chain that has packets for a share u of the time could send at 1/u times the budget. The level
is raised at once by this share of that factor. The rest of the energy builds up credit, which
raises the level later, and pays for the first sensing period of a sudden load."""
_LEAST_BUSY_SHARE = 0.02
"""A floor for u, which limits that rise to 14 dB. By then most hops use the fastest MCS."""
_MOSTLY_BUSY = 0.9
"""Below this u, a surplus comes from idling, and does not show that the planned power is too
low."""


class Allowance(Struct, frozen=True, array_like=True, gc=False, omit_defaults=True):
    """A segment's part of the energy account for one sensing period. It travels with the token."""

    budget_mw: float
    spent_mj: float
    rests_s: tuple[tuple[int, float], ...] = ()
    """Under a duty cycle limit, pairs of a node and the time until which it lacks air time."""

    def credit_mj(self, time_s: float) -> float:
        """What may still be spent on a transmission that ends at this time."""
        return self.budget_mw * time_s - self.spent_mj

    def affordable_at_s(self, energy_mj: float) -> float:
        """The earliest time at which a transmission of this energy may end."""
        return (self.spent_mj + energy_mj) / self.budget_mw

    def less(self, energy_mj: float) -> "Allowance":
        return Allowance(self.budget_mw, self.spent_mj + energy_mj, self.rests_s)

    def with_rest(self, node: int, until_s: float) -> "Allowance":
        rests_s = dict(self.rests_s) | {node: until_s}
        return Allowance(self.budget_mw, self.spent_mj, tuple(rests_s.items()))


class EnergyAccount:
    """Holds energy spent ≤ budget × time elapsed, at the end of every transmission.

    This is stricter than the paper's equation (10), which bounds only the expectation. Even the
    right power level can miss the budget by decibels over a short run, so nothing is sent without
    credit. `level_db` steers the policies so that a small reserve of credit remains, and the hard
    limit seldom binds.
    """

    def __init__(self, budget_mw: float, swing_s: float, active_share: float = 1.0) -> None:
        """`swing_s` is the length of one swing, and `active_share` is `Problem.active_share`."""
        self.budget_mw = budget_mw
        self.spent_mj = 0.0
        self.level_db = 0.0
        self._swing_s = swing_s
        self._most_level_db = _MOST_DUTY_LEVEL_DB if active_share < 1.0 else math.inf
        self._bias_db = 0.0
        self._updated_s = 0.0
        self._starved_s = 0.0
        self._busy_share = 1.0

    def allowance(self, count: int) -> Allowance:
        """One of `count` equal parts of the account. Their credits always add up to its credit."""
        return Allowance(self.budget_mw / count, self.spent_mj / count)

    def spend(self, energy_mj: float) -> None:
        self.spent_mj += energy_mj

    def starved(self, duration_s: float) -> None:
        """Note time that a sender waited for credit, which shows that the level is too high."""
        self._starved_s += duration_s

    def horizon_s(self, now_s: float) -> float:
        return min(max(_HORIZON_SHARE * now_s, self._swing_s), _MOST_HORIZON_SWINGS * self._swing_s)

    def update(
        self, now_s: float, in_demand: bool, idle_s: float = 0.0, claimed_mj: float = 0.0
    ) -> None:
        """Set `level_db` for the next sensing period, by proportional and integral control.

        1. Choose the *horizon*, the time over which an imbalance is to be worked off, and the
           *reserve* of credit to aim for. Both grow as the run goes on. Credit counts in seconds of
           budget, without the `claimed_mj` that are set aside for the other direction.
        2. The *surplus* is the credit beyond the reserve, divided by the horizon. Sending at 1 +
           surplus times the budget would use it up in one horizon. That ratio, in dB, is the
           proportional term.
        3. The integral term, `_bias_db`, adds up the surplus, and so learns how far the plan is
           off. The hard limit hides overspending, so time lost for want of credit lowers this term
           as well.
        4. Under a light load, the chain had no packets for `idle_s` of the last period. The level
           is raised to spend the energy that this saves on speed. The estimate of the share of time
           with packets follows a rise at once, and a fall within one swing.

        The integral term moves only if `in_demand`, which says that some node had packets that it
        could send. Credit that builds up on an idle route says nothing about the level.
        """
        step_s, self._updated_s = now_s - self._updated_s, now_s
        swing_s, horizon_s = self._swing_s, self.horizon_s(now_s)
        reserve_s = _RESERVE_SHARE * now_s + _FIRST_RESERVE_SWINGS * swing_s
        reserve_s = min(reserve_s, _MOST_RESERVE_SWINGS * swing_s)
        surplus = (now_s - (self.spent_mj + claimed_mj) / self.budget_mw - reserve_s) / horizon_s
        busy_share = 1 - idle_s / step_s if idle_s else 1.0
        eased = self._busy_share + (busy_share - self._busy_share) * min(step_s / swing_s, 1.0)
        self._busy_share = max(busy_share, eased, _LEAST_BUSY_SHARE)
        if in_demand:
            most_surplus = _MOST_SURPLUS if self._busy_share > _MOSTLY_BUSY else 0.0
            drift_s = min(surplus, most_surplus) * step_s * _INTEGRAL_GAIN - self._starved_s
            low_db, high_db = _BIAS_RANGE_DB
            self._bias_db += _DB_PER_RATIO * drift_s / horizon_s
            self._bias_db = min(max(self._bias_db, low_db), high_db)
        self._starved_s = 0.0
        proportional_db = 10 * math.log10(max(1 + surplus, _LEAST_POWER_RATIO))
        proportional_db += 10 * math.log10(max(_SPENT_AT_ONCE / self._busy_share, 1.0))
        if self._bias_db > 0.0:  # at the highest level, the integral term must not wind up
            self._bias_db = min(self._bias_db, max(self._most_level_db - proportional_db, 0.0))
        self.level_db = min(self._bias_db + proportional_db, self._most_level_db)
