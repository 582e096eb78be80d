"""Each policy's throughput against closed forms, brute force and simulation."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import exp1

from sdrrelay.paper.ideal.model import IdealModel, line_gains
from sdrrelay.paper.ideal.throughput import PAPER_READINGS, POLICIES, throughputs


def figures(positions, busy, budget_db, *names, exponent=3.0):
    busy = np.broadcast_to(np.asarray(busy, dtype=float), len(positions))
    model = IdealModel(line_gains(positions, exponent), busy, 10 ** (budget_db / 10))
    return throughputs([model], names or POLICIES + PAPER_READINGS)[0]


def ergodic_bits(snr):
    return math.exp(1 / snr) * exp1(1 / snr) / math.log(2)


def water_filling_bits(snr):
    """Goldsmith and Varaiya's capacity of a Rayleigh link, from its cut-off fade."""
    cutoff = brentq(lambda h: math.exp(-h) / h - exp1(h) - snr, 1e-12, 50.0, xtol=1e-16)
    return exp1(cutoff) / math.log(2)


@pytest.mark.parametrize("budget_db", [-40, -10, 0, 20, 50])
def test_on_one_link_the_adaptive_policies_are_water_filling(budget_db):
    free = 0.7 * 0.9
    expected = free * water_filling_bits(10 ** (budget_db / 10) / 8 / free)
    found = figures([0, 2], [0.3, 0.1], budget_db, "optimal", "buffered", "bound")
    assert found == pytest.approx(dict.fromkeys(found, expected), rel=4e-3)


def test_baselines_on_three_nodes_match_closed_forms():
    names = ("direct", "per-node", "direct-reuse")
    found = figures([0, 1, 3], [0.2, 0.1, 0.5], 20, *names)
    whole, left, right = 0.8 * 0.9 * 0.5, 0.8 * 0.9 * 0.5, 0.2 * 0.9 * 0.5
    turn_power, reuse_power = 100 / ((0.72 + 0.45) / 2), 100 / (whole + left + right)
    relayed = min(left * ergodic_bits(reuse_power), right * ergodic_bits(reuse_power / 8))
    expected = (
        whole * ergodic_bits(100 / whole / 27),
        min(0.72 * ergodic_bits(turn_power), 0.45 * ergodic_bits(turn_power / 8)) / 2,
        whole * ergodic_bits(reuse_power / 27) + relayed,
    )
    assert found == pytest.approx(dict(zip(names, expected, strict=True)), rel=1e-3)


def test_per_node_reuse_matches_simulated_packets():
    """The mean of 200000 packets deviates by 0.1%; the interval is four times that."""
    fades = np.maximum(np.random.default_rng(1).exponential(size=(200000, 3)), 1e-3)
    times = 1 / np.log2(1 + 10 * fades * np.array([1.0, 0.5, 1.5]) ** -3)
    found = figures([0, 1, 1.5, 3], 0, 10, "per-node-reuse")["per-node-reuse"]
    assert found == pytest.approx(np.mean(1 / times.sum(axis=1)), rel=4e-3)


@pytest.mark.parametrize("budget_db", [0, 15])
def test_optimal_on_three_nodes_matches_a_search_of_the_decision_tree(budget_db):
    """No tables: every first fade and rate, then every second fade and rate."""
    edges = np.concatenate([[0.0], np.geomspace(0.02, 14.0, 48)])
    weights = -np.diff(np.exp(-edges))
    fades = -np.diff((edges + 1) * np.exp(-edges)) / weights
    rates = np.geomspace(0.1, 9.0, 40)
    unit_energy = np.expm1(rates) / rates / fades[:, None]
    first, second, whole = 0.8**-3, 1.2**-3, 2.0**-3
    energy = unit_energy[:, :, None, None] / first + unit_energy / second
    speed = 1 / (1 / rates[:, None, None] + 1 / rates)

    def dual(log_price):
        price = math.exp(log_price)
        direct = np.maximum((1 - price * unit_energy / whole) * rates, 0).max(axis=1)
        relayed = (np.maximum(((1 - price * energy) * speed).max(axis=3), 0) @ weights).max(axis=1)
        best = weights @ np.maximum(direct[:, None], relayed) @ weights
        return best + price * 10 ** (budget_db / 10)

    search = minimize_scalar(dual, bounds=(-6, 0), method="bounded", options={"xatol": 0.02})
    found = figures([0, 0.8, 2], 0, budget_db, "optimal")["optimal"]
    assert found == pytest.approx(search.fun / math.log(2), rel=6e-3)


