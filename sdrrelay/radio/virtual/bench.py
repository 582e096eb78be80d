"""Serves a set of virtual Plutos that share one simulated channel."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import numpy as np

from sdrrelay.radio.air import Air
from sdrrelay.radio.virtual.device import VirtualPluto
from sdrrelay.radio.virtual.faults import FaultInjector, Faults
from sdrrelay.radio.virtual.medium import AirEvent, VirtualMedium
from sdrrelay.radio.virtual.server import Endpoint, listen, uri_of
from sdrrelay.radio.virtual.unit import AD9363, AD9364
from sdrrelay.radio.virtual.usb import UsbBus, UsbLink
from sdrrelay.radio.virtual.words import load_words
from sdrrelay.world.seeds import Stream, generator

_TICK_S = 0.1
_UNREAD_S = 0.5


@dataclass(frozen=True)
class Outage:
    """A radio loses power for a while. Times count from when its first client connects."""

    node: int
    start_s: float
    end_s: float


@dataclass(frozen=True)
class BenchOptions:
    link: UsbLink = field(default_factory=UsbLink)
    faults: Faults = field(default_factory=Faults)
    outages: tuple[Outage, ...] = ()
    origin_s: float | None = None  # the air's time zero on `time.monotonic()`; by default, now
    first_port: int = 0  # 0 takes any free ports
    ad9364: bool = False  # the firmware setting that widens the tuning range
    label: str = "1"  # the value of the context attribute that marks a virtual Pluto
    bus_bytes_per_s: float | None = None  # the capacity of a USB bus that all radios share
    leftovers: tuple[str, ...] = ()  # names in `LEFTOVERS`, which every radio starts with
    clone: bool = False  # another maker's board, with a blank serial number and fewer attributes


@contextmanager
def serve_bench(
    air: Air,
    radios: Sequence[int],
    options: BenchOptions,
    record: Callable[[AirEvent], None] | None = None,
    names: Sequence[str] = (),
) -> Iterator[list[Endpoint]]:
    """Start a server for each of these radios. All are listening when the block is entered.

    Warnings refer to a radio by its URI, and by its entry in `names` if that is given.
    """
    _compile(air)
    medium = VirtualMedium(air, record)
    if options.origin_s is not None:
        medium.origin_s = options.origin_s
    variant = AD9364 if options.ad9364 else AD9363
    seed = air.world.seed
    bus = None if options.bus_bytes_per_s is None else UsbBus(options.bus_bytes_per_s)
    with ExitStack() as stack:
        endpoints = []
        for index, node in enumerate(radios):
            port = options.first_port + index if options.first_port else 0
            listener = stack.enter_context(listen(port))
            # Radios are locked by serial number. Including the port keeps two emulators from
            # sharing locks.
            serial = f"virtual-{seed}-{node}-{listener.getsockname()[1]}"
            injector = FaultInjector(options.faults, generator(seed, Stream.EMULATED_FAULTS, node))
            name = f"{names[index] if names else 'the radio'} at {uri_of(listener)}"
            pluto = VirtualPluto(
                medium, node, serial, variant, options.label, clone=options.clone, name=name
            )
            for leftover in options.leftovers:
                pluto.leave_behind(leftover)
            endpoints.append(Endpoint(listener, pluto, options.link, injector, bus))
            stack.callback(endpoints[-1].close)
        done = threading.Event()
        keeper = threading.Thread(
            target=_keep_time, args=(medium, endpoints, options.outages, done), daemon=True
        )
        keeper.start()
        stack.callback(keeper.join)
        stack.callback(done.set)
        yield endpoints


def _compile(air: Air) -> None:
    """Load the air's inner loops now, or the first client would time out waiting for them."""
    load_words()
    long_ago_s = -1.0
    air.transmit(0, np.ones(64, np.complex64), long_ago_s, 0.0)
    air.capture(0, long_ago_s, 64, 0.0)


def _keep_time(
    medium: VirtualMedium,
    endpoints: list[Endpoint],
    outages: tuple[Outage, ...],
    done: threading.Event,
) -> None:
    unplugged: set[int] = set()
    while not done.wait(_TICK_S):
        medium.top_up()
        for node, endpoint in enumerate(endpoints):
            endpoint.pluto.keep_up(_UNREAD_S)
            if endpoint.first_client_s is None:
                continue
            age_s = time.monotonic() - endpoint.first_client_s
            out = any(o.node == node and o.start_s <= age_s < o.end_s for o in outages)
            if out and node not in unplugged:
                endpoint.unplug()
                unplugged.add(node)
            elif not out and node in unplugged:
                endpoint.plug_in()
                unplugged.remove(node)
