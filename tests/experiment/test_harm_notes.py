"""Warnings of harm: that they come when due, and that their advice works."""

import re
from pathlib import Path

import numpy as np
import pytest

import sdrrelay
from sdrrelay.experiment.notes.harm import sensed_warnings
from sdrrelay.experiment.notes.sensed_switching import fastest_switching
from sdrrelay.results.protection import HARM_WARNING
from sdrrelay.scenario.files import load_scenario

CONFIGS = Path(__file__).parents[2] / "configs"
TV = {"name": "tv", "position_m": [0, 1.5], "power_dbm": -63, "busy_probability": 0.3}
LINK = {
    "duration_s": 10,
    "radio": {"backend": "link"},
    "nodes": [{"position_m": [0, 0]}, {"position_m": [10, 0]}],
    "channel": {"fading": {"model": "none"}},
    "survey": {"duration_s": 3, "rounds": 20, "prediction_s": 0},
    "policy": {"name": "direct", "power_budget_dbm": -20},
}


@pytest.fixture
def run(tmp_path_factory):
    def run(users, overrides=None, scenario=LINK):
        folder = tmp_path_factory.mktemp("run")
        overrides = ({"primary_users": users} if users else {}) | (overrides or {})
        summary = sdrrelay.run(scenario, folder, overrides=overrides, report=False)
        assert summary["status"] == "complete"
        harm = [text for text in summary["warnings"] if text.startswith(HARM_WARNING)]
        return summary["protection"], harm, folder

    return run


def advised_period_s(warning):
    return float(re.search(r"sensing\.period_s to ([\d.]*\d)", warning)[1])


@pytest.mark.parametrize(
    "activity",
    [
        {"mean_on_s": 0.1},
        {"activity": "periodic", "mean_on_s": 0.6, "first_on_s": 0.005},  # just after each sensing
        {"activity": "scripted", "on_s": [[0.03, 0.23]], "repeat_s": 0.7},
    ],
)
def test_a_fast_user_gets_a_warning_whose_period_helps(run, activity):
    before, (warning,), _ = run([TV | activity])
    assert f"{before['overlap_share']:.0%} of the on-time of tv" in warning
    after, warnings, _ = run([TV | activity], {"sensing.period_s": advised_period_s(warning)})
    assert warnings == [] and after["overlap_share"] < 0.07 < before["overlap_share"]


def test_the_advised_period_is_one_that_runs(run):
    users, short = [TV | {"mean_on_s": 0.005}], {"duration_s": 1}
    _, (warning,), _ = run(users, short)
    assert "The ideal of 0.0005 would leave no time" in warning and "sensing.hold_off_s" in warning
    _, (warning,), _ = run(users, short | {"sensing.period_s": advised_period_s(warning)})
    assert "A shorter sensing period would leave no time" in warning


def test_a_fast_user_whom_a_light_load_spares_gets_no_warning(run):
    load = {"traffic.model": "poisson", "traffic.rate_bps": 100e3}
    figures, warnings, _ = run([TV | {"mean_on_s": 0.1}], load)
    assert warnings == [] and 0 < figures["overlap_share"] < 0.05


def test_a_user_who_is_missed_is_not_called_fast(run):
    faint = TV | {"power_dbm": -90, "protection_range_m": 5, "mean_on_s": 2}
    _, (warning,), _ = run([faint | {"activity": "periodic"}])
    assert "fail to detect it" in warning and "period_s" not in warning


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_demo_gets_no_warning_even_if_it_is_short(run, seed):
    overrides = {"radio.backend": "link", "survey": LINK["survey"], "duration_s": 4, "seed": seed}
    assert run(None, overrides, CONFIGS / "demo.yaml")[1] == []


