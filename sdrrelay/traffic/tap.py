"""The Tap interface: where applications' packets enter and leave the chain, at an end node."""

from collections.abc import Callable
from typing import Protocol

MOST_PACKET_BYTES = 65_535  # as in IP


class Tap(Protocol):
    """An end of a tunnel. The node calls both methods on its event loop, and never closes it."""

    def start(self, on_packet: Callable[[bytes], None]) -> None:
        """The chain is about to relay, so hand in every packet from now on."""
        ...

    def write(self, packet: bytes) -> None:
        """Give a packet to the application. This never blocks and never raises."""
        ...
