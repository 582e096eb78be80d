"""The master problem, the reuse rule and whole plans."""

import math

import numpy as np
import pytest

from sdrrelay.engine import explain, plan_warnings
from sdrrelay.engine.master import SegmentCurve, allocate
from sdrrelay.engine.planner import PLANNERS, least_energies_mj
from sdrrelay.engine.segments import Segment
from sdrrelay.scenario.control import POLICY_NAMES
from tests.support.chains import line_statistics, problem

F, B = False, True


def point(rate, power_mw=1.0):
    return SegmentCurve(np.array([rate]), np.array([power_mw]))


def always(first, second):
    return True


def test_a_head_sends_no_more_than_it_received():
    """The smallest section rate would be 6 here, but only 1 ever reaches node 1."""
    patterns = {(F, F, B): 0.1, (B, F, F): 0.8, (F, F, F): 0.1}
    curves = {Segment(0, 1): point(10), Segment(1, 2): point(10), Segment(0, 2): point(50)}
    allocation = allocate(curves, patterns, always, None)
    assert allocation.throughput == pytest.approx(6)
    assert allocation.rate[Segment(1, 2)] == pytest.approx(1)
    assert allocation.potentials == pytest.approx([0, 1, 1])


@pytest.mark.parametrize(("overlap", "expected"), [(True, 4.0), (False, 2.0)])
def test_rival_segments_share_their_patterns_time(overlap, expected):
    patterns = {(F, F, B, F, F): 0.4, (B, F, F, F, B): 0.6}
    curves = {Segment(0, 1): point(10), Segment(3, 4): point(10), Segment(1, 3): point(100)}
    allocation = allocate(curves, patterns, lambda a, b: overlap, None)
    assert allocation.throughput == pytest.approx(expected)


def test_the_budget_is_met_by_sharing_time_between_points():
    curve = SegmentCurve(np.array([10.0, 14.0]), np.array([1.0, 3.0]))
    allocation = allocate({Segment(0, 1): curve}, {(F, F): 1.0}, always, 2.0)
    assert allocation.throughput == pytest.approx(12)
    assert allocation.budget_dual == pytest.approx(2)


def test_guarded_reuse_needs_distance():
    first, second = Segment(0, 1), Segment(3, 4)
    assert problem(line_statistics((0, 8, 40, 70, 78))).may_overlap(first, second)
    assert not problem(line_statistics((0, 0, 0, 0, 0))).may_overlap(first, second)
    assert problem(line_statistics((0, 0, 0, 0, 0)), reuse="always").may_overlap(first, second)
    assert not problem(line_statistics((0, 8, 40, 70, 78)), reuse="never").may_overlap(
        first, second
    )


@pytest.fixture(scope="module")
def plans():
    return {name: planner(problem(budget_dbm=-30)) for name, planner in PLANNERS.items()}


def test_every_policy_name_has_a_planner(plans):
    assert set(plans) == set(POLICY_NAMES)


def test_plans_spend_the_budget(plans):
    for name in ("paper", "buffered", "power-control-only"):
        spent_mw = sum(part.probability * part.power_mw for part in plans[name].segments)
        assert spent_mw == pytest.approx(1e-3, rel=0.1), name


def test_more_freedom_plans_more_throughput(plans):
    rate = {name: plan.packets_per_s for name, plan in plans.items()}
    assert rate["buffered"] > rate["paper"] > rate["hop-selection-only"] > rate["direct-reuse"]
    assert rate["paper"] > rate["power-control-only"] > rate["per-node-reuse"]


def test_the_bottleneck_is_the_long_gap():
    for name in ("buffered", "per-node"):
        assert PLANNERS[name](problem(line_statistics((0, 5, 40, 45)))).bottleneck == 1


def test_a_segment_that_the_survey_never_saw_has_a_policy(plans):
    from sdrrelay.engine.policy import Send, Turn

    turn = Turn(2, 4, (0, 0, 9, 0, 0, 0), (0, *[256] * 5), 0.0, 0.0, 1, None, 0, None)
    action = plans["paper"].part(2).policy().decide(turn, {3: 52.0, 4: 20.0})
    assert isinstance(action, Send) and action.receiver == 3


def test_unreachable_nodes_cost_infinite_energy():
    energies_mj = least_energies_mj(problem(line_statistics((0, 10, 5000, 5010))))
    assert np.isfinite(energies_mj).tolist() == [True, True, False, False]


def warnings_for(case):
    plan = PLANNERS["paper"](case)
    return " ".join(plan_warnings.warnings(plan, explain.node_tables(plan), chooses_hops=True))


def test_a_sound_plan_has_no_warnings():
    assert warnings_for(problem()) == ""


def test_latency_beyond_the_fading_is_flagged():
    assert "Probes go stale" in warnings_for(
        problem(line_statistics(coherence_time_s=0.02), turnaround_s=0.01)
    )


def test_a_policy_that_latency_collapses_is_flagged():
    text = warnings_for(problem(line_statistics((0, 2, 4), math.inf), turnaround_s=0.03))
    assert "`direct-reuse`" in text and "latency" in text


@pytest.mark.parametrize(("budget_dbm", "hop_m"), [(-30, 45), (-20, 90), (-14, 150)])
def test_buffered_finds_its_potentials_when_relays_huddle_together(budget_dbm, hop_m):
    """The best of four Rayleigh links is 3.2 dB over one, and here rates grow slower than power."""

    def rate(*positions_m):
        return PLANNERS["buffered"](problem(line_statistics(positions_m), budget_dbm)).packets_per_s

    lone, huddled = rate(0, hop_m, 2 * hop_m), rate(0, *[hop_m] * 4, 2 * hop_m)
    assert lone < huddled < 2.1 * lone
