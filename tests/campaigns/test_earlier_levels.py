"""Campaigns on Plutos that were begun when an unstated level was 0 dBm there too."""

import pytest

from sdrrelay.campaigns.points import load_campaign
from sdrrelay.campaigns.resuming import campaign_for
from sdrrelay.campaigns.store import check_folder, open_store
from tests.support.campaigns import write_campaign

KEY = "radio.power_at_0db_gain_dbm"
BENCH = {
    "radio": {"backend": "pluto", "permitted_band_hz": [902e6, 928e6]},
    "nodes": [{"serial": f"s{x}", "position_m": [x, 0]} for x in (0, 10)],
}


def begin(folder, campaign):
    with open_store(folder, campaign) as store:
        store.write_manifest({point.name: 1 for point in campaign.points})


def levels_dbm(campaign):
    return [point.scenario.radio.power_at_0db_gain_dbm for point in campaign.points]


@pytest.mark.parametrize("backends", [["pluto"], ["sim", "pluto"], ["pluto", "sim"]])
def test_such_a_campaign_goes_on_at_the_level_of_its_results(tmp_path, backends):
    file, folder = (
        write_campaign(tmp_path, BENCH, sweep={"radio.backend": backends}),
        tmp_path / "f",
    )
    begin(folder, begun := load_campaign(file, {KEY: 0}))
    resumed, (note,) = campaign_for(file, (), folder)
    assert [point.name for point in resumed.points] == [point.name for point in begun.points]
    assert set(levels_dbm(resumed)) == {0} and KEY in note
    assert check_folder(folder, resumed) is not None


@pytest.mark.parametrize("first", ["sim", "pluto"])
def test_a_sweep_widens_to_another_backend_with_that_backend_s_level(tmp_path, first):
    file, folder = write_campaign(tmp_path, BENCH, sweep={"radio.backend": [first]}), tmp_path / "f"
    begin(folder, load_campaign(file))
    for backends, expected_dbm in ((["sim", "pluto"], [0, -8]), (["pluto", "sim"], [-8, 0])):
        wider, notes = campaign_for(file, {"sweep.radio.backend": backends}, folder)
        assert (levels_dbm(wider), notes) == (expected_dbm, [])
        assert check_folder(folder, wider) is not None


def test_a_campaign_on_virtual_plutos_is_the_same_with_or_without_the_invented_band(tmp_path):
    file = write_campaign(tmp_path, BENCH, sweep={"seed": [1]})
    before = load_campaign(file, {"radio.permitted_band_hz": [913977125, 916022875]})
    now = load_campaign(file, {"radio.permitted_band_hz": None, "radio.pluto.virtual_only": True})
    assert (now.points[0].name, now.fixed_settings) == (
        before.points[0].name,
        before.fixed_settings,
    )
    assert now.points[0].scenario_of(1).radio.virtual_only
