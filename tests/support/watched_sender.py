"""A process that sends under a watchdog: python -m tests.support.watched_sender URI [usb]

It prints the guard's process id. Then it sends a burst for each line of its input, which gives
the seconds, and prints `sent` or `lost`. The line `release` releases the radio instead.
"""

import errno
import os
import resource
import sys

import numpy as np

from sdrrelay.clock import WallClock
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.pluto import guard
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.radio.pluto.watchdog import Watchdog
from tests.support.plutos import open_radios

SETTINGS = RadioSettings(915e6, 600e3, -10.0, 50.0, (902e6, 928e6))


def held_by_the_owner(uri):
    raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))


async def serve(uri, watchdog, clock):
    addresses, options = [PlutoAddress("n0", uri)], PlutoOptions(timeout_s=120.0)
    async with open_radios(addresses, SETTINGS, clock, options, calibrate=False) as (radio,):
        watchdog.watch(uri)
        print(watchdog.pid, flush=True)
        for line in sys.stdin:
            if line == "release\n":
                watchdog.release()
                continue
            count = round(float(line) * SETTINGS.sample_rate_hz)
            try:
                await radio.start(np.ones(count, np.complex64), -20.0)
                await radio.wait()
                print("sent", flush=True)
            except RadioLost:
                print("lost" if await radio.recover() else "gone", flush=True)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if "usb" in sys.argv:  # a virtual Pluto takes any number of clients
        guard.PlutoDevice = held_by_the_owner
    watchdog, clock = Watchdog.start(), WallClock()
    clock.run(serve(sys.argv[1], watchdog, clock))
    watchdog.close()
