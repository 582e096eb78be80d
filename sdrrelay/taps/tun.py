"""A TUN device as a Tap. It disappears when its descriptor closes, even after `kill -9`.

The device stays down, with no address, until the chain starts relaying. Until then, applications
get "network unreachable" instead of filling a queue.
"""

import errno
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from socket import AF_INET
from typing import Any

from sdrrelay.errors import RunError
from sdrrelay.taps.descriptor import DescriptorTap
from sdrrelay.taps.ends import ADDRESSES, DEVICE, TunEnd
from sdrrelay.taps.linux import WITHOUT_DEVICES, explaining, in_namespace
from sdrrelay.taps.namespaces import PRIVILEGES, open_namespace
from sdrrelay.traffic.tap import MOST_PACKET_BYTES

_DRIVER = "/dev/net/tun"
# From linux/if_tun.h. The flags ask for IP packets, with no extra header, on a new device.
_TUNSETIFF = 0x400454CA
_IFF_TUN, _IFF_NO_PI, _IFF_TUN_EXCL = 0x0001, 0x1000, 0x8000


@contextmanager
def open_tun(end: TunEnd) -> Iterator["TunTap"]:
    with ExitStack() as stack:
        namespace = None
        if end.namespace is not None:
            namespace = stack.enter_context(open_namespace(end.namespace))
        privilege = "CAP_NET_ADMIN" if namespace is None else PRIVILEGES
        with explaining(f"make a TUN device in {end.place}", f"{privilege}, and {_DRIVER}"):
            device = in_namespace(namespace, lambda netlink: _make_device(netlink, end, stack))
        tap = TunTap(end, namespace, device)
        stack.callback(tap.stop)
        yield tap


class TunTap(DescriptorTap):
    def __init__(self, end: TunEnd, namespace: int | None, device: int) -> None:
        super().__init__(device)
        self._end, self._namespace, self._device = end, namespace, device

    def _send(self, packet: bytes) -> None:
        os.write(self._device, packet)

    def _begin(self) -> None:
        with explaining(f"bring up {DEVICE} in {self._end.place}", "CAP_NET_ADMIN"):
            in_namespace(self._namespace, self._bring_up)

    def _bring_up(self, netlink: Any) -> None:
        end = self._end
        if not (indexes := netlink.link_lookup(ifname=DEVICE)):
            raise self._gone()
        netlink.addr(
            "add", index=indexes[0], local=end.address, address=end.peer_address, prefixlen=32
        )
        netlink.link("set", index=indexes[0], mtu=end.mtu_bytes, state="up")

    def _read(self) -> bytes:
        try:
            return os.read(self._device, MOST_PACKET_BYTES)
        except BlockingIOError:
            raise
        except OSError:
            raise self._gone() from None

    def _gone(self) -> RunError:
        return RunError(f"{DEVICE} in {self._end.place} was deleted; start the tunnel again")


def _make_device(netlink: Any, end: TunEnd, stack: ExitStack) -> int:
    """Create the device, in the calling thread's namespace. Returns its descriptor."""
    import fcntl  # imported late because Windows lacks it

    try:
        device = os.open(_DRIVER, os.O_RDWR | os.O_NONBLOCK)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENODEV):
            raise
        raise RunError(
            f"this system has no {_DRIVER}; run `sudo modprobe tun`, or give the container that "
            f"device, {WITHOUT_DEVICES}"
        ) from None
    stack.callback(os.close, device)
    if netlink.link_lookup(ifname=DEVICE):
        raise RunError(
            f"{end.place} already has a device {DEVICE}; stop the tunnel that uses it, or name "
            "other namespaces with --namespaces"
        )
    _refuse_used_addresses(netlink, end)
    request = struct.pack("16sH22x", DEVICE.encode(), _IFF_TUN | _IFF_NO_PI | _IFF_TUN_EXCL)
    fcntl.ioctl(device, _TUNSETIFF, request)
    # IPv6 would send router solicitations over the air. A container may forbid this setting.
    with suppress(OSError):
        Path(f"/proc/sys/net/ipv6/conf/{DEVICE}/disable_ipv6").write_text("1")
    return device


def _refuse_used_addresses(netlink: Any, end: TunEnd) -> None:
    """Refuse if the tunnel's addresses are on an existing network, whose traffic it would steal."""
    for entry in netlink.get_addr(family=AF_INET):
        own, peer = entry.get_attr("IFA_LOCAL"), entry.get_attr("IFA_ADDRESS")
        subnet = IPv4Network((peer, entry["prefixlen"]), strict=False)
        for address in ADDRESSES:
            if address == own or IPv4Address(address) in subnet:
                raise RunError(
                    f"{address} already belongs to the network of {entry.get_attr('IFA_LABEL')} in "
                    f"{end.place}; name other namespaces with --namespaces"
                )
