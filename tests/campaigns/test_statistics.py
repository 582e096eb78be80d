import numpy as np
import pytest
from scipy import stats

from sdrrelay.campaigns.statistics import mean_interval, paired_difference, paired_ratio


def ends(interval):
    return interval.mean - interval.half_width, interval.mean + interval.half_width


def test_intervals_agree_with_scipy():
    ours, theirs = np.random.default_rng(1).normal(5.0, 2.0, (2, 7))
    single = stats.ttest_1samp(ours, 0.0).confidence_interval()
    paired = stats.ttest_rel(ours, theirs).confidence_interval()
    assert ends(mean_interval(ours.tolist())) == pytest.approx(tuple(single))
    assert ends(paired_difference(ours.tolist(), theirs.tolist())) == pytest.approx(tuple(paired))


def test_the_ratio_interval_covers_the_true_ratio_95_times_in_100():
    rng = np.random.default_rng(2)
    hits = 0
    for _ in range(1000):
        shared = rng.normal(1.0, 0.2, 5)
        ours, theirs = 1.5 * shared + rng.normal(0, 0.05, 5), shared + rng.normal(0, 0.05, 5)
        low, high = ends(paired_ratio(ours.tolist(), theirs.tolist()))
        hits += low <= 1.5 <= high
    assert 927 <= hits <= 973  # the 99.9% interval of a binomial with p = 0.95


def test_what_cannot_be_known_is_none():
    assert mean_interval([3.0]).half_width is None
    assert paired_ratio([1.0, 2.0], [0.0, 0.0]) is None
