"""Updates the surveyed statistics during a run, and tells when a new plan is needed.

The paper's Remark 4 asks for new offline tables when the path loss or the primary users' statistics
change, but does not say how to notice that. The method here is ours.
"""

import math
from dataclasses import replace

import numpy as np

from sdrrelay.engine.coherence import spread_db
from sdrrelay.engine.statistics import UNHEARD_DB, Pattern, Statistics, quantiles_db

_BATCH = 32
"""The readings of one link that are judged together. Under Rayleigh fading the median of 32 is good
to about 1.1 dB. A larger batch would be more exact, and slower to show a change."""
_SURVEY_WEIGHT = 200.0
"""How many readings the survey counts as. With this round figure, the first batch moves a link 14%
of the way. With much less, one noisy batch could trigger a new plan; with more, a poor survey
lingers."""
_LINK_MEMORY = 600.0
"""The most readings that a link's past counts as. Each batch then has a weight of 5%, and a
Rayleigh link's estimate wanders by about 0.2 dB, a tenth of `_STALE_SNR_DB`."""
_STEP_DEVIATIONS = 4.0
"""A batch whose median is this many standard deviations off shows a real change. Every link is
tested throughout the run, so false alarms must be very rare. Under Rayleigh fading this is about
4.5 dB."""
_STALE_SNR_DB = 2.0
"""A link that has moved this far makes the plan stale. It is a little more than the mean step
between MCSs, 1.6 dB. Probes cope with smaller moves, and a lower limit would replan more often for
little."""
_STALE_BUSY = 0.1
"""A change this large in a node's busy share makes the plan stale. It is a round compromise: a
lower limit would replan on the sampling error of a short survey, and a higher one would miss real
changes."""
_MEMORY_EPISODES = 300.0
"""How long activity is remembered, in mean busy spells. That pins a busy share of 0.15 to within
about 0.03, well below `_STALE_BUSY`. A longer memory would be slower to show a change."""
_MOST_PATTERNS = 2000
"""Bounds the memory and the size of the master problem on long chains, by dropping the rarest
patterns. Ten nodes have only 1024 patterns, so shorter chains lose none."""
_MISS_DEPTH_DB = 3.0
"""When a probe is missed on a link that was never known to be that weak, the reading is put this
far below the detection limit. The true value is unknown, so this is a round guess. Further misses
at a higher gain push the link lower."""


class Tracker:
    """Follows each link's median base SNR and the patterns of activity, in bounded memory.

    A link keeps the shape of its surveyed distribution, which is only shifted up or down.
    """

    def __init__(self, statistics: Statistics, period_s: float) -> None:
        self._planned = statistics
        self._quantiles_db = statistics.base_snr_quantiles_db.copy()
        self._patterns = dict(statistics.pattern_counts)
        surveyed = sum(self._patterns.values())
        self._memory = max(_MEMORY_EPISODES * statistics.episode_periods, surveyed)
        coherence_s = statistics.coherence_time_s
        self._spacing_s = period_s if math.isinf(coherence_s) else coherence_s
        self._next_s = [-math.inf] * statistics.node_count
        self._batches: dict[tuple[int, int], list[float]] = {}
        self._weights: dict[tuple[int, int], float] = {}
        self._rng = np.random.default_rng(0)

    def wants_reading(self, sender: int, now_s: float, is_first: bool) -> bool:
        """Whether to record this probe's readings. If so, the sender's next are due later.

        Readings are spaced by a coherence time, because closer ones would repeat the same fade. The
        first probe after a node gets the token (`is_first`) is an unbiased sample. A node probes
        again mostly when it is in a bad fade, so later probes count only if the node has kept the
        token for long.
        """
        if now_s < self._next_s[sender] + (0.0 if is_first else self._spacing_s):
            return False
        self._next_s[sender] = now_s + self._spacing_s
        return True

    def add_base_snr(self, sender: int, receiver: int, base_snr_db: float) -> None:
        batch = self._batches.setdefault((sender, receiver), [])
        batch.append(base_snr_db)
        if len(batch) == _BATCH:
            self._judge((sender, receiver), batch)
            batch.clear()

    def add_miss(self, sender: int, receiver: int, limit_db: float) -> None:
        """Record an unheard probe, by drawing from the link's base SNRs below `limit_db`."""
        quantiles = self._quantiles_db[sender, receiver]
        below = int(np.searchsorted(quantiles, limit_db))
        base_snr_db = quantiles[self._rng.integers(below)] if below else limit_db - _MISS_DEPTH_DB
        self.add_base_snr(sender, receiver, float(base_snr_db))

    def add_overload(self, sender: int, receiver: int, limit_db: float) -> None:
        """Record a reading too strong to trust, by drawing from the base SNRs above `limit_db`."""
        quantiles = self._quantiles_db[sender, receiver]
        above = quantiles[quantiles > limit_db]
        base_snr_db = self._rng.choice(above) if len(above) else limit_db
        self.add_base_snr(sender, receiver, float(base_snr_db))

    def add_pattern(self, pattern: Pattern) -> None:
        self._patterns[pattern] = self._patterns.get(pattern, 0.0) + 1.0

    def stale(self) -> bool:
        """Whether the statistics have drifted from those last taken for a plan."""
        self._forget()
        middle = self._quantiles_db.shape[2] // 2
        moved_db = (
            self._quantiles_db[:, :, middle] - self._planned.base_snr_quantiles_db[:, :, middle]
        )
        now = replace(self._planned, pattern_counts=self._patterns)
        return bool(
            np.abs(moved_db).max() > _STALE_SNR_DB
            or np.abs(now.busy_probability - self._planned.busy_probability).max() > _STALE_BUSY
        )

    def take(self) -> Statistics:
        """Return the present statistics for a new plan. `stale` compares with these from now on."""
        self._planned = replace(
            self._planned,
            base_snr_quantiles_db=self._quantiles_db.copy(),
            pattern_counts=dict(self._patterns),
        )
        return self._planned

    def _judge(self, link: tuple[int, int], batch: list[float]) -> None:
        """Shift a link's distribution towards a batch of readings.

        The shift is averaged in slowly, unless it is too large to be chance; then it is taken
        whole. The median of n normal readings has a standard deviation of 1.25 σ/√n. A link that
        the survey never heard takes the batch as its distribution.
        """
        quantiles = self._quantiles_db[link]
        median_db = float(np.median(quantiles))
        shift_db = float(np.median(batch)) - median_db
        chance_db = _STEP_DEVIATIONS * 1.25 * spread_db(quantiles) / math.sqrt(_BATCH)
        weight = self._weights.get(link, _SURVEY_WEIGHT)
        if median_db <= UNHEARD_DB:
            quantiles[:] = quantiles_db(batch)
            return
        if abs(shift_db) > max(chance_db, _STALE_SNR_DB):
            weight = 0.0
        quantiles += shift_db * _BATCH / (_BATCH + weight)
        self._weights[link] = min(weight + _BATCH, _LINK_MEMORY)

    def _forget(self) -> None:
        """Scale the pattern counts down to the memory's length, and drop the rarest patterns."""
        keep = min(1.0, self._memory / max(sum(self._patterns.values()), 1.0))
        commonest = sorted(self._patterns.items(), key=lambda item: -item[1])[:_MOST_PATTERNS]
        self._patterns = {pattern: count * keep for pattern, count in commonest}
