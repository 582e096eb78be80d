"""`radio.max_duty_cycle`, judged by what the radios really sent."""

import json
import shutil
from collections import defaultdict

import numpy as np
import pytest

from sdrrelay.bench.linktest import LinkSweep, linktest_scenario
from sdrrelay.engine.budget import EnergyAccount
from sdrrelay.engine.duty_cycle import AirtimeBucket, DutyCycle
from sdrrelay.errors import InputError
from sdrrelay.experiment.audit import AuditedBurst, audit_bursts, audit_folder
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.phy import modem
from sdrrelay.radio.sim import SimRadio
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.testbed import simulation
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.spares import find_roles
from tests.support.chains import demo, line, read_log
from tests.support.emulator import (
    PATIENT,
    breaches,
    bursts_in_run_time,
    random_file,
    read_air_log,
    small_scenario,
    virtual_bench,
)

DEPTH_S = 0.25
EACH_LIMIT = pytest.mark.parametrize("limit", [0.01, 0.1])
EACH_POLICY = pytest.mark.parametrize("policy", ["paper", "buffered", "overhear"])


def assert_kept(spans_s, limit, since_s):
    """By brute force, from `since_s` and over every window from one burst to another."""
    starts_s, ends_s = np.array(sorted(span for span in spans_s if span[0] >= since_s)).T
    total_s = np.cumsum(ends_s - starts_s)
    assert np.all(total_s <= limit * (ends_s - since_s))
    within_s = total_s[None, :] - np.r_[0.0, total_s[:-1]][:, None]
    assert np.triu(within_s - limit * (ends_s[None, :] - starts_s[:, None])).max() <= DEPTH_S


@pytest.fixture
def radiated(monkeypatch):
    """By node, the start and end of all that the simulated radios send."""
    spans_s = defaultdict(list)

    class WatchedRadio(SimRadio):
        def _radiate(self, dac, emission):
            spans_s[self._node].append((emission.start_s, emission.end_s))
            super()._radiate(dac, emission)

    monkeypatch.setattr(simulation, "SimRadio", WatchedRadio)
    return spans_s


@pytest.mark.parametrize("limit", [1e-4, 0.001, 0.01, 0.1])
def test_a_greedy_sender_keeps_every_hour_after_any_pause_and_across_jobs(limit):
    duty, rng, sent = DutyCycle(limit), np.random.default_rng(0), []
    now_s = 0.0
    for job_s in (9000, 100, 5000):
        bucket, end_s = AirtimeBucket(duty, now_s), now_s + job_s
        now_s += job_s / 3
        while now_s < end_s:
            airtime_s = rng.uniform(0.2, 1) * duty.depth_s
            now_s = max(now_s, bucket.ready_at_s(airtime_s))
            assert bucket.claim(airtime_s, now_s)
            sent.append((now_s, airtime_s))
            now_s += airtime_s
    starts_s, airtimes_s = np.array(sent).T
    hours_s = [airtimes_s[(t <= starts_s) & (starts_s < t + 3600)].sum() for t in starts_s]
    assert 0.89 * limit * 3600 < max(hours_s) <= limit * 3600
    assert not bucket.claim(duty.depth_s, now_s) and not bucket.claim(2 * duty.depth_s, 1e9)


@EACH_LIMIT
@EACH_POLICY
def test_a_file_arrives_on_sim_and_no_radio_exceeds_the_limit(limit, policy, radiated, tmp_path):
    sent = random_file(tmp_path, 30_000)
    scenario = demo(
        radio__backend="sim",
        radio__max_duty_cycle=limit,
        nodes=line(0, 15, 30, 45),
        primary_users=[],
        policy__name=policy,
        policy__csi="reverse" if limit == 0.1 else "forward",
        survey={"duration_s": 0.5, "rounds": 40, "prediction_s": 0},
        traffic__file=str(sent),
        duration_s=60,
    )
    assert run_scenario(scenario, tmp_path / "run").status == "complete"
    assert (tmp_path / "run" / "received.bin").read_bytes() == sent.read_bytes()
    assert audit_folder(tmp_path / "run") == []
    assert len(radiated) == 4
    for spans_s in radiated.values():
        assert_kept(spans_s, limit, backend_of(scenario).run_clock().now_s())
        if spans_s[-1][0] > 0:
            assert_kept(spans_s, limit, 0.0)


