"""The measured distributions of the links' SNRs and of the primary users' activity.

The paper assumes Rayleigh fading and a known Pr(i,j). Here both come from the survey.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdrrelay.units import Floats

Pattern = tuple[bool, ...]
"""Which nodes are busy. True is the paper's A_m = 0, which it also writes as S_m = 0."""

QUANTILE_COUNT = 128
"""The number of quantiles that describe a link, which is also the number of draws in each of the
planner's expectations. Planning time grows with it. 128 quantiles reach down to the deepest fade in
256, which is -24 dB under Rayleigh fading."""
UNHEARD_DB = -40.0
"""The base SNR that stands for a link too weak to measure. It is 30 dB below where a probe is
found."""
_PRIOR_EPISODES = 4.0
"""The prior on activity weighs as much as a survey that lasts this many busy spells. With less,
chance events in a short survey would shape the plan. With more, real correlations between the
nodes' activity would be blurred."""
_PRIOR_PATTERNS = 200
"""The patterns drawn from the prior, since listing all of them is out of reach on long chains. Each
stands for 0.5% of the prior; more would add only rare patterns, and enlarge the master problem."""
_MOST_PRIOR_BUSY = 0.9
"""Even if the survey found every node always busy, the prior leaves each free a tenth of the time,
so that segments through it get a plan. Any round figure a little below 1 would do."""


def quantiles_db(readings_db: Sequence[float] | Floats) -> Floats:
    """The values at the middles of `QUANTILE_COUNT` equally likely slices of the readings."""
    if len(readings_db) == 0:
        return np.full(QUANTILE_COUNT, UNHEARD_DB)
    middles = (np.arange(QUANTILE_COUNT) + 0.5) / QUANTILE_COUNT
    return np.asarray(np.quantile(readings_db, middles, method="inverted_cdf"), dtype=float)


@dataclass(frozen=True, eq=False)
class Statistics:
    """The distributions of a chain's base SNRs and of its primary users' activity."""

    base_snr_quantiles_db: Floats  # [sender, receiver, quantile]
    coherence_time_s: float  # infinite if nothing fades
    pattern_counts: Mapping[Pattern, float]  # the number of quiet periods that sensed each pattern
    episode_periods: float
    """The mean length of a busy spell, in sensing periods."""

    @property
    def node_count(self) -> int:
        return len(self.base_snr_quantiles_db)

    @cached_property
    def mean_base_snr_db(self) -> Floats:
        """[sender, receiver]: the mean of the power, in dB."""
        return np.asarray(10 * np.log10(np.mean(10 ** (self.base_snr_quantiles_db / 10), axis=2)))

    @cached_property
    def fading_depth(self) -> float:
        """How deeply the links between neighbours fade: 0 if they are static, and 1 for Rayleigh.

        This is the standard deviation of a link's power divided by its mean. A link that is never
        heard only seems static, so the node's nearest link that is heard stands in for it.
        """
        if math.isinf(self.coherence_time_s):
            return 0.0
        heard = np.triu(self.base_snr_quantiles_db.max(axis=2) > UNHEARD_DB, 1)
        nodes = np.flatnonzero(heard.any(axis=1))
        if not len(nodes):
            return 0.0
        power = 10 ** (self.base_snr_quantiles_db[nodes, heard[nodes].argmax(axis=1)] / 10)
        return min(1.0, float(np.median(power.std(axis=1) / power.mean(axis=1))))

    @cached_property
    def busy_probability(self) -> Floats:
        """Each node's share of busy quiet periods."""
        if not self.pattern_counts:
            return np.zeros(self.node_count)
        patterns = np.array(list(self.pattern_counts), dtype=float)
        return np.average(patterns, axis=0, weights=list(self.pattern_counts.values()))

    @cached_property
    def pattern_probabilities(self) -> dict[Pattern, float]:
        """The probability of each pattern of busy nodes, smoothed.

        A short survey sees few busy spells, so its counts are mixed with a prior. In the prior the
        nodes are independent, and each one's busy share lies halfway between its own and the
        chain's average. The longer the survey, the less the prior weighs.
        """
        total = sum(self.pattern_counts.values())
        prior_share = _PRIOR_EPISODES / (_PRIOR_EPISODES + total / self.episode_periods)
        sensed = self.busy_probability
        busy = np.minimum((sensed + sensed.mean()) / 2, _MOST_PRIOR_BUSY)
        draws = np.random.default_rng(0).random((_PRIOR_PATTERNS, self.node_count)) < busy
        draws[0] = False  # always plan for the case that the whole route is free
        prior = Counter(tuple(draw) for draw in draws.tolist())
        mixed = {pattern: prior_share * count / _PRIOR_PATTERNS for pattern, count in prior.items()}
        for pattern, count in self.pattern_counts.items():
            mixed[pattern] = mixed.get(pattern, 0.0) + (1 - prior_share) * count / total
        return mixed

    def reversed(self) -> "Statistics":
        """The same statistics, with the nodes numbered from the other end."""
        return replace(
            self,
            base_snr_quantiles_db=self.base_snr_quantiles_db[::-1, ::-1].copy(),
            pattern_counts={pattern[::-1]: n for pattern, n in self.pattern_counts.items()},
        )

    def joint_base_snrs_db(self) -> Floats:
        """[sender, receiver, draw]: each link's quantiles in its own random order.

        This is a Latin hypercube sample of independent links.
        """
        return np.random.default_rng(0).permuted(self.base_snr_quantiles_db, axis=2)


def episode_periods(patterns: Sequence[Pattern]) -> float:
    """Mean length of a node's busy spell in a sequence of patterns, at least one period.

    >>> episode_periods([(False,), (True,), (True,), (True,), (False,), (True,)])
    2.0
    """
    if not patterns:
        return 1.0
    busy = np.array(patterns, dtype=int)
    onsets = np.count_nonzero(np.diff(busy, axis=0, prepend=0) == 1)
    return max(1.0, float(busy.sum() / max(onsets, 1)))
