"""A receive buffer that stays open, and bursts that keep to their time, on virtual Plutos."""

import asyncio
import threading
import time
import weakref

import numpy as np
import pytest

from sdrrelay.clock import WallClock
from sdrrelay.phy.layout import PROBE_SAMPLES
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.reading import ReadMode
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.radio.virtual.faults import Faults
from sdrrelay.radio.virtual.usb import UsbLink
from sdrrelay.testbed.plutos import open_plutos
from tests.support.emulator import (
    INSTANT,
    MUTED,
    PATIENCE_S,
    read_air_log,
    small_scenario,
    transmitter_state,
    virtual_bench,
    wait_until,
    watchers,
)
from tests.support.plutos import open_radios
from tests.support.radio_traffic import capture, exchange, send, tone, tone_track

pytestmark = pytest.mark.slow

SETTINGS = RadioSettings(915e6, 2e6, -10.0, 50.0, (902e6, 928e6))
CLOCK = WallClock(origin_s=0.0)  # so that it reads as the air's log does
LASTING = [mode for mode in ReadMode if mode is not ReadMode.REOPEN]


@pytest.fixture
def on_pair(missing, tmp_path):
    """Awaits `job(endpoints, first, second)`. Returns the first radio's bursts and carriers."""

    def run(job, mode=ReadMode.STREAM, link=INSTANT):
        async def opened(endpoints):
            addresses = [PlutoAddress(f"n{k}", e.uri) for k, e in enumerate(endpoints)]
            options = PlutoOptions(timeout_s=PATIENCE_S)
            async with open_radios(
                addresses, SETTINGS, CLOCK, options, calibrate=False, mode=mode
            ) as radios:
                since_s = CLOCK.now_s()
                await job(endpoints, *radios)
                return since_s

        with virtual_bench(missing, small_scenario(), log=tmp_path / "air", link=link) as bench:
            since_s = CLOCK.run(opened(bench.endpoints))
        events = [e for e in read_air_log(tmp_path / "air") if e.node == 0 and e.end_s > since_s]
        return [[event for event in events if event.kind == kind] for kind in ("burst", "carrier")]

    return run


def hold_reply(endpoint, is_wanted, release):
    """The first request that is wanted takes effect, and its reply waits for `release()`."""

    def watch(request):
        if is_wanted(request):
            watchers(endpoint).remove(watch)
            release()

    watchers(endpoint).append(watch)


@pytest.mark.parametrize("mode", LASTING)
def test_captures_open_no_buffer_and_hold_nothing_from_before_their_call(on_pair, mode):
    async def job(endpoints, sender, receiver):
        seen = []
        watchers(endpoints[1]).append(seen.append)
        for pause_s in (0.0, 0.005, 0.02, 0.2):
            _, heard = await exchange(CLOCK, sender, receiver, tone(4096), -20.0)
            loud = tone_track(heard.samples, 0.125).max()
            await send(sender, tone(60_000), -20.0)
            await asyncio.sleep(pause_s)
            quiet = await capture(receiver, 50_001)
            assert len(quiet.samples) == 50_001
            assert tone_track(quiet.samples, 0.125).max() < loud / 30
        assert {"OPEN", "CLOSE"}.isdisjoint(request.verb for request in seen)

    on_pair(job, mode)


def test_on_demand_a_capture_is_running_on_return_however_late_its_reader_is(on_pair):
    async def job(_, sender, receiver):
        demand = receiver.session.receiver._changed
        wait = demand.wait
        demand.wait = lambda *timeout_s: (wait(*timeout_s), time.sleep(0.1))[0]
        await capture(receiver, 600)  # after which the reader waits in the new way
        await asyncio.sleep(0.1)  # the ring is full, and stands still
        await receiver.arm(400_000)
        await send(sender, tone(60_000), -20.0)
        track = tone_track((await receiver.collect()).samples, 0.125)
        assert track.max() > 30 * np.median(track)

    on_pair(job, ReadMode.ON_DEMAND)


def test_a_capture_is_contiguous_across_blocks(on_pair):
    async def job(_, sender, receiver):
        for _ in range(20):  # a host that stalls for a whole ring loses samples, and says so
            _, heard = await exchange(CLOCK, sender, receiver, tone(100_000), -10.0)
            if not await receiver.check_receiver():
                break
        samples = heard.samples - heard.samples.mean()
        on = np.flatnonzero(np.abs(samples) > 0.6 * np.abs(samples).max())
        assert on[-1] - on[0] == pytest.approx(100_000, abs=20)
        inside = samples[on[0] + 50 : on[-1] - 50]
        steps = np.angle(inside[1:] * inside[:-1].conj())
        assert np.abs(steps - np.median(steps)).max() < 0.5  # a lost sample would add 0.79

    on_pair(job)


