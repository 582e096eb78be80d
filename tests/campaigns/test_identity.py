"""Which of the keys that were added after the first release tell two campaigns apart."""

import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from sdrrelay.campaigns import cluster
from sdrrelay.campaigns.identity import ADDED_KEYS, Fingerprinter, is_within
from sdrrelay.campaigns.points import load_campaign
from sdrrelay.campaigns.reference import choose_reference, reference_scenario
from sdrrelay.inputs.parsing.convert import key_paths
from sdrrelay.scenario.files import load_scenario
from sdrrelay.scenario.schema import Scenario
from tests.support.campaigns import SCENARIO, write_campaign

BENCH = {
    "radio": {"backend": "pluto", "permitted_band_hz": [902e6, 928e6]},
    "nodes": [{"serial": "a"}, {"uri": "usb:1.4.5"}, {"agent": "pi3:5600"}],
    "primary_users": [],
}


def settings(base, changes=()):
    return Fingerprinter().settings(load_scenario(base, changes))


def test_every_key_that_the_first_release_lacks_is_listed_as_added():
    released = json.loads((Path(__file__).parents[1] / "released/0.1.0.json").read_text())
    new = [key for key in key_paths(Scenario) if f"scenario file {key}" not in released]
    assert new and [k for k in new if not any(is_within(k, a) for a in ADDED_KEYS)] == []


def test_an_added_key_counts_only_away_from_its_default():
    plain = settings(SCENARIO)
    assert not [key for key in plain if "wire" in key or "agent" in key]
    assert settings(SCENARIO, {"wire.loss": 0, "nodes.0.agent": "pi:1"}) == plain
    assert settings(SCENARIO, {"wire.loss": 0.1}) == plain | {"wire.loss": 0.1}


@pytest.mark.parametrize(
    ("changes", "same"),
    [
        ({"nodes.0.agent": "pi1:5600", "nodes.1.agent": "pi2:5600"}, True),
        ({"nodes.2.agent": "tcp://spare@PI3:5600"}, True),
        ({"nodes.2.agent": "pi4:5600"}, False),
    ],
)
def test_an_agent_counts_only_where_nothing_else_names_the_radio(changes, same):
    assert (settings(BENCH, changes) == settings(BENCH)) == same


def test_the_keys_folder_is_neither_digested_nor_sent_to_workers(tmp_path):
    changes = {"wire.keys": str(tmp_path)}
    assert settings(SCENARIO, changes) == settings(SCENARIO)
    assert cluster._paths(SimpleNamespace(scenario=load_scenario(SCENARIO, changes))) == {}


def test_a_stored_reference_follows_its_radios_to_their_agents(tmp_path):
    before = load_campaign(write_campaign(tmp_path, BENCH, sweep={"seed": [1]}))
    moves = {"nodes.0.agent": "pi1:5600", "nodes.1.agent": "pi2:5600", "wire.keys": str(tmp_path)}
    now = load_campaign(write_campaign(tmp_path, BENCH, sweep={"seed": [2]}, set=moves))
    scenario = reference_scenario(now, choose_reference(before, tmp_path, None))
    assert (scenario.seed, scenario.wire.keys) == (1, tmp_path)
    assert [node.agent for node in scenario.nodes] == ["pi1:5600", "pi2:5600", "pi3:5600"]
