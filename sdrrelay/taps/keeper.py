"""The process that makes one network namespace, and removes it when its standard input ends.

A named namespace outlives its maker, and no handler runs on SIGKILL. But the system closes a dead
process's pipes, so the keeper learns of every end of its owner. Since the keeper also makes the
namespace, there is no moment at which it exists unwatched.

It writes one line: 0 once the namespace is ready, or else the number of the error.
"""

import errno
import os
import signal
import sys
from contextlib import ExitStack, suppress

from sdrrelay.taps.linux import in_namespace, load_pyroute2, namespace_path

_LOOPBACK_INDEX = 1  # in every namespace


def keep(name: str) -> None:
    # A service manager signals all of a job's processes at once.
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
    """Someone may have deleted it meanwhile, and given the name to another."""
    with suppress(FileNotFoundError):
        if os.path.samestat(namespace_path(name).stat(), os.fstat(descriptor)):
            load_pyroute2().netns.remove(name)


def _tell(number: int) -> None:
    with suppress(BrokenPipeError):
        os.write(1, b"%d\n" % number)


if __name__ == "__main__":
    keep(sys.argv[1])
    os._exit(0)  # its owner is waiting, and Python's own clean-up is slow
