"""The twin that a survey writes, against the world that was surveyed."""

import csv
import shutil
from dataclasses import astuple

import numpy as np
import pytest

from sdrrelay.clock import VirtualClock
from sdrrelay.engine.coherence import estimate_coherence
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.network.coordinator.survey import Rehearsal, Surveyor, SurveySettings
from sdrrelay.scenario.files import load_scenario
from sdrrelay.testbed.backends import backend_of
from sdrrelay.testbed.settings import configured_latency, detector_design
from sdrrelay.testbed.simulation import build_world
from tests.support.chains import demo, line


def small(**keys):
    return demo(**{"nodes": line(0, 20, 40), "primary_users": [], **keys})


def twin_of(scenario, folder):
    survey_scenario(scenario, folder)
    return load_scenario(folder / "twin.yaml", check_files=True)


def test_the_twin_of_a_sim_run_predicts_its_throughput(tmp_path):
    """The activity repeats within both the survey and the run, and both hold 40 fades or more."""
    user = {"heard_by": [1], "activity": "scripted", "on_s": [[0.25, 0.55]], "repeat_s": 1}
    scenario = small(
        radio__backend="sim",
        radio__sample_rate_hz=1e6,
        radio__latency__start_s=1e-3,
        channel__fading__coherence_time_s=0.1,
        primary_users=[user],
        duration_s=4,
        survey__duration_s=6,
    )
    run = run_scenario(scenario, tmp_path / "sim").content()
    twin = run_scenario(load_scenario(tmp_path / "sim" / "twin.yaml"), tmp_path / "twin").content()
    assert twin["backend"] == "link"
    assert twin["throughput_bps"] == pytest.approx(run["throughput_bps"], rel=0.15)


def test_a_static_twin_has_the_same_losses_and_activity_wherever_it_is_moved(tmp_path):
    user = {"heard_by": [0, 1], "received_dbm": [-90, -95], "activity": "scripted"}
    user |= {"on_s": [[0.25, 0.55]], "repeat_s": 1}
    scenario = small(
        nodes=line(0, 20, 40, 20_000), channel__fading__model="none", primary_users=[user]
    )
    survey_scenario(scenario, tmp_path / "here")
    folder = shutil.move(tmp_path / "here", tmp_path / "there")
    with (folder / "links.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["format_version", "time_s", "sender", "receiver", "path_loss_db"]
    assert {row["path_loss_db"] for row in rows if row["receiver"] == "node3"} == {"inf"}

    twin = load_scenario(folder / "twin.yaml", {"nodes": [{"name": f"node{n}"} for n in range(3)]})
    assert twin.channel.links.repeats == "mean"
    truth, world = build_world(scenario), build_world(twin)
    for link in ((0, 1), (1, 0), (1, 2), (0, 2)):
        assert world.mean_path_gain_db(*link) == pytest.approx(
            truth.mean_path_gain_db(*link), abs=0.3
        )
    for node in range(3):  # the survey began on a whole second
        for start_s in np.arange(0.0, 25.0, 0.1) + 0.01:
            levels_mw = [w.primary_power_mw(node, start_s, start_s) for w in (world, truth)]
            assert levels_mw[0] == pytest.approx(levels_mw[1], rel=0.15, abs=0)


def test_dense_readings_are_replayed_in_time(tmp_path):
    scenario = small(channel__fading__coherence_time_s=2.0, survey__rounds=200)
    twin = twin_of(scenario, tmp_path)
    assert twin.channel.links.repeats == "replay"
    truth, world = build_world(scenario), build_world(twin)
    times_s, start_s = np.arange(0.05, 10.0, 0.05), backend_of(scenario).run_clock().now_s()
    played = [world.link_gain(0, 1, time_s) for time_s in times_s]
    assert np.corrcoef(played, [truth.link_gain(0, 1, start_s + t) for t in times_s])[0, 1] > 0.95


def test_sparse_readings_from_slow_radios_keep_their_spread_and_coherence_time(tmp_path):
    """A round takes three coherence times. The limits are about three deviations over seeds."""
    scenario = small(
        nodes=line(0, 10, 20, 30, 40),
        radio__latency__start_s=0.04,
        sensing__period_s=0.5,
        survey__duration_s=60,
    )
    twin = twin_of(scenario, tmp_path)
    assert twin.channel.links.repeats == "distribution"
    world, times_s = build_world(twin), np.arange(0.0, 100.0, 0.02)
    gains = np.array([[world.link_gain(n, n + 1, t) for t in times_s] for n in range(4)])
    assert np.mean(gains.std(axis=1) / gains.mean(axis=1)) == pytest.approx(1.0, abs=0.2)
    links = [(times_s, 10 * np.log10(row + 1e-20)) for row in gains]
    assert estimate_coherence(links).time_s == pytest.approx(0.2, rel=0.35)


@pytest.mark.parametrize(
    ("names", "kept"), [(["=1+1", 'a, b;"c"d', "-ü"], True), (["a", "A", "b"], False)]
)
def test_any_node_names_give_a_twin_that_runs_and_no_formula(tmp_path, names, kept):
    nodes = [node | {"name": name} for node, name in zip(line(0, 20, 40), names, strict=True)]
    twin = twin_of(small(nodes=nodes, survey__duration_s=1, survey__rounds=8), tmp_path)
    assert (list(twin.node_names) == names) == kept
    assert build_world(twin).mean_path_gain_db(1, 2) > -90
    with (tmp_path / "links.csv").open(encoding="utf-8") as file:
        assert not any(cell[0] in "=+-@" for row in csv.reader(file) for cell in row)


def test_timed_frames_give_back_the_delays_of_simulated_radios():
    latency = {"start_s": 4e-3, "jitter_s": 0, "arm_s": 3e-3, "transfer_s_per_sample": 2e-7}
    scenario, clock = small(radio__latency=latency, sensing__period_s=0.5), VirtualClock()

    async def timing(rounds):
        rehearsal = Rehearsal(-20.0, 1458, 2e6, np.random.default_rng(1))
        async with backend_of(scenario).open_chain(clock) as chain:
            settings = SurveySettings(5.0, chain.tx_gains, rounds, None, rehearsal)
            surveyor = Surveyor(chain.roster, chain.quiet, settings, lambda _: None)
            return (await surveyor.run()).pace.timing(detector_design(scenario).window_s, 2e6)

    assert astuple(clock.run(timing(30))) == pytest.approx(
        astuple(configured_latency(scenario).timing)
    )
    assert clock.run(timing(8)) is None
