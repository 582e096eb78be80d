"""Helpers for Linux networking: loading pyroute2, entering a namespace and explaining errors."""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from sdrrelay.errors import RunError

_Result = TypeVar("_Result")

WITHOUT_DEVICES = "or use --udp PORT_A PORT_B, which needs no device and no privilege"

_NAMESPACES = Path("/var/run/netns")  # where `ip netns` keeps them


def load_pyroute2() -> ModuleType:
    if sys.platform != "linux":
        raise RunError(f"TUN devices are only supported on Linux; run it there, {WITHOUT_DEVICES}")
    try:
        import_module("pyroute2.netns")
        return import_module("pyroute2")
    except ImportError:
        raise RunError(
            f"a TUN device needs pyroute2; run `pip install 'sdrrelay[tunnel]'`, {WITHOUT_DEVICES}"
        ) from None


def namespace_path(name: str) -> Path:
    return _NAMESPACES / name


def in_namespace(descriptor: int | None, work: Callable[[Any], _Result]) -> _Result:
    """Call `work` with a netlink socket, inside the namespace that `descriptor` refers to.

    It runs in a new thread. Namespaces are per thread, so the caller's namespace is unaffected, and
    pyroute2 also needs a thread without a running event loop.
    """
    pyroute2 = load_pyroute2()

    def enter_and_work() -> _Result:
        if descriptor is not None:
            pyroute2.netns.setns(descriptor, flags=0)
        try:
            with pyroute2.IPRoute() as netlink:
                return work(netlink)
        except pyroute2.NetlinkError as error:
            raise OSError(error.code, "netlink refused") from None

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(enter_and_work).result()


@contextmanager
def explaining(action: str, privilege: str) -> Iterator[None]:
    """Turns the system's refusal of an action into an error that names the fix."""
    try:
        yield
    except PermissionError:
        raise RunError(
            f"no permission to {action}, which needs {privilege}; run it with sudo, "
            f"{WITHOUT_DEVICES}"
        ) from None
    except OSError as error:
        raise RunError(f"cannot {action}: {os.strerror(error.errno or errno.EIO)}") from None
