"""The paper's policy, the master problem and the literal algorithms."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import linprog, minimize_scalar
from scipy.special import lambertw

from sdrrelay.paper.ideal.literal import SegmentSolver, gradient_search, hop_power
from sdrrelay.paper.ideal.master import Curves, best_throughput
from sdrrelay.paper.ideal.model import IdealModel, line_gains
from sdrrelay.paper.ideal.recursion import cheapest_rate, paper_curves, time_price

GAINS = line_gains([0.0, 0.6, 1.9, 2.5], 3.0)


def fade_mean(function):
    floored = -math.expm1(-1e-3) * function(1e-3)
    in_logs = quad(lambda u: function(math.exp(u)) * math.exp(u - math.exp(u)), math.log(1e-3), 4)
    return floored + in_logs[0]


def rate_at(curves, head, end, power):
    powers, rates = np.log(curves.power[head, end]), np.log(curves.rate[head, end])
    return math.exp(np.interp(math.log(power), powers, rates))


def test_segment_probabilities_match_a_count_over_all_patterns():
    busy = np.array([0.6, 0.0, 0.3, 1.0, 0.2, 0.5])
    expected = np.zeros((6, 6))
    for free in itertools.product([False, True], repeat=6):
        for is_free, run in itertools.groupby(range(6), key=free.__getitem__):
            nodes = list(run)
            if is_free and len(nodes) > 1:
                expected[nodes[0], nodes[-1]] += np.where(free, 1 - busy, busy).prod()
    model = IdealModel(line_gains(range(6), 2.0), busy, 1.0)
    np.testing.assert_allclose(model.segment_probability, expected, atol=1e-15)


def test_cheapest_rate_is_lamberts_function():
    prices = np.geomspace(1e-7, 1e30, 300)
    expected = 1.0 + lambertw((prices - 1.0) / math.e).real
    np.testing.assert_allclose([cheapest_rate(price) for price in prices], expected, rtol=1e-5)


@pytest.mark.parametrize("rate", [1e-12, 1e-6, 9e-4, 2e-3, 1.0, 50.0])
def test_time_price_inverts_it_down_to_the_branch_point(rate):
    assert cheapest_rate(time_price(rate)) == pytest.approx(rate, rel=1e-5)


@pytest.mark.parametrize("gain", [1e-4, 0.3, 1e5])
def test_literal_hop_power_minimises_the_papers_cost(gain):
    def cost(log_power):
        power = math.exp(log_power)
        return (1 + 0.02 * (power - 10.0)) / math.log1p(power * gain)

    best = minimize_scalar(cost, bounds=(-10, 15), method="bounded")
    assert hop_power(gain, 0.02, 10.0) == pytest.approx(math.exp(best.x), rel=1e-3)


@pytest.mark.parametrize("price", [0.05, 3.0, 500.0])
def test_one_links_curves_match_numerical_integration(price):
    def rate(fade):
        return 1.0 + lambertw((price * fade - 1.0) / math.e).real

    def power(fade):
        return math.expm1(rate(fade)) / fade

    slow, fast = paper_curves(line_gains([0, 1], 2.0), (0.01, 1e4))
    assert rate_at(slow, 0, 1, fade_mean(power)) == pytest.approx(fade_mean(rate), rel=2e-3)
    time, energy = fade_mean(lambda h: 1 / rate(h)), fade_mean(lambda h: power(h) / rate(h))
    assert rate_at(fast, 0, 1, energy / time) == pytest.approx(1 / time, rel=2e-3)


@pytest.mark.parametrize(("head", "end", "power"), [(0, 3, 5.0), (0, 3, 300.0), (1, 3, 30.0)])
def test_curves_match_algorithm_1(head, end, power):
    """With 40000 draws Algorithm 1 deviates by under 0.5%; the interval is three times that."""
    slow, _ = paper_curves(GAINS, (1.0, 1e3))
    solver = SegmentSolver(GAINS[head : end + 1, head : end + 1], 40000, np.random.default_rng(3))
    assert solver.solve(power)[0] == pytest.approx(rate_at(slow, head, end, power), rel=0.015)


def test_a_curves_slope_is_the_multiplier_times_the_rate():
    """The paper has the multiplier alone. At this power the rate is about 4 nats."""
    slow, _ = paper_curves(GAINS, (100.0, 1e4))
    rate, multiplier = SegmentSolver(GAINS, 10000, np.random.default_rng(3)).solve(2000.0)
    slope = (rate_at(slow, 0, 3, 2200.0) - rate_at(slow, 0, 3, 1800.0)) / 400.0
    assert slope == pytest.approx(multiplier * rate, rel=0.2)
    assert slope > 3 * multiplier


def test_algorithm_2_climbs_to_the_linear_programs_section_minimum():
    """With 3000 draws the search deviates by about 1%; the interval is three times that."""
    model = IdealModel(GAINS, np.array([0.1, 0.3, 0.1, 0.4]), 20.0)
    exact = best_throughput(model, paper_curves(GAINS, model.power_range)[0], conserve=False)
    found = list(itertools.islice(gradient_search(model, 3000, np.random.default_rng(5)), 40))
    assert found[0] < 0.9 * exact
    assert found[-1] == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_master_matches_one_program_with_every_point_and_a_balance_per_node(seed):
    rng = np.random.default_rng(seed)
    model = IdealModel(line_gains(range(5), 2.0), rng.uniform(0.0, 0.7, 5), 10.0)
    power = np.broadcast_to(np.geomspace(0.01, 1e3, 200), (5, 5, 200))
    rate = np.log1p(power * 10 ** rng.uniform(-2, 1, (5, 5, 1)))
    heads, ends = np.triu_indices(5, 1)
    probability = model.segment_probability[heads, ends, None]
    flow = probability * rate[heads, ends]
    inflow = [(((ends == m) * 1 - (heads == m))[:, None] * flow).ravel() for m in range(5)]
    limits = [(probability * power[heads, ends]).ravel(), *np.kron(np.eye(10), np.ones(200))]
    whole = linprog(-inflow[4], limits, [10.0] + [1.0] * 10, inflow[1:4], np.zeros(3))
    assert best_throughput(model, Curves(power, rate)) == pytest.approx(-whole.fun, rel=3e-4)


def test_the_section_minimum_counts_flow_that_no_head_received():
    """Only 0→2 and 1→3 carry anything: every section is crossed, yet nothing can arrive."""
    model = IdealModel(GAINS, np.full(4, 0.5), 1.0)
    rate = np.zeros((4, 4, 1))
    rate[0, 2] = rate[1, 3] = 1.0
    curves = Curves(np.ones_like(rate), rate)
    assert best_throughput(model, curves, conserve=False) == pytest.approx(1 / 16)
    assert best_throughput(model, curves) == 0.0
