"""Every policy on the `link` backend: one contract, then what sets each apart."""

import json
import math
import textwrap
from collections import Counter

import numpy as np
import pytest

from examples.farthest_hop import FarthestHop
from sdrrelay import Pass, Turn, Wait
from sdrrelay.errors import InputError
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.planning import plan_scenario
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.scenario.control import POLICY_NAMES
from tests.support.chains import DEMO, demo, problem, read_log

EXAMPLES = ("examples.farthest_hop:FarthestHop", "examples.anyone_ahead:AnyoneAhead")


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    survey_scenario(demo(survey__duration_s=60, survey__rounds=400), folder)
    return folder


@pytest.fixture
def run(survey, tmp_path):
    folders = (tmp_path / str(n) for n in range(100))

    def run(**keys):
        folder = next(folders)
        summary = run_scenario(demo(**keys), folder, survey=survey).content()
        assert summary["status"] == "complete", summary["reason"]
        data = [frame for frame in read_log(folder, "frames.csv") if frame["kind"] == "data"]
        return summary | {"folder": folder, "data": data}

    return run


@pytest.mark.parametrize("name", [*POLICY_NAMES, *EXAMPLES])
def test_every_policy_delivers_a_file_within_the_rules(run, tmp_path, monkeypatch, name):
    monkeypatch.chdir(DEMO.parents[1])
    content = np.random.default_rng(1).bytes(150_000)
    (tmp_path / "file").write_bytes(content)
    result = run(policy__name=name, traffic__file=str(tmp_path / "file"), duration_s=60)
    assert (result["folder"] / "received.bin").read_bytes() == content
    assert result["queued_packets"] == 0 and result["mean_power_dbm"] <= -25
    assert audit_folder(result["folder"]) == []
    data = result["data"]
    if name in ("per-node", "per-node-reuse", "power-control-only"):
        assert all(frame["rx"] == frame["tx"] + 1 for frame in data)
    if name in ("direct", "direct-reuse"):
        assert all(frame["rx"] == frame["segment_end"] for frame in data)
    if name == "direct":
        assert {frame["tx"] for frame in data} == {0}
    if name == "per-node":
        assert all(frame["tx"] == int(frame["start_s"] / 0.1) % 5 for frame in data)


def test_hops_lengthen_with_the_budget(run):
    low = run(policy__power_budget_dbm=-45)["data"]
    assert np.mean([frame["rx"] == frame["tx"] + 1 for frame in low]) > 0.75
    high = run(policy__power_budget_dbm=-10)["data"]
    spans = [(f["tx"], f["rx"]) == (f["segment_head"], f["segment_end"]) for f in high]
    assert np.mean(spans) > 0.6


@pytest.mark.slow
def test_a_long_run_spends_its_budget_and_buffered_beats_paper(run):
    paper = run(duration_s=120)
    buffered = run(duration_s=120, policy__name="buffered")
    for result in (paper, buffered):
        assert -26 <= result["mean_power_dbm"] <= -25
    assert buffered["throughput_bps"] > 1.1 * paper["throughput_bps"]
    assert buffered["latency_mean_s"] > paper["latency_mean_s"]


@pytest.mark.slow
def test_the_queue_limit_trades_throughput_for_delay(run):
    keys = {"policy__name": "buffered", "policy__power_budget_dbm": -35, "duration_s": 40}
    short, long = (run(schedule__queue_packets=limit, **keys) for limit in (4, 64))
    assert long["throughput_bps"] > 1.2 * short["throughput_bps"]
    assert long["latency_mean_s"] > 3 * short["latency_mean_s"]


@pytest.mark.parametrize("reuse", ["always", "never"])
def test_reuse_can_be_forced(run, reuse):
    result = run(schedule__reuse=reuse, policy__name="buffered")
    assert (result["overlapping_transmissions"] > 0) == (reuse == "always")
    assert audit_folder(result["folder"]) == []


@pytest.mark.slow
def test_a_step_in_one_link_brings_a_new_plan(run):
    change = {"time_s": 0, "link": [2, 3], "loss_db": 69}
    keys = {"channel__changes": [change], "duration_s": 40, "primary_users": []}
    assert 0 < run(**keys)["replan_times_s"][0] < 30
    assert run(policy__replan=False, **keys)["replan_times_s"] == []


