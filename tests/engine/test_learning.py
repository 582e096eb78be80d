"""What is estimated and learned: coherence, drift, link offsets and the power level."""

import math

import numpy as np
import pytest

from sdrrelay.engine.budget import EnergyAccount
from sdrrelay.engine.coherence import estimate_coherence
from sdrrelay.engine.links import LinkEstimates
from sdrrelay.engine.tracking import Tracker
from tests.support.chains import line_statistics, problem
from tests.support.random_signals import jakes_db


@pytest.mark.parametrize("coherence_time_s", [0.02, 0.2, 2.0])
def test_coherence_time_is_recovered(coherence_time_s):
    rng = np.random.default_rng(1)
    links = []
    for _ in range(10):
        times_s = np.cumsum(10 ** rng.uniform(-3, 0, 400))
        links.append((times_s, jakes_db(rng, times_s, coherence_time_s) + rng.normal(0, 0.3, 400)))
    assert estimate_coherence(links).time_s == pytest.approx(coherence_time_s, rel=0.2)


def test_estimation_noise_and_a_few_missed_probes_are_not_fading():
    gains_db = 40 + np.random.default_rng(1).normal(0, 0.3, 200)
    gains_db[::40] = -40
    assert estimate_coherence([(np.arange(200.0), gains_db)]).time_s == math.inf


def feed(tracker, shift_db, count):
    rng = np.random.default_rng(2)
    mean_db = line_statistics().mean_base_snr_db[0, 1]
    for power in rng.exponential(size=count):
        tracker.add_base_snr(0, 1, mean_db + shift_db + 10 * math.log10(power))


def test_steady_links_do_not_make_a_plan_stale():
    tracker = Tracker(line_statistics(), 0.1)
    feed(tracker, 0.0, 2000)
    assert not tracker.stale()


def test_a_step_is_followed_within_two_batches():
    before = line_statistics()
    tracker = Tracker(before, 0.1)
    feed(tracker, -10.0, 64)
    assert tracker.stale()
    moved_db = tracker.take().mean_base_snr_db - before.mean_base_snr_db
    assert moved_db[0, 1] == pytest.approx(-10, abs=2)  # 2.5 deviations of the median
    assert np.count_nonzero(moved_db) == 1
    assert not tracker.stale()


def test_new_activity_makes_a_plan_stale():
    tracker = Tracker(line_statistics(), 0.1)
    for _ in range(300):
        tracker.add_pattern((False, True, False, False, False, False))
    assert tracker.stale()
    assert tracker.take().busy_probability[1] == pytest.approx(300 / 1300)


def test_acknowledgements_correct_tables_that_are_three_db_too_hopeful():
    case = problem(line_statistics(coherence_time_s=math.inf))
    links, success, mcs = LinkEstimates(case.node_plan(0), case.model), case.model.success, 8
    needed_db = -20 + 0.25 * np.argmax(success[mcs] > 0.99)
    arrivals = []
    for _ in range(300):
        gain_db = needed_db - links.usable_base_snrs_db({1: 20.0}, -30.0, False)[1]
        arrived = float(50.0 + gain_db > needed_db + 3 - 1)  # the true edge is 1 dB below 99%
        links.learn(1, mcs, needed_db, arrived, False)
        arrivals.append(arrived)
    assert arrivals[0] == 0 and np.mean(arrivals[50:]) > 0.95
    assert links.usable_base_snrs_db({1: 20.0}, -30.0, True)[1] == pytest.approx(50, abs=0.1)


def test_a_link_that_fails_at_any_gain_gets_a_slower_mcs():
    case = problem()
    links = LinkEstimates(case.node_plan(0), case.model)
    for _ in range(10):
        links.learn(1, 16, 30.0, 0.0, False)
    assert links.top_mcs(1) == 15


@pytest.mark.parametrize("plan_error_db", [-6, 0, 6])
def test_the_level_settles_where_the_budget_is_spent(plan_error_db):
    account = EnergyAccount(budget_mw=2.0, swing_s=1.0)
    for period in range(1, 1201):
        wanted_mj = 0.1 * 2.0 * 10 ** ((plan_error_db + account.level_db) / 10)
        spent_mj = min(wanted_mj, account.allowance(1).credit_mj(0.1 * period))
        account.spend(spent_mj)
        account.starved(0.1 * (1 - spent_mj / wanted_mj))
        account.update(0.1 * period, in_demand=True)
    assert account.level_db == pytest.approx(-plan_error_db, abs=0.5)
    assert 0.95 < account.spent_mj / (2.0 * 120) <= 1
