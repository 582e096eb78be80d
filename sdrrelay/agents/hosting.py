"""The interface between an agent and the node that runs inside it."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Protocol

from sdrrelay.clock import WallClock
from sdrrelay.errors import RunError
from sdrrelay.radio.pluto.radio import PlutoRadio


@dataclass(frozen=True)
class Hosting:
    """What the agent provides to its node.

    `send` takes a peer's node index, or -1 for the coordinator. Call it on the event loop. It never
    blocks, and drops a message that it cannot deliver.
    """

    radio: PlutoRadio
    clock: WallClock  # the agent's own clock, which the radio's times refer to
    run_clock: WallClock  # follows the coordinator's clock, to within a round trip
    send: Callable[[int, bytes], None]
    allows_policy: Callable[[str], bool]  # takes the name of a module
    allows_tunnel: bool


class HostedNode(Protocol):
    """The node, as its agent sees it.

    If a method raises anything but `Malformed`, the agent mutes the radio, closes the node and
    reports the error to the coordinator.
    """

    def receive(self, sender: int, payload: bytes) -> None:
        """Handle mail from another node, or from the coordinator (-1). May raise `Malformed`."""
        ...

    def halt(self) -> None:
        """Stop sending, because the coordinator is lost or someone ran `sdrrelay mute`.

        The agent has already told the radio to fall silent.
        """
        ...

    def close(self) -> None: ...


NodeFactory = Callable[[Hosting, bytes], Awaitable[HostedNode]]


async def no_node(hosting: Hosting, setup: bytes) -> HostedNode:
    """The factory for an agent that only gives access to its radio, and runs no node."""
    raise RunError("this agent hosts no node")
