"""Whole runs under `overhear`, at latencies that leave probes stale."""

import pytest

from sdrrelay.engine import overhear
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.run import run_scenario
from sdrrelay.transceiver import soft_store
from tests.support.chains import demo, line, read_log


@pytest.fixture
def run(tmp_path):
    """Runs of one test share the first one's survey."""
    folders = []

    def run(latency_s=0.01, coherence_time_s=0.05, **keys):
        usual = {
            "radio__latency": {"start_s": latency_s, "jitter_s": latency_s / 5},
            "channel__fading__coherence_time_s": coherence_time_s,
            "sensing__period_s": 0.5,
            "primary_users": [],
            "policy__name": "overhear",
            "policy__power_budget_dbm": -30,
            "duration_s": 30,
        }
        survey, folder = next(iter(folders), None), tmp_path / str(len(folders))
        summary = run_scenario(demo(**usual | keys), folder, survey=survey).content()
        assert summary["status"] == "complete" and audit_folder(folder) == []
        folders.append(folder)
        return summary | {"folder": folder}

    return run


def test_it_carries_far_more_than_the_policies_that_probe_and_its_prediction_holds(run):
    own = run(survey__prediction_s=30)
    rivals = [run(policy__name=name) for name in ("paper", "buffered")]
    assert own["throughput_bps"] > 2 * max(rival["throughput_bps"] for rival in rivals)
    assert own["probes"] == 0 and -30.6 < own["mean_power_dbm"] <= -30
    assert own["predicted_throughput_bps"] == pytest.approx(own["throughput_bps"], rel=0.1)


def test_link_predicts_sim(run):
    keys = {"nodes": line(0, 8, 21), "duration_s": 8, "survey__duration_s": 5}
    on_sim, on_link = (run(radio__backend=name, **keys) for name in ("sim", "link"))
    assert on_link["throughput_bps"] == pytest.approx(on_sim["throughput_bps"], rel=0.07)
    assert on_sim["packets_by_hop_length"].keys() == {"1", "2"}


def test_soft_combining_pays(run, monkeypatch):
    combined = run()
    monkeypatch.setattr(soft_store, "MOST_BYTES", 0)
    assert combined["throughput_bps"] > 1.02 * run()["throughput_bps"]


def test_the_free_probe_pays_at_a_short_latency(run, monkeypatch):
    informed = run(0.001, 0.2, duration_s=15, schedule__queue_packets=32)
    monkeypatch.setattr(overhear, "USES_READINGS", False)
    blind = run(0.001, 0.2, duration_s=15, schedule__queue_packets=32)
    assert informed["throughput_bps"] > 1.1 * blind["throughput_bps"]


def test_acknowledgements_mend_a_link_that_is_worse_than_planned(run):
    """A static link loses 6 dB after the survey, and no new plan may be made."""
    keys = {"nodes": line(0, 10), "channel__fading__model": "none", "policy__replan": False}
    step = [{"time_s": 0, "link": [0, 1], "loss_db": 67.7}]
    folder = run(channel__changes=step, duration_s=10, **keys)["folder"]
    shares = [row["packets_ok"] / row["packets"] for row in read_log(folder, "frames.csv")]
    assert shares[0] == 0 and sum(shares[-20:]) > 16


def test_an_mcs_that_distortion_rules_out_is_given_up(run):
    flaws = {"phase_noise_deg": 6}
    keys = {"nodes": line(0, 3), "channel__fading__model": "none", "survey__duration_s": 2}
    summary = run(0.001, radio__backend="sim", radio__impairments=flaws, duration_s=2.5, **keys)
    bursts = read_log(summary["folder"], "frames.csv")
    assert bursts[0]["packets_ok"] == 0 and bursts[-1]["mcs"] < bursts[0]["mcs"]
    assert sum(row["packets_ok"] for row in bursts[-20:]) > 0.6 * sum(
        row["packets"] for row in bursts[-20:]
    )


def outage(link, since_s, until_s, loss_db):
    return [
        {"time_s": since_s, "link": link, "loss_db": 200},
        {"time_s": until_s, "link": link, "loss_db": loss_db},
    ]


@pytest.mark.parametrize("fading", ["none", "rayleigh"])
def test_a_link_regains_its_speed_soon_after_an_outage(run, fading):
    keys = {"nodes": line(0, 10), "channel__fading__model": fading, "policy__replan": False}
    folder = run(0.001, channel__changes=outage([0, 1], 4, 6, 61.7), duration_s=10, **keys)[
        "folder"
    ]
    delivered = {row["time_s"]: row["delivered_bytes"] for row in read_log(folder, "periods.csv")}
    assert delivered[10] - delivered[7] > 0.8 * (delivered[4] - delivered[1]) > 0


def test_a_relay_that_was_cut_off_for_long_finds_its_link_again(run, tmp_path):
    (tmp_path / "file").write_bytes(bytes(1_000_000))
    keys = {"nodes": line(0, 15, 30, 45), "channel__changes": outage([2, 3], 1, 70, 67)}
    keys |= {"traffic__file": str(tmp_path / "file"), "sensing__period_s": 0.1}
    summary = run(0.0002, duration_s=90, **keys)
    assert summary["probes"] > 0 and summary["queued_packets"] == 0
