"""The recursion of `overhear`, its plan, and the outlook that a reading gives."""

import itertools
import math

import numpy as np
import pytest

from sdrrelay import Turn, Wait
from sdrrelay.engine.actions import UNUSABLE
from sdrrelay.engine.outlook import Outlook
from sdrrelay.engine.overhear_planner import burst_options, decoding_chances, plan_overhear
from sdrrelay.engine.overhear_recursion import solve_overheard
from sdrrelay.phy import layout
from sdrrelay.world.fading import Fading, power_at
from tests.support.chains import line_statistics, problem


def policy_costs(chances, try_costs, choices):
    """Each node's expected cost under fixed choices, from every pattern of who decodes."""
    count = len(choices)
    moves, costs = np.zeros((count, count + 1)), np.zeros(count)
    for node, (option, ranked) in enumerate(choices):
        costs[node] = try_costs[option]
        for decoded in itertools.product((False, True), repeat=len(ranked)):
            each = chances[node, option, list(ranked)].astype(float)
            taker = next(itertools.compress(ranked, decoded), node)
            moves[node, taker] += np.prod(np.where(decoded, each, 1 - each))
    return np.linalg.solve(np.eye(count) - moves[:, :count], costs)


def brute_force(chances, try_costs, end):
    """The least cost from each node, over every option and every ranked set of listeners."""

    def choices_of(node):
        onward = range(node + 1, end + 1)
        sets = (itertools.permutations(onward, size + 1) for size in range(len(onward)))
        return itertools.product(range(len(try_costs)), itertools.chain(*sets))

    policies = itertools.product(*map(choices_of, range(end)))
    return np.min([policy_costs(chances, try_costs, choices) for choices in policies], axis=0)


@pytest.mark.parametrize("seed", range(6))
def test_the_recursion_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    chances = rng.uniform(0.01, 1, (4, 3, 4)).astype(np.float32) ** 2 + np.float32(0.005)
    chances = np.minimum(chances, 1) * np.triu(np.ones((4, 4), np.float32), 1)[:, None, :]
    energy_mj, time_s = rng.uniform(0.2, 2, (2, 3))
    (result,) = solve_overheard(chances, energy_mj, time_s, np.array([0.7]))
    for end in (1, 2, 3):
        expected = brute_force(chances, energy_mj + 0.7 * time_s, end)
        assert result.cost[end, :end] == pytest.approx(expected, rel=1e-6)
        parts = result.energy_mj[end, :end] + 0.7 * result.time_s[end, :end]
        assert parts == pytest.approx(expected, rel=1e-6)


def test_listeners_rank_by_cost_to_go_and_not_by_their_place():
    """Node 2 is nearer to the end than node 1, but its link onward is ten times worse."""
    chances = np.zeros((4, 1, 4), np.float32)
    chances[0, 0, [1, 2]], chances[1, 0, 3], chances[2, 0, 3] = 0.5, 1.0, 0.1
    (result,) = solve_overheard(chances, np.ones(1), np.zeros(1), np.ones(1))
    assert result.cost[3, :3] == pytest.approx([2 + 1, 1, 10])


def test_an_end_that_nobody_hears_is_out_of_reach():
    chances = np.zeros((3, 1, 3), np.float32)
    chances[0, 0, 1] = 0.5
    (result,) = solve_overheard(chances, np.ones(1), np.ones(1), np.ones(1))
    assert result.cost[1, 0] == 4 and result.cost[2, :2].tolist() == [UNUSABLE] * 2


def single_paths():
    """[sender, 1, receiver] masks that leave each node of the demo one receiver."""
    for relays in itertools.product((False, True), repeat=4):
        path = [0, *itertools.compress(range(1, 5), relays), 5]
        mask = np.zeros((6, 1, 6), np.float32)
        mask[path[:-1], 0, path[1:]] = 1
        yield mask


@pytest.mark.parametrize(
    ("duty", "masks", "expected_kbps"),
    [
        (0.85, [1], (205, 631, 1545)),
        (0.7, [1], (189, 569, 1350)),
        (0.85, list(single_paths()), (185, 477, 1037)),
    ],
)
def test_the_recursion_gives_the_figures_of_an_independent_calculation(duty, masks, expected_kbps):
    """The demo under Rayleigh fading, with pilots as the only overhead, and with `duty` as the
    share of the time that is not turnaround. By duality, the throughput is the least of
    (budget + price) / J over all prices."""
    statistics = line_statistics()
    options = burst_options(problem(statistics))
    symbols = [layout.packet_shape(mcs, 1462).symbols for mcs in range(len(options.time_s))]
    airtime_s = np.repeat(symbols, len(options.gains_db)) * 32 / 31 / 1e6
    energy_mj = airtime_s * np.tile(10 ** (options.gains_db / 10), len(symbols))
    prices_mw = np.geomspace(1e-5, 1.0, 100)
    chances = decoding_chances(statistics.base_snr_quantiles_db, options)
    solved = (solve_overheard(chances * m, energy_mj, airtime_s / duty, prices_mw) for m in masks)
    costs = np.min([[result.cost[5, 0] for result in results] for results in solved], axis=0)
    rates_kbps = [
        np.min((10 ** (dbm / 10) + prices_mw) / costs) * 8 * 1.458 for dbm in (-40, -30, -20)
    ]
    assert rates_kbps == pytest.approx(expected_kbps, rel=0.02)


@pytest.mark.parametrize("reading", [0.125, 0.875])
def test_the_outlook_after_a_reading_matches_simulated_fading(reading):
    rays = Fading(coherence_time_s=1.0).draw_rays(np.random.default_rng(0))
    starts_s = np.arange(30_000) * 3.7
    tails = np.exp([-power_at(rays, time_s) for time_s in starts_s])
    starts_s = starts_s[np.abs(tails - reading) < 0.02]
    lags_s = np.linspace(0.1, 0.3, 9)
    later = np.array(
        [[power_at(rays, start_s + lag_s) for lag_s in lags_s] for start_s in starts_s]
    )
    chances = np.array([0.2, 0.5, 0.8])
    observed = [np.mean(later > -math.log(chance)) for chance in chances]
    assert Outlook(0.1, 0.2, 1.0).after(reading, chances) == pytest.approx(observed, abs=0.04)
    assert Outlook(5.0, 0.2, 1.0).after(reading, chances) == pytest.approx(chances, abs=0.01)


def test_a_relay_without_a_planned_way_probes_and_uses_a_link_that_it_finds():
    policy = plan_overhear(problem(line_statistics((0, 10, 5000)))).part(1).policy()
    turn = Turn(0, 2, (9, 5, 0), (0, 0, 99), 0.0, 0.0, 1, 0, 0, None)
    assert policy.next_sender(turn) == 1 and list(policy.probe(turn).listeners) == [2]
    assert isinstance(policy.decide(turn, {}), Wait)
    assert policy.decide(turn, {2: 45.0}).receiver == 2


def test_a_reading_far_above_the_plan_is_believed():
    policy = plan_overhear(problem(line_statistics((0, 150)))).part(0).policy()
    turn = Turn(0, 1, (999, 0), (0, 999), 0.0, 0.0, 1, None, 0, None)
    slow = policy.decide(turn, {})
    policy.learn(slow, {1: (slow.packets, 30.0)}, 0.1)
    assert slow.mcs <= 4 and policy.decide(turn._replace(now_s=9.0), {}).mcs >= 11
