"""Offered load, against queueing theory and against the logs."""

import numpy as np
import pytest
from scipy import stats

from sdrrelay.errors import InputError
from sdrrelay.experiment.run import run_scenario
from tests.support.chains import demo, line, read_log
from tests.support.loads import STATIC, bursts, delays_s, one_link, poisson, relay


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.3, 0.7])
def test_one_static_link_is_an_m_d_1_queue_with_vacations(tmp_path, load):
    """The service time S comes from a saturated run. Each period ends with a vacation: the quiet
    period, and before it the time that is too short for a frame."""
    keys = one_link(schedule__queue_packets=1, sensing__period_s=0.5, radio__latency__jitter_s=0)
    relay(tmp_path / "saturated", duration_s=1, **keys)
    frames = read_log(tmp_path / "saturated", "frames.csv")
    service_s = np.median(np.diff([row["start_s"] for row in frames if row["kind"] == "data"]))
    quiet_s = read_log(tmp_path / "saturated", "sensing.csv")[0]["end_s"]

    traffic = poisson(load * 8 * 1458 / service_s)
    summary, rows = relay(tmp_path / "run", duration_s=60, traffic=traffic, **keys)

    assert {(row["packets"], row["mcs"]) for row in bursts(tmp_path / "run")} == {
        (1, frames[1]["mcs"])
    }
    vacation_s = quiet_s + service_s
    waiting_s = (load * service_s + vacation_s**2 / 0.5) / (2 * (1 - load))
    assert summary.delay_mean_s == pytest.approx(service_s + waiting_s, rel=0.1)
    gaps_s = np.diff(sorted(row["created_s"] for row in rows))
    assert stats.kstest(gaps_s, "expon", args=(0, service_s / load)).pvalue > 0.001


@pytest.mark.slow
def test_packets_satisfy_littles_law_against_the_queue_logs(tmp_path):
    traffic = poisson(250e3, reverse=poisson(100e3))
    summary, rows = relay(tmp_path, duration_s=100, traffic=traffic)
    periods = read_log(tmp_path, "periods.csv")
    for direction, prefix in (("forward", ("source", "node")), ("reverse", "reverse")):
        columns = [c for c in periods[0] if c.endswith("queue_packets") and c.startswith(prefix)]
        queued = np.mean([sum(row[column] for column in columns) for row in periods])
        own = [r for r in rows if r["direction"] == direction and r["outcome"] != "dropped"]
        stays_s = [(row["delivered_s"] or summary.air_s) - row["created_s"] for row in own]
        assert queued > 5
        assert queued == pytest.approx(len(own) / summary.air_s * np.mean(stays_s), rel=0.03)


def test_arrivals_depend_on_nothing_but_the_seed_and_their_own_keys(tmp_path):
    def created(name, direction="forward", **keys):
        keys = {"duration_s": 2, "survey__duration_s": 2, "traffic": poisson(4e5)} | keys
        _, rows = relay(tmp_path / name, primary_users=[], **keys)
        return sorted(row["created_s"] for row in rows if row["direction"] == direction)

    usual, both = created("usual"), poisson(4e5, reverse=poisson(4e5))
    assert len(usual) > 40
    assert created("policy", policy__name="overhear", wire__delay_s=1e-4, traffic=both) == usual
    assert created("seed", seed=2) != usual != created("back", "reverse", traffic=both)


def test_the_summary_is_what_the_packets_give_after_the_warm_up(tmp_path):
    keys = one_link(duration_s=4, warmup_s=1, traffic=poisson(8e6, queue_packets=600))
    summary, rows = relay(tmp_path, **keys)
    outcomes = [row["outcome"] for row in rows]
    counts = [outcomes.count(outcome) for outcome in ("delivered", "dropped", "queued")]
    assert counts == [summary.delivered_packets, summary.dropped_packets, summary.pending_packets]
    assert sorted(row["packet"] for row in rows) == list(range(summary.offered_packets))
    assert counts[1] > 100 and 550 < counts[2] < 620  # with a burst that has left the backlog
    assert any("still queued" in text for text in summary.warnings)

    late = [row for row in rows if row["created_s"] >= 1]
    delays = delays_s(late)
    assert summary.offered_bps == pytest.approx(8 * 1458 * len(late) / 3)
    assert summary.drop_share == pytest.approx(counts[1] / len(late))
    assert summary.delay_mean_s == pytest.approx(delays.mean())
    assert summary.delay_p95_s == pytest.approx(np.quantile(delays, 0.95), rel=0.01)
    assert summary.jitter_s == pytest.approx(np.abs(np.diff(delays)).mean(), rel=1e-3)
    assert summary.latency_max_s < 0.1 < summary.delay_median_s
    arrived = sum((row["delivered_s"] or 0) >= 1 for row in rows)
    assert summary.throughput_bps == pytest.approx(8 * 1458 * arrived / 3)


def test_the_warm_up_does_not_hide_the_packets_of_a_file_that_were_never_sent(tmp_path):
    (tmp_path / "file").write_bytes(bytes(5_000_000))
    keys = one_link(duration_s=0.4, warmup_s=0.2, traffic={"file": tmp_path / "file"})
    summary = run_scenario(demo(**keys), tmp_path / "run")
    rows = read_log(tmp_path / "run", "packets.csv")
    queued = [row for row in rows if row["outcome"] == "queued"]
    assert any(row["first_sent_s"] is None for row in queued)
    counted = sum(row["first_sent_s"] is None or row["first_sent_s"] >= 0.2 for row in queued)
    assert any(text.startswith(f"{counted:,} forward packets") for text in summary.warnings)


