"""A helper process that creates a network namespace, and removes it when its stdin closes.

A named namespace outlives its creator, and no handler runs on SIGKILL. But the system closes a dead
process's pipes, so this keeper notices however its parent ends. Because the keeper also creates the
namespace, the namespace never exists without a process that will remove it.

The keeper writes one line to stdout: 0 once the namespace is ready, or else an errno.
"""

import errno
import os
import signal
import sys
from contextlib import ExitStack, suppress

from sdrrelay.taps.linux import in_namespace, load_pyroute2, namespace_path

_LOOPBACK_INDEX = 1  # in every namespace


def keep(name: str) -> None:
    # Ignore these, since a service manager sends them to all of a job's processes at once.
    for number in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    with ExitStack() as stack:
        try:
            _make(name, stack)
        except OSError as error:
            _tell(error.errno or errno.EIO)
        else:
            _tell(0)
            os.read(0, 1)


def _make(name: str, stack: ExitStack) -> None:
    load_pyroute2().netns.create(name)
    descriptor = os.open(namespace_path(name), os.O_RDONLY)
    stack.callback(_remove, name, descriptor)
    in_namespace(descriptor, lambda netlink: netlink.link("set", index=_LOOPBACK_INDEX, state="up"))


def _remove(name: str, descriptor: int) -> None:
    """Remove the namespace, unless someone has deleted it or replaced it with another."""
    with suppress(FileNotFoundError):
        if os.path.samestat(namespace_path(name).stat(), os.fstat(descriptor)):
            load_pyroute2().netns.remove(name)


def _tell(number: int) -> None:
    with suppress(BrokenPipeError):
        os.write(1, b"%d\n" % number)


if __name__ == "__main__":
    keep(sys.argv[1])
    os._exit(0)  # the parent is waiting, and Python's normal shutdown is slow
