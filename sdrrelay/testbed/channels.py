"""The two channels that the `link` backend runs on: the simulated truth, and a survey."""

import math
from collections.abc import Sequence

import numpy as np

from sdrrelay.engine.statistics import QUANTILE_COUNT, Pattern, Statistics
from sdrrelay.units import from_db
from sdrrelay.world.fading import Fading
from sdrrelay.world.world import World

_PLAIN_USER_SNR = 1e3  # so strong that no detector misses it


class WorldChannel:
    """The SNRs that nominal radios would measure in a simulated world."""

    def __init__(self, world: World, power_at_0db_gain_dbm: float, noise_dbm: float) -> None:
        self._world = world
        self._noise_mw = from_db(noise_dbm)
        # A link's SNR counts the noise in the symbol rate, which is half of the sampled band.
        self._scale = from_db(power_at_0db_gain_dbm) / (self._noise_mw / 2)

    def base_snr(self, sender: int, receiver: int, time_s: float) -> float:
        return self._scale * self._world.link_gain(sender, receiver, time_s)

    def primary_snr(self, node: int, start_s: float, end_s: float) -> float:
        return self._world.primary_power_mw(node, start_s, end_s) / self._noise_mw


class SurveyedChannel:
    """A channel that is built from a survey alone.

    It replays the surveyed busy patterns in a loop, and each link fades with its surveyed
    distribution.
    """

    def __init__(
        self, statistics: Statistics, patterns: Sequence[Pattern], period_s: float, seed: int
    ) -> None:
        self._patterns, self._period_s = patterns, period_s
        self._quantiles = 10 ** (statistics.base_snr_quantiles_db / 10)
        count, self._last = statistics.node_count, QUANTILE_COUNT - 1
        self._fades = statistics.fading_depth > 0
        # The power g of a unit Rayleigh process is exponential, so 1 - exp(-g) is uniform. That
        # rank picks one of the link's quantiles, and changes with the surveyed coherence time.
        fading = Fading(statistics.coherence_time_s) if self._fades else None
        self._ranks = World(seed, np.zeros((count, count)).tolist(), fading)

    def base_snr(self, sender: int, receiver: int, time_s: float) -> float:
        if not self._fades:
            return self._quantiles.item(sender, receiver, self._last // 2)
        rank = self._last * (1 - math.exp(-self._ranks.link_gain(sender, receiver, time_s)))
        place = min(int(rank), self._last - 1)
        low = self._quantiles.item(sender, receiver, place)
        return low + (rank - place) * (self._quantiles.item(sender, receiver, place + 1) - low)

    def primary_snr(self, node: int, start_s: float, end_s: float) -> float:
        period = int((start_s + end_s) / 2 / self._period_s)
        return _PLAIN_USER_SNR * self._patterns[period % len(self._patterns)][node]