def test_a_burst_is_cut_from_the_stream_by_the_times_that_its_sender_gives(on_pair):
    async def job(_, sender, receiver):
        heard_whole = []
        for _ in range(10):  # a stall of the host can overflow the ring
            spans_s = []
            sender.expect_burst(CLOCK.now_s() + 60, lambda *span_s: spans_s.extend(span_s))  # noqa: B023
            await send(sender, tone(20_480), -20.0)
            await asyncio.sleep(0.05)
            receiver.look_back(CLOCK.now_s() - spans_s[0])
            heard = await capture(receiver, round((spans_s[1] - spans_s[0]) * 2e6))
            track = tone_track(heard.samples, 0.125)
            heard_whole.append(79 <= np.sum(track > track.max() / 2) <= 81)
        assert sum(heard_whole) >= 7

    on_pair(job)


@pytest.mark.parametrize("mode", LASTING)
def test_a_capture_says_where_it_lost_samples(on_pair, mode):
    async def job(endpoints, radio, _):
        await radio.arm(count := 1_200_000)  # longer than any ring
        hold_reply(endpoints[0], lambda request: request.verb == "READBUF", lambda: time.sleep(0.3))
        heard = await radio.collect()
        assert len(heard.samples) == count
        assert any(0 < gap < count for gap in heard.gaps)
        assert len(heard.gaps) < 25  # of 50 or 150 blocks

    on_pair(job, mode)


def test_overflows_are_counted_and_warned_of_once(on_pair, caplog):
    async def job(endpoints, radio, _):
        await radio.check_receiver()
        for _ in range(2):
            stalled = threading.Event()
            hold_reply(
                endpoints[0],
                lambda request: request.verb == "READBUF",
                lambda stalled=stalled: (time.sleep(0.3), stalled.set()),
            )
            await asyncio.to_thread(stalled.wait)
            await capture(radio, 600)
            assert await radio.check_receiver() >= 1
        # Samples that the FPGA drops leave no trace in the blocks' times.
        endpoints[0].injector.faults = Faults(lost_samples_probability=1.0)
        await capture(radio, 2_200_000)  # the flag is read once a second
        assert await radio.check_receiver() >= 1

    on_pair(job)
    assert caplog.text.count("buffer of n0 overflowed") == 1


@pytest.mark.parametrize(
    ("options", "modes"),
    [
        ({"link": UsbLink(call_s=0.004, bytes_per_s=1e12)}, list(ReadMode)[1:]),
        ({"link": INSTANT, "bus_bytes_per_s": 14e6}, [ReadMode.ON_DEMAND, ReadMode.REOPEN]),
        ({"link": UsbLink(call_s=0.0, bytes_per_s=6e6)}, [ReadMode.REOPEN]),
    ],
    ids=["slow calls", "a full bus", "a slow link"],
)
def test_opening_gives_up_the_modes_that_the_link_cannot_carry(missing, options, modes):
    """A busy host may fall back further than the link alone would make it."""

    async def job(scenario):
        async with open_plutos(scenario, CLOCK, calibrate=False) as (sender, receiver):
            assert sender.read_mode == receiver.read_mode and sender.read_mode in modes
            _, heard = await exchange(CLOCK, sender, receiver, tone(4096), -20.0)
            track = tone_track(heard.samples, 0.125)
            assert track.max() > 30 * track.min()

    with virtual_bench(missing, small_scenario(), **options) as bench:
        CLOCK.run(job(bench.scenario))


def test_a_long_burst_begins_before_all_of_it_has_crossed_and_has_no_gap(on_pair):
    queued_s = []

    async def job(_, radio, __):
        for _ in range(8):  # after a stall of the host has made a part late, the parts grow
            radio.expect_burst(CLOCK.now_s() + 60, lambda *_: queued_s.append(CLOCK.now_s()))
            await send(radio, tone(500_000), -20.0)

    parts, _ = on_pair(job, ReadMode.ON_DEMAND, UsbLink(reopen_s=0.0))
    bursts = [[parts[0]]]
    for part in parts[1:]:
        if part.start_s - bursts[-1][-1].end_s > 1e-5:
            bursts.append([])
        bursts[-1].append(part)
    whole = [b for b in bursts if b[-1].end_s - b[0].start_s == pytest.approx(0.25, abs=1e-4)]
    assert any(b[0].start_s + 0.04 < time_s < b[-1].end_s for b in whole for time_s in queued_s)


