"""Opens named network namespaces (those of `ip netns`), and creates them if necessary."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sdrrelay.errors import RunError
from sdrrelay.taps.linux import explaining, load_pyroute2, namespace_path

PRIVILEGES = "CAP_SYS_ADMIN and CAP_NET_ADMIN"


@contextmanager
def open_namespace(name: str) -> Iterator[int]:
    """Yield the namespace's descriptor. If this created the namespace, it also removes it."""
    load_pyroute2()
    path = namespace_path(name)
    with ExitStack() as stack:
        if not os.path.lexists(path):
            stack.enter_context(_kept(name))
        with explaining(f"open the network namespace {name}", PRIVILEGES):
            descriptor = os.open(path, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        if os.fstat(descriptor).st_dev != Path("/proc/self/ns/net").stat().st_dev:
            raise RunError(
                f"{path} is a file with no namespace behind it; remove it with "
                f"`sudo ip netns delete {name}`, or choose another name"
            )
        yield descriptor


@contextmanager
def _kept(name: str) -> Iterator[None]:
    """Run a keeper process for the namespace, and wait for it to exit when the block ends.

    The keeper is a new interpreter and not a fork, because an agent has threads.
    """
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "sdrrelay.taps.keeper", name],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,  # so that signals to our process group do not reach it
    ) as keeper:
        assert keeper.stdin is not None and keeper.stdout is not None
        try:
            if not (answer := keeper.stdout.readline()):
                raise RunError(
                    f"the process that was to make the namespace {name} has ended; make it "
                    f"yourself with `sudo ip netns add {name}`"
                )
            with explaining(f"make the network namespace {name}", PRIVILEGES):
                if number := int(answer):
                    raise OSError(number, os.strerror(number))
            yield
        finally:
            keeper.stdin.close()
            keeper.wait()  # after Ctrl-C, Popen's own exit would wait only briefly
