"""A Bayesian model of the primary users, fitted to the survey. The prediction draws from it.

The survey gives a *verdict*, busy or free, for each node in each sensing period. The verdicts are
first attributed to primary users. Nodes that switch together are taken to hear the same user. A
node also gets a user of its own if that leaves verdicts unexplained, or if the node was never busy.
Each user is a two-state Markov chain, with a busy share and a correlation time. Verdicts that last
a single period, such as false alarms and misses, are counted separately, so that they do not make a
slow user look fast.

The prior is hierarchical: users resemble each other, to a degree that is estimated from the survey.
So a node that was free for 5 s among busy neighbours is not taken to be free for ever.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.special import expit, pdtrc

from sdrrelay.engine.fluid import Busy
from sdrrelay.jit import kernel
from sdrrelay.units import Floats

_CHANCE = 0.01
"""Nodes share a user if independent nodes would switch together so often with less than this
probability. A mistake costs little, because the shared user explains only spells that they did have
in common."""
_LOGITS = np.arange(-9.0, 6.0, 0.1)
"""The busy shares that are considered, from 0.01% to 99.7%, as log-odds."""
_LONGEST_S = 60.0
"""The prior's longest correlation time, or a quarter of the survey if that is more. Every decade up
to it is equally likely. With no such limit, no survey could show that a band is free."""
_LOG_STEP = 0.1  # correlation times are considered in steps of 10%
_SPREADS = (0.3, 1.0, 3.0)
"""How much users may differ, in log-odds and in the logarithm of their correlation times: from
nearly equal to unrelated."""
_ABSENT_SHARES = (0.0, 0.5)
"""The two hypotheses for the share of nodes that have no primary user near them: none, or half."""
_CENTRE_STEP = 3  # every third point of a grid is tried as the centre of the users' distribution
_FLICKER_PRIOR = 0.05
"""The prior count of one-period verdicts. It is small, so that a survey without any gets few."""
_TYPICAL_OF = 15  # of this many drawn futures, the one with the median activity counts as typical


@dataclass(frozen=True, eq=False)
class SensedUser:
    """One primary user, as inferred from the survey.

    It is *hidden*, and cannot be observed, while other users keep all of its nodes busy.
    """

    nodes: tuple[int, ...]
    first_on: bool | None  # None if it was always hidden
    steps: NDArray[np.int64]  # [was on, is on]: counts of pairs of successive periods
    verdicts: NDArray[np.int64]  # [is on, was sensed]: counts of periods

    @classmethod
    def of(cls, nodes: tuple[int, ...], sensed: Busy, shown: Busy) -> "SensedUser":
        on = median_filter(sensed[shown].astype(int), 3, mode="nearest")
        follows = np.diff(np.flatnonzero(shown)) == 1
        steps = np.bincount((2 * on[:-1] + on[1:])[follows], minlength=4).reshape(2, 2)
        verdicts = np.bincount(2 * on + sensed[shown], minlength=4).reshape(2, 2)
        first_on = bool(on[0]) if len(on) else None
        return cls(nodes, first_on, steps, verdicts)


def sensed_users(busy: Busy) -> list[SensedUser]:
    """Infer the users: first those that several nodes hear, then single nodes' own."""
    users, explained = [], np.zeros_like(busy)
    changes = np.diff(busy.astype(int), axis=0, prepend=busy[:1], append=busy[-1:])
    for nodes in _shared_footprints(changes):
        sensed, own = np.zeros(len(busy), bool), changes[:, nodes]
        edges = np.flatnonzero(np.diff(busy[:, nodes].all(axis=1), prepend=False, append=False))
        for start, end in edges.reshape(-1, 2):
            sensed[start:end] = max((own[start] > 0).sum(), (own[end] < 0).sum()) > 1
        shown = np.asarray(~explained[:, nodes].all(axis=1))
        users.append(SensedUser.of(nodes, sensed, shown))
        explained[:, nodes] |= sensed[:, None]
    for node, (sensed, hidden) in enumerate(zip(busy.T, explained.T, strict=True)):
        if not hidden.any() or (sensed & ~hidden).any():
            users.append(SensedUser.of((node,), sensed, ~hidden))
    return users


def _shared_footprints(changes: NDArray[np.int64]) -> list[tuple[int, ...]]:
    """The sets of nodes that switch in the very same period more often than by chance."""
    switches = np.concatenate([changes > 0, changes < 0])
    together = Counter(tuple(np.flatnonzero(row).tolist()) for row in switches if row.sum() > 1)
    shares = switches.mean(axis=0)
    found = [
        nodes
        for nodes, count in together.items()
        if count > 1
        and pdtrc(count - 1, len(switches) * shares[list(nodes)].prod()) < _CHANCE / len(together)
    ]
    return sorted(found, key=lambda nodes: (-len(nodes), nodes))