def test_a_probe_keeps_its_gain_with_the_lo_down_until_the_node_is_idle(on_pair):
    async def job(endpoints, radio, _):
        async def probe():
            radio.expect_burst(CLOCK.now_s() + 60, lambda *_: None)
            await send(radio, tone(PROBE_SAMPLES), -40.0)
            await radio.check_receiver()

        uri, seen = endpoints[0].uri, []
        await probe()
        watchers(endpoints[0]).append(seen.append)
        await probe()
        assert [r.target.attribute for r in seen if r.verb == "WRITE"].count("hardwaregain") == 1
        assert transmitter_state(uri) == {"gain_db": -40.0, "powerdown": 1}
        await radio.check_receiver()
        assert transmitter_state(uri) == MUTED
        await probe()
        radio.fall_silent()
        wait_until(lambda: transmitter_state(uri) == MUTED)

    assert [burst.gain_db for burst in on_pair(job)[0]] == [-40.0] * 3


@pytest.mark.parametrize("attribute", ["powerdown", "hardwaregain"])
def test_a_burst_that_a_late_reply_has_made_miss_its_time_is_dropped(on_pair, attribute):
    async def job(endpoints, radio, _):
        due_s, told = CLOCK.now_s() + 0.3, []
        hold_reply(endpoints[0], lambda r: r.target.attribute == attribute, lambda: time.sleep(0.4))
        radio.expect_burst(due_s, lambda *span_s: told.append(span_s))
        emission = await send(radio, tone(600), -20.0)
        assert emission.start_s == emission.end_s and told == []
        wait_until(lambda: transmitter_state(endpoints[0].uri) == MUTED)

    assert on_pair(job)[0] == []


def test_a_burst_that_is_held_up_in_transit_finds_the_transmitter_muted(on_pair, caplog):
    async def job(endpoints, radio, _):
        uri = endpoints[0].uri
        hold_reply(
            endpoints[0],
            lambda request: request.verb == "WRITEBUF",  # the samples follow this reply
            lambda: wait_until(lambda: transmitter_state(uri)["powerdown"] == 1),
        )
        radio.expect_burst(CLOCK.now_s() + 1.0, lambda *_: None)
        await send(radio, tone(20_000), -20.0)
        await send(radio, tone(600), -30.0)

    bursts, _ = on_pair(job)
    assert [(burst.gain_db, burst.cut) for burst in bursts] == [(-30.0, False)]
    assert "muted because its sensing period had ended" in caplog.text


def test_a_burst_that_begins_too_late_to_end_in_time_is_cut(on_pair):
    async def job(endpoints, radio, _):
        due_s = CLOCK.now_s() + 2.0
        hold_reply(
            endpoints[0],
            lambda request: request.verb == "WRITEBUF",
            lambda: time.sleep(max(due_s - 0.2 - CLOCK.now_s(), 0.0)),
        )
        radio.expect_burst(due_s, lambda *_: None)
        emission = await send(radio, tone(2_000_000), -20.0)
        assert due_s <= emission.end_s < due_s + 0.7

    bursts, _ = on_pair(job)
    assert sum(burst.end_s - burst.start_s for burst in bursts) < 0.9


def test_a_buffer_whose_opening_is_answered_late_gives_no_old_samples(on_pair):
    async def job(endpoints, sender, receiver):
        opened, released = threading.Event(), threading.Event()
        hold_reply(
            endpoints[1], lambda r: r.verb == "OPEN", lambda: (opened.set(), released.wait())
        )
        reopening = asyncio.ensure_future(receiver.read_in(ReadMode.ON_DEMAND))
        await asyncio.to_thread(opened.wait)
        await send(sender, tone(400_000), -20.0)  # while the ring fills
        released.set()
        await reopening
        track = tone_track((await capture(receiver, 20_000)).samples, 0.125)
        _, heard = await exchange(CLOCK, sender, receiver, tone(4096), -20.0)
        assert track.max() < tone_track(heard.samples, 0.125).max() / 30

    on_pair(job)


def test_a_failure_beside_a_push_keeps_no_connection_open(on_pair):
    def drop():
        raise ConnectionResetError

    async def job(endpoints, radio, _):
        context = weakref.ref(radio.session._device.context)
        muting = threading.Event()
        hold_reply(endpoints[0], lambda request: request.verb == "WRITEBUF", muting.wait)
        radio.expect_burst(CLOCK.now_s() + 1.0, lambda *_: None)
        sending = asyncio.ensure_future(send(radio, tone(600), -20.0))
        await asyncio.to_thread(wait_until, lambda: not watchers(endpoints[0]))
        hold_reply(endpoints[0], lambda r: r.verb == "WRITE", lambda: (muting.set(), drop()))
        with pytest.raises(RadioLost):
            await sending
        await asyncio.to_thread(wait_until, lambda: context() is None)

    on_pair(job)
