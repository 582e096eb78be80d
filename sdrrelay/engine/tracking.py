"""Goes on learning the statistics during a run, and tells when a plan has gone stale."""

import math
from dataclasses import replace

import numpy as np

from sdrrelay.engine.coherence import spread_db
from sdrrelay.engine.statistics import UNHEARD_DB, Pattern, Statistics, quantiles_db

_BATCH = 32  # readings of one link that are judged together
_SURVEY_WEIGHT = 200.0  # in readings
_LINK_MEMORY = 600.0
_STEP_DEVIATIONS = 4.0
_STALE_SNR_DB = 2.0
_STALE_BUSY = 0.1
_MEMORY_EPISODES = 300.0
_MOST_PATTERNS = 2000


class Tracker:
    """Follows each link's level and the patterns of activity, in bounded memory.

    A link keeps the shape of its surveyed distribution. Its level is averaged slowly, or moved at
    once when a batch of readings is too far off to be chance.
    """

    def __init__(self, statistics: Statistics, period_s: float) -> None:
        self._planned = statistics
        self._quantiles_db = statistics.base_snr_quantiles_db.copy()
        self._patterns = dict(statistics.pattern_counts)
        self._memory = max(_MEMORY_EPISODES * statistics.episode_periods, self._pattern_total())
        # Readings closer than this would repeat one fade.
        coherence_s = statistics.coherence_time_s
        self._spacing_s = period_s if math.isinf(coherence_s) else coherence_s
        self._next_s = [-math.inf] * statistics.node_count
        self._batches: dict[tuple[int, int], list[float]] = {}
        self._weights: dict[tuple[int, int], float] = {}
        self._rng = np.random.default_rng(0)

    def wants_reading(self, sender: int, now_s: float, is_first: bool) -> bool:
        """Whether this sender's probe is due to be recorded; if so, the next one is put off.

        A turn's first probe is a fair sample. Later ones dwell on bad fades, so they count only
        from a node that has kept the token for long.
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
        """A probe went unheard, so the gain was below `limit_db`: draw one from that tail."""
        quantiles = self._quantiles_db[sender, receiver]
        below = int(np.searchsorted(quantiles, limit_db))
        base_snr_db = quantiles[self._rng.integers(below)] if below else limit_db - 3.0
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
        """The statistics as they stand, for a new plan."""
        self._planned = replace(
            self._planned,
            base_snr_quantiles_db=self._quantiles_db.copy(),
            pattern_counts=dict(self._patterns),
        )
        return self._planned

    def _judge(self, link: tuple[int, int], batch: list[float]) -> None:
        quantiles = self._quantiles_db[link]
        median_db = float(np.median(quantiles))
        shift_db = float(np.median(batch)) - median_db
        # The deviation of a median is 1.25 σ/√n.
        chance_db = _STEP_DEVIATIONS * 1.25 * spread_db(quantiles) / math.sqrt(_BATCH)
        weight = self._weights.get(link, _SURVEY_WEIGHT)
        if median_db <= UNHEARD_DB:
            quantiles[:] = quantiles_db(batch)
            return
        if abs(shift_db) > max(chance_db, _STALE_SNR_DB):
            weight = 0.0
        quantiles += shift_db * _BATCH / (_BATCH + weight)
        self._weights[link] = min(weight + _BATCH, _LINK_MEMORY)

    def _pattern_total(self) -> float:
        return sum(self._patterns.values())

    def _forget(self) -> None:
        keep = min(1.0, self._memory / max(self._pattern_total(), 1.0))
        commonest = sorted(self._patterns.items(), key=lambda item: -item[1])[:_MOST_PATTERNS]
        self._patterns = {pattern: count * keep for pattern, count in commonest}
