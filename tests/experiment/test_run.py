"""Whole runs on IQ samples, and the rules that their logs must keep."""

import itertools
import json
import math
import shutil

import numpy as np
import pytest

from sdrrelay.errors import InputError
from sdrrelay.experiment.audit import AuditedBurst, audit_bursts, audit_folder
from sdrrelay.experiment.run import run_scenario
from sdrrelay.scenario.files import load_scenario
from tests.support.chains import DEMO, demo, read_log

LOGS = ("frames.csv", "listeners.csv", "decisions.csv", "sensing.csv", "periods.csv")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The demo as shipped, but for its prediction."""
    path = tmp_path_factory.mktemp("demo")
    summary = run_scenario(load_scenario(DEMO, ["survey.prediction_s=0"]), path).content()
    assert summary["status"] == "complete"
    return path


@pytest.fixture(scope="module")
def frames(folder):
    return read_log(folder, "frames.csv")


@pytest.fixture(scope="module")
def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def overlapping(frames):
    ordered = sorted(frames, key=lambda frame: frame["start_s"])
    for place, first in enumerate(ordered):
        later = itertools.takewhile(
            lambda f, a=first: f["start_s"] < a["end_s"], ordered[place + 1 : place + 200]
        )
        yield from ((first, second) for second in later)


def test_the_demo_keeps_the_schedule(folder, frames):
    """Independently of `audit_folder`, which must agree."""
    sensing = read_log(folder, "sensing.csv")
    starts_s = np.array([row["start_s"] for row in sensing]).reshape(-1, 6).min(axis=1)
    ends_s = np.array([row["end_s"] for row in sensing]).reshape(-1, 6).max(axis=1)
    busy = np.array([row["busy"] for row in sensing]).reshape(-1, 6)
    assert np.diff(starts_s) == pytest.approx(0.1) and 0.05 < busy.mean() < 0.3
    for frame in frames:
        assert not np.any((starts_s < frame["end_s"]) & (frame["start_s"] < ends_s))
        walled = [1, *busy[ends_s <= frame["start_s"]][-1], 1]
        head, end = frame["segment_head"], frame["segment_end"]
        assert walled[head : end + 3] == [1, *[0] * (end - head + 1), 1]
        assert head <= frame["tx"] < frame["rx"] <= end
        assert frame["tx_gain_db"] <= -10
    assert all(a["segment_head"] != b["segment_head"] for a, b in overlapping(frames))
    assert audit_folder(folder) == []


def test_the_demo_shows_reuse_hop_selection_and_power_control(frames):
    data = [frame for frame in frames if frame["kind"] == "data"]
    assert len(list(overlapping(data))) >= 3
    assert {frame["rx"] - frame["tx"] for frame in data} == {1, 2, 3, 4, 5}
    assert len({frame["tx_gain_db"] for frame in data}) > 40
    assert len({frame["mcs"] for frame in data}) >= 4


def test_the_summary_adds_up_from_the_logs(frames, summary):
    energy_mj = sum(10 ** (f["tx_gain_db"] / 10) * (f["end_s"] - f["start_s"]) for f in frames)
    assert summary["mean_power_dbm"] == pytest.approx(10 * math.log10(energy_mj / 20), abs=0.01)
    assert summary["mean_power_dbm"] <= -25
    data = [frame for frame in frames if frame["kind"] == "data"]
    assert summary["delivered_bytes"] == 1458 * sum(f["packets_ok"] for f in data if f["rx"] == 5)
    assert summary["throughput_bps"] == 8 * summary["delivered_bytes"] / 20
    assert summary["funnel"]["sent"] == len(data)
    assert summary["funnel"]["payload_good"] == sum(frame["ok"] for frame in data)
    assert any(frame["attempt"] > 1 for frame in data)
    assert (summary["backend"], summary["provenance"]["radiated"]) == ("sim", [])


def test_every_burst_has_its_decision(folder, frames):
    sends = {d["frame"]: d for d in read_log(folder, "decisions.csv") if d["choice"] == "send"}
    for frame in (frame for frame in frames if frame["kind"] == "data"):
        decision = sends[frame["frame"]]
        costs = {m: decision[f"node{m}_cost"] for m in range(1, 6)}
        assert costs[frame["rx"]] == min(cost for cost in costs.values() if cost is not None)
        assert (decision["mcs"], decision["tx_gain_db"]) == (frame["mcs"], frame["tx_gain_db"])


def test_the_survey_finds_the_channel_law(folder):
    survey = json.loads((folder / "survey.json").read_text())
    positions_m = (0, 8, 21, 29, 42, 50)
    assert len(survey["links"]) == 30
    for link in survey["links"]:
        distance_m = abs(positions_m[link["tx"]] - positions_m[link["rx"]])
        # About 140 independent fades a link give 0.37 dB; 1.3 dB is 3.5 deviations.
        assert link["mean_gain_db"] == pytest.approx(79.3 - 30 * math.log10(distance_m), abs=1.3)
    assert survey["coherence_time_s"] == pytest.approx(0.2, rel=0.25)


def test_link_is_within_five_percent_of_sim(folder, summary, tmp_path):
    on_link = run_scenario(demo(), tmp_path, survey=folder).content()
    assert on_link["throughput_bps"] == pytest.approx(summary["throughput_bps"], rel=0.05)


def test_a_file_arrives_identical_and_the_same_seed_repeats_it(folder, tmp_path):
    content = np.random.default_rng(0).bytes(200_000)
    (tmp_path / "file").write_bytes(content)
    scenario = demo(radio__backend="sim", traffic__file=str(tmp_path / "file"))
    for name in ("a", "b"):
        summary = run_scenario(scenario, tmp_path / name, survey=folder).content()
    assert (summary["status"], summary["delivered_bytes"]) == ("complete", 200_000)
    assert summary["air_s"] < 20 and summary["mean_power_dbm"] <= -25
    assert (tmp_path / "a" / "received.bin").read_bytes() == content
    for log in LOGS:
        assert (tmp_path / "a" / log).read_bytes() == (tmp_path / "b" / log).read_bytes()


def test_reverse_pilots_pick_the_same_gains_on_unequal_radios(tmp_path):
    gains_db = {}
    for csi in ("forward", "reverse"):
        scenario = demo(
            radio__backend="sim",
            radio__impairments={"tx_level_spread_db": 3, "noise_figure_spread_db": 1},
            nodes=[{"position_m": [x, 0]} for x in (0, 30, 60)],
            channel__fading__model="none",
            primary_users=[],
            policy={"name": "power-control-only", "power_budget_dbm": -25, "csi": csi},
            survey__duration_s=2,
            duration_s=3,
        )
        run_scenario(scenario, tmp_path / csi)
        assert audit_folder(tmp_path / csi) == []
        log = read_log(tmp_path / csi, "frames.csv")
        pilots_go_upstream = {f["rx"] < f["tx"] for f in log if f["kind"] == "probe"}
        assert pilots_go_upstream == {csi == "reverse"}
        data = [frame for frame in log if frame["kind"] == "data"]
        gains_db[csi] = [np.mean([f["tx_gain_db"] for f in data if f["tx"] == n]) for n in (0, 1)]
    links = json.loads((tmp_path / "reverse" / "survey.json").read_text())["links"]
    assert max(abs(link["asymmetry_db"]) for link in links) > 2
    assert gains_db["reverse"] == pytest.approx(gains_db["forward"], abs=1.0)


def test_results_are_never_overwritten(folder):
    with pytest.raises(InputError, match="never overwritten"):
        run_scenario(demo(), folder)


def tamper(folder, copy, name, change):
    shutil.copytree(folder, copy)
    header, *rows = (copy / name).read_text().splitlines()
    rows = [dict(zip(header.split(","), row.split(","), strict=True)) for row in rows]
    change(rows)
    lines = [header, *(",".join(map(str, row.values())) for row in rows)]
    (copy / name).write_text("\n".join(lines) + "\n")
    return " ".join(audit_folder(copy))


@pytest.mark.parametrize(
    ("name", "change", "breach"),
    [
        ("frames.csv", lambda rows: rows[1].update(end_s=0.1005), "during a quiet period"),
        ("frames.csv", lambda rows: rows.append(rows[1]), "of the same segment"),
        ("frames.csv", lambda rows: rows[1].update(tx_gain_db=-9.75), "max_tx_gain_db"),
        ("frames.csv", lambda rows: rows[1].update(tx_power_dbm=20), "power_budget_dbm"),
        ("frames.csv", lambda rows: rows[1].update(rx=0), "not downstream"),
        ("frames.csv", lambda rows: rows[1].update(segment_end=9), "did not give"),
        ("listeners.csv", lambda rows: rows[1].update(rx=rows[1]["tx"]), "listen, which is not"),
        ("listeners.csv", lambda rows: rows[1].update(rx=6), "listen, which is not"),
        ("listeners.csv", lambda rows: rows.extend(list(rows)), "and its listeners take"),
        ("sensing.csv", lambda rows: [row.update(busy=1) for row in rows], "while it is busy"),
        ("periods.csv", lambda rows: rows[0].update(node1_queue_packets=257), "queue_packets"),
    ],
)
def test_the_audit_catches_each_breach(folder, tmp_path, name, change, breach):
    assert breach in tamper(folder, tmp_path / "copy", name, change)


def test_the_audit_treats_the_listeners_log_like_the_others(folder, tmp_path):
    log = shutil.copytree(folder, tmp_path / "copy") / "listeners.csv"
    text = log.read_text()
    log.write_text(text[: len(text) // 2])
    assert "listeners.csv" in audit_folder(log.parent)[0]
    log.write_text(text.replace("\n", "\nx", 1))
    with pytest.raises(InputError, match=r"listeners\.csv is damaged at line 2"):
        audit_folder(log.parent)
    log.unlink()
    with pytest.raises(InputError, match=r"listeners\.csv cannot be read"):
        audit_folder(log.parent)


def test_the_audit_catches_a_burst_long_after_the_last_sensing(folder, tmp_path):
    sensed_s = {row["node"]: row["end_s"] for row in read_log(folder, "sensing.csv")}
    last = read_log(folder, "frames.csv")[-1]

    def ending(periods):
        end_s = sensed_s[last["tx"]] + periods * 0.1
        return lambda rows: rows[-1].update(start_s=end_s - last["airtime_s"], end_s=end_s)

    assert "last sensing" not in tamper(folder, tmp_path / "late", "frames.csv", ending(1.09))
    breach = f"node {last['tx']} sends 0.111 s after its last sensing"
    assert breach in tamper(folder, tmp_path / "blind", "frames.csv", ending(1.11))

    # The same in what the air carried, when no quiet period follows.
    end_s = sensed_s[0] + 1.3
    heard = [AuditedBurst(end_s - 0.01, end_s, 0, -20.0)]
    found = audit_bursts(folder, load_scenario(folder / "scenario.yaml"), heard)
    assert "node 0 sends 1.300 s after its last sensing" in " ".join(found)


def test_the_audit_catches_reuse_that_was_forbidden(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "copy")
    scenario = tmp_path / "copy" / "scenario.yaml"
    scenario.write_text(scenario.read_text().replace("reuse: guarded", "reuse: never"))
    assert "schedule.reuse forbids" in audit_folder(tmp_path / "copy")[0]
