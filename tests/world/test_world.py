import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from sdrrelay.packing import Malformed, Unpacker, pack
from sdrrelay.world.activity import Activity, MarkovActivity, PeriodicActivity, ScriptedActivity
from sdrrelay.world.fading import Fading
from sdrrelay.world.loss import PathLoss
from sdrrelay.world.traces import ChangedGain, ReplayedGain, ResampledGain, SteadyGain
from sdrrelay.world.world import PrimaryUser, World


def make_world(fading, seed=1):
    users = [
        PrimaryUser("a", MarkovActivity(0.3, 0.05, seed, 0), 0.0, (-10.0, -20.0, -30.0)),
        PrimaryUser("b", MarkovActivity(0.6, 0.02, seed, 1), 3.0, (-3.0, -13.0, -math.inf)),
    ]
    return World(seed, np.full((3, 3), -20.0), fading, users)


def gains(world, count=20_000, tx=0, rx=1):
    """At times so far apart that the values are independent."""
    times_s = np.random.default_rng(0).uniform(-1e5, 1e5, count)
    return np.array([world.link_gain(tx, rx, time_s) for time_s in times_s]) * 100


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_one_link_alone_is_rayleigh(seed):
    powers = gains(make_world(Fading(0.2), seed))
    assert stats.kstest(powers, "expon").pvalue > 0.001
    assert np.sum(powers < 0.01) == pytest.approx(199, abs=4 * 14)  # deep fades, 4 sigma


def test_a_rician_link_is_noncentral_chi_square():
    powers = gains(make_world(Fading(0.2, 4.0)))
    assert stats.kstest(powers * 2 * 5, "ncx2", (2, 2 * 4.0)).pvalue > 0.001


def test_links_are_reciprocal_and_independent():
    world = make_world(Fading(0.2))
    assert np.array_equal(gains(world, 100), gains(world, 100, tx=1, rx=0))
    assert abs(np.corrcoef(gains(world), gains(world, rx=2))[0, 1]) < 4 / math.sqrt(20_000)


def test_fading_has_the_jakes_autocorrelation():
    fading = make_world(Fading(0.2)).link_fading(0, 1, 0.0, 2000.0)
    step_s = 2000.0 / (len(fading) - 1)
    for lag in (0, 10, 20, 38, 60, 110, 200):
        measured = np.vdot(fading[: len(fading) - lag], fading[lag:]) / len(fading)
        expected = special.j0(2 * math.pi * 0.423 / 0.2 * lag * step_s)
        assert measured == pytest.approx(expected, abs=0.04)


def test_scalar_and_complex_gains_agree_and_none_is_steady():
    world = make_world(Fading(0.2))
    amplitude = world.link_fading(0, 2, -7.0, -6.0)[-1]
    assert world.link_gain(0, 2, -6.0) == pytest.approx(0.01 * abs(amplitude) ** 2)
    assert make_world(None).link_gain(0, 2, 5.0) == pytest.approx(0.01)


@settings(max_examples=25, deadline=None)
@given(st.lists(st.floats(-1e4, 1e4), min_size=2, max_size=8))
def test_the_order_of_queries_does_not_matter(times_s):
    def ask(world, time_s):
        return world.link_gain(0, 1, time_s), world.primary_power_mw(1, time_s, time_s + 0.03)

    used = make_world(Fading(0.2))
    assert [ask(used, t) for t in times_s] == [ask(make_world(Fading(0.2)), t) for t in times_s]


def test_memory_is_flat_over_time():
    world = make_world(Fading(0.2))
    world.link_gain(0, 1, 0.0)
    tracemalloc.start()
    for time_s in range(0, 3000, 10):
        world.link_gain(0, 1, time_s), world.primary_power_mw(0, time_s, time_s + 0.001)
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < 150_000


def test_markov_on_and_off_times_are_exponential_with_their_means():
    edges_s = np.array(list(MarkovActivity(0.15, 1.0, 1, 0).intervals(-4e4, 4e4))).ravel()
    lengths_s = np.diff(edges_s)[2:-1]
    on_s, off_s = lengths_s[::2], lengths_s[1::2]
    assert stats.kstest(on_s, "expon", (0, 1.0)).pvalue > 0.001
    assert stats.kstest(off_s, "expon", (0, 0.85 / 0.15)).pvalue > 0.001
    assert abs(np.corrcoef(on_s[1:], on_s[:-1])[0, 1]) < 4 / math.sqrt(len(on_s))


