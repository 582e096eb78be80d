"""The posterior of primary-user activity, and the fluid model that carries its futures."""

import numpy as np
import pytest

from sdrrelay.engine.activity_belief import ActivityBelief, sensed_users
from sdrrelay.engine.fluid import FluidChain, Manner
from tests.support.random_signals import markov


def record(rng, periods, mean_on_periods=10, nodes=4):
    return np.array([markov(rng, periods, 0.2, mean_on_periods) for _ in range(nodes)]).T


def busy_shares(survey, rng, periods=200, count=200):
    return [future.mean() for future in ActivityBelief(survey, 0.1).futures(periods, count, rng)]


@pytest.mark.parametrize(
    ("periods", "mean_on_periods", "false_alarms"), [(50, 10, 0), (600, 10, 0), (600, 100, 0.02)]
)
def test_futures_hold_the_real_one(periods, mean_on_periods, false_alarms):
    rng, held = np.random.default_rng(1), 0
    for _ in range(30):
        survey, run = (
            record(rng, n, mean_on_periods) | (rng.random((n, 4)) < false_alarms)
            for n in (periods, 200)
        )
        low, high = np.quantile(busy_shares(survey, rng), [0.025, 0.975])
        held += low <= run.mean() <= high
    assert held >= 26  # a true 95% interval does worse in one test of 60


def test_after_a_long_survey_only_the_luck_of_the_run_is_left():
    rng = np.random.default_rng(2)
    shares = busy_shares(record(rng, 30_000), rng, count=600)
    tau = 10 * 0.8  # the variance of a telegraph signal's mean over T is 2pq·τ/T·(1 − τ/T)
    assert np.mean(shares) == pytest.approx(0.2, abs=0.015)
    assert np.var(shares) == pytest.approx(2 * 0.16 * tau / 200 * (1 - tau / 200) / 4, rel=0.2)


def test_a_band_that_was_free_for_a_short_time_may_yet_be_taken():
    rng = np.random.default_rng(3)
    short, long = (busy_shares(np.zeros((n, 4), bool), rng, count=800) for n in (20, 6000))
    assert np.median(short) < 0.01 and np.quantile(short, 0.975) > 0.05
    assert np.quantile(long, 0.975) < 0.005


def test_nodes_that_hear_one_user_stay_together():
    rng = np.random.default_rng(4)
    first, second = record(rng, 3000, nodes=2).T
    survey = np.array([first, first | second, second, np.zeros(3000, bool)]).T
    assert [user.nodes for user in sensed_users(survey)][:2] == [(0, 1), (1, 2)]
    futures = np.concatenate(list(ActivityBelief(survey, 0.1).futures(500, 100, rng)))
    assert futures.any(axis=1).mean() == pytest.approx(survey.any(axis=1).mean(), abs=0.03)


@pytest.mark.parametrize("manner", Manner)
def test_a_free_chain_shares_its_hops_among_its_links(manner):
    totals = FluidChain(manner, False, 100, 0, 12.0).carry(np.zeros((10, 4), bool))
    assert totals[-1] == pytest.approx([40, 120])


@pytest.mark.parametrize(
    ("manner", "hops"),
    [
        (Manner.TO_THE_END, 10),
        (Manner.FILLING, 15),
        (Manner.OWN_SHARES, 15),
        (Manner.WHOLE_ROUTE, 0),
    ],
)
def test_before_a_busy_destination_queues_of_five_fill(manner, hops):
    busy = np.tile([False, False, False, True], (50, 1))
    assert FluidChain(manner, False, 5, 0, 12.0).carry(busy)[-1] == pytest.approx([0, hops])