@pytest.mark.slow
@EACH_LIMIT
@EACH_POLICY
@pytest.mark.parametrize("csi", ["forward", "reverse"])
def test_throughput_is_near_the_limit_and_as_predicted(limit, policy, csi, tmp_path):
    scenario = demo(
        radio__max_duty_cycle=limit,
        primary_users=[],
        policy__name=policy,
        policy__csi=csi,
        survey__prediction_s=None,
        duration_s=60 if limit == 0.01 else 15,
    )
    summary = run_scenario(scenario, tmp_path)
    # The source must send every packet, at best in the longest bursts of the fastest MCS.
    most_bps = limit * 8 * 1458 * 256 / (modem.burst_samples(16, 1462, 256) / 2e6)
    assert 0.6 * most_bps < summary.throughput_bps < most_bps
    assert summary.predicted_throughput_bps == pytest.approx(summary.throughput_bps, rel=0.2)
    frames = read_log(tmp_path, "frames.csv")
    source_s = sum(row["airtime_s"] for row in frames if row["tx"] == 0)
    assert 0.9 * limit < source_s / summary.air_s <= summary.duty_cycle + 1e-9 <= limit
    probes_s = sum(row["airtime_s"] for row in frames if row["tx"] == 0 and row["kind"] == "probe")
    assert probes_s < 0.1 * source_s
    assert max(row["level_db"] for row in read_log(tmp_path, "periods.csv")) <= 8.0
    assert audit_folder(tmp_path) == []


@EACH_POLICY
@pytest.mark.parametrize(("csi", "senders"), [("forward", (0, 1)), ("reverse", (1,))])
def test_a_slow_relay_neither_hogs_the_token_nor_starves(policy, csi, senders, tmp_path):
    """With reverse CSI it refuses pilots while it rests, so the source must wait as well."""
    scenario = demo(
        radio__max_duty_cycle=0.01,
        nodes=line(0, 40, 160),
        primary_users=[],
        channel__fading__model="none",
        policy__name=policy,
        policy__csi=csi,
    )
    run_scenario(scenario, tmp_path)
    frames = read_log(tmp_path, "frames.csv")
    for node in senders:
        # The source of `buffered` holds back once the relay has enough to do.
        share = 0.3 if (policy, node) == ("buffered", 0) else 0.8
        assert sum(row["airtime_s"] for row in frames if row["tx"] == node) > share * 0.01 * 20
    assert sum(row["kind"] == "data" and row["tx"] == 1 for row in frames) > 5


def test_the_survey_learns_every_link_at_one_percent(tmp_path):
    def snrs_db(limit):
        scenario = demo(
            radio__max_duty_cycle=limit,
            primary_users=[],
            channel__fading__model="none",
            survey__duration_s=0.1,
        )
        survey_scenario(scenario, tmp_path / str(limit))
        links = json.loads((tmp_path / str(limit) / "survey.json").read_text())["links"]
        return [link["mean_gain_db"] for link in links]

    limited_db = snrs_db(0.01)
    assert len(limited_db) == 30 and limited_db == pytest.approx(snrs_db(1.0), abs=1.0)


def test_energy_that_cannot_be_spent_does_not_wind_up_the_level():
    account = EnergyAccount(budget_mw=1.0, swing_s=0.5, active_share=0.05)
    for period in range(1, 36_000):
        account.spend(0.01)
        account.update(period * 0.1, in_demand=True)
    assert account.level_db == 8.0
    account.spend(3600.0 - account.spent_mj)
    account.update(3600.0, in_demand=True)
    assert account.level_db < 0.0


def test_the_audit_catches_a_broken_limit(tmp_path):
    run_scenario(demo(radio__max_duty_cycle=0.1, duration_s=2, primary_users=[]), tmp_path / "run")
    stricter = shutil.copytree(tmp_path / "run", tmp_path / "stricter") / "scenario.yaml"
    stricter.write_text(stricter.read_text().replace("max_duty_cycle: 0.1", "max_duty_cycle: 0.09"))
    assert "node 0 is on the air" in audit_folder(stricter.parent)[0]

    # A long silence is no licence for a long stretch on the air.
    hoarded = [AuditedBurst(1000 + k / 10, 1000.09 + k / 10, 0, -20.0) for k in range(10)]
    found = audit_bursts(tmp_path / "run", load_scenario(tmp_path / "run/scenario.yaml"), hoarded)
    assert "from 1000.000000 to 1000.690000 s node 0 is on the air for 0.63" in " ".join(found)


