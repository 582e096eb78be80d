"""A run's page under offered load, with reverse traffic and with a warm-up."""

import tracemalloc
from collections import Counter

import pytest
import yaml

from sdrrelay.experiment.run import run_scenario
from sdrrelay.reports.run.delay_digest import read_delays
from sdrrelay.reports.run.page import run_page
from sdrrelay.reports.traffic_words import traffic_facts
from sdrrelay.results import log_reader
from sdrrelay.scenario.files import load_scenario
from sdrrelay.scenario.traffic import TrafficSection
from sdrrelay.traffic.direction import Direction
from tests.support.campaigns import SCENARIO
from tests.support.reports import charts_of, write_run
from tests.support.results import summary_of

HEADER = "packet,direction,bytes,created_s,first_sent_s,delivered_s,hops,outcome\n"
# After a warm-up of 0.2 s: delays of 15, 15 and 300 ms, a drop, and a packet that is 50 ms old.
PACKETS = """\
0,forward,100,0.1,0.25,0.9,2,delivered
1,forward,100,0.15,,,,dropped
2,forward,100,0.3,0.31,0.315,2,delivered
3,forward,100,0.4,0.41,0.415,2,delivered
4,forward,100,0.5,0.79,0.8,2,delivered
5,forward,100,0.6,,,,dropped
0,reverse,100,0.6,0.6,0.602,1,delivered
6,forward,100,0.95,,,,queued
"""
COUNTS = {"offered_packets": 7, "delivered_packets": 4, "dropped_packets": 2, "pending_packets": 1}
PREDICTION = {f"predicted_throughput_{end}bps": 5e5 for end in ("", "low_", "high_")}


def page_of(folder, packets=PACKETS, traffic=None, **figures):
    write_run(folder, **{"warmup_s": 0.2, **COUNTS, **figures})
    (folder / "packets.csv").write_text(HEADER + packets)
    scenario = yaml.safe_load((folder / "scenario.yaml").read_text())
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario | {"traffic": traffic or {}}))
    return run_page(folder)


def shares_within(page, delay_s):
    row = [row for row in charts_of(page)["delay-cdf"].rows if row["delay_s"] <= delay_s][-1]
    return row["share_of_delivered"], row["share_of_all"], row["share_of_all_at_most"]


def test_the_cdf_counts_from_creation_and_accounts_for_every_packet(tmp_path):
    page = page_of(tmp_path)
    assert page.alerts == []
    assert shares_within(page, 0.0149) == (0, 0, 0)
    assert shares_within(page, 0.0155) == (2 / 3, 2 / 5, 2 / 5)
    assert shares_within(page, 0.29) == (2 / 3, 2 / 5, 3 / 5)
    assert shares_within(page, 0.31) == (1, 3 / 5, 4 / 5)
    assert "3 were delivered, 1 dropped and 1 still queued" in charts_of(page)["delay-cdf"].caption


def test_a_files_warm_up_goes_by_the_first_transmission(tmp_path):
    assert shares_within(page_of(tmp_path, traffic={"file": "a.bin"}), 0.31)[0] == 3 / 4


def test_a_killed_run_counts_the_queued_packets_that_it_never_logged(tmp_path):
    figures = {"status": "interrupted", "air_s": 0.7, "delivered_packets": 2, "pending_packets": 2}
    page = page_of(tmp_path, PACKETS.rpartition("6,forward")[0], **figures)
    assert shares_within(page, 1.0) == (1, 2 / 5, 4 / 5)


@pytest.mark.parametrize(
    ("packets", "alert"),
    [
        (PACKETS.replace("0.6,,,,dropped", "0.6,,,,lost"), "packets.csv is damaged at line 7"),
        (PACKETS.replace("100,0.4,", "100,,"), "packets.csv is damaged at line 5"),
        (PACKETS[:100], "The logs end before the run did"),
    ],
)
def test_a_damaged_log_of_packets_is_named(tmp_path, packets, alert):
    assert alert in " ".join(page_of(tmp_path, packets).alerts)


def test_the_log_of_packets_is_read_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(log_reader, "_PIECE_BYTES", 10_000)
    (path := tmp_path / "packets.csv").write_text(HEADER + PACKETS * 5000)
    reader, summary = log_reader.LogReader(tmp_path, 5), summary_of(**COUNTS)
    read_delays(reader, TrafficSection(), summary)  # numpy loads some modules when first used
    tracemalloc.start()
    try:
        delays = read_delays(reader, TrafficSection(), summary)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert delays[Direction.FORWARD].total == 7 * 5000
    assert peak < path.stat().st_size / 4


def test_under_a_load_the_prediction_is_a_capacity_and_delay_is_not_latency():
    figures = {"delay_mean_s": 0.609, "latency_mean_s": 0.007, "offered_bps": 9e4}
    summary = summary_of(**COUNTS, **PREDICTION, **figures)
    scenario = load_scenario(SCENARIO | {"traffic": {"model": "poisson", "rate_bps": 1e5}})
    facts = dict(traffic_facts(scenario, summary, judged=True))
    assert "Predicted" not in facts and facts["Capacity"].startswith("500 kbit/s")
    assert (facts["Offered load"], facts["Throughput"]) == ("90 kbit/s", "0.008 kbit/s")
    assert facts["Delay"] == "mean 609 ms, from creation"
    assert facts["In transit"] == "mean 7 ms, from first transmission"
    assert facts["Packets"] == "4 of 7 delivered, 2 dropped, 1 still queued"


def test_an_earlier_releases_latency_is_not_called_delay():
    facts = dict(traffic_facts(load_scenario(SCENARIO), summary_of(latency_median_s=0.5)))
    assert "Delay" not in facts and facts["In transit"].startswith("median 500 ms")


@pytest.mark.parametrize("policy", ["paper", "overhear"])
def test_the_charts_of_a_two_way_run_agree_with_its_summary(tmp_path, policy):
    back = {"model": "poisson", "rate_bps": 100e3, "size_bytes": 200}
    traffic = {"model": "constant", "rate_bps": 8e6, "queue_packets": 9, "reverse": back}
    keys = {"traffic": traffic, "warmup_s": 0.3, "policy": {"name": policy}, "primary_users": []}
    summary = run_scenario(load_scenario(SCENARIO | keys), tmp_path)
    page = run_page(tmp_path)
    charts = charts_of(page)
    assert page.alerts == summary.warnings and summary.drop_share > 0
    for direction, prefix, source in zip(
        Direction, ("", "reverse-"), ("node0", "node2"), strict=True
    ):
        figures = summary.flow(direction)
        mean_bps = charts[f"{prefix}throughput"].rows[-1]["mean_throughput_bps"]
        assert mean_bps == pytest.approx(figures.throughput_bps, rel=0.02)
        cdf = [row for row in charts["delay-cdf"].rows if row["direction"] == str(direction)]
        p95_s = next(row["delay_s"] for row in cdf if row["share_of_delivered"] >= 0.95)
        assert p95_s == pytest.approx(figures.delay_p95_s, rel=0.03)
        assert cdf[-1]["share_of_all_at_most"] == pytest.approx(1 - figures.drop_share)
        assert {row["node"] for row in charts[f"{prefix}queues"].rows} == {source, "node1"}
    by_length = Counter()
    for row in charts["hops"].rows:
        by_length[row["hop_length"]] += row["packets"]
    assert by_length == summary.packets_by_hop_length
    shares = charts["hops"].figure.axes[0].images[0].get_array()
    assert [shares[0].sum(), shares[2].sum()] == pytest.approx([100, 100])
    assert "Reverse burst" in [t.get_text() for t in charts["timeline"].figure.legends[0].texts]
