"""An agent's process from its start to its end."""

import asyncio
import os
import signal
import socket
import time
from collections.abc import Callable

import numpy as np

from sdrrelay.agents.hosting import MakeTenant
from sdrrelay.agents.keys import AgentKeys
from sdrrelay.agents.rules import HouseRules
from sdrrelay.agents.server import AgentServer
from sdrrelay.agents.session import Premises
from sdrrelay.clock import WallClock
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.pluto.streams import encode_block
from sdrrelay.radio.pluto.watchdog import Watchdog


def warm_up_driver() -> None:
    """Load now what would later keep an agent from answering its heartbeats."""
    load_libraries()
    encode_block(np.zeros(1, np.complex64))


def serve_agent(
    keys: AgentKeys,
    rules: HouseRules,
    make_tenant: MakeTenant,
    listen: Callable[[], socket.socket],
    *,
    clock_offset_s: float = 0.0,
    lifeline: int | None = None,
) -> None:
    """Serve until SIGTERM, SIGINT or SIGHUP, or until the descriptor `lifeline` can be read.

    Call this in the main thread, before the process has any other.
    """
    watchdog = Watchdog.start()
    try:
        warm_up_driver()
        premises = Premises(
            rules, WallClock(time.monotonic() - clock_offset_s), make_tenant, watchdog
        )
        asyncio.run(_serve(premises, keys, listen(), lifeline))
    finally:
        watchdog.close()


async def _serve(
    premises: Premises, keys: AgentKeys, listener: socket.socket, lifeline: int | None
) -> None:
    loop, ending, parent = asyncio.get_running_loop(), asyncio.Event(), os.getppid()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        is_nohup = number == signal.SIGHUP and signal.getsignal(number) is signal.SIG_IGN
        if not is_nohup:
            loop.add_signal_handler(number, ending.set)

    def on_lifeline(descriptor: int) -> None:
        loop.remove_reader(descriptor)
        ending.set()

    if lifeline is not None:
        loop.add_reader(lifeline, on_lifeline, lifeline)

    def must_end() -> bool:
        # Another child of a dead parent may be holding the lifeline open.
        return ending.is_set() or (lifeline is not None and os.getppid() != parent)

    await AgentServer(premises, keys, listener).run(must_end)
