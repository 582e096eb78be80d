"""A Pluto that is told to fall silent, as the emulator's air saw it."""

import asyncio
import math
import time
from unittest import mock

import numpy as np
import pytest

from sdrrelay.agents.player import Part, Player
from sdrrelay.clock import WallClock
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.radio.pluto.streams import Streams
from sdrrelay.radio.virtual.usb import UsbLink
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.world.activity import ScriptedActivity
from tests.support.emulator import (
    INSTANT,
    MUTED,
    PATIENCE_S,
    read_air_log,
    small_scenario,
    transmitter_state,
    virtual_bench,
    wait_until,
)
from tests.support.plutos import claimed, open_radios, set_up_all

pytestmark = pytest.mark.slow

SETTINGS = RadioSettings(915e6, 600e3, -10.0, 50.0, (902e6, 928e6))
OPTIONS = PlutoOptions(timeout_s=PATIENCE_S)
CLOCK = WallClock(origin_s=0.0)  # so that it reads as the air's log does
SCENARIO = small_scenario(2, {"radio.sample_rate_hz": 600e3})


def lasting(duration_s):
    return np.ones(round(duration_s * SETTINGS.sample_rate_hz), np.complex64)


def total_s(events):
    return sum(event.end_s - event.start_s for event in events)


async def send(radio, duration_s):
    await radio.start(lasting(duration_s), -20.0)
    return await radio.wait()


@pytest.fixture
def radiated(missing, tmp_path):
    """Awaits `job(radio)`, and returns what that radio put on the air meanwhile, by kind."""

    def run(job, link=INSTANT):
        async def on_radio(uri):
            addresses = [PlutoAddress("n0", uri)]
            async with open_radios(addresses, SETTINGS, CLOCK, OPTIONS, calibrate=False) as radios:
                start_s = CLOCK.now_s()
                await job(*radios)
                return start_s

        with virtual_bench(missing, SCENARIO, log=tmp_path / "air", link=link) as bench:
            start_s = CLOCK.run(on_radio(bench.endpoints[0].uri))
        events = [e for e in read_air_log(tmp_path / "air") if e.node == 0 and e.end_s > start_s]
        assert not [event for event in events if event.kind in ("calibration", "tone")]
        return [[event for event in events if event.kind == kind] for kind in ("burst", "carrier")]

    return run


def test_a_long_burst_is_cut_and_its_rest_never_plays(radiated):
    async def job(radio):
        await radio.start(lasting(5.0), -20.0)
        await asyncio.sleep(0.05)
        radio.fall_silent()
        radio.allow_sending()
        with pytest.raises(RadioLost, match="cut its burst"):
            await radio.wait()
        assert transmitter_state(radio.session.uri) == MUTED
        assert await radio.recover()
        await send(radio, 0.01)

    (first, second), carriers = radiated(job)
    assert first.cut and total_s(carriers) < 1.5
    assert not second.cut and second.end_s - second.start_s == pytest.approx(0.01, abs=1e-3)


def test_a_burst_that_is_still_crossing_usb_is_cut_too(radiated):
    async def job(radio):
        sending = asyncio.ensure_future(send(radio, 6.0))  # over 3 s on this bus
        await asyncio.to_thread(wait_until, lambda: transmitter_state(radio.session.uri) != MUTED)
        await asyncio.sleep(0.1)
        radio.fall_silent()
        with pytest.raises(RadioLost):
            await sending
        assert await radio.recover()

    bursts, carriers = radiated(job, UsbLink(call_s=0.0, bytes_per_s=4e6))
    assert bursts == [] and 0.0 < total_s(carriers) < 1.5


def test_a_silenced_radio_listens_and_refuses_to_send(radiated):
    async def job(radio):
        radio.fall_silent()
        for _ in range(2):
            await radio.arm(100)
            assert len((await radio.collect()).samples) == 100
            with pytest.raises(RadioLost, match="refused a burst"):
                await send(radio, 0.01)
            assert await radio.recover()

    assert radiated(job) == [[], []]


def test_an_idle_radio_carries_on_without_recovery(radiated):
    async def job(radio):
        radio.fall_silent()
        radio.allow_sending()
        await send(radio, 0.01)

    assert [burst.cut for burst in radiated(job)[0]] == [False]


def test_a_burst_that_was_held_up_for_over_a_second_is_dropped(radiated):
    async def job(radio):
        stalled = mock.patch.object(Streams, "make_room", lambda *_: time.sleep(1.1))
        with stalled, pytest.raises(RadioLost, match="dropped a burst"):
            await send(radio, 0.01)
        assert await radio.recover()

    assert radiated(job) == [[], []]


def test_a_player_pauses_and_resumes_without_a_loss(missing, tmp_path):
    async def job(uri):
        player = Player(PlutoAddress("user", uri), SETTINGS, OPTIONS, CLOCK)
        async with claimed([player]):
            await set_up_all([player], calibrate=False)
            player.play(Part(Waveform(), -20.0, ScriptedActivity([(-math.inf, math.inf)])))
            wait_until(lambda: player.played_s)
            await asyncio.sleep(0.3)
            player.fall_silent()
            wait_until(lambda: transmitter_state(uri) == MUTED)
            paused_s = CLOCK.now_s()
            await asyncio.sleep(0.4)
            resumed_s = CLOCK.now_s()
            player.allow_sending()
            wait_until(lambda: player.played_s[-1][0] > resumed_s)
        return player, paused_s, resumed_s

    with virtual_bench(missing, SCENARIO, log=tmp_path / "air") as bench:
        player, paused_s, resumed_s = CLOCK.run(job(bench.endpoints[0].uri))
    events = [event for event in read_air_log(tmp_path / "air") if event.node == 0]
    assert player.losses == 0 and any(event.start_s > resumed_s for event in events)
    on_air_until_s = max(event.end_s for event in events if event.start_s < resumed_s)
    played_until_s = max(end_s for start_s, end_s in player.played_s if start_s < resumed_s)
    assert on_air_until_s < paused_s
    assert played_until_s == pytest.approx(on_air_until_s, abs=0.08)  # under one block