@pytest.mark.parametrize("policy", ["paper", "buffered", "overhear"])
@pytest.mark.parametrize("wire", [{}, {"delay_s": 2e-4, "jitter_s": 2e-4}])
def test_an_idle_chain_wakes_at_once_in_both_directions(tmp_path, policy, wire):
    traffic = poisson(2e3, size_bytes=40, reverse=poisson(2e3, size_bytes=40))
    keys = {"nodes": line(0, 15, 30, 45), "sensing__period_s": 1, "wire": wire, **STATIC}
    summary, rows = relay(tmp_path, policy__name=policy, traffic=traffic, **keys)
    assert len(rows) > 200 and summary.warnings == []
    waits_s = [row["first_sent_s"] - row["created_s"] for row in rows if row["first_sent_s"]]
    assert np.quantile(waits_s, 0.9) < 0.005 and np.quantile(delays_s(rows), 0.9) < 0.02


def test_spare_energy_buys_speed_and_a_sudden_load_is_still_served(tmp_path):
    light = [f"{time_s},1458" for time_s in np.arange(0.05, 40, 0.23)]
    heavy = [f"{time_s},1458" for time_s in np.arange(40, 50, 0.005)]
    (tmp_path / "trace.csv").write_text("\n".join(["time_s,bytes", *light, *heavy]))
    traffic = {"model": "trace", "trace": str(tmp_path / "trace.csv")}
    _, rows = relay(tmp_path / "run", primary_users=[], duration_s=50, traffic=traffic)
    saturated, _ = relay(tmp_path / "saturated", primary_users=[], duration_s=10)

    def airtime_s(name, since_s, until_s):
        own = [row for row in bursts(tmp_path / name) if since_s < row["start_s"] < until_s]
        return sum(row["airtime_s"] for row in own) / sum(r["packets"] for r in own if r["tx"] == 0)

    assert airtime_s("run", 2, 40) < 0.6 * airtime_s("saturated", 0, 10)
    for since_s in (40, 45):
        arrived = sum(since_s < (row["delivered_s"] or 0) <= since_s + 5 for row in rows)
        assert 8 * 1458 * arrived / 5 > 0.85 * saturated.throughput_bps


@pytest.mark.parametrize("backend", ["link", "sim"])
def test_a_trace_of_any_sizes_arrives_and_small_packets_take_little_air_time(tmp_path, backend):
    sizes = [40, 9000, 1458, 1459, 1, 576, 65535, 40]
    lines = [f"{0.02 + 0.2 * place},{size}" for place, size in enumerate(sizes)]
    (tmp_path / "trace.csv").write_text("\n".join(["time_s,bytes", *lines]))
    traffic = {"model": "trace", "trace": str(tmp_path / "trace.csv")}
    keys = one_link(radio__backend=backend, duration_s=1.6, traffic=traffic)
    summary, rows = relay(tmp_path / "run", **keys)
    assert [(r["bytes"], r["hops"], r["outcome"]) for r in rows] == [
        (n, 1, "delivered") for n in sizes
    ]
    assert summary.delivered_bytes == sum(sizes)
    airtimes_s = np.zeros(len(sizes))
    for row in bursts(tmp_path / "run"):
        airtimes_s[int(row["start_s"] / 0.2)] += row["airtime_s"]
    per_byte_s = (airtimes_s[2] - airtimes_s[0]) / (1458 - 40)
    assert airtimes_s[0] < 0.25 * airtimes_s[2]
    assert np.all(airtimes_s < 1.2 * (airtimes_s[0] + per_byte_s * np.array(sizes)))


def test_a_constant_rate_is_constant_and_hops_match_the_frames(tmp_path):
    traffic = {"model": "constant", "rate_bps": 583_200}
    summary, rows = relay(tmp_path, primary_users=[], duration_s=5, traffic=traffic)
    assert np.diff(sorted(row["created_s"] for row in rows)) == pytest.approx(0.02, abs=1e-8)
    hops, logged = (
        sum(row["hops"] or 0 for row in rows),
        sum(summary.packets_by_hop_length.values()),
    )
    assert len(rows) == 250 < hops <= logged <= hops + 4 * summary.pending_packets


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"traffic": {"model": "poisson"}}, r"traffic\.rate_bps: missing"),
        ({"traffic": {"rate_bps": 1e5}}, "set `model` to constant or poisson"),
        ({"traffic": {"reverse": {"model": "trace"}}}, r"traffic\.reverse\.trace: missing"),
        ({"traffic": poisson(1e5, file="x")}, "set `model` to saturated"),
        ({"traffic": poisson(1e12)}, "packets a second"),
        ({"warmup_s": 20}, "leaves nothing of duration_s"),
    ],
)
def test_a_load_that_makes_no_sense_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        demo(**keys)


def test_a_key_that_the_model_ignores_is_pointed_out(tmp_path):
    summary, _ = relay(
        tmp_path, **one_link(duration_s=0.2, traffic=poisson(1e5, model="saturated"))
    )
    assert summary.warnings == ["traffic.rate_bps has no effect under the model `saturated`."]
