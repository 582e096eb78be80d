"""The planner's recursion and power rule, against brute force and numerical minimisation."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import lambertw

from sdrrelay.engine import recursion
from sdrrelay.engine.actions import UNUSABLE, cheapest_actions, most_valuable_actions
from sdrrelay.engine.frames import GRID_DB, grid_bin
from sdrrelay.phy.mcs import LADDER
from tests.support.chains import line_statistics, problem

STATES = 2  # of each link, equally likely
PROBES = 2


def small_case(seed, nodes):
    """Random costs for every link state, and every joint state of a node's links as one draw."""
    rng = np.random.default_rng(seed)
    bins = np.zeros((nodes, nodes, STATES ** (nodes - 1)), dtype=np.int16)
    joint = np.array(list(itertools.product(range(STATES), repeat=nodes - 1))).T
    for s, m in itertools.combinations(range(nodes), 2):
        bins[s, m] = (s * nodes + m) * STATES + joint[m - 1]
    shape = (PROBES, nodes * nodes * STATES)
    time_s = rng.uniform(0.2, 3.0, shape)
    time_s[:, ::STATES][rng.random((PROBES, nodes * nodes)) < 0.3] = UNUSABLE  # bad states only
    costs = recursion.HopCosts(
        1.0, 0.7, rng.exponential(2.0, shape), time_s, rng.uniform(0, 0.3, PROBES), 0.5
    )
    return bins, costs


def brute_force(bins, costs, end, receivers_of, may_wait):
    """Try every stationary rule at every node: a probe gain, and an action for each joint state."""
    best = {end: (0.0, 0.0, 0.0)}
    for node in range(end - 1, -1, -1):
        receivers = receivers_of(node, end)
        states = sorted({tuple(draw) for draw in bins[node, receivers].T.tolist()})
        outcomes = []
        for probe in range(PROBES):
            choices = []
            for state in states:
                hops = [
                    (costs.energy_mj[probe, b] + best[m][1], costs.time_s[probe, b] + best[m][2], 1)
                    for m, b in zip(receivers, state, strict=True)
                    if costs.time_s[probe, b] < UNUSABLE
                ]
                wait = (costs.wait_energy_mj[probe], costs.wait_time_s, 0)
                choices.append([*hops, wait] if may_wait or not hops else hops)
            for rule in itertools.product(*choices):
                energy, time, leaving = map(sum, zip(*rule, strict=True))
                if leaving:  # a renewal: totals over the states, per packet that leaves
                    cost = costs.energy_weight * energy + costs.time_weight * time
                    outcomes.append((cost / leaving, energy / leaving, time / leaving))
        best[node] = min(outcomes)
    return best


RECEIVERS = {
    recursion.ANY_HOP: lambda node, end: list(range(node + 1, end + 1)),
    recursion.NEXT_HOP: lambda node, end: [node + 1],
    recursion.LAST_HOP: lambda node, end: [end],
}


@pytest.mark.parametrize("may_wait", [True, False])
@pytest.mark.parametrize("hops", RECEIVERS)
@pytest.mark.parametrize("seed", range(4))
def test_recursion_agrees_with_enumerating_every_rule(seed, hops, may_wait):
    bins, costs = small_case(seed, nodes=4)
    solved = recursion.solve(bins, costs, hops, may_wait)
    for end in (1, 2, 3):
        for node, expected in brute_force(bins, costs, end, RECEIVERS[hops], may_wait).items():
            found = solved.cost[end, node], solved.energy_mj[end, node], solved.time_s[end, node]
            assert found == pytest.approx(expected, rel=1e-9)


def test_a_dead_link_makes_the_end_unreachable():
    bins, costs = small_case(0, nodes=2)
    costs.time_s[:] = UNUSABLE
    assert recursion.solve(bins, costs, recursion.ANY_HOP, True).cost[1, 0] >= UNUSABLE


@pytest.fixture(scope="module")
def model():
    return problem().model


def cost_of(model, mcs, gain_db, link_db, price_mw):
    packets = model.burst_packets[mcs]
    success = np.interp(link_db + gain_db, GRID_DB, model.success[mcs])
    energy_mj = 10 ** (gain_db / 10) * model.airtime_s[mcs][packets]
    return (energy_mj + price_mw * model.frame_s(mcs, packets)) / packets / max(success, 1e-12)


@pytest.mark.parametrize("price_dbm", [-45, -30, -15])
@pytest.mark.parametrize("link_db", [15, 28, 37.5, 52, 70])
def test_power_rule_agrees_with_numerical_minimisation(model, link_db, price_dbm):
    price_mw = 10 ** (price_dbm / 10)
    least = math.inf
    for mcs in range(len(LADDER)):

        def cost(gain_db, mcs=mcs):
            return cost_of(model, mcs, gain_db, link_db, price_mw)

        near_db = min(np.linspace(-89.75, -10, 160), key=cost)
        bounds = (max(near_db - 1, -89.75), min(near_db + 1, -10))
        least = min(least, minimize_scalar(cost, bounds=bounds, method="bounded").fun)

    actions = cheapest_actions(model, np.array([price_mw]))
    mcs, gain_db = actions.mcs[0, grid_bin(link_db)], actions.gain_db[0, grid_bin(link_db)]
    assert gain_db <= -10 and gain_db % 0.25 == 0
    assert cost_of(model, mcs, gain_db, link_db, price_mw) == pytest.approx(least, rel=0.005)


def test_power_rule_follows_the_papers_closed_form():
    """ln(1 + PG) = 1 + W0((νG - 1)/e), for a modem about 3.5 dB from Shannon and no overhead."""
    model = problem(line_statistics(coherence_time_s=math.inf), turnaround_s=0.0).model
    actions = cheapest_actions(model, np.array([1e-3]))
    for link_db in (35, 40, 45, 50):
        gain = 10 ** ((link_db - 3.5) / 10)
        bits = (1 + lambertw((1e-3 * gain - 1) / math.e).real) / math.log(2)
        chosen = LADDER[actions.mcs[0, grid_bin(link_db)]]
        assert chosen.bits_per_symbol == pytest.approx(bits, abs=0.7)


def test_water_filling_sends_faster_on_better_links_and_not_at_all_on_bad_ones(model):
    worth_mj = 1e-5
    actions = most_valuable_actions(model, np.array([worth_mj]))
    profit_mj = worth_mj * actions.success[0] - actions.energy_mj[0]
    places = [grid_bin(link_db) for link_db in (20, 38, 44, 55)]
    assert (profit_mj[places] > 0).tolist() == [False, True, True, True]
    assert np.all(np.diff(actions.mcs[0, places[1:]]) > 0)
