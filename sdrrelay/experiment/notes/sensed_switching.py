"""Estimates from the nodes' sensing results how fast real primary users switch on and off."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from scipy.special import bdtrc

from sdrrelay.results.log_reader import LogReader
from sdrrelay.results.logs import SENSING_FILE
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.settings import detector_design
from sdrrelay.units import from_db, to_db

# The significance level: the chance of wrongly reporting slow users, or mere false alarms, as too
# fast.
_CHANCE = 1e-3
_LEAST_CORRELATION = 0.05  # below this, sensing results look independent at any speed


class Switching(NamedTuple):
    """What one node's sensing results imply, assuming exponential on and off times."""

    node: int
    mean_on_s: float
    exposed_share: float  # the share of their on-time in periods that the node found free


@dataclass
class _Verdicts:
    """Counts pairs of consecutive sensing results at one node.

    A detection is "clear" if the signal is at least as strong as `sensing.min_snr_db`. Weaker users
    are detected only now and then, which would look like switching, so they do not count.
    """

    pairs: int = 0
    after_free: int = 0
    clear: int = 0
    onsets: int = 0  # clear detections that follow a free period
    was_free: bool | None = None  # None at the start, and after a period without a verdict

    def add(self, *, is_free: bool | None, is_clear: bool) -> None:
        if self.was_free is not None and is_free is not None:
            self.pairs += 1
            self.after_free += self.was_free
            self.clear += is_clear
            self.onsets += is_clear and self.was_free
        self.was_free = is_free

    def exceed(self, onset_share: float, false_alarm_probability: float) -> bool:
        """Whether significantly more than `onset_share` of the clear detections are onsets.

        The onsets must also be significantly more than false alarms would explain.
        """
        if bdtrc(self.onsets - 1, self.after_free, false_alarm_probability) > _CHANCE:
            return False
        false = round(false_alarm_probability * self.after_free)
        return bool(bdtrc(self.onsets - false - 1, self.clear - false, onset_share) < _CHANCE)

    def switching(self, node: int, period_s: float) -> Switching:
        """A two-state Markov chain's correlation decays as exp(-lag / (mean_on_s × free share))."""
        free_share = self.after_free / self.pairs
        correlation = 1.0 - self.onsets / self.clear / free_share
        correlation = max(correlation, _LEAST_CORRELATION)
        decay = -math.log(correlation)
        exposed_share = free_share * (1.0 - (1.0 - correlation) / decay)
        return Switching(node, period_s / (decay * free_share), exposed_share)


def fastest_switching(scenario: Scenario, folder: Path, share: float) -> Switching | None:
    """The estimate for the worst node, or None if no node clearly exposes more than `share`."""
    nodes = [_Verdicts() for _ in scenario.nodes]
    clear_db = to_db(1.0 + from_db(scenario.sensing.min_snr_db))
    columns = ("node", "energy_db", "detected")
    for row in LogReader(folder, len(nodes)).rows(SENSING_FILE, columns):
        nodes[row.node].add(
            is_free=None if math.isnan(row.energy_db) else not row.detected,
            is_clear=bool(row.detected and row.energy_db >= clear_db),
        )
    false_alarms = max(
        scenario.sensing.false_alarm_probability, detector_design(scenario).false_alarm_probability
    )
    # On average a user switches on half a period before it is sensed, so the share of onsets is
    # twice the exposed share.
    found = (
        verdicts.switching(node, scenario.sensing.period_s)
        for node, verdicts in enumerate(nodes)
        if verdicts.exceed(2.0 * share, false_alarms)
    )
    return max(found, key=lambda switching: switching.exposed_share, default=None)
