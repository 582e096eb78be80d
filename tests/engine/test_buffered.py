"""What lets `buffered` work with short queues: backpressure, trends, and reading the token."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

from sdrrelay.engine import trends
from sdrrelay.engine.backpressure import coupling_mj
from sdrrelay.engine.planner import PLANNERS
from sdrrelay.engine.policy import Pass, Send, Turn
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_scenario
from tests.support.chains import demo, line_statistics, problem

LIMIT = 256
ENDLESS = 2**30


@pytest.fixture(scope="module")
def plan():
    return PLANNERS["buffered"](problem(line_statistics((0, 12, 24, 36)), budget_dbm=-40))


def act(policy, over_mean_db, relays=(20, 20), now_s=0.0):
    """What a node does when its link to the next one is this far over its mean."""
    room = (0, *(LIMIT - queue for queue in relays), ENDLESS)
    turn = Turn(0, 3, (ENDLESS, *relays, 0), room, 0.0, now_s, 0, None, 0, None)
    receiver = policy.plan.node + 1
    heard = {receiver: policy.plan.mean_gains_db[receiver] + over_mean_db}
    return policy.decide(turn, heard if policy.probe(turn) else {})


def weakest_used_db(make_policy, **keys):
    fades_db = np.arange(-20, 30, 0.5)
    return next((f for f in fades_db if isinstance(act(make_policy(), f, **keys), Send)), math.inf)


def test_the_coupling_solves_the_riccati_equation_of_the_chain():
    planned = np.array([10.0, 9.0, 5.5, 5.0, 1.0, 0.0])
    hops = np.diff(np.eye(6), axis=0)[:, 1:-1]
    conductances = hops.T @ np.diag(-1 / np.diff(planned)) @ hops
    exact = solve_continuous_are(
        np.zeros((4, 4)), np.eye(4), np.eye(4), np.linalg.inv(conductances)
    )
    found = coupling_mj(planned, 0.3)
    assert found[1:-1, 1:-1] / found[1, 1] == pytest.approx(exact / exact[0, 0])
    assert not found[[0, -1]].any() and not found[:, [0, -1]].any()


def test_the_source_holds_back_for_a_queue_beyond_its_neighbour(plan):
    def worth_mw(relays):
        return -act(plan.part(0).policy(), 5.0, relays).costs[1]

    assert 0 < worth_mw((0, 200)) < 0.8 * worth_mw((0, 0))


def test_a_holder_expects_less_of_nodes_that_have_just_declined(plan):
    def after_a_pass():
        policy = plan.part(0).policy()
        assert isinstance(act(policy, -30.0, now_s=-0.051), Pass)
        return policy

    def thresholds(relays):
        fresh = weakest_used_db(plan.part(0).policy, relays=relays)
        return fresh, weakest_used_db(after_a_pass, relays=relays)

    fresh, declined = thresholds((20, 20))
    assert declined <= fresh - 1.0
    fresh, relay_sent = thresholds((19, 21))
    assert abs(relay_sent - fresh) <= 0.5


def test_the_last_sender_gives_way_once_before_it_uses_a_poor_link(plan):
    fair_db = weakest_used_db(plan.part(2).policy)
    policy = plan.part(2).policy()
    assert isinstance(act(policy, fair_db - 1.0), Pass)
    assert isinstance(act(policy, fair_db - 1.0, now_s=10.0), Send)


def test_a_rising_link_gets_a_longer_or_fainter_burst_than_a_falling_one(plan):
    def last_burst(fades_db):
        policy = plan.part(2).policy()
        return [act(policy, db, now_s=0.015 * n) for n, db in enumerate(fades_db)][-1]

    rising, falling = last_burst([1.0, 2.5, 4.0, 5.0]), last_burst([7.5, 7.0, 6.0, 5.0])
    assert rising.costs[3] < 1.1 * falling.costs[3] < 0
    assert rising.packets > plan.problem.model.burst_packets[rising.mcs]


@pytest.mark.parametrize("coherence_time_s", [0.2, math.inf])
def test_bursts_keep_to_the_cap_the_queue_and_the_window(coherence_time_s):
    case = problem(line_statistics((0, 100, 200, 300), coherence_time_s), budget_dbm=-11)
    policy, model = PLANNERS["buffered"](case).part(2).policy(), case.model
    rng, sent = np.random.default_rng(0), 0
    for step in range(500):
        queue = int(rng.integers(1, 30))
        send = act(policy, 5 * math.sin(step / 4) + rng.normal(), (20, queue), 0.01 * step)
        if isinstance(send, Send):
            sent += 1
            assert send.gain_db <= case.limits.tx_gains.max_db and 1 <= send.packets <= queue
            assert model.frame_s(send.mcs, send.packets) <= case.limits.window_s
            assert model.fading_depth or send.packets <= model.burst_packets[send.mcs]
    assert sent > 100


def test_trends_predict_a_fade_better_than_the_last_reading():
    rng, times_s = np.random.default_rng(0), 0.012 * np.arange(3000)
    shifts_hz = 0.423 / 0.2 * np.cos(rng.uniform(0, np.pi, 32))
    waves = np.exp(2j * np.pi * (np.outer(times_s, shifts_hz) + rng.random(32)))
    true_db = 10 * np.log10(np.abs(waves.sum(axis=1)) ** 2 / 32)
    read_db = true_db + rng.normal(0, 0.35, len(times_s))
    follower, predicted_db = trends.Trends((0.0, 0.0), 0.2, 1.0), []
    for now_s, reading_db in zip(times_s, read_db, strict=True):
        follower.add_probe({1: reading_db}, now_s)
        link = follower.links[:, 1]
        predicted_db.append(link[trends.BASE_SNR] + 0.012 * link[trends.SLOPE])
    good = true_db[:-1] > 0
    errors_db = [np.std((db[:-1] - true_db[1:])[good]) for db in (np.array(predicted_db), read_db)]
    assert errors_db[0] < 0.8 * errors_db[1]
    follower.add_probe({1: 3.0}, times_s[-1] + 1.0)
    assert follower.links[:, 1] == pytest.approx([3.0, 0.0, 10 ** (-3 / 20)])


@pytest.mark.slow
def test_buffered_carries_more_than_paper_with_less_delay(tmp_path):
    keys = {"seed": 3, "duration_s": 60, "policy__power_budget_dbm": -40}
    survey_scenario(demo(**keys), tmp_path / "survey")

    def run(name, limit):
        scenario = demo(policy__name=name, schedule__queue_packets=limit, **keys)
        return run_scenario(scenario, tmp_path / name, survey=tmp_path / "survey")

    paper, buffered = run("paper", 64), run("buffered", 64)
    assert buffered.latency_mean_s < paper.latency_mean_s
    assert buffered.throughput_bps > 1.15 * paper.throughput_bps
