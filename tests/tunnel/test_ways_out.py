"""The command removes what it made, and nothing else, however it ends or fails to start."""

import os
import signal

import pytest

from sdrrelay.bench.agent_processes import agent_processes
from sdrrelay.errors import InputError
from sdrrelay.scenario.files import with_overrides
from tests.support.emulator import PATIENT, small_scenario, virtual_bench, wait_until
from tests.support.tunnels import (
    UNPRIVILEGED,
    TunnelCommand,
    device,
    existing,
    free_udp_ports,
    ip,
    network_of,
    quick_scenario,
    run_here,
)

pytestmark = pytest.mark.slow

ENDLESS_SURVEY = {"survey.duration_s": 86400}


@pytest.fixture
def untouched(names):
    """The first namespace is the user's. Call this to see that only that one is left, as it was."""
    ip("netns", "add", names[0])
    ip("-n", names[0], "address", "add", "192.0.2.1/24", "dev", "lo")  # reserved for examples
    before = network_of(names[0])
    return lambda: existing(names) == [names[0]] and network_of(names[0]) == before


def test_sigterm_ends_it_as_ctrl_c_does(names, untouched, tmp_path):
    with TunnelCommand(quick_scenario(), tmp_path, "--namespaces", *names) as tunnel:
        tunnel.wait_for()
        assert all(map(device, names))
        tunnel.send(signal.SIGTERM)
        assert tunnel.status() == 0, tunnel.said
    assert untouched()
    assert tunnel.summary["status"] == "complete"


def test_a_closed_terminal_ends_it_and_still_leaves_a_report(names, untouched, tmp_path):
    screen, terminal = os.openpty()
    options = {"prefix": ("env", "TERM=xterm"), "terminal": terminal}
    with TunnelCommand(quick_scenario(), tmp_path, "--namespaces", *names, **options) as tunnel:
        os.close(terminal)
        shown = b""
        while b"The tunnel is ready" not in shown:
            shown += os.read(screen, 4096)  # which fails if the command has ended
        os.close(screen)
        tunnel.send(signal.SIGHUP)
        assert tunnel.status() == 0
    assert untouched()
    assert tunnel.summary["status"] == "complete" and (tunnel.folder / "report.html").exists()


def test_kill_9_leaves_nothing_even_with_forked_agents(missing, names, untouched, tmp_path):
    with (
        virtual_bench(missing, small_scenario(2, PATIENT | ENDLESS_SURVEY)) as bench,
        TunnelCommand(bench.scenario, tmp_path, "--namespaces", *names) as tunnel,
    ):
        tunnel.wait_for("survey...")
        assert all(map(device, names))
        tunnel.send(signal.SIGKILL)
        wait_until(untouched)


def test_the_devices_stay_down_during_the_survey_and_go_if_it_is_interrupted(
    names, untouched, tmp_path
):
    scenario = quick_scenario(3, ENDLESS_SURVEY | {"radio.backend": "sim"})
    with TunnelCommand(scenario, tmp_path, "--namespaces", *names) as tunnel:
        tunnel.wait_for("survey...")
        for link in map(device, names):
            assert "UP" not in link["flags"] and link["addr_info"] == []
        tunnel.send(signal.SIGINT)
        assert tunnel.status() == 130
    assert untouched() and "ready" not in tunnel.said


def test_a_failed_survey_leaves_nothing(names, untouched, tmp_path):
    scenario = quick_scenario(2, {"nodes.1.position_m": [1e5, 0]})
    summary = run_here(scenario, tmp_path, names)
    assert summary.status == "failed" and "no link leads" in summary.reason
    assert untouched()


def test_it_ends_by_itself_after_a_duration_and_checks_the_limits_that_are_set(tmp_path):
    scenario = quick_scenario(2, {"expect.throughput_bps.min": 1e5})
    arguments = ("--udp", *free_udp_ports(2), "--duration-s", 0.5, "--set", "expect.air_s.min=9")
    with TunnelCommand(scenario, tmp_path, *arguments) as tunnel:
        assert tunnel.status() == 1
    assert tunnel.summary["status"] == "complete"
    assert "air_s is 0.5" in tunnel.said and "throughput_bps" not in tunnel.said


def test_a_missing_privilege_is_explained_before_a_folder_is_begun(names, tmp_path):
    arguments = ("--namespaces", *names)
    with TunnelCommand(quick_scenario(), tmp_path, *arguments, prefix=UNPRIVILEGED) as tunnel:
        assert tunnel.status() == 1
    assert all(word in tunnel.said for word in ("CAP_NET_ADMIN", "sudo", "--udp"))
    assert "Traceback" not in tunnel.said
    assert not tunnel.folder.exists() and existing(names) == []


def test_an_agent_opens_no_end_unless_its_owner_allows_it(missing, tmp_path):
    """The destination's agent is started as a user would, without the emulator's flags."""
    with (
        virtual_bench(missing, small_scenario(2, PATIENT)) as bench,
        agent_processes(["node1"], [bench.endpoints[1].uri], []) as (keys, (agent,)),
    ):
        named = {"nodes.1.agent": agent.address, "wire.keys": str(keys)}
        with pytest.raises(InputError, match=r"agent of node1 .* --allow-tunnel"):
            run_here(with_overrides(bench.scenario, named), tmp_path)