class ActivityBelief:
    """The posterior of the users' activity, on a grid of busy shares and correlation times."""

    def __init__(self, busy: Busy, period_s: float) -> None:
        self._busy, self._users, self._node_count = busy, sensed_users(busy), busy.shape[1]
        longest = max(_LONGEST_S / period_s, len(busy) / 4, 10.0)
        self._log_periods = np.arange(math.log(0.5), math.log(longest), _LOG_STEP)
        self._likelihoods = np.array([self._likelihood(user) for user in self._users])
        bells, absent = _bells(_LOGITS), np.arange(len(_LOGITS)) == 0
        self._share_priors = np.concatenate([(1 - s) * bells + s * absent for s in _ABSENT_SHARES])
        self._time_priors = _bells(self._log_periods)
        evidence = self._share_priors @ self._likelihoods @ self._time_priors.T
        log_evidence = np.log(np.maximum(evidence, 1e-300)).sum(axis=0)
        self._prior_weights = np.exp(log_evidence - log_evidence.max())

    def continued(self, periods: int, rng: np.random.Generator) -> Busy:
        """The survey's own record, cut to this length or followed by a typical future."""
        if periods <= len(self._busy):
            return self._busy[:periods]
        futures = sorted(self.futures(periods - len(self._busy), _TYPICAL_OF, rng), key=np.sum)
        return np.concatenate([self._busy, futures[_TYPICAL_OF // 2]])

    def futures(self, periods: int, count: int, rng: np.random.Generator) -> Iterator[Busy]:
        """Draw `count` records of activity. For each, the users' parameters are drawn anew."""
        users, weights = self._users, self._prior_weights
        footprints = np.array([[n in u.nodes for n in range(self._node_count)] for u in users])
        verdicts = np.array([user.verdicts for user in users])  # [user, is on, was sensed]
        usual, flickers = verdicts[:, [0, 1], [0, 1]], verdicts[:, [0, 1], [1, 0]]
        for place in rng.choice(weights.size, count, p=weights.ravel() / weights.sum()):
            for_share, for_time = np.unravel_index(place, weights.shape)
            time_prior = self._time_priors[for_time]
            rows = _choose(self._likelihoods @ time_prior * self._share_priors[for_share], rng)
            columns = _choose(self._likelihoods[np.arange(len(users)), rows] * time_prior, rng)
            yield _play(
                footprints,
                expit(_LOGITS[rows]),
                _renewal(self._log_periods[columns]),
                rng.beta(flickers + _FLICKER_PRIOR, usual + 1 / _FLICKER_PRIOR),
                rng.random((len(users), periods, 2)),
            )

    def _likelihood(self, user: SensedUser) -> Floats:
        """[busy share, correlation time], scaled to a peak of one."""
        share, renewal = expit(_LOGITS)[:, None], _renewal(self._log_periods)
        onset, ending = share * renewal, (1 - share) * renewal
        chances = np.array([[1 - onset, onset], [ending, 1 - ending]])
        log = np.tensordot(user.steps, np.log(chances))
        if user.first_on is not None:
            log += np.log(share if user.first_on else 1 - share)
        return np.asarray(np.exp(log - log.max()))


def _renewal(log_periods: Floats) -> Floats:
    """The chance in each period that a user draws its state afresh, from its correlation time."""
    return np.asarray(-np.expm1(-np.exp(-log_periods)))


def _bells(grid: Floats) -> Floats:
    """[prior, point]: normal distributions over the grid, at each centre and spread."""
    offsets = grid - grid[::_CENTRE_STEP, None]
    bells = np.concatenate([np.exp(-0.5 * (offsets / spread) ** 2) for spread in _SPREADS])
    return np.asarray(bells / bells.sum(axis=1, keepdims=True))


def _choose(weights: Floats, rng: np.random.Generator) -> NDArray[np.int64]:
    """Draw one column index for each row, with probabilities in proportion to the row's weights."""
    sums = weights.cumsum(axis=1)
    return np.asarray((sums < rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1))


@kernel
def _play(
    footprints: Busy, shares: Floats, renewals: Floats, flickers: Floats, uniforms: Floats
) -> Busy:
    """Simulate the users. `flickers[user, is on]` is the chance that a verdict is wrong."""
    busy = np.zeros((uniforms.shape[1], footprints.shape[1]), np.bool_)
    for user in range(len(shares)):
        on = False
        for period in range(len(busy)):
            renewal = renewals[user] if period else 1.0
            if uniforms[user, period, 0] < renewal:
                on = uniforms[user, period, 0] < renewal * shares[user]
            if on != (uniforms[user, period, 1] < flickers[user, int(on)]):
                for node in range(busy.shape[1]):
                    busy[period, node] |= footprints[user, node]
    return busy
