"""Primary users that replay a measurement, from its file to a run's report."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import sdrrelay
from sdrrelay.campaigns import cluster
from sdrrelay.campaigns.points import load_campaign
from sdrrelay.cli.app import app
from sdrrelay.errors import InputError
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.observer import Observer
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.results.bench import PlayedFile
from sdrrelay.results.survey import read_survey
from sdrrelay.routing.job import choose_route
from sdrrelay.scenario.files import with_overrides
from sdrrelay.testbed.preflight import check_scenario
from sdrrelay.testbed.primary_users import place_users
from sdrrelay.testbed.site_notes import site_warnings
from sdrrelay.testbed.spares import find_roles
from tests.support.campaigns import write_campaign
from tests.support.chains import read_log
from tests.support.emulator import PATIENT, small_scenario, virtual_bench
from tests.support.sweeps import replaying, rtl_power

QUICK = {"radio.backend": "link", "survey.rounds": 8, "survey.prediction_s": 0, "duration_s": 4}
BURSTS = {"sample_rate_hz": 10, "sample_count": 100, "bursts": [[10, 20]]}
NODES = {"nodes.0.uri": "ip:127.0.0.1:2", "nodes.1.uri": "ip:127.0.0.1:3"}  # never opened
SPARE = {"uri": "ip:127.0.0.1:1", "received_dbm": -90, "power_dbm": -20}


def with_user(keys, overrides=None):
    users = {"primary_users": [{"heard_by": [0], **keys}], "survey.duration_s": 10}
    return small_scenario(2, QUICK | users | (overrides or {}))


def on_s(keys, start_s, end_s, overrides=None):
    (placed,) = place_users(with_user(keys, overrides))
    return list(placed.user.activity.intervals(start_s, end_s))


def from_file(path, **keys):
    return {"activity": "replay", "replay": {"file": str(path), **keys}}


def test_the_record_repeats_in_both_directions_from_its_start(tmp_path):
    user = replaying(tmp_path, [(0, 1), (3, 5), (9, 10)])
    assert on_s(user, -8, 14) == [(-7, -5), (-1, 1), (3, 5), (9, 11), (13, 14)]
    user["replay"]["start_s"] = 4
    assert on_s(user, -2, 10) == [(-1, 1), (5, 7), (9, 10)]
    assert place_users(with_user(user))[0].busy_share(10) == pytest.approx(0.4)


def test_the_band_is_the_chains_unless_it_is_given(tmp_path):
    user, retuned = replaying(tmp_path, [(3, 5)]), {"radio.center_frequency_hz": 914e6}
    assert on_s(user, 0, 10, retuned) == []
    assert "never on" in site_warnings(with_user(user, retuned))[0]
    user["replay"]["band_hz"] = [915e6, 915.5e6]
    assert on_s(user, 0, 10, retuned) == [(3, 5)]


def test_a_relay_phase_that_meets_no_burst_is_pointed_out(tmp_path):
    (warning,) = site_warnings(with_user(replaying(tmp_path, [(2, 3)], start_s=5)))
    assert "no burst in the 4 s that the relay phase replays. The next is at 2 s" in warning
    for start_s in (0.05, 2.5, 9.05):
        assert site_warnings(with_user(replaying(tmp_path, [(2, 3)], start_s=start_s))) == []


def test_bursts_in_step_with_the_sensing_are_pointed_out(tmp_path):
    def run(start_s):
        scenario = with_user(replaying(tmp_path, [(1, 2)], start_s=start_s))
        return run_scenario(scenario, tmp_path / f"run{start_s}")

    in_step, shifted = run(0), run(0.05)
    assert any("Set replay.start_s to 0.05 " in warning for warning in in_step.warnings)
    assert not any("measurement" in warning for warning in shifted.warnings)
    assert in_step.protection.overlap_share == 0
    assert shifted.protection.overlap_share == pytest.approx(0.05, abs=0.015)


def test_every_output_of_sense_is_replayed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples = np.random.default_rng(1).normal(0, 0.01, (100_000, 2)).astype(np.float32)
    samples[20_000:45_000] *= 30
    samples.tofile("air.cf32")
    command = "sense air.cf32 --sample-rate 1e5 --json --out sensed --annotate marked"
    printed = CliRunner().invoke(app, command.split(), catch_exceptions=False).stdout
    (tmp_path / "printed.json").write_text(printed)
    (tmp_path / "powershell.txt").write_text(printed, encoding="utf-16")
    names = "printed.json powershell.txt sensed sensed/bursts.json marked.sigmf-meta"
    for name in [*names.split(), "marked.sigmf-data"]:
        spells_s = np.array(on_s(from_file(name), 0, 2))
        assert spells_s == pytest.approx(np.array([(0.2, 0.45), (1.2, 1.45)]), abs=1e-3), name

    meta = json.loads((tmp_path / "marked.sigmf-meta").read_text())
    meta["annotations"][0]["core:generator"] = "another tool"
    (tmp_path / "marked.sigmf-meta").write_text(json.dumps(meta))
    for name, said in (("marked.sigmf-meta", "no bursts marked"), ("air.cf32", "for IQ samples")):
        with pytest.raises(InputError, match=said):
            on_s(from_file(name), 0, 2)


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        (None, {}, "cannot read"),
        ("{", {}, "not valid JSON"),
        ({"status": "complete"}, {}, "lists no bursts"),
        (BURSTS | {"sample_rate_hz": None}, {}, "again with --sample-rate"),
        (BURSTS | {"format_version": 2}, {}, "upgrade sdrrelay"),
        (BURSTS | {"bursts": [[10, 20], [15, 30]]}, {}, r"\[15, 30\] is empty, out of order"),
        (BURSTS | {"bursts": [[90, 101]]}, {}, "outside the 100 samples"),
        (BURSTS | {"sample_rate_hz": 1e9}, {}, "too fast to replay"),
        (BURSTS, {"start_s": 10}, "lasts only 10 s"),
        (BURSTS, {"threshold_db": 0}, "threshold_db is for sweeps"),
        (rtl_power([]), {"band_hz": [433e6, 434e6]}, "covers 0%"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_measurement_is_refused_before_anything_is_written(tmp_path, content, keys, said):
    if content is not None:
        (tmp_path / "in").write_text(content if isinstance(content, str) else json.dumps(content))
    scenario = with_user(from_file(tmp_path / "in", **keys))
    with pytest.raises(InputError, match=rf"^primary_users\.0\.replay: .*{said}"):
        run_scenario(scenario, tmp_path / "run")
    assert not (tmp_path / "run").exists()
    with pytest.raises(InputError, match=said):
        check_scenario(with_overrides(scenario, NODES | {"radio.backend": "pluto"}))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"activity": "replay"}, "replay: missing; name the measurement"),
        ({"replay": {"file": "a.csv"}}, "no effect without `activity: replay`"),
        (from_file("a.csv", band_hz=[2e6, 1e6]), "band_hz: must rise"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, said):
    with pytest.raises(InputError, match=said):
        with_user(keys)


def test_the_survey_meets_the_record_too(tmp_path):
    survey_scenario(with_user(replaying(tmp_path, [(1, 4)])), tmp_path / "survey")
    busy = read_survey(tmp_path / "survey").statistics.busy_probability
    assert busy == pytest.approx([0.3, 0.0], abs=0.04)


def test_a_run_and_its_report_outlive_the_measurement(tmp_path):
    class Removing(Observer):
        def period(self, record):
            (tmp_path / "sweeps.csv").unlink(missing_ok=True)

    folder, user = tmp_path / "run", replaying(tmp_path, [(1, 3)], threshold_db=-30)
    summary = run_scenario(with_user(user), folder, observer=Removing())
    assert (summary.status, summary.protection.users[0].on_s) == ("complete", 2.0)
    starts_s = np.array([frame["start_s"] for frame in read_log(folder, "frames.csv")])
    counts, _ = np.histogram(starts_s, [0, 1.11, 3, 4])
    assert (counts > 0).tolist() == [True, False, True]
    assert audit_folder(folder) == []
    assert sdrrelay.report(folder).is_file()
    assert on_s(from_file(folder / "replay-0.json"), 0, 14) == [(1, 3), (11, 13)]


def test_a_campaign_digests_the_file_and_sends_it_to_workers(tmp_path):
    names = set()
    for end_s in (4, 5):
        user = {"heard_by": [0], **replaying(tmp_path, [(3, end_s)])}
        (point,) = load_campaign(write_campaign(tmp_path, {"primary_users": [user]})).points
        names.add(point.name)
    assert len(names) == 2
    sent = cluster._paths(SimpleNamespace(scenario=point.scenario))
    assert sent["primary_users.0.replay.file"] == tmp_path / "sweeps.csv"


def test_a_route_counts_the_whole_record(tmp_path):
    (tmp_path / "links.csv").write_text("tx,rx,path_loss_db\na,b,70\nb,a,70\n")

    def rate_bps(keys):
        users = {"primary_users": [{"heard_by": ["a"], **keys}]}
        route = choose_route(tmp_path / "links.csv", "a", "b", overrides=users)
        return route["model_throughput_bps"]

    replayed = replaying(tmp_path, [(50_000, 100_000)], range(0, 100_000, 10_000))
    scripted = {"activity": "scripted", "on_s": [[1, 2]], "repeat_s": 2}
    assert rate_bps(replayed) == pytest.approx(rate_bps(scripted), rel=0.01)


@pytest.mark.slow
def test_a_spare_pluto_plays_the_record_within_its_duty_cycle(missing, tmp_path):
    user = SPARE | replaying(tmp_path, [(1, 2)], range(4))
    scenario = with_user(user, PATIENT | {"survey.duration_s": 1})
    with pytest.raises(InputError, match=r"25.*% of .* replay a quieter measurement"):
        find_roles(with_overrides(scenario, {"radio.max_duty_cycle": 0.1, **NODES}))

    class UntilHeard(Observer):
        def period(self, record):
            if record.busy[0] and record.time_s > 1:
                raise KeyboardInterrupt

    with virtual_bench(missing, scenario) as bench:
        summary = run_scenario(bench.scenario, tmp_path / "run", observer=UntilHeard())
    (played,) = PlayedFile.read(tmp_path / "run" / PlayedFile.NAME).users
    starts_s = [start_s for start_s, _ in played.on_s if start_s > 0.5]
    assert starts_s
    assert all(1 <= start_s % 4 < 2 for start_s in starts_s)
    assert summary.protection.users[0].on_s > 0


def test_what_sense_found_in_sweeps_is_replayed_by_band(tmp_path):
    (tmp_path / "a.csv").write_text(rtl_power([(3, 5)]))
    for name, band_hz in (("all", None), ("one", (915e6, 915.5e6))):
        (tmp_path / name).write_text(
            json.dumps(sdrrelay.sense(tmp_path / "a.csv", band_hz=band_hz))
        )
    retuned = {"radio.center_frequency_hz": 914e6}
    assert on_s(from_file(tmp_path / "all"), 0, 10) == [(3, 5)]
    assert on_s(from_file(tmp_path / "one"), 0, 10, retuned) == [(3, 5)]
    assert on_s(from_file(tmp_path / "all", band_hz=[915e6, 916e6]), 0, 10, retuned) == [(3, 5)]
    assert "never on" in site_warnings(with_user(from_file(tmp_path / "all"), retuned))[-1]
    with pytest.raises(InputError, match="covers none of the band"):
        on_s(from_file(tmp_path / "all", band_hz=[433e6, 434e6]), 0, 10)
