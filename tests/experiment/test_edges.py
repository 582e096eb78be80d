"""Odd chains give answers, and hopeless ones say why before relaying."""

import json

import pytest

from sdrrelay.errors import InputError
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.run import run_scenario
from tests.support.chains import demo, line, read_log

BACKENDS = pytest.mark.parametrize("backend", ["link", "sim"])


def small(backend="link", **keys):
    basics = {"nodes": line(0, 10, 20), "primary_users": [], "duration_s": 1}
    short = {"survey__duration_s": 2, "survey__rounds": 20}
    return demo(radio__backend=backend, **(basics | short | keys))


@BACKENDS
@pytest.mark.parametrize("policy", ["paper", "buffered", "overhear", "per-node-reuse"])
@pytest.mark.parametrize("positions_m", [(0, 10), (3, 3, 3)], ids=["two", "co-located"])
def test_small_chains_relay_briskly(tmp_path, backend, policy, positions_m):
    scenario = small(backend, nodes=line(*positions_m), policy__name=policy, duration_s=0.5)
    summary = run_scenario(scenario, tmp_path).content()
    assert summary["throughput_bps"] > 1e6
    assert audit_folder(tmp_path) == []


def test_a_dead_relay_is_hopped_over(tmp_path):
    nodes = [{"position_m": [0, 0]}, {"position_m": [5, 9000]}, {"position_m": [10, 0]}]
    summary = run_scenario(small(nodes=nodes), tmp_path).content()
    assert summary["packets_by_hop_length"].keys() == {"2"}


def dying_link(time_s):
    return [{"time_s": time_s, "link": [1, 2], "loss_db": 200}]


@pytest.mark.parametrize("policy", ["paper", "buffered", "overhear"])
def test_a_relay_with_no_link_onward_gets_no_packets(tmp_path, policy):
    (tmp_path / "file").write_bytes(bytes(600_000))
    user = {"heard_by": [2], "activity": "scripted", "on_s": [[0.15, 0.45]]}
    scenario = small(
        channel__changes=dying_link(-1e5),
        primary_users=[user],
        policy__name=policy,
        traffic__file=str(tmp_path / "file"),
        duration_s=10,
    )
    summary = run_scenario(scenario, tmp_path / "run").content()
    assert summary["status"] == "complete"
    assert summary["packets_by_hop_length"].keys() == {"2"}
    assert "No link leads onward from node1" in " ".join(summary["warnings"])


@pytest.mark.parametrize("policy", ["paper", "buffered", "overhear"])
def test_a_link_that_dies_does_not_stop_the_others(tmp_path, policy):
    keys = {"channel__fading__coherence_time_s": 0.05, "policy__power_budget_dbm": -35}
    scenario = small(channel__changes=dying_link(0.5), policy__name=policy, duration_s=8, **keys)
    summary = run_scenario(scenario, tmp_path).content()
    delivered = [row["delivered_bytes"] for row in read_log(tmp_path, "periods.csv")]
    assert delivered[-1] - delivered[-50] > 200_000
    assert "stuck at node1, because all links onward from there died" in " ".join(
        summary["warnings"]
    )


def test_a_node_that_keeps_the_token_still_notices_a_step(tmp_path):
    step = [{"time_s": 0.5, "link": [0, 1], "loss_db": 75}]
    keys = {"channel__changes": step, "channel__fading__coherence_time_s": 0.05}
    assert run_scenario(small(nodes=line(0, 10), duration_s=10, **keys), tmp_path).content()[
        "replan_times_s"
    ]


def test_a_stored_survey_gets_the_new_latency_and_refuses_other_sensing(tmp_path):
    run_scenario(small(), tmp_path / "first")
    slow = small(radio__latency__start_s=0.01)
    run_scenario(slow, tmp_path / "slow", survey=tmp_path / "first")
    assert json.loads((tmp_path / "slow" / "plan.json").read_text())["frame_overhead_s"] > 0.02
    with pytest.raises(InputError, match=r"sensing\.hold_off_s was 0"):
        run_scenario(small(sensing__hold_off_s=1), tmp_path / "no", survey=tmp_path / "first")


