"""Plutos in the test's own process, for tests that look inside the driver."""

import asyncio
from contextlib import asynccontextmanager

from sdrrelay.radio.pluto.radio import PlutoRadio
from sdrrelay.radio.pluto.reading import ReadMode


@asynccontextmanager
async def claimed(plutos):
    try:
        await asyncio.gather(*(pluto.claim() for pluto in plutos))
        yield
    finally:
        for pluto in plutos:
            pluto.begin_closing()
        for pluto in plutos:
            await pluto.close()


async def set_up_all(plutos, *, calibrate):
    await asyncio.gather(*(pluto.set_up() for pluto in plutos))
    if calibrate:
        await asyncio.gather(*(pluto.calibrate() for pluto in plutos))


@asynccontextmanager
async def open_radios(addresses, settings, clock, options, *, calibrate=True, mode=ReadMode.STREAM):
    radios = [PlutoRadio(address, settings, options, clock) for address in addresses]
    async with claimed(radios):
        await set_up_all(radios, calibrate=calibrate)
        await asyncio.gather(*(radio.read_in(mode) for radio in radios))
        await asyncio.gather(*(radio.time_captures() for radio in radios))
        await asyncio.gather(*(radio.time_bursts() for radio in radios))
        yield radios