def test_a_stored_plan_gives_the_same_run_and_refuses_other_settings(survey, run, tmp_path):
    plan = plan_scenario(demo(survey__prediction_s=10), tmp_path / "plan", survey=survey).content()
    assert plan == json.loads((tmp_path / "plan" / "plan.json").read_text())
    keys = [f"predicted_throughput_{part}bps" for part in ("low_", "", "high_")]
    assert plan[keys[0]] < plan[keys[1]] < plan[keys[2]]
    assert (
        sum(hop["share"] for hop in plan["nodes"][0]["hops"]) == 1 - plan["nodes"][0]["hold_share"]
    )

    summary = run_scenario(
        demo(duration_s=2, survey__prediction_s=10), tmp_path / "run", plan=tmp_path / "plan"
    ).content()
    short = plan_scenario(
        demo(duration_s=2, survey__prediction_s=10), tmp_path / "p", survey=survey
    )
    assert summary[keys[1]] == short.predicted_throughput_bps
    assert summary[keys[2]] > plan[keys[2]]  # a shorter run is less certain
    fresh = run(duration_s=2)["folder"] / "frames.csv"
    assert fresh.read_bytes() == (tmp_path / "run" / "frames.csv").read_bytes()
    with pytest.raises(InputError, match=r"policy\.power_budget_dbm = -25.*--survey"):
        run_scenario(demo(policy__power_budget_dbm=-30), tmp_path / "no", plan=tmp_path / "plan")
    assert not (tmp_path / "no").exists()


def own_policy(tmp_path, monkeypatch, body):
    name = f"own_{tmp_path.name}".replace("-", "_")
    source = "from sdrrelay import *\nclass Own(Policy):\n    def decide(self, turn, gains_db):\n"
    (tmp_path / f"{name}.py").write_text(source + textwrap.indent(body, " " * 8))
    monkeypatch.chdir(tmp_path)
    return f"{name}:Own"


def test_a_pass_hands_the_token_to_another_node():
    policy = FarthestHop(problem().node_plan(2))
    turn = Turn(0, 5, (50, 0, 20, 0, 0, 0), (0,) + (9,) * 5, 0.0, 0.0, 1, 0, 0, Pass())
    assert policy.next_sender(turn) == 0
    assert policy.next_sender(turn._replace(last=Wait(0.1))) == 2


def test_a_greedy_policy_is_held_to_the_cap_and_the_budget(run, tmp_path, monkeypatch):
    name = own_policy(tmp_path, monkeypatch, "return Send(turn.end, 8, 30.0, 10**6)")
    result = run(policy__name=name, schedule__queue_packets=16)
    assert Counter(frame["tx_gain_db"] for frame in result["data"]).keys() == {-10}
    assert -28 < result["mean_power_dbm"] <= -25
    assert audit_folder(result["folder"]) == []


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("return Send(0, 3, -20, 1)", "not downstream"),
        ("return Send(turn.end, 99, -20, 1)", "MCS 99"),
        (f"return Send(turn.end, 3, float('{math.nan}'), 1)", "not a number"),
        ("return Send(turn.end + 0.5, 3, -20, 1)", "not downstream"),
        ("return Send(turn.end, 2.5, -20, 1)", "MCS 2.5"),
        ("return Send(turn.end, float('inf'), -20, 1)", "MCS inf"),
        ("return Broadcast([], 3, -20, 1)", "no listeners"),
        ("return Broadcast(turn.end, 3, -20, 1)", "not a sequence of nodes"),
        ("return Broadcast([turn.end, 0], 3, -20, 1)", "not downstream"),
        ("return Broadcast([turn.end - 0.5], 3, -20, 1)", "not downstream"),
        ("return Broadcast([turn.end], 99, -20, 1)", "MCS 99"),
        ("return Broadcast([[2]], 3, -20, 1)", "not downstream"),
        ("return Broadcast([turn.end], 3, None, 1)", "not a number"),
        ("return Broadcast([turn.end], 3, -20, None)", "None packets"),
        ("return Broadcast([turn.end], 3, -20, float('nan'))", "nan packets"),
        ("return Broadcast([turn.end], 3, -20, 1, [1])", "not a mapping"),
        ("return Wait(-1)", "waited for -1 s"),
        ("return None", "not a Send, Broadcast, Wait or Pass"),
        ("return 1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_broken_policy_fails_the_run_with_the_cause(survey, tmp_path, monkeypatch, body, reason):
    scenario = demo(policy__name=own_policy(tmp_path, monkeypatch, body))
    summary = run_scenario(scenario, tmp_path / "run", survey=survey).content()
    assert summary["status"] == "failed" and reason in summary["reason"]


@pytest.mark.parametrize("body", ["return Pass()", "return Wait(0.0)"])
def test_a_policy_that_never_sends_cannot_stop_the_clock(run, tmp_path, monkeypatch, body):
    result = run(policy__name=own_policy(tmp_path, monkeypatch, body), duration_s=0.5)
    assert (result["air_s"], result["delivered_bytes"]) == (0.5, 0)


@pytest.mark.parametrize(
    ("name", "advice"),
    [("Paper", "did you mean paper"), ("no_such:P", "PYTHONPATH"), ("json:loads", "derives from")],
)
def test_an_unknown_policy_is_refused(tmp_path, name, advice):
    with pytest.raises(InputError, match=advice):
        run_scenario(demo(policy__name=name), tmp_path / "run")