def test_a_plan_is_reused_only_under_its_own_limit(tmp_path):
    run_scenario(demo(duration_s=0.2), tmp_path / "free")
    with pytest.raises(InputError, match=r"planned for radio\.max_duty_cycle = 1\.0"):
        run_scenario(demo(radio__max_duty_cycle=0.1), tmp_path / "run", plan=tmp_path / "free")


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"radio__max_duty_cycle": 1e-5}, "no packet can ever be sent"),
        ({"radio__max_duty_cycle": 0.001, "duration_s": 2}, "raise duration_s"),
        ({"radio__max_duty_cycle": 1e-4, "duration_s": 900}, "raise survey.duration_s to 143"),
    ],
)
def test_a_limit_that_leaves_too_little_is_refused(keys, fault, tmp_path):
    with pytest.raises(InputError, match=fault):
        run_scenario(demo(**keys), tmp_path)


def test_a_bench_job_waits_for_its_air_time(radiated, tmp_path):
    scenario = small_scenario(2, {"radio.max_duty_cycle": 0.01})
    sweep = LinkSweep(gains_db=[-20.0], schemes=[4], packets=4)
    assert linktest_scenario(scenario, ("0", "1"), tmp_path / "a", sweep).delivered_packets == 4
    assert_kept(radiated[0], 0.01, 0.0)

    scenario = with_overrides(scenario, {"traffic.packet_bytes": 8000})
    with pytest.raises(InputError, match=r"at a stretch, and radio\.max_duty_cycle"):
        linktest_scenario(scenario, ("0", "1"), tmp_path / "b", LinkSweep([-20.0], [0], 1))


@pytest.mark.parametrize(
    ("activity", "fault"),
    [
        ({"activity": "periodic", "busy_probability": 0.1, "mean_on_s": 1}, None),
        ({"busy_probability": 0.01, "mean_on_s": 0.05}, None),
        ({"busy_probability": 0.3, "mean_on_s": 0.05}, "of the relay phase"),
        ({"activity": "scripted", "on_s": [[1, 4]]}, "15% of the relay phase"),
        ({"activity": "scripted", "on_s": [[30, 60]], "repeat_s": 60}, "50% of an hour"),
    ],
)
def test_a_spare_may_play_only_what_keeps_the_limit(activity, fault):
    user = {"uri": "ip:127.0.0.1:3", "heard_by": [0], **activity}
    nodes = [{"uri": f"ip:127.0.0.1:{port}"} for port in (1, 2)]
    radio = {"backend": "pluto", "permitted_band_hz": [902e6, 928e6], "max_duty_cycle": 0.1}
    keys = {"primary_users": [user], "nodes": nodes, "radio": radio, "duration_s": 20}
    scenario = small_scenario(2, keys)  # nothing is opened
    if fault is None:
        assert len(find_roles(scenario)) == 1
    else:
        with pytest.raises(InputError, match=fault):
            find_roles(scenario)


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "policy"), [(0.01, "paper"), (0.1, "buffered")])
def test_virtual_plutos_keep_the_limit_on_the_air(limit, policy, missing, tmp_path):
    log, sent, folder = tmp_path / "air.jsonl", random_file(tmp_path, 10_000), tmp_path / "run"
    keys = {"radio.max_duty_cycle": limit, "policy.name": policy, "traffic.file": str(sent)}
    with virtual_bench(missing, small_scenario(3, PATIENT | keys), log=log) as bench:
        summary = run_scenario(bench.scenario, folder)
    assert (folder / "received.bin").read_bytes() == sent.read_bytes()
    assert breaches(folder, log) == []
    events, origin_s = read_air_log(log), summary.provenance.monotonic_origin_s
    bursts = bursts_in_run_time(events, origin_s)
    for node in range(3):
        spans_s = [burst[:2] for burst in bursts if burst[2] == node]
        assert_kept(spans_s, limit, events[0].start_s - origin_s)