def test_hold_off_and_fusion_are_predicted_once_and_are_no_false_alarms(tmp_path):
    user = {"heard_by": [0], "activity": "scripted", "on_s": [[0.05, 0.25]], "repeat_s": 1}
    keys = {"sensing__hold_off_s": 0.35, "sensing__fusion_neighbours": 1, "duration_s": 4}
    keys |= {"channel__fading__model": "none", "survey__prediction_s": 4}
    summary = run_scenario(small(primary_users=[user], **keys), tmp_path).content()
    assert summary["predicted_throughput_bps"] == pytest.approx(summary["throughput_bps"], rel=0.15)
    assert summary["protection"]["false_alarm_share"] < 0.03


def test_the_logs_can_be_audited_at_any_moment(tmp_path):
    class Auditor(Observer):
        def period(self, record):
            breaches.append(audit_folder(tmp_path))

    breaches = []
    run_scenario(small(duration_s=1.5), tmp_path, observer=Auditor())
    assert breaches == [[]] * 15


ALWAYS_ON = [{"position_m": [10, 1], "power_dbm": -60, "busy_probability": 1}]


@BACKENDS
@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"nodes": line(0, 10, 9000)}, "no link leads from node1 or before it to node2"),
        ({"primary_users": ALWAYS_ON}, "node1 sensed a primary user throughout"),
        ({"policy__power_budget_dbm": -110}, "raise policy.power_budget_dbm"),
    ],
)
def test_a_hopeless_chain_says_why_without_relaying(tmp_path, backend, keys, reason):
    summary = run_scenario(small(backend, **keys), tmp_path).content()
    assert (summary["status"], summary["air_s"]) == ("failed", 0)
    assert reason in summary["reason"]
    assert (tmp_path / "survey.json").exists()


def test_a_budget_above_the_cap_is_flagged_and_the_cap_holds(tmp_path):
    summary = run_scenario(small(policy__power_budget_dbm=10), tmp_path).content()
    assert "stays unspent" in " ".join(summary["warnings"])
    assert summary["throughput_bps"] > 2e6
    assert max(frame["tx_gain_db"] for frame in read_log(tmp_path, "frames.csv")) <= -10


@pytest.mark.parametrize("content", [b"", b"x"])
def test_tiny_files_arrive(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    summary = run_scenario(small(traffic__file=str(tmp_path / "file")), tmp_path / "run").content()
    assert summary["status"] == "complete"
    assert (tmp_path / "run" / "received.bin").read_bytes() == content


def test_a_transfer_that_runs_out_of_time_keeps_its_beginning(tmp_path):
    content = bytes(range(256)) * 8000
    (tmp_path / "file").write_bytes(content)
    summary = run_scenario(small(traffic__file=str(tmp_path / "file")), tmp_path / "run").content()
    assert summary["status"] == "failed" and "ran out of time" in summary["reason"]
    assert (tmp_path / "run" / "received.bin").read_bytes() == content[: summary["delivered_bytes"]]
    assert summary["delivered_bytes"] > 0


def test_a_packet_too_long_for_the_period_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"raise sensing\.period_s to"):
        run_scenario(small(traffic__packet_bytes=8000, sensing__period_s=0.01), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_hold_off_and_fusion_widen_a_detection(tmp_path):
    user = {"position_m": [0, 1], "power_dbm": -65, "activity": "scripted", "on_s": [[0.25, 0.45]]}
    keys = {"sensing__hold_off_s": 0.25, "sensing__fusion_neighbours": 1}
    run_scenario(small(primary_users=[user], **keys), tmp_path)
    rows = read_log(tmp_path, "sensing.csv")

    def flagged(column):
        return {(round(10 * row["start_s"]), row["node"]) for row in rows if row[column]}

    assert flagged("detected") == {(3, 0), (4, 0)}
    assert flagged("busy") == {(period, node) for period in (3, 4, 5, 6) for node in (0, 1)}


def test_an_interrupted_run_keeps_its_results(tmp_path):
    class Impatient(Observer):
        def period(self, record):
            if record.time_s > 0.45:
                raise KeyboardInterrupt

    user = {"heard_by": [0], "activity": "scripted", "on_s": [[0.15, 0.25]]}
    summary = run_scenario(small(primary_users=[user]), tmp_path, observer=Impatient()).content()
    assert summary["protection"]["vacate"]["count"] == 1
    assert (summary["status"], summary["air_s"]) == ("interrupted", 0.5)
    assert summary["funnel"]["sent"] == sum(
        frame["kind"] == "data" for frame in read_log(tmp_path, "frames.csv")
    )
    assert summary["delivered_bytes"] > 0 and audit_folder(tmp_path) == []
