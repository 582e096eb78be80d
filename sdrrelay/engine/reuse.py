"""Which segments may be on the air together.

The paper assumes that segments never interfere (Section II-B), which is the mode `always`.
"""

import math
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sdrrelay.engine.actions import fastest_actions
from sdrrelay.engine.frames import STEP_DB, FrameModel, grid_bins
from sdrrelay.engine.segments import Segment
from sdrrelay.engine.statistics import Statistics
from sdrrelay.units import Floats

ReuseMode = Literal["always", "guarded", "never"]

_SURPRISE_DB = 1.0
"""Interference is counted this much stronger than it is. Another segment's bursts come and go
between a probe and its burst, so they do more harm than steady noise of the same mean power. This
round figure tips close cases towards taking turns; a large one would forbid overlaps that pay."""
_RAYLEIGH_SPREAD_DB = 5.6
"""The standard deviation of a Rayleigh link's power in dB, which is (10 / ln 10) × π/√6."""


class ReuseRule:
    """Call this with two segments to learn whether they may be on the air together.

    Take each segment's throughput as a share of what it achieves alone. If the two take turns,
    their shares add up to one. Under `guarded`, they overlap if the surveyed base SNRs promise a
    larger sum from the same total power.
    """

    def __init__(
        self, mode: ReuseMode, statistics: Statistics, model: FrameModel, gain_db: float
    ) -> None:
        self._mode = mode
        self._base_snr = 10 ** (statistics.mean_base_snr_db / 10)
        self._alone = 10 ** (min(gain_db, model.limits.tx_gains.max_db) / 10)
        self._shared = min(10 ** (gain_db / 10) / 2, self._alone)
        actions = fastest_actions(model, np.zeros(1))
        spread_db = max(statistics.fading_depth * _RAYLEIGH_SPREAD_DB, STEP_DB)
        goodput = actions.success[0] / actions.time_s[0]
        self._goodput = gaussian_filter1d(goodput, spread_db / STEP_DB, mode="nearest")
        self._verdicts: dict[tuple[Segment, Segment], bool] = {}

    def __call__(self, first: Segment, second: Segment) -> bool:
        if self._mode != "guarded":
            return self._mode == "always"
        pair = (first, second) if first < second else (second, first)
        if pair not in self._verdicts:
            self._verdicts[pair] = self._share(first, second) + self._share(second, first) > 1.0
        return self._verdicts[pair]

    def _share(self, segment: Segment, other: Segment) -> float:
        """A segment's speed at half power and with `other` interfering, over its speed alone."""
        nodes = slice(segment.head, segment.end + 1)
        links = self._base_snr[nodes, nodes]
        interference = self._shared * self._base_snr[other.head : other.end, nodes].mean(axis=0)
        sinr = self._shared * links / (1 + 10 ** (_SURPRISE_DB / 10) * interference)
        alone = self._speed(self._alone * links)
        return self._speed(sinr) / alone if alone > 0 else 1.0

    def _speed(self, snr: Floats) -> float:
        """Packets per second along the quickest path through links of these mean SNRs."""
        goodput = self._goodput[grid_bins(10 * np.log10(snr))].tolist()
        arrival_s = [0.0]
        for node in range(1, len(goodput)):
            ways = (
                arrival_s[s] + 1 / goodput[s][node] for s in range(node) if goodput[s][node] > 0
            )
            arrival_s.append(min(ways, default=math.inf))
        return 1 / arrival_s[-1]
