"""Opens a tunnel's ends on this host, and removes what it created however the block ends."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from sdrrelay.taps.ends import TunEnd, TunnelEnd, TunnelEnds
from sdrrelay.taps.namespaces import open_namespace
from sdrrelay.taps.tun import open_tun
from sdrrelay.taps.udp import open_udp
from sdrrelay.traffic.tap import Tap


def open_tap(end: TunnelEnd) -> AbstractContextManager[Tap]:
    return open_tun(end) if isinstance(end, TunEnd) else open_udp(end)


@contextmanager
def open_taps(ends: TunnelEnds) -> Iterator[dict[int, Tap]]:
    with ExitStack() as stack:
        yield {node: stack.enter_context(open_tap(end)) for node, end in ends.items()}


@contextmanager
def prepare_ends(ends: Iterable[TunnelEnd]) -> Iterator[None]:
    """Create the namespaces and test each tap, so that any error appears before the run begins.

    The namespaces last for the whole block, so applications inside them keep working if a local
    agent dies and is replaced.
    """
    with ExitStack() as stack:
        for end in ends:
            if isinstance(end, TunEnd) and end.namespace is not None:
                stack.enter_context(open_namespace(end.namespace))
            with open_tap(end):
                pass
        yield
