"""Tracks a noise floor from power levels, any of which may include a signal.

A signal only ever adds power, so the estimate may fall quickly but may rise only slowly. When noise
cannot be told from a transmission, the estimate stays low, so that the detector errs towards busy.
A level is called quiet if it is no more than `FloorRules.gate_db` above the floor.
"""

import math
from dataclasses import dataclass

MAX_RISE_DB = 10.0  # the most that a learned floor may rise in total; no receiver drifts so far

_SIGNIFICANT = 5.0  # standard deviations
_ESTABLISHED = 8  # after this many quiet levels, one stray low level no longer resets the floor
_STEADY = 3  # levels in a row that make a plateau
_LONGEST_FADE = 300  # a longer run of quiet levels is no longer taken for a primary user's fade
_UNSTEADY_GAIN = 0.1
# The unused allowance for drift shrinks by this factor at each quiet level, so that a long quiet
# spell cannot build up to a large rise.
_ALLOWANCE_KEPT = 0.8


@dataclass(frozen=True)
class FloorRules:
    """How levels of noise alone behave."""

    deviation_db: float  # the standard deviation of one level
    gate_db: float  # a level further than this above the floor is never learned from
    drift_db: float  # the most that the floor may rise from one level to the next


class FloorTracker:
    """A Kalman filter on the quiet levels, which starts from a given floor.

    Learning starts at the first quiet level. If the true floor is above the given one, no level may
    ever be quiet. Learning then starts from a plateau (a run of equal levels) up to `tolerance_db`
    above the given floor. No earlier level may be lower than the plateau, and a signal must have
    been seen to switch off at its start or on at its end.
    """

    def __init__(self, rules: FloorRules, start_db: float, tolerance_db: float = 0.0) -> None:
        self.floor_db = start_db
        self.learned = False
        self._lowest_db = math.inf  # of all levels
        self._rules = rules
        self._ceiling_db = start_db + tolerance_db
        self._variance = 0.0
        self._quiet_levels = 0
        self._quiet_run = 0
        self._allowance_db = 0.0  # the rise that drift could explain
        self._creeping = False
        self._unsteady = 0.0  # the recent share of busy levels that differed from the one before
        self._previous_db = math.nan
        self._plateau = 0  # length of the current run of levels at the lowest
        self._plateau_db = 0.0
        self._stepped_onto_plateau = False

    @property
    def established(self) -> bool:
        return self._quiet_levels >= _ESTABLISHED

    def observe(self, power_db: float) -> None:
        """Take in the next level, which must be finite."""
        self._lowest_db = min(self._lowest_db, power_db)
        if self.learned:
            self._follow(power_db)
        elif power_db <= self.floor_db + self._rules.gate_db:
            self._restart(power_db)
        else:
            self._seek_plateau(power_db)
        self._previous_db = power_db

    def _restart(self, power_db: float) -> None:
        self.floor_db = power_db
        self.learned = True
        self._ceiling_db = power_db + MAX_RISE_DB
        self._variance = self._rules.deviation_db**2
        self._quiet_levels = self._quiet_run = 1
        self._allowance_db = self._rules.deviation_db

    def _follow(self, power_db: float) -> None:
        rules = self._rules
        self._variance += rules.drift_db**2
        self._allowance_db += rules.drift_db
        excess_db = power_db - self.floor_db
        quiet = excess_db <= rules.gate_db
        spread_db = _SIGNIFICANT * rules.deviation_db
        step_db = abs(power_db - self._previous_db)
        if quiet != (self._quiet_run > 0):
            # A primary user switches on or off in one step. A level that creeps across the gate is
            # a user that is fading, and its fades must not be learned as noise.
            self._creeping = step_db < max(spread_db, rules.gate_db)
        elif not quiet:
            self._unsteady += _UNSTEADY_GAIN * ((step_db > spread_db) - self._unsteady)
        self._quiet_run = self._quiet_run + 1 if quiet else 0
        low_db = self.floor_db - spread_db
        if power_db < low_db and self._quiet_levels < _ESTABLISHED:
            self._restart(power_db)
        elif power_db < low_db and self._previous_db < low_db:
            self._restart(max(power_db, self._previous_db))
        elif quiet and excess_db > -2.0 * rules.gate_db:  # a single much lower level is a glitch
            self._adjust(excess_db)

    def _adjust(self, excess_db: float) -> None:
        rules = self._rules
        gain = self._variance / (self._variance + rules.deviation_db**2)
        change_db = gain * excess_db
        # A brief lull between changing levels is probably a fade too. In a fade the floor may only
        # fall.
        lull = self._quiet_run <= 2 * _STEADY and self._unsteady > _UNSTEADY_GAIN
        if lull or (self._creeping and self._quiet_run < _LONGEST_FADE):
            change_db = min(excess_db + 2.0 * rules.deviation_db, 0.0)
        change_db = min(max(change_db, -rules.gate_db / 2.0), self._allowance_db)
        self._allowance_db = _ALLOWANCE_KEPT * (self._allowance_db - max(change_db, 0.0))
        self.floor_db = min(self.floor_db + change_db, self._ceiling_db)
        self._variance *= 1.0 - gain
        self._quiet_levels += 1

    def _seek_plateau(self, power_db: float) -> None:
        spread_db = _SIGNIFICANT * self._rules.deviation_db
        stepped = abs(power_db - self._previous_db) > self._rules.gate_db + spread_db
        if power_db <= min(self._lowest_db + spread_db, self._ceiling_db):
            if self._plateau == 0 or abs(power_db - self._plateau_db) > spread_db:
                self._plateau, self._stepped_onto_plateau = 0, stepped
            self._plateau += 1
            self._plateau_db += (power_db - self._plateau_db) / self._plateau
            switched = self._stepped_onto_plateau
            length = self._plateau
        else:
            switched, length, self._plateau = stepped, self._plateau, 0
        if switched and length >= _STEADY:
            self._restart(self._plateau_db)
