"""The power at 0 dB of gain, where a scenario states it and where it does not."""

from pathlib import Path

import pytest

from sdrrelay.scenario.files import dump_scenario, load_scenario, with_overrides
from sdrrelay.testbed.simulation import build_world

CONFIGS = Path(__file__).parents[2] / "configs"
KEY = "radio.power_at_0db_gain_dbm"
CHAIN = {"nodes": [{"position_m": [x, 0], "serial": f"s{x}"} for x in (0, 10)]}
ON_PLUTOS = {"radio.backend": "pluto"}


def level_dbm(scenario):
    level = scenario.radio.power_at_0db_gain_dbm
    assert type(level) is float
    return level


@pytest.mark.parametrize(
    ("changes", "expected_dbm"),
    [
        ({}, 0),
        ({"radio.backend": "link"}, 0),
        (ON_PLUTOS, round(7 - 9 - 6.02)),
        (ON_PLUTOS | {KEY: 0}, 0),
        (ON_PLUTOS | {KEY: 20}, 20),
        (ON_PLUTOS | {"overlay.enabled": True}, 0),
        (ON_PLUTOS | {"overlay.enabled": True, KEY: -3}, -3),
    ],
)
def test_the_level_follows_the_backend_unless_it_is_stated(changes, expected_dbm):
    assert level_dbm(load_scenario(CHAIN, changes)) == expected_dbm
    assert level_dbm(with_overrides(load_scenario(CHAIN), changes)) == expected_dbm


def test_a_level_stays_unstated_through_any_number_of_changes():
    on_plutos = with_overrides(load_scenario(CHAIN, ON_PLUTOS), {"seed": 2})
    assert level_dbm(on_plutos) == -8
    assert level_dbm(with_overrides(on_plutos, {"radio.backend": "sim"})) == 0
    stated = with_overrides(with_overrides(on_plutos, {KEY: -8}), {"seed": 3})
    assert level_dbm(with_overrides(stated, {"radio.backend": "sim"})) == -8


def test_a_stored_scenario_states_the_level_that_was_used(tmp_path):
    scenario, path = load_scenario(CHAIN, ON_PLUTOS), tmp_path / "scenario.yaml"
    path.write_text(dump_scenario(scenario))
    assert load_scenario(path) == scenario
    assert level_dbm(load_scenario(path, {"radio.backend": "sim"})) == -8


def test_an_overlay_does_not_change_what_the_radios_under_it_radiate():
    overlaid = load_scenario(CHAIN, ON_PLUTOS | {"overlay.enabled": True})
    assert overlaid.radio.bare_power_at_0db_gain_dbm == -8
    assert with_overrides(overlaid, {KEY: 20}).radio.bare_power_at_0db_gain_dbm == 20


@pytest.mark.parametrize(
    ("name", "received_dbm"),
    [("bench3", -30 - 61.7), ("bench6", -30 - 61.7), ("desk", -10 - 45)],
)
def test_the_shipped_benches_keep_their_levels_at_the_cap(name, received_dbm):
    scenario = load_scenario(CONFIGS / f"{name}.yaml")
    sent_dbm = -8 + scenario.radio.max_tx_gain_db
    assert sent_dbm + build_world(scenario).mean_path_gain_db(0, 1) == pytest.approx(received_dbm)
