"""`sdrrelay tunnel` as a user runs it, and the system's own tools in its namespaces."""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from sdrrelay.experiment.tunnel import choose_ends, run_tunnel, tunnel_scenario
from sdrrelay.scenario.files import dump_scenario
from sdrrelay.taps.ends import DEVICE
from sdrrelay.taps.linux import in_namespace, namespace_path
from tests.support.chains import read_log
from tests.support.emulator import PATIENCE_S, SDRRELAY, small_scenario, wait_until

FAR = "10.77.0.2"
IP_AND_ICMP_BYTES = 28
UNPRIVILEGED = ("setpriv", "--bounding-set=-sys_admin,-net_admin") if os.geteuid() == 0 else ()


def quick_scenario(node_count=3, overrides=None):
    keys = {"radio.backend": "link", "survey.duration_s": 1, "survey.rounds": 8}
    return small_scenario(node_count, keys | dict(overrides or {}))


def require_pyroute2(missing):
    if find_spec("pyroute2") is None:
        missing("pyroute2 is not installed (pip install 'sdrrelay[tunnel]')")


@contextmanager
def namespace_names(missing):
    """Two names that nothing else has. Whatever a test leaves under them is removed."""
    require_pyroute2(missing)
    if not all(map(shutil.which, ("ip", "ss", "ping", "iperf3"))):
        missing("ip, ping or iperf3 is not installed (apt install iproute2 iputils-ping iperf3)")
    may_unshare = subprocess.run(["unshare", "-mn", "true"], capture_output=True).returncode == 0
    if not (may_unshare and os.access("/dev/net/tun", os.R_OK | os.W_OK)):
        missing("network namespaces and TUN devices need root and /dev/net/tun")
    names = tuple(f"sdrrelay-test-{secrets.token_hex(4)}-{end}" for end in "ab")
    try:
        yield names
    finally:
        for name in existing(names):
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def existing(names):
    listed = ip("netns", "list")
    return [name for name in names if name in {entry["name"] for entry in listed}]


def ip(*arguments):
    done = subprocess.run(["ip", "-json", *arguments], capture_output=True, text=True, check=True)
    return json.loads(done.stdout or "[]")


def network_of(namespace):
    """Its devices, addresses and routes."""
    return ip("-n", namespace, "address"), ip("-n", namespace, "route", "show", "table", "all")


def device(namespace):
    """The tunnel's device, with its addresses and counters, or None."""
    links = ip("-n", namespace, "-stats", "address") if existing([namespace]) else []
    return next((link for link in links if link["ifname"] == DEVICE), None)


def within(namespace, *command):
    return ["ip", "netns", "exec", namespace, *map(str, command)]


def socket_in(namespace, kind=socket.SOCK_STREAM):
    with namespace_path(namespace).open() as file:
        made = in_namespace(file.fileno(), lambda netlink: socket.socket(socket.AF_INET, kind))
    made.settimeout(PATIENCE_S)
    return made


def ping(namespace, size_bytes=56, wait_s=PATIENCE_S):
    """Whether one echo request to the far end is answered."""
    command = within(namespace, "ping", "-n", "-c", 1, "-W", wait_s, "-s", size_bytes, FAR)
    return subprocess.run(command, capture_output=True).returncode == 0


def iperf3(names, count_bytes):
    """Send this much over TCP, and return the bytes that the server says it has received.

    The client stops the test once it has written the last byte. With its small window, most of
    them have arrived by then.
    """
    serving = within(names[1], "iperf3", "--server", "--one-off", "--bind", FAR)
    sending = ["--client", FAR, "--bytes", count_bytes, "--window", "16K", "--length", "4K"]
    with subprocess.Popen(serving, stdout=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: _tcp_sockets(names[1], "state", "listening"))
            command = within(names[0], "iperf3", "--json", *sending)
            done = subprocess.run(command, capture_output=True, timeout=5 * PATIENCE_S, check=True)
            server.wait(PATIENCE_S)
        finally:
            server.kill()
    return json.loads(done.stdout)["end"]["sum_received"]["bytes"]


def _tcp_sockets(namespace, *states):
    command = within(namespace, "ss", "--tcp", "--numeric", "--no-header", *states)
    return subprocess.run(command, capture_output=True, check=True).stdout.strip()


def final_counters(names):
    """Each device's counters, once TCP has ended and nothing is on its way.

    Packets keep their order, so a ping flushes the chain, and a second one any replies to those.
    """
    wait_until(lambda: not any(_tcp_sockets(name, "exclude", "time-wait") for name in names))
    for _ in range(2):
        wait_until(lambda: ping(names[0], wait_s=PATIENCE_S / 4))
    return [device(name)["stats64"] for name in names]


def free_udp_ports(count):
    held = [socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(count)]
    for each in held:
        each.bind(("127.0.0.1", 0))
    ports = [each.getsockname()[1] for each in held]
    for each in held:
        each.close()
    return ports


def run_here(scenario, home, namespaces=None):
    """The command's job in this process, on UDP ports unless there are namespaces."""
    (home / "scenario.yaml").write_text(dump_scenario(scenario))
    loaded = tunnel_scenario(home / "scenario.yaml", ["duration_s=1"])
    ports = None if namespaces else tuple(map(str, free_udp_ports(2)))
    return run_tunnel(loaded, home / "run", ends=choose_ends(loaded, namespaces, ports))


class TunnelCommand:
    """The command, in a process group of its own. Leaving the block kills what is left of it."""

    def __init__(self, scenario, home: Path, *arguments, prefix=(), terminal=None):
        home.mkdir(exist_ok=True)
        file, self.folder, self._log = home / "scenario.yaml", home / "run", home / "stderr.txt"
        file.write_text(dump_scenario(scenario))
        command = [*prefix, *SDRRELAY, "tunnel", file, "--out", self.folder, *map(str, arguments)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command,
                stdout=terminal or subprocess.DEVNULL,
                stderr=terminal or log,
                process_group=0,
            )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()

    @property
    def said(self):
        return self._log.read_text()

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())

    def wait_for(self, words="The tunnel is ready"):
        wait_until(lambda: words in self.said or self.process.poll() is not None)
        assert words in self.said, self.said

    def let_periods_pass(self, count):
        def rows():
            assert self.process.poll() is None, self.said
            return (self.folder / "periods.csv").read_text().count("\n")

        wanted = rows() + count
        wait_until(lambda: rows() >= wanted)

    def status(self):
        return self.process.wait(PATIENCE_S)

    def send(self, number):
        """To its whole group, as a terminal does."""
        os.killpg(self.process.pid, number)

    def finish(self):
        """Ctrl-C, which must be a normal end. The nodes hand in their records once a period."""
        self.let_periods_pass(2)
        self.send(signal.SIGINT)
        assert self.status() == 0, self.said
        assert self.summary["status"] == "complete"

    def sizes(self, direction, *outcomes):
        """Of the packets in packets.csv, in the order in which they came."""
        rows = sorted(read_log(self.folder, "packets.csv"), key=lambda row: row["packet"])
        chosen = (row for row in rows if not outcomes or row["outcome"] in outcomes)
        return [row["bytes"] for row in chosen if row["direction"] == direction]
