"""Describes one end of a tunnel, in a form that can be sent to the agent that opens it."""

import re
from collections.abc import Mapping

from msgspec import Struct

from sdrrelay.errors import InputError

DEVICE = "sdrrelay0"
ADDRESSES = ("10.77.0.1", "10.77.0.2")  # at the source, and at the destination
LEAST_MTU_BYTES = 1280  # the minimum for IPv6, and enough for QUIC; the source splits long packets

_NAMESPACE = re.compile(r"\w[\w.-]{0,63}", re.ASCII)  # it becomes the name of a file
_PORTS = re.compile(r"([0-9]{1,5})(?::([0-9]{1,5}))?")


class TunEnd(Struct, frozen=True, kw_only=True, tag=True):
    """A point-to-point IP device, in a named network namespace or else in the host's own."""

    at_source: bool
    namespace: str | None
    mtu_bytes: int

    def __post_init__(self) -> None:
        if self.namespace is not None and not _NAMESPACE.fullmatch(self.namespace):
            raise InputError(
                f"--namespaces: {self.namespace!r} cannot name a namespace; use 1 to 64 letters, "
                "digits, underscores, dots or dashes, and begin with neither a dot nor a dash"
            )

    @property
    def address(self) -> str:
        return ADDRESSES[0 if self.at_source else 1]

    @property
    def peer_address(self) -> str:
        return ADDRESSES[1 if self.at_source else 0]

    @property
    def place(self) -> str:
        return "the host's own network" if self.namespace is None else f"namespace {self.namespace}"


class UdpEnd(Struct, frozen=True, kw_only=True, tag=True):
    """A UDP port on loopback. Packets from the chain go to `target_port`, or to the last sender."""

    port: int
    target_port: int | None = None

    def __post_init__(self) -> None:
        for port in (self.port, self.target_port):
            if port is not None and not 0 < port < 65536:
                raise InputError(f"--udp: {port} is not a port; choose one from 1 to 65535")

    @classmethod
    def parse(cls, text: str) -> "UdpEnd":
        """Read PORT or PORT:TARGET.

        >>> UdpEnd.parse("5002:7000")
        UdpEnd(port=5002, target_port=7000)
        """
        if not (match := _PORTS.fullmatch(text)):
            raise InputError(
                f"--udp: cannot read {text!r}; write PORT, or PORT:TARGET to deliver to the local "
                "port TARGET"
            )
        return cls(port=int(match[1]), target_port=int(match[2]) if match[2] else None)


TunnelEnd = TunEnd | UdpEnd
TunnelEnds = Mapping[int, TunnelEnd]  # by the index of the node
