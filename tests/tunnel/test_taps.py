"""The taps on their own, without a chain."""

import asyncio
import os
import socket
import sys

import pytest

from sdrrelay.clock import WallClock
from sdrrelay.errors import RunError
from sdrrelay.taps.ends import DEVICE, TunEnd, UdpEnd
from sdrrelay.taps.linux import in_namespace, namespace_path
from sdrrelay.taps.opening import open_tap
from tests.support.emulator import PATIENCE_S
from tests.support.tunnels import device, existing, free_udp_ports, ip, network_of


def end_in(namespace):
    return TunEnd(at_source=True, namespace=namespace, mtu_bytes=1300)


async def started(tap):
    tap.start(lambda packet: None)


def test_a_device_in_the_host_s_own_network_adds_one_route_and_no_ipv6(names):
    """A namespace stands in for the host."""
    ip("netns", "add", names[0])
    before = network_of(names[0])

    def on_the_host(netlink):
        with open_tap(end_in(None)) as tap:
            asyncio.run(started(tap))
            return device(names[0]), ip("-n", names[0], "route")

    with namespace_path(names[0]).open() as host:
        link, routes = in_namespace(host.fileno(), on_the_host)
    assert link["mtu"] == 1300 and "UP" in link["flags"]
    assert [(a["local"], a["address"]) for a in link["addr_info"]] == [("10.77.0.1", "10.77.0.2")]
    assert [(route["dst"], route["dev"]) for route in routes] == [("10.77.0.2", DEVICE)]
    assert network_of(names[0]) == before


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"tuntap add {DEVICE} mode tun", f"already has a device {DEVICE}"),
        ("address add 10.77.0.2/32 dev lo", "10.77.0.2 already belongs to the network of lo"),
        ("address add 10.77.3.9/16 dev lo", "10.77.0.1 already belongs to the network of lo"),
    ],
)
def test_an_existing_device_or_address_is_left_alone(names, command, cause):
    ip("netns", "add", names[0])
    ip("-n", names[0], *command.split())
    before = network_of(names[0])
    with pytest.raises(RunError, match=cause), open_tap(end_in(names[0])):
        pass
    assert network_of(names[0]) == before


def test_a_new_namespace_has_loopback_and_one_that_replaces_it_is_not_removed(names):
    with open_tap(end_in(names[0])):
        assert "UP" in ip("-n", names[0], "link", "show", "lo")[0]["flags"]
        ip("netns", "delete", names[0])
        ip("netns", "add", names[0])
    assert existing(names) == [names[0]]


def test_a_leftover_file_is_not_taken_for_a_namespace(names):
    ip("netns", "add", names[1])  # which makes the folder
    namespace_path(names[0]).touch()
    with pytest.raises(RunError, match="ip netns delete"), open_tap(end_in(names[0])):
        pass


def test_deleting_the_device_ends_the_job_with_a_reason(names):
    async def job(tap):
        await started(tap)
        ip("-n", names[0], "link", "delete", DEVICE)
        tap.write(bytes(20))
        await asyncio.sleep(PATIENCE_S)

    ip("netns", "add", names[0])
    with open_tap(end_in(names[0])) as tap, pytest.raises(RunError, match="was deleted"):
        WallClock().run(job(tap))


def test_a_missing_pyroute2_is_explained(monkeypatch):
    for name in ("pyroute2", "pyroute2.netns"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(RunError, match=r"sdrrelay\[tunnel\].*--udp"), open_tap(end_in("a")):
        pass


def test_a_udp_port_answers_its_latest_writer_and_drops_what_came_early():
    (port,) = free_udp_ports(1)
    address = ("127.0.0.1", port)

    async def job(tap, first, second):
        packets = asyncio.Queue()
        tap.write(b"for nobody")
        first.sendto(b"early", address)
        tap.start(packets.put_nowait)
        for writer in (second, first):
            content = os.urandom(100)
            writer.sendto(b"", address)
            writer.sendto(content, address)
            assert await asyncio.wait_for(packets.get(), PATIENCE_S) == content
            tap.write(content[::-1])
            writer.settimeout(PATIENCE_S)
            assert writer.recv(1000) == content[::-1]

    with (
        open_tap(UdpEnd(port=port)) as tap,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as first,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as second,
    ):
        asyncio.run(job(tap, first, second))
        with (
            pytest.raises(RunError, match=f"UDP port {port}: .*in use"),
            open_tap(UdpEnd(port=port)),
        ):
            pass
