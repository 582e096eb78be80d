"""A survey measures the times that it can resolve, and bounds the others truthfully."""

import math

import numpy as np
import pytest

from sdrrelay.engine.coherence import drift_db, estimate_coherence
from sdrrelay.engine.spells import node_spells
from tests.support.random_signals import jakes_db, markov

PERIOD_S = 0.1


def sounded(coherence_time_s, seed, links=5):
    """Pairs of soundings over 20 s, the closest of them 4 ms apart."""
    rng, starts_s = np.random.default_rng(seed), np.arange(200) * 0.1
    lags_s = np.resize(np.geomspace(0.004, 0.05, 5), 200)
    times_s = np.sort(np.r_[starts_s, starts_s + lags_s])
    return [
        (times_s, jakes_db(rng, times_s, coherence_time_s) + rng.normal(0, 0.3, 400))
        for _ in range(links)
    ]


@pytest.mark.parametrize("true_s", np.geomspace(1e-4, 1e3, 22).tolist())
def test_a_coherence_time_is_measured_or_truly_bounded(true_s):
    for seed in range(3):
        found = estimate_coherence(sounded(true_s, seed))
        if found.at_most_s is not None:
            assert max(true_s, found.time_s) < found.at_most_s < 0.02
        elif found.at_least_s is not None:
            assert 2 < found.at_least_s < true_s
        else:
            assert found.time_s == pytest.approx(true_s, rel=0.35) and 0.005 < true_s < 4


def test_too_few_readings_are_not_called_static():
    assert estimate_coherence([(np.arange(5.0), np.zeros(5))]) == (math.inf, 0.0, None)


@pytest.mark.parametrize("ramp_db", [0.0, 1.0])
def test_a_drift_too_small_for_fading_is_told_from_noise(ramp_db):
    rng, times_s = np.random.default_rng(1), np.linspace(0, 1, 400)
    links = [(times_s, ramp_db * times_s + rng.normal(0, 0.3, 400)) for _ in range(10)]
    assert math.isinf(estimate_coherence(links).time_s)
    assert drift_db(links) == pytest.approx(ramp_db / 2, rel=0.1)


@pytest.mark.parametrize("mean_on_s", [0.1, 0.3, 2.0])
def test_spells_are_not_lengthened_by_those_that_sensing_misses(mean_on_s):
    busy = markov(np.random.default_rng(1), 50_000, 0.25, mean_on_s / PERIOD_S)
    found = node_spells(busy, PERIOD_S)
    assert found.busy.mean_s == pytest.approx(mean_on_s, rel=0.1)
    assert found.free.mean_s == pytest.approx(3 * mean_on_s, rel=0.1)


@pytest.mark.parametrize("mean_on_s", [0.001, 0.02])
def test_spells_within_a_sensing_period_are_bounded(mean_on_s):
    found = node_spells(markov(np.random.default_rng(1), 600, 0.25, mean_on_s / PERIOD_S), PERIOD_S)
    assert found.is_flickering and found.busy.mean_s is found.free.mean_s is None
    assert mean_on_s < found.busy.at_most_s < 0.2 and 3 * mean_on_s < found.free.at_most_s


def test_a_spell_that_never_ends_is_bounded():
    found = node_spells(np.arange(50) >= 10, PERIOD_S)
    assert (found.busy.at_least_s, found.busy.mean_s) == (4.0, None)
    never = node_spells(np.zeros(50, bool), PERIOD_S)
    assert (never.busy, never.free.at_least_s) == (None, 5.0)
