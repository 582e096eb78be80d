"""The keys that name agents and describe the wire."""

import pytest

from sdrrelay.errors import InputError
from sdrrelay.radio.addresses import parse_agent
from sdrrelay.scenario.files import dump_scenario, load_scenario

ON_PLUTOS = {"radio": {"backend": "pluto", "permitted_band_hz": [902e6, 928e6]}}
NODES = [{"agent": "pi1:5600"}, {"agent": "pi2:5600"}]


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("Pi-1.lab:5600", (None, "pi-1.lab", 5600)),
        ("roof@127.0.0.1:1", ("roof", "127.0.0.1", 1)),
        ("tcp://roof@pi:65535", ("roof", "pi", 65535)),
        ("roof@tcp://pi:5600", ("roof", "pi", 5600)),
        ("tcp://[0:0::1]:5600", (None, "::1", 5600)),
    ],
)
def test_the_forms_of_an_agent(text, parts):
    assert parse_agent(text) == parts


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((text, "no port") for text in ("", "pi", "[::1]", "tcp://pi")),
        *((text, "1 to 65535") for text in ("pi:0", "pi:65536", "pi:", "pi:ssh", "pi:1\n")),
        *((text, "the host must") for text in (":1", "*:1", "::1:5600", "[pi]:1", "a b:1")),
        *((text, "key's name") for text in ("@pi:1", "../up@pi:1", "a@b@pi:1")),
        ("udp://pi:1", "TCP only"),
    ],
)
def test_a_bad_agent_is_explained(text, cause):
    with pytest.raises(InputError, match=f"{cause}.*write HOST:PORT"):
        parse_agent(text)


def test_an_agent_is_enough_to_name_a_radio():
    scenario = load_scenario(ON_PLUTOS | {"nodes": NODES, "primary_users": [{"agent": "pi3:1"}]})
    assert scenario.primary_users[0].played


def test_a_uri_may_recur_only_behind_another_agent():
    nodes = [node | {"uri": "usb:1.4.5"} for node in (*NODES, {})]
    assert len(load_scenario(ON_PLUTOS | {"nodes": nodes}).nodes) == 3
    with pytest.raises(InputError, match=r"nodes\.3\.uri.*also the uri of nodes\.2"):
        load_scenario(ON_PLUTOS | {"nodes": [*nodes, nodes[2]]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nodes.1.agent": "tcp://other@PI1:5600"}, r"nodes\.1\.agent.*agent of nodes\.0"),
        ({"primary_users": [NODES[1]]}, r"primary_users\.0\.agent.*agent of nodes\.1"),
        ({"primary_users": [{"agent": "a:1"}] * 2}, r"users\.1\.agent.*of primary_users\.0"),
        ({"primary_users": [{"agent": "a:1", "density_per_m2": 1}]}, "does not go with density"),
        ({"nodes.0.agent": "pi1"}, r"nodes\.0\.agent.*no port"),
        ({"wire.loss": 0.6}, r"wire\.loss"),
        ({"wire.delay_s": 2}, r"wire\.delay_s"),
    ],
)
def test_faults_name_their_key(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(ON_PLUTOS | {"nodes": NODES}, changes)


def test_the_keys_folder_starts_from_the_scenario_and_survives_a_dump(tmp_path):
    file = tmp_path / "lab.yaml"
    file.write_text(
        "radio: {backend: pluto}\nwire: {keys: keys}\nnodes: [{agent: a:1}, {agent: '[::1]:2'}]"
    )
    scenario = load_scenario(file)
    assert scenario.wire.keys == tmp_path / "keys"
    file.write_text(dump_scenario(scenario))
    assert load_scenario(file) == scenario
