"""What an agent offers to the node that lives in it, and what it asks of that node."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Protocol

from sdrrelay.clock import WallClock
from sdrrelay.errors import RunError
from sdrrelay.radio.pluto.radio import PlutoRadio


@dataclass(frozen=True)
class Hosting:
    """`send` takes a peer's node index, or -1 for the coordinator. Call it on the event loop.

    It never blocks, and drops what it cannot deliver.
    """

    radio: PlutoRadio
    clock: WallClock  # the agent's own, which the radio's times are on
    run_clock: WallClock  # follows the coordinator's, to within the round trip
    send: Callable[[int, bytes], None]
    allows_policy: Callable[[str], bool]  # takes the name of a module
    allows_tunnel: bool


class Tenant(Protocol):
    """Any exception but `Malformed` mutes the radio, ends the tenant and tells the coordinator."""

    def receive(self, sender: int, payload: bytes) -> None:
        """Mail from a peer's node, or from the coordinator (-1). It may raise `Malformed`."""
        ...

    def halt(self) -> None:
        """The coordinator is lost, or someone ran `mute`. The radio is already falling silent."""
        ...

    def close(self) -> None: ...


MakeTenant = Callable[[Hosting, bytes], Awaitable[Tenant]]


async def no_tenant(hosting: Hosting, setup: bytes) -> Tenant:
    """For an agent that only lends its radio."""
    raise RunError("this agent hosts no node")
