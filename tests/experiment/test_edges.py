"""Odd chains give answers, and hopeless ones say why before relaying."""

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
@pytest.mark.parametrize("policy", ["paper", "buffered", "per-node-reuse"])
@pytest.mark.parametrize("positions_m", [(0, 10), (3, 3, 3)], ids=["two", "co-located"])
def test_small_chains_relay_briskly(tmp_path, backend, policy, positions_m):
    scenario = small(backend, nodes=line(*positions_m), policy__name=policy, duration_s=0.5)
    summary = run_scenario(scenario, tmp_path)
    assert summary["throughput_bps"] > 1e6
    assert audit_folder(tmp_path) == []


def test_a_dead_relay_is_hopped_over(tmp_path):
    nodes = [{"position_m": [0, 0]}, {"position_m": [5, 9000]}, {"position_m": [10, 0]}]
    summary = run_scenario(small(nodes=nodes), tmp_path)
    assert summary["packets_by_hop_length"].keys() == {"2"}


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
    summary = run_scenario(small(backend, **keys), tmp_path)
    assert (summary["status"], summary["air_s"]) == ("failed", 0)
    assert reason in summary["reason"]
    assert (tmp_path / "survey.json").exists()


def test_a_budget_above_the_cap_is_flagged_and_the_cap_holds(tmp_path):
    summary = run_scenario(small(policy__power_budget_dbm=10), tmp_path)
    assert "stays unspent" in " ".join(summary["warnings"])
    assert summary["throughput_bps"] > 2e6
    assert max(frame["tx_gain_db"] for frame in read_log(tmp_path, "frames.csv")) <= -10


@pytest.mark.parametrize("content", [b"", b"x"])
def test_tiny_files_arrive(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    summary = run_scenario(small(traffic__file=str(tmp_path / "file")), tmp_path / "run")
    assert summary["status"] == "complete"
    assert (tmp_path / "run" / "received.bin").read_bytes() == content


def test_a_transfer_that_runs_out_of_time_keeps_its_beginning(tmp_path):
    content = bytes(range(256)) * 8000
    (tmp_path / "file").write_bytes(content)
    summary = run_scenario(small(traffic__file=str(tmp_path / "file")), tmp_path / "run")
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

    summary = run_scenario(small(), tmp_path, observer=Impatient())
    assert (summary["status"], summary["air_s"]) == ("interrupted", 0.5)
    assert summary["funnel"]["sent"] == sum(
        frame["kind"] == "data" for frame in read_log(tmp_path, "frames.csv")
    )
    assert summary["delivered_bytes"] > 0 and audit_folder(tmp_path) == []