def test_an_exceeded_limit_names_the_user_the_excess_and_a_fix_that_works(run):
    users = [TV | {"interference_limit_dbm": -80, "power_dbm": -45, "activity": "periodic"}]
    users[0] |= {"first_on_s": 0.05}
    before, (warning,), _ = run(users)
    excess_db = before["users"][0]["mean_interference_dbm"] + 80
    stated_db = float(re.search(r"at tv was ([\d.]+) dB over the limit of -80 dBm", warning)[1])
    assert stated_db == pytest.approx(excess_db, abs=0.1) and "from node0" in warning
    cut_db = int(re.search(r"power_budget_dbm by (\d+) dB", warning)[1])
    after, warnings, _ = run(users, {"policy.power_budget_dbm": -20 - cut_db})
    assert warnings == [] and 0 < after["worst_interference_to_limit_ratio"] <= 1


def test_a_fading_user_who_is_often_missed_is_warned_of(run):
    fading = {"fading": {"model": "rayleigh", "coherence_time_s": 0.05}, "mean_on_s": 0.5}
    figures, warnings, _ = run([TV | fading | {"power_dbm": -75, "protection_range_m": 5}])
    assert figures["miss_share"] > 0.2 and "fail to detect it" in warnings[0]


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"interference_limit_dbm": -95, "receiver.position_m": [30, 0]}, "move that node away"),
        ({"interference_limit_dbm": -110}, "move that node away"),  # no detector could keep it
        (
            {"interference_limit_dbm": -88, "receiver.position_m": [10, 0], "power_dbm": -20}
            | {
                "activity": "periodic",
                "busy_probability": 0.5,
                "mean_on_s": 0.5,
                "first_on_s": 0.05,
            },
            r"lower sensing\.min_snr_db to -5,",
        ),
    ],
)
def test_a_hidden_receiver_is_warned_of(run, keys, advice):
    overrides = {"duration_s": 1} | {f"primary_users.0.{key}": v for key, v in keys.items()}
    _, warnings, _ = run(None, overrides, CONFIGS / "receiver.yaml")
    assert "at the receiver of tv" in warnings[0] and re.search(advice, warnings[0])


def test_sensing_alone_tells_how_fast_a_user_is_and_how_exposed(run):
    figures, _, folder = run([TV | {"mean_on_s": 0.1}], {"duration_s": 60})
    found = fastest_switching(load_scenario(LINK), folder, 0.1)
    assert found.node == 0 and found.mean_on_s == pytest.approx(0.1, rel=0.35)
    assert found.exposed_share == pytest.approx(figures["overlap_share"], abs=0.08)
    (warning,) = sensed_warnings(load_scenario(LINK), folder)
    assert "what node0 sensed" in warning and 0.006 < advised_period_s(warning) < 0.014


@pytest.mark.parametrize(
    ("user", "overrides"),
    [
        ({"mean_on_s": 1}, {}),
        (
            {"busy_probability": 0.5, "mean_on_s": 5, "power_dbm": -77.5},
            {},
        ),  # at the edge of detection, so it flickers
        ({"busy_probability": 0}, {"sensing.window_s": 3e-4, "sensing.min_snr_db": -5}),
    ],
)
def test_slow_users_faint_users_and_false_alarms_are_not_called_fast(run, user, overrides):
    overrides = overrides | {"duration_s": 40, "traffic.model": "constant", "traffic.rate_bps": 1e4}
    _, _, folder = run([TV | user], overrides)
    log = np.genfromtxt(folder / "sensing.csv", delimiter=",", names=True)
    assert np.count_nonzero(np.diff(log["detected"][log["node"] == 0]) > 0) >= 8
    assert list(sensed_warnings(load_scenario(LINK, overrides), folder)) == []


def test_a_radio_that_comes_and_goes_is_not_a_user(tmp_path):
    rows = ["0,10,1", "0,nan,0"] * 200 + ["1,-inf,0"]
    (tmp_path / "sensing.csv").write_text("\n".join(["node,energy_db,detected", *rows, ""]))
    assert list(sensed_warnings(load_scenario(LINK), tmp_path)) == []