@pytest.mark.parametrize("policy", ["buffered", "bound"])
def test_queued_policies_match_a_dual_over_simulated_slots(policy):
    """With 20000 stratified fades the dual deviates by 0.1%; the interval is five times that."""
    positions, busy, count = [0, 0.7, 1.2, 2.6], np.array([0.5, 0.05, 0.1, 0.4]), 20000
    rng, links = np.random.default_rng(2), list(itertools.combinations(range(4), 2))
    gains = {
        (s, m): -np.log((rng.permutation(count) + 0.5) / count) / (positions[m] - positions[s]) ** 3
        for s, m in links
    }
    probability = IdealModel(line_gains(positions, 3.0), busy, 1.0).segment_probability

    def dual(x):
        potential, price, worth = [0.0, x[0], x[1], 1.0], math.exp(x[2]), {}
        for s, m in links:
            drop = potential[m] - potential[s]
            power = np.maximum(drop / price - 1 / gains[s, m], 0)
            worth[s, m] = drop * np.log1p(power * gains[s, m]) - price * power
        total = price * 10.0
        for end in range(1, 4):
            token = 0.0
            for s in range(end - 1, -1, -1):
                token = np.maximum(token, np.max([worth[s, m + 1] for m in range(s, end)], axis=0))
                token = token.mean() if policy == "buffered" else token
                total += probability[s, end] * np.mean(token)
        return total

    search = minimize(dual, [0.3, 0.6, -3.5], method="Nelder-Mead", options={"xatol": 0.01})
    found = figures(positions, busy, 10, policy)[policy]
    assert found == pytest.approx(search.fun / math.log(2), rel=5e-3)


@pytest.mark.parametrize(
    ("positions", "busy", "budget_db"),
    [
        ([0, 3, 1, 5], 0.2, 20),
        ([0, 1e-6, 2, 2.001, 4], 0.1, 10),
        ([0, 1, 2, 3], [0, 0.9999, 0, 0.99], 0),
        ([0, 1, 2, 3], 0, -50),
        ([0, 1, 2, 3], 0.5, 90),
    ],
)
def test_policies_that_can_do_more_carry_more(positions, busy, budget_db):
    found = figures(positions, busy, budget_db)
    assert all(0 < value < math.inf for value in found.values())
    for more, less in [
        ("bound", "buffered"),
        ("buffered", "direct-reuse"),
        ("bound", "per-node"),
        ("optimal", "paper"),
        ("optimal", "direct"),
        ("optimal", "direct-reuse"),
        ("optimal", "per-node-reuse"),
        ("paper_section_min", "paper"),
    ]:
        assert found[more] >= 0.997 * found[less], (more, less)


def test_the_bound_is_the_same_in_both_directions_on_a_dozen_nodes():
    rng = np.random.default_rng(4)
    positions, busy = np.sort(rng.uniform(0, 10, 12)), rng.uniform(0, 0.4, 12)
    forward = figures(positions, busy, 15, "bound")
    assert figures(positions[::-1], busy[::-1], 15, "bound") == pytest.approx(forward, rel=1e-3)


def test_the_unit_of_length_does_not_matter():
    metres = figures([0, 800, 2000], 0.2, 100)
    assert metres == pytest.approx(figures([0, 0.8, 2], 0.2, 10), rel=1e-3)


def test_models_solved_together_get_what_they_get_alone():
    gains, names = line_gains([0, 1, 2.5], 3.0), ("paper", "optimal")
    points = [(0.0, 0.1), (1.0, 1.0), (0.6, 1e4)]
    models = [IdealModel(gains, np.full(3, busy), budget) for busy, budget in points]
    for model, together in zip(models, throughputs(models, names), strict=True):
        assert together == pytest.approx(throughputs([model], names)[0], rel=2e-3)
