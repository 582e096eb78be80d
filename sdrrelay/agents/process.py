"""The main function of an agent's process, and the conditions on which the process ends."""

import asyncio
import os
import select
import signal
import socket
import threading
import time
from collections.abc import Callable

import numpy as np

from sdrrelay.agents.hosting import NodeFactory
from sdrrelay.agents.keys import AgentKeys
from sdrrelay.agents.rules import AgentRules
from sdrrelay.agents.server import AgentServer
from sdrrelay.agents.session import AgentResources
from sdrrelay.clock import WallClock
from sdrrelay.radio.pluto.library import load_libraries
from sdrrelay.radio.pluto.streams import encode_block
from sdrrelay.radio.pluto.watchdog import Watchdog

_LOOK_S = 0.05
_GRACE_S = 12.0  # muting a radio that does not answer takes two time-outs of 5 s


def warm_up_driver() -> None:
    """Load the driver now, since loading it later would make the agent miss heartbeats."""
    load_libraries()
    encode_block(np.zeros(1, np.complex64))


def serve_agent(
    keys: AgentKeys,
    rules: AgentRules,
    make_node: NodeFactory,
    listen: Callable[[], socket.socket],
    *,
    clock_offset_s: float = 0.0,
    owner: int | None = None,
    lifeline: int | None = None,
) -> None:
    """Run an agent until it is told to end.

    It ends on SIGTERM, SIGINT or SIGHUP, when the process `owner` ends, or when the descriptor
    `lifeline` becomes readable. Call this in the main thread, before any other thread is started.
    """
    watchdog = Watchdog.start()
    try:
        warm_up_driver()
        resources = AgentResources(
            rules, WallClock(time.monotonic() - clock_offset_s), make_node, watchdog
        )
        listener = listen()
        asyncio.run(_serve(resources, keys, listener, _watch_for_the_end(owner, lifeline)))
    finally:
        watchdog.close()


async def _serve(
    resources: AgentResources, keys: AgentKeys, listener: socket.socket, ending: threading.Event
) -> None:
    await AgentServer(resources, keys, listener).run(ending.is_set)


def _watch_for_the_end(owner: int | None, lifeline: int | None) -> threading.Event:
    """Return an event that is set when the agent must end.

    A separate thread watches, because a user's policy may block the event loop. If the agent has
    not ended `_GRACE_S` later, that thread exits the process, and the watchdog mutes the radio.
    """
    ending, parent, signals = threading.Event(), os.getppid(), list[int]()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        is_nohup = number == signal.SIGHUP and signal.getsignal(number) is signal.SIG_IGN
        if not is_nohup:
            signal.signal(number, lambda number, frame: signals.append(number))

    def watch() -> None:
        descriptors = [] if lifeline is None else [lifeline]
        while not (select.select(descriptors, [], [], _LOOK_S)[0] or signals):
            if owner is not None and (
                os.getppid() != owner if parent == owner else _is_gone(owner)
            ):
                break
        ending.set()
        time.sleep(_GRACE_S)
        os._exit(1)

    threading.Thread(target=watch, name="end of the agent", daemon=True).start()
    return ending


def _is_gone(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # sends nothing
    except OSError:
        return True
    return False
