"""What the command makes of a scenario and of its arguments."""

import io

import pytest
from rich.console import Console

from sdrrelay.cli.progress import LiveView
from sdrrelay.errors import InputError
from sdrrelay.experiment.run import run_scenario
from sdrrelay.experiment.tunnel import choose_ends, tunnel_scenario
from sdrrelay.scenario.files import dump_scenario
from sdrrelay.taps.ends import TunEnd, UdpEnd
from tests.support.chains import DEMO, demo
from tests.support.results import period_of


def with_agents(first, last, backend="pluto"):
    """Nothing here connects to them."""
    agents = [f"nodes.{node}.agent={agent}" for node, agent in ((0, first), (5, last)) if agent]
    serials = [f"nodes.{node}.serial=serial{node}" for node in range(6)]
    return tunnel_scenario(DEMO, [f"radio.backend={backend}", *serials, *agents])


def test_the_tunnel_replaces_the_traffic_and_keeps_its_sizes(tmp_path):
    file = tmp_path / "own.yaml"
    own = demo(traffic={"file": "gone.bin", "packet_bytes": 500, "queue_packets": 9})
    file.write_text(dump_scenario(own))
    scenario = tunnel_scenario(file, ["traffic.reverse.queue_packets=4"])
    flows = scenario.traffic.flows.values()
    assert [(f.model, f.file, f.packet_bytes, f.queue_packets) for f in flows] == [
        ("tunnel", None, 500, 9),
        ("tunnel", None, 500, 4),
    ]
    assert scenario.duration_s == 1e7
    assert choose_ends(scenario, ("a", "b"), None) == {
        0: TunEnd(at_source=True, namespace="a", mtu_bytes=1280),
        5: TunEnd(at_source=False, namespace="b", mtu_bytes=1280),
    }


@pytest.mark.parametrize("setting", ["traffic.model=saturated", "traffic.reverse=null"])
def test_no_other_traffic_can_be_set(setting):
    with pytest.raises(InputError, match="sdrrelay run"):
        tunnel_scenario(DEMO, [setting])


def test_a_plain_run_of_a_tunnel_points_to_the_command(tmp_path):
    with pytest.raises(InputError, match="sdrrelay tunnel"):
        run_scenario(tunnel_scenario(DEMO), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("namespaces", "ports", "cause"),
    [
        (None, None, "say where the tunnel ends"),
        (("a", "b"), ("5001", "5002"), "not both"),
        (("a", "a"), None, "two different namespaces"),
        *(((name, "b"), None, "cannot name") for name in ("", "..", "a/b", "-a", "a\n", "a" * 65)),
        (None, ("5001", "5001"), "give each its own"),
        (None, ("5001", "5002:5001"), "the tunnel's own"),
        (None, ("0", "5002"), "0 is not a port"),
        (None, ("5001", "5002:70000"), "70000 is not a port"),
        (None, ("localhost:5001", "5002"), "write PORT, or PORT:TARGET"),
    ],
)
def test_bad_ends_are_refused(namespaces, ports, cause):
    with pytest.raises(InputError, match=cause):
        choose_ends(tunnel_scenario(DEMO), namespaces, ports)


def test_agents_on_two_hosts_need_no_namespaces_and_may_use_one_port():
    scenario = with_agents("one.invalid:5600", "two.invalid:5600")
    assert [end.namespace for end in choose_ends(scenario, None, None).values()] == [None, None]
    assert set(choose_ends(scenario, None, ("5001", "5001")).values()) == {UdpEnd(port=5001)}


@pytest.mark.parametrize(
    "agents",
    [
        ("one.invalid:5600", "one.invalid:5601"),
        ("127.0.0.1:5600", "localhost:5601"),
        (None, "two.invalid:5600"),
        ("one.invalid:5600", "two.invalid:5600", "sim"),
    ],
)
def test_any_other_agents_need_namespaces(agents):
    with pytest.raises(InputError, match="say where the tunnel ends"):
        choose_ends(with_agents(*agents), None, None)


def test_the_live_view_says_once_that_it_is_ready_and_shows_no_end():
    scenario, screen = tunnel_scenario(DEMO), Console(file=io.StringIO(), width=80)
    view = LiveView(scenario, screen, "Ready.")
    view.phase("relay", scenario.duration_s)
    for time_s in (1.0, 2.0):
        view.period(period_of(time_s, (False,) * 6, (0,) * 6, 0, 0.0))
    view.progress(2.0)
    screen.print(view)
    assert screen.file.getvalue().startswith("Ready.\nrelay 2.0 s   paper on sim\n")
