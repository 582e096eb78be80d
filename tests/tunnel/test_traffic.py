"""Real applications across the chain, and the proof that their packets crossed the air."""

import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sdrrelay.experiment.audit import audit_folder
from sdrrelay.scenario.files import with_overrides
from tests.support.chains import demo, read_log
from tests.support.emulator import (
    PATIENCE_S,
    PATIENT,
    breaches,
    small_scenario,
    virtual_bench,
    wait_until,
)
from tests.support.loads import bursts
from tests.support.tunnels import (
    FAR,
    IP_AND_ICMP_BYTES,
    UNPRIVILEGED,
    TunnelCommand,
    device,
    existing,
    final_counters,
    free_udp_ports,
    iperf3,
    ping,
    quick_scenario,
    socket_in,
)

pytestmark = pytest.mark.slow

PLUTOS = PATIENT | {"sensing.period_s": 0.5, "survey.rounds": 8}


def ping_and_iperf3(tunnel, names, count_bytes):
    """The kernel's counters must match packets.csv, and the bursts must account for both."""
    sizes = (0, 56, 1430)  # up to the MTU
    tunnel.wait_for()
    assert all(ping(names[0], size) for size in sizes)
    received_bytes = iperf3(names, count_bytes)
    near, far = final_counters(names)
    tunnel.finish()

    assert count_bytes / 2 < received_bytes < sum(tunnel.sizes("forward", "delivered"))
    last = max(row["node"] for row in read_log(tunnel.folder, "sensing.csv"))
    for direction, sender, receiver, end in (
        ("forward", near, far, last),
        ("reverse", far, near, 0),
    ):
        offered, delivered = tunnel.sizes(direction), tunnel.sizes(direction, "delivered")
        assert offered[: len(sizes)] == [size + IP_AND_ICMP_BYTES for size in sizes]
        assert (len(offered), sum(offered)) == (sender["tx"]["packets"], sender["tx"]["bytes"])
        assert (len(delivered), sum(delivered)) == (
            receiver["rx"]["packets"],
            receiver["rx"]["bytes"],
        )
        decoded = sum(burst["packets_ok"] for burst in bursts(tunnel.folder) if burst["rx"] == end)
        assert decoded * 1458 >= sum(delivered)
    assert existing(names) == []


def test_ping_and_iperf3_cross_simulated_air(names, tmp_path):
    scenario = quick_scenario(3, {"radio.backend": "sim"})
    with TunnelCommand(scenario, tmp_path, "--namespaces", *names) as tunnel:
        ping_and_iperf3(tunnel, names, 200_000)
    assert f"ip netns exec {names[0]} ping {FAR}" in tunnel.said
    assert tunnel.said.count("The tunnel is ready") == 1
    assert audit_folder(tunnel.folder) == []
    assert (tunnel.folder / "report.html").exists()


@pytest.mark.parametrize("agents", [False, True], ids=["local", "named"])
def test_ping_and_iperf3_cross_three_virtual_plutos(missing, names, tmp_path, agents):
    log = tmp_path / "air.jsonl"
    with (
        virtual_bench(missing, small_scenario(3, PLUTOS), log=log, agents=agents) as bench,
        TunnelCommand(bench.scenario, tmp_path, "--namespaces", *names) as tunnel,
    ):
        ping_and_iperf3(tunnel, names, 100_000)
    assert breaches(tunnel.folder, log) == []


def test_an_end_whose_agent_is_restarted_works_again(missing, names, tmp_path):
    with virtual_bench(missing, small_scenario(2, PLUTOS), agents=True) as bench:
        scenario = with_overrides(bench.scenario, {"radio.pluto.timeout_s": 5})
        with TunnelCommand(scenario, tmp_path, "--namespaces", *names) as tunnel:
            tunnel.wait_for()
            assert ping(names[0])
            bench.agents[1].process.kill()
            wait_until(lambda: existing(names) == [names[0]])
            bench.agents[1].start()
            wait_until(lambda: ping(names[0], wait_s=1))
            tunnel.finish()
        assert existing(names) == []


def test_a_primary_user_that_never_leaves_stops_every_packet(names, tmp_path):
    user = {"heard_by": ["1"], "activity": "scripted", "on_s": [[0, 1e7]], "received_dbm": -70}
    scenario = quick_scenario(3, {"primary_users": [user]})
    with TunnelCommand(scenario, tmp_path, "--namespaces", *names) as tunnel:
        tunnel.wait_for()
        assert not ping(names[0], wait_s=0.1)
        tunnel.let_periods_pass(15)
        near, far = (device(name)["stats64"] for name in names)
        tunnel.finish()
    assert (near["tx"]["packets"], far["rx"]["packets"]) == (1, 0)
    assert tunnel.sizes("forward") == tunnel.sizes("forward", "queued") == [84]
    assert bursts(tunnel.folder) == []


def test_a_download_arrives_intact_among_the_demo_s_primary_users(names, tmp_path):
    content = np.random.default_rng(0).bytes(150_000)

    def serve(listener):
        with listener.accept()[0] as connection:
            connection.sendall(content)

    with TunnelCommand(demo(), tmp_path, "--namespaces", *names) as tunnel:
        tunnel.wait_for()
        with (
            socket_in(names[1]) as listener,
            socket_in(names[0]) as client,
            ThreadPoolExecutor(1) as thread,
        ):
            listener.bind((FAR, 8000))
            listener.listen()
            thread.submit(serve, listener)
            client.connect((FAR, 8000))
            with client.makefile("rb") as stream:
                received = stream.read()
        tunnel.finish()
    assert received == content
    assert sum(tunnel.sizes("reverse", "delivered")) > len(content)
    assert tunnel.summary["busy_share"] > 0
    assert audit_folder(tunnel.folder) == []


def test_a_udp_server_answers_across_the_chain_without_any_privilege(tmp_path):
    datagrams = [np.random.default_rng(size).bytes(size) for size in (1, 1458, 9000)]
    with (
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server,
    ):
        for each in (client, server):
            each.bind(("127.0.0.1", 0))
            each.settimeout(PATIENCE_S)
        near, far = free_udp_ports(2)
        ports = ("--udp", near, f"{far}:{server.getsockname()[1]}")
        with TunnelCommand(quick_scenario(), tmp_path, *ports, prefix=UNPRIVILEGED) as tunnel:
            tunnel.wait_for()
            for datagram in datagrams:
                client.sendto(datagram, ("127.0.0.1", near))
                request, sender = server.recvfrom(65536)
                assert request == datagram
                server.sendto(request[::-1] + b"!", sender)
                assert client.recv(65536) == datagram[::-1] + b"!"
            tunnel.finish()
    assert tunnel.sizes("forward", "delivered") == [1, 1458, 9000]
    assert tunnel.sizes("reverse", "delivered") == [2, 1459, 9001]
    assert {burst["tx"] < burst["rx"] for burst in bursts(tunnel.folder)} == {True, False}
