"""Walls and shadowing, from a scenario's keys to surveys and runs."""

import math
from pathlib import Path

import numpy as np
import pytest

from sdrrelay.errors import InputError
from sdrrelay.experiment.audit import audit_folder
from sdrrelay.experiment.planning import reused_survey
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.survey import survey_scenario
from sdrrelay.results.survey import read_survey
from sdrrelay.routing.job import choose_route
from sdrrelay.scenario.files import load_scenario, with_overrides
from sdrrelay.testbed.primary_users import place_users
from sdrrelay.testbed.simulation import build_world
from tests.support.desks import desk
from tests.support.emulator import PATIENT, small_scenario, virtual_bench

INDOOR = Path(__file__).parents[2] / "configs" / "indoor.yaml"
WALL = {"from_m": [5, -9], "to_m": [5, 9], "loss_db": 12}
QUICK = {"radio.backend": "link", "survey.duration_s": 1, "survey.rounds": 8}
SITE = {"channel.walls": [WALL], "channel.shadowing_db": 5}
USER = {"position_m": [3, 0], "power_dbm": -45}
LOSSLESS_SNR_DB = 111.0  # 0 dBm over the noise in 1 MHz, at a noise figure of 3 dB


def gains_db(scenario):
    world = build_world(scenario)
    links = [[world.mean_path_gain_db(tx, rx) for rx in range(3)] for tx in range(3)]
    return np.array([*links, world.users[-1].path_gains_db[:3]])


def test_a_wall_weakens_links_and_users_and_frees_the_nodes_behind_it():
    bare = small_scenario(3, {"primary_users": [USER]})
    walled = with_overrides(bare, {"channel.walls": [WALL]})
    crossed = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0], [0, 1, 1]])
    assert gains_db(walled) == pytest.approx(gains_db(bare) - 12 * crossed)
    ranged = with_overrides(walled, {"primary_users.0.protection_range_m": 8})
    silenced = [place_users(each)[0].user.protected_from for each in (bare, walled, ranged)]
    assert silenced == [(0, 1), (0,), (0, 1)]


def test_another_node_or_user_leaves_the_shadowing_as_it_was():
    few = small_scenario(3, SITE | {"primary_users": [USER]})
    more = small_scenario(4, SITE | {"primary_users": [USER | {"position_m": [1, 1]}, USER]})
    assert np.array_equal(gains_db(few), gains_db(more))
    differs = gains_db(few) != gains_db(with_overrides(few, {"seed": 2}))
    assert differs.sum() == differs.size - 3  # all but the nodes' paths to themselves


def test_scattered_users_reach_as_far_as_shadowing_lets_them_matter():
    """The mean count within range of a node is density × π × the mean of the squared range."""
    user = {"density_per_m2": 0.02, "power_dbm": -60}
    keys = {"primary_users": [user], "channel.shadowing_db": 8, "sensing.min_snr_db": -12}
    scenario = small_scenario(2, keys | {"nodes.1.position_m": [0, 0]})
    range_m = 10 ** ((-60 - scenario.radio.noise_dbm + 12 - 31.7) / 30)
    expected = 0.02 * math.pi * range_m**2 * math.exp((2 * 8 * math.log(10) / 30) ** 2 / 2)
    seeds = [scenario.model_copy(update={"seed": seed}) for seed in range(60)]
    counts = [sum(0 in p.user.protected_from for p in place_users(each)) for each in seeds]
    assert np.mean(counts) == pytest.approx(expected, abs=3 * math.sqrt(expected / len(seeds)))


def test_measured_links_and_changes_are_whole_losses_and_say_so(tmp_path, caplog):
    links = tmp_path / "links.csv"
    links.write_text("tx,rx,path_loss_db\nnode0,node1,70\nnode1,node0,70\n")
    change = {"time_s": 1, "link": [0, 1], "loss_db": 80}
    keys = {"channel.links.file": str(links), "channel.changes": [change], "primary_users": [USER]}
    world = build_world(small_scenario(2, keys | {"channel.walls": [WALL]}))
    assert [world.path_gain(0, 1, time_s) for time_s in (0, 2)] == pytest.approx([1e-7, 1e-8])
    assert world.users[0].path_gains_db[1] == pytest.approx(-31.7 - 30 * math.log10(7) - 12)
    choose_route(links, "node0", "node1", overrides=SITE)
    assert "without channel.walls and channel.shadowing_db" in caplog.text


def test_a_wall_needs_a_length():
    with pytest.raises(InputError, match=r"channel\.walls\.0\.to_m: .* has no length"):
        small_scenario(2, {"channel.walls": [WALL | {"to_m": WALL["from_m"]}]})


def surveyed_snr_db(scenario, folder):
    survey_scenario(scenario, folder)
    return np.median(read_survey(folder).base_snr_quantiles_db[0, 1])


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["link", "sim", "pluto", "overlay"])
def test_every_backend_measures_the_same_site(backend, missing, tmp_path):
    scenario = small_scenario(2, QUICK | SITE | {"channel.loss_at_1m_db": 45, "seed": 4})
    gain_db = build_world(scenario).mean_path_gain_db(0, 1)
    assert abs(gain_db + 45 + 30 + 12) > 3  # so a backend without the shadowing would fail
    if backend in ("link", "sim"):
        snr_db = surveyed_snr_db(with_overrides(scenario, {"radio.backend": backend}), tmp_path)
    elif backend == "pluto":
        with virtual_bench(missing, with_overrides(scenario, PATIENT)) as bench:
            snr_db = surveyed_snr_db(bench.scenario, tmp_path)
    else:
        with virtual_bench(missing, desk(2, 50, QUICK | PATIENT)) as bench:
            site = {"channel": scenario.channel.model_dump(), "overlay.enabled": True, "seed": 4}
            snr_db = surveyed_snr_db(with_overrides(bench.scenario, site), tmp_path)
    assert snr_db == pytest.approx(LOSSLESS_SNR_DB + gain_db, abs=1.5)


def test_a_survey_is_reused_only_at_its_own_site(tmp_path):
    scenario = small_scenario(2, QUICK | SITE)
    survey_scenario(scenario, tmp_path / "site")
    turned = WALL | {"from_m": WALL["to_m"], "to_m": WALL["from_m"]}
    reused_survey(tmp_path / "site", with_overrides(scenario, {"channel.walls": [turned]}))
    for change, said in (
        ({"seed": 2}, "the seed of the shadowing was 1 and is now 2"),
        ({"channel.walls.0.loss_db": 3}, r"channel\.walls was 1 wall"),
        ({"channel.shadowing_db": 0}, r"channel\.shadowing_db was 5\.0 and is now not set"),
    ):
        with pytest.raises(InputError, match=said):
            reused_survey(tmp_path / "site", with_overrides(scenario, change))
    unshadowed = with_overrides(scenario, {"channel.shadowing_db": 0})
    survey_scenario(unshadowed, tmp_path / "walls")
    reused_survey(tmp_path / "walls", with_overrides(unshadowed, {"seed": 2}))


def test_the_indoor_example_delivers_and_its_walls_confine_the_user(tmp_path):
    scenario = load_scenario(INDOOR, {"duration_s": 8, "survey.prediction_s": 0})
    summary = run_scenario(scenario, tmp_path)
    assert (summary.status, audit_folder(tmp_path)) == ("complete", [])
    assert summary.throughput_bps > 0
    (user,) = summary.protection.users
    assert (user.protected_from, user.on_s) == ((2,), pytest.approx(3.0))
    (unconfined,) = place_users(with_overrides(scenario, {"channel.walls": []}))
    assert len(unconfined.user.protected_from) > 1
