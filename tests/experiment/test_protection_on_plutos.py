"""Protection on virtual Plutos is judged by what the emulator's air played."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from sdrrelay.experiment.notes.harm import sensed_warnings
from sdrrelay.experiment.run import run_scenario
from sdrrelay.results.emulator import EmulatorFile
from sdrrelay.scenario.files import with_overrides
from sdrrelay.testbed.emulator_label import EmulatorLabel, emulator_file
from sdrrelay.testbed.primary_users import true_users
from tests.support.emulator import PATIENT, Script, read_air_log, small_scenario, virtual_bench

CYCLE_S, ON_S = 1.7, 0.6
USER = {
    "position_m": [0, 2],
    "power_dbm": -55,
    "protection_range_m": 5,
    "activity": "periodic",
    "mean_on_s": ON_S,
    "busy_probability": ON_S / CYCLE_S,
    "receiver": {"position_m": [0, 3]},
}
SCENARIO = small_scenario(2, PATIENT | {"primary_users": [USER], "survey.duration_s": 3})


def on_time_s(start_s, end_s):
    """Of the user, between two of the emulator's times."""
    until_s = [t // CYCLE_S * ON_S + min(t % CYCLE_S, ON_S) for t in (start_s, end_s)]
    return until_s[1] - until_s[0]


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_the_figures_agree_with_the_air_log(missing, tmp_path):
    folder, log = tmp_path / "run", tmp_path / "air.jsonl"
    with virtual_bench(missing, SCENARIO, log=log) as bench:
        air_zero_s = bench.label.origin_s

        def source_bursts(since_s):
            events = (e for e in read_air_log(log) if e.kind == "burst" and e.node == 0)
            return [e for e in events if e.start_s > since_s]

        def overlap_s(burst):
            return on_time_s(burst.start_s - air_zero_s, burst.end_s - air_zero_s)

        began_s = []

        def stop_once_overlapped(count):
            if count == 0:
                began_s.append(read_air_log(log)[-1].end_s)
            elif count >= 8 and sum(map(overlap_s, source_bursts(began_s[0])[:-4])) > 0:
                raise KeyboardInterrupt

        summary = run_scenario(bench.scenario, folder, observer=Script(stop_once_overlapped))
    zero_s = summary.provenance.monotonic_origin_s - air_zero_s
    protection, stored = summary.protection, EmulatorFile.read(folder / EmulatorFile.NAME)
    assert stored.time_zero_s == pytest.approx(zero_s, abs=1e-6)

    # The detector is a witness of the air that knows nothing of either time zero.
    assert protection.occupied_windows + protection.free_windows > 8
    assert protection.misses == 0
    for row in (row for row in rows(folder / "sensing.csv") if row["node"] == "0"):
        start_s, end_s = float(row["start_s"]), float(row["end_s"])
        (placed,) = true_users(bench.scenario, stored)
        judged_s = sum(b - a for a, b in placed.user.activity.intervals(start_s, end_s))
        assert judged_s == pytest.approx(on_time_s(zero_s + start_s, zero_s + end_s), abs=1e-6)
        assert row["detected"] == "1" or judged_s < end_s - start_s

    # A logged frame is an interval that contains its burst, so it overlaps at least as much.
    frames = [row for row in rows(folder / "frames.csv") if row["tx"] == "0"]
    spans_s = np.array([(float(row["start_s"]), float(row["end_s"])) for row in frames]) + zero_s
    bursts = source_bursts(air_zero_s + zero_s)
    bursts = [burst for burst in bursts if burst.end_s - air_zero_s < spans_s.max()]
    (user,) = protection.users
    assert 0 < sum(map(overlap_s, bursts)) <= user.overlap_share * user.on_s + 1e-3
    assert user.overlap_share * user.on_s <= sum(on_time_s(*span) for span in spans_s) + 1e-6
    loss_db = 31.7 + 30 * np.log10(2)
    least_dbm = max(burst.gain_db for burst in bursts if overlap_s(burst) > 1e-3) - loss_db
    most_dbm = max(event.gain_db for event in read_air_log(log) if event.kind == "burst") - loss_db
    assert least_dbm - 0.01 <= user.peak_interference_dbm <= most_dbm + 0.01
    # Without fading, the receiver is out exactly while the source, which is so near, is on the air.
    assert user.receiver.outage_without_chain_share == 0
    assert user.receiver.outage_share == pytest.approx(user.overlap_share)


@pytest.mark.slow
def test_without_the_truth_a_fast_user_is_found_by_sensing(missing, tmp_path):
    fast = {"activity": "markov", "mean_on_s": 0.05, "busy_probability": 0.3}
    with virtual_bench(missing, with_overrides(SCENARIO, {"primary_users.0": fast})) as bench:
        scenario = with_overrides(bench.scenario, {"primary_users": []})

        def stop_once_sure(count):
            if count > 1 and list(sensed_warnings(scenario, tmp_path / "run")):
                raise KeyboardInterrupt

        summary = run_scenario(scenario, tmp_path / "run", observer=Script(stop_once_sure))
    assert summary.protection is None
    assert any("what node0 sensed" in text and "period_s" in text for text in summary.warnings)


@pytest.mark.slow
def test_a_run_with_another_seed_says_why_it_has_no_figures(missing, tmp_path):
    with virtual_bench(missing, SCENARIO) as bench:
        scenario = with_overrides(bench.scenario, {"seed": 2})

        def stop(count):
            if count == 1:
                raise KeyboardInterrupt

        summary = run_scenario(scenario, tmp_path / "run", observer=Script(stop))
    assert summary.protection is None
    assert any("not judged" in text and "--set seed=2" in text for text in summary.warnings)


LABEL = EmulatorLabel.of(SCENARIO, 100.0)


@pytest.mark.parametrize(
    ("changes", "labels", "why"),
    [
        ({"policy.name": "buffered", "sensing.min_snr_db": 0}, [LABEL.text()], None),
        ({"primary_users.0.mean_on_s": 1}, [LABEL.text()], "other primary users"),
        ({"nodes.1.position_m": [5, 0]}, [LABEL.text()], "other primary users"),
        ({"radio.center_frequency_hz": 1e9}, [LABEL.text()], "other primary users"),
        (
            {"radio.backend": "pluto", "nodes": [{"serial": "a"}, {"serial": "b"}]},
            [LABEL.text()],
            "other",
        ),
        ({"overlay.enabled": True}, [LABEL.text()], "overlay"),
        ({}, [replace(LABEL, machine="another").text()], "another machine"),
        ({}, [LABEL.text(), replace(LABEL, origin_s=101.0).text()], "one emulator"),
        ({}, [LABEL.text(), ""], "one emulator"),
        ({}, ["1"], "does not report its time zero"),
    ],
)
def test_the_truth_is_known_only_from_one_emulator_with_the_same_users(changes, labels, why):
    file = emulator_file(with_overrides(SCENARIO, changes), labels, 130.0, 20.0)
    assert file.time_zero_s == (None if why else 30.0)
    assert why in file.unknown_because if why else file.unknown_because is None


def test_a_spare_keeps_the_run_s_time_and_its_schedule_is_the_run_s_to_change():
    script = {"heard_by": [0], "activity": "scripted", "on_s": [[31, 32]]}
    served = small_scenario(2, {"primary_users": [script, script | {"serial": "10aa"}]})
    run = with_overrides(served, {"primary_users.1.on_s": [[3, 4]]})
    file = emulator_file(run, [EmulatorLabel.of(served, 100.0).text()], 130.0, 20.0)
    spells_s = [list(placed.user.activity.intervals(0, 99)) for placed in true_users(run, file)]
    assert spells_s == [[(1, 2)], [(3, 4)]]