def test_primary_power_is_the_time_average_of_every_user():
    world = make_world(None)
    first, second = (user.activity for user in world.users)
    times_s = np.linspace(-0.5, 0.5, 20_001)
    powers_mw = [0.01 * first.span(t).on + 0.1 * second.span(t).on for t in times_s]
    assert world.primary_power_mw(1, -0.5, 0.5) == pytest.approx(np.mean(powers_mw), rel=2e-3)
    assert [world.primary_power_mw(1, t, t) for t in times_s[::50]] == pytest.approx(
        powers_mw[::50]
    )


def test_a_faded_primary_user_is_rayleigh_at_each_node():
    user = PrimaryUser(
        "a", ScriptedActivity([(-math.inf, math.inf)]), 0.0, (0.0, 0.0), Fading(0.01)
    )
    world = World(1, np.zeros((2, 2)), None, [user])
    powers_mw = [world.primary_power_mw(1, time_s, time_s + 1e-4) for time_s in range(3000)]
    assert stats.kstest(powers_mw, "expon").pvalue > 0.001


@settings(max_examples=100, deadline=None)
@given(st.floats(1e-4, 10.0), st.floats(0.01, 1.0), st.floats(-100, 100), st.floats(-1e4, 1e4))
def test_periodic_activity_keeps_its_duty_cycle(period_s, share, origin_s, time_s):
    activity = PeriodicActivity([(0.0, share * period_s)], period_s, origin_s)
    span = activity.span(time_s)
    assert span.start_s <= time_s < span.end_s
    on_s = sum(b - a for a, b in activity.intervals(time_s, time_s + 7 * period_s))
    assert on_s == pytest.approx(7 * share * period_s, rel=1e-4)


def test_range_inverts_path_loss():
    law = PathLoss(3.0, 31.7)
    assert law.range_m(law.loss_db((1, 1), (1, 26))) == pytest.approx(25.0)
    assert (law.range_m(31.0), PathLoss(0.0, 30.0).range_m(30.0)) == (0.0, math.inf)


def test_changes_take_effect_at_their_times():
    gain = ChangedGain(SteadyGain(0.1), [(2.0, 30.0), (1.0, 20.0)])
    assert [gain(t) for t in (-5, 0.99, 1, 1.99, 2)] == pytest.approx([0.1, 0.1, 0.01, 0.01, 1e-3])


def test_a_replay_holds_each_value_and_repeats_both_ways():
    gain = ReplayedGain([1.0, 2.0, 4.0], [10, 20, 40], 5.0)
    assert [gain(t) for t in (1, 3.9, 5.9, 6, 0.5, -3.0)] == [10, 20, 40, 10, 40, 20]


def test_resampling_draws_each_value_equally_often_and_alike_both_ways():
    there = ResampledGain([1, 2, 3, 4], 0.5, 1, (0, 1))
    back = ResampledGain([5, 6, 7, 8], 0.5, 1, (1, 0))
    times_s = np.arange(-2000, 2000) * 0.5
    assert stats.chisquare(np.bincount([there(t) for t in times_s])[1:]).pvalue > 0.001
    assert all(back(t + 0.4) == there(t) + 4 for t in times_s)


@pytest.mark.parametrize(
    "activity",
    [
        ScriptedActivity([(-math.inf, -3.0), (1.0, 2.5)]),
        PeriodicActivity([(0.0, 0.3)], 1.1, 0.2),
        MarkovActivity(0.3, 0.05, 10**18, 4),
    ],
)
def test_an_activity_is_the_same_after_packing(activity):
    expected = list(activity.intervals(-20.0, 20.0))
    rebuilt = Unpacker(Activity)(pack(activity))
    assert len(expected) > 1 and list(rebuilt.intervals(-20.0, 20.0)) == expected


@pytest.mark.parametrize("activity", [PeriodicActivity([], 0.0), MarkovActivity(1.0, 1.0, 1, 0)])
def test_an_activity_without_a_time_scale_is_not_unpacked(activity):
    with pytest.raises(Malformed):
        Unpacker(Activity)(pack(activity))
