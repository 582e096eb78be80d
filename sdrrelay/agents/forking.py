"""Local agents, which are forks of the coordinator's process.

A fork starts at once and inherits every policy class, even one that was defined in a notebook.
"""

import gc
import logging
import os
import signal
import socket
import sys
import time
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from sdrrelay.agents.gate import listen_on
from sdrrelay.agents.hosting import NodeFactory
from sdrrelay.agents.keys import AgentKeys, KeyPair
from sdrrelay.agents.process import serve_agent, warm_up_driver
from sdrrelay.agents.rules import AgentRules
from sdrrelay.agents.sockets import AgentEndpoint
from sdrrelay.output.streams import guard_streams

_LOOPBACK = "127.0.0.1"
_EXIT_S = 15.0  # muting a radio that does not answer takes two time-outs of 5 s
_REAP_S = 0.005


class ForkedAgent:
    """A child process that serves only this process, and exits with it. Its keys stay in memory."""

    def __init__(self, make_node: NodeFactory) -> None:
        # A lock that another thread holds during the fork stays locked in the child for ever. So
        # import and compile everything now, and the child will need none of those locks.
        warm_up_driver()
        own, coordinator = KeyPair.fresh(), KeyPair.fresh()
        keys = AgentKeys(own, frozenset([coordinator.public]))
        self._lifeline, far_end = socket.socketpair()
        self._has_ended = False
        with listen_on(_LOOPBACK, 0) as listener, far_end, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            self.endpoint = AgentEndpoint(
                _LOOPBACK, listener.getsockname()[1], own.public, coordinator
            )
            owner, self.pid = os.getpid(), os.fork()
            if self.pid == 0:
                _live(keys, make_node, listener, owner, far_end.fileno())

    @property
    def has_ended(self) -> bool:
        if not self._has_ended:
            try:
                self._has_ended = os.waitpid(self.pid, os.WNOHANG)[0] != 0
            except ChildProcessError:  # the program ignores SIGCHLD, or reaps its children itself
                self._has_ended = True
        return self._has_ended

    def wake(self) -> None:
        """Resume the agent if it was stopped, since a stopped agent cannot close its radio."""
        if not self.has_ended:
            os.kill(self.pid, signal.SIGCONT)

    def dismiss(self) -> None:
        with suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_RDWR)
        self._lifeline.close()

    def reap(self) -> None:
        """Wait for the agent to exit after `dismiss`, and kill it if it takes too long."""
        deadline_s = time.monotonic() + _EXIT_S
        while not self.has_ended:
            if time.monotonic() > deadline_s:
                os.kill(self.pid, signal.SIGKILL)  # its watchdog then silences the radio
            time.sleep(_REAP_S)


def _live(
    keys: AgentKeys, make_node: NodeFactory, listener: socket.socket, owner: int, lifeline: int
) -> NoReturn:
    """The child's main function. `os._exit` skips the exit handlers inherited from the parent."""
    status = 1
    try:
        leave_the_parent({listener.fileno(), lifeline})
        rules = AgentRules(policy_modules=None, allows_tunnel=True)
        serve_agent(keys, rules, make_node, lambda: listener, owner=owner, lifeline=lifeline)
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


# Keeps the inherited streams alive. If they were freed, they would flush the parent's buffered
# output.
_inherited: list[object] = []


def leave_the_parent(kept: set[int]) -> None:
    os.setsid()  # the terminal's Ctrl-C, Ctrl-Z and Ctrl-\ now reach the coordinator alone
    gc.freeze()
    signal.set_wakeup_fd(-1)
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)) or number == signal.SIGCHLD:
            signal.signal(number, signal.SIG_DFL)
    # Point inherited descriptors at /dev/null instead of closing them. Their numbers then stay in
    # use, so an inherited object can never close a descriptor that the child has opened.
    null = os.open(os.devnull, os.O_RDWR)
    for descriptor in [int(path.name) for path in Path("/dev/fd").iterdir()]:
        if descriptor not in {1, 2, null, *kept}:
            with suppress(OSError):
                os.dup2(null, descriptor)
    _inherited.extend([sys.stdin, sys.stdout, sys.stderr])
    sys.stdin = open(null, closefd=False)  # noqa: SIM115
    guard_streams()
    logger = logging.getLogger("sdrrelay")  # the coordinator logs the agent's warnings
    logger.handlers, logger.propagate = [], False
