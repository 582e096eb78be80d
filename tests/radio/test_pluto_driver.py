"""The Pluto backend through the real driver stack: set-up, silence, refusals and recovery."""

import asyncio
import gc
import itertools
import threading
import time
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from sdrrelay.agents.messages import WantedRadio
from sdrrelay.agents.opening import open_crew
from sdrrelay.agents.remote import Placement
from sdrrelay.clock import WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.device import PlutoDevice
from sdrrelay.radio.pluto.muting import mute_radios
from sdrrelay.radio.pluto.reading import ReadMode
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.radio.virtual.usb import UsbLink
from tests.support.emulator import (
    MUTED,
    PATIENCE_S,
    read_air_log,
    require_libiio,
    small_scenario,
    transmitter_state,
    virtual_bench,
    wait_until,
    watchers,
)
from tests.support.plutos import open_radios
from tests.support.radio_traffic import capture, exchange, send, tone, tone_track, until_recovered

SETTINGS = RadioSettings(915e6, 2e6, -10.0, 50.0, (902e6, 928e6))


class Lab:
    def __init__(self, bench, adi, log):
        self.endpoints, self.adi, self._log = bench.endpoints, adi, log
        self.addresses = [PlutoAddress(f"n{k}", e.uri) for k, e in enumerate(self.endpoints)]
        self.clock = WallClock(origin_s=0.0)  # so that it reads as the air's log does

    @asynccontextmanager
    async def open(self, addresses=None, scan=dict, here=False, mode=ReadMode.STREAM, **changes):
        """Through local agents, unless the driver is wanted `here`, in this process."""
        settings, options = replace(SETTINGS, **changes), PlutoOptions(timeout_s=PATIENCE_S)
        addresses = addresses or self.addresses
        with mock.patch("sdrrelay.radio.pluto.address.scan_contexts", scan):
            if here:
                async with open_radios(
                    addresses, settings, self.clock, options, mode=mode
                ) as radios:
                    yield radios
            else:
                placements = [Placement(WantedRadio(a.name, a.uri, a.serial)) for a in addresses]
                async with open_crew(placements, settings, options, self.clock) as crew:
                    yield crew.radios

    def run(self, check=None, **how):
        async def job():
            async with self.open(**how) as radios:
                return await check(*radios) if check else None

        return self.clock.run(job())

    def events(self, *kinds):
        return [event for event in read_air_log(self._log) if event.kind in kinds]

    def requests(self, node):
        """A list that grows with each request that the radio answers from now on."""
        seen = []
        watchers(self.endpoints[node]).append(seen.append)
        return seen

    def all_muted(self):
        return all(transmitter_state(endpoint.uri) == MUTED for endpoint in self.endpoints)

    def canned_scan(self):
        return {e.uri: f"virtual (PlutoSDR), serial={e.pluto.serial}" for e in self.endpoints}


@pytest.fixture
def lab(missing, tmp_path):
    log = tmp_path / "air.jsonl"
    with virtual_bench(missing, small_scenario(), log=log) as bench:
        yield Lab(bench, require_libiio(missing)[1], log)


def test_whatever_an_earlier_program_left_is_put_right(lab):
    other = lab.adi.Pluto(lab.endpoints[0].uri)
    other.sample_rate = 600_000
    other.tx_lo = 915_000_000
    other.tx_hardwaregain_chan0 = 0
    other.gain_control_mode_chan0 = "fast_attack"
    other.rx_dec8_filter_en = other.tx_int8_filter_en = True
    other.loopback = 2
    other.dds_single_tone(50_000, 0.9)
    other._rxadc.set_kernel_buffers_count(64)
    other._txdac.set_kernel_buffers_count(1)

    async def check(sender, receiver):
        assert sender.info.emulated and sender.info.serial == lab.endpoints[0].pluto.serial
        assert lab.all_muted()
        _, heard = await exchange(lab.clock, sender, receiver, tone(4096), -20.0)
        # 0 dBm at 0 dB of gain: a unit-power waveform was neither lost in the DAC nor wrapped.
        level_db = 10 * np.log10(np.sort(tone_track(heard.samples, 0.125))[-8])
        assert level_db == pytest.approx(-20 - 61.7 + 50, abs=0.3)

    lab.run(check)
    assert other.sample_rate == pytest.approx(2e6, abs=4)
    assert (other.rx_rf_bandwidth, other.tx_rf_bandwidth) == (2e6, 2e6)
    assert (other.gain_control_mode_chan0, other.rx_hardwaregain_chan0) == ("manual", 50)
    assert not (other.rx_dec8_filter_en or other.tx_int8_filter_en)
    assert other.loopback == 0 and not any(map(float, other.dds_scales))
    assert other._ctrl.attrs["calib_mode"].value == "auto"


def test_opening_radiates_one_tone_in_band_and_warns_of_it(lab, caplog):
    lab.run()
    assert sorted((e.node, e.frequency_hz) for e in lab.events("calibration")) == [
        (0, 915e6),
        (1, 915e6),
    ]
    assert lab.events("burst", "tone") == []
    assert {e.gain_db for e in lab.events("carrier") if e.frequency_hz == 915e6} == {-89.75}
    assert "radiates a short tone" in caplog.text


def test_emissions_contain_all_that_is_radiated_even_when_replies_are_late(lab):
    counts = (600, 30_000, 2**19 + 2, 600)  # the third outgrows the transmit buffer
    lateness_s = itertools.cycle([0.0, 0.004, 0.0, 0.0, 0.011])

    async def check(radio, _):
        watchers(lab.endpoints[0]).append(lambda _: time.sleep(next(lateness_s)))
        since_s = lab.clock.now_s()
        return since_s, [await send(radio, tone(count), -20.1) for count in counts]

    since_s, emissions = lab.run(check)
    bursts = lab.events("burst")
    assert [round((e.end_s - e.start_s) * 2e6) for e in bursts] == list(counts)
    assert [(e.gain_db, e.cut) for e in bursts] == [(e.gain_db, False) for e in emissions]
    for event in lab.events("burst", "carrier"):
        assert event.end_s < since_s or any(
            e.start_s <= event.start_s and event.end_s <= e.end_s for e in emissions
        )


def test_a_burst_is_muted_while_the_event_loop_is_stuck(lab):
    async def check(radio, _):
        await radio.start(tone(600), -10.0)
        wait_until(lambda: transmitter_state(lab.endpoints[0].uri) == MUTED)
        assert (await radio.wait()).gain_db == -10.0

    lab.run(check)


def test_a_frame_takes_few_round_trips_and_never_retunes(lab):
    async def check(sender, receiver):
        await asyncio.gather(sender.recover(), receiver.recover())  # both threads are idle now
        sent, heard = lab.requests(0), lab.requests(1)
        for count in (600, 9000):
            await capture(receiver, count)
            await send(sender, tone(count), -30.0)
        await asyncio.gather(sender.recover(), receiver.recover())
        sent, heard = (
            [f"{r.verb} {r.target.attribute}".strip() for r in requests if not is_streaming(r)]
            for requests in (sent, heard)
        )
        assert heard == []
        assert sent == 2 * [
            *("WRITE powerdown", "WRITE hardwaregain", "WRITEBUF", "WRITEBUF"),  # its two replies
            *("WRITE powerdown", "READ powerdown", "READ hardwaregain", "WRITE hardwaregain"),
        ]

    def is_streaming(request):
        return request.verb == "READBUF" or request.target.attribute == "direct_reg_access"

    lab.run(check, here=True)


def test_radios_are_driven_in_parallel(lab):
    meeting = threading.Barrier(2, timeout=PATIENCE_S)

    async def check(*radios):
        for endpoint in lab.endpoints:  # neither gets a reply until the other has asked too
            watchers(endpoint).append(lambda r: r.verb == "WRITEBUF" and meeting.wait())
        first, second = await asyncio.gather(*(send(radio, tone(600), -30.0) for radio in radios))
        assert max(first.start_s, second.start_s) < min(first.end_s, second.end_s)

    lab.run(check)


@pytest.mark.slow
def test_timing_is_measured_at_opening_and_follows_a_slower_link(lab):
    lab.endpoints[0].link = UsbLink(call_s=0.002, bytes_per_s=1e12)

    async def check(radio):
        timing = radio.timing
        assert timing.start_s > 4 * 0.002 and timing.stop_s > 0.002
        watchers(lab.endpoints[0]).append(lambda r: r.verb == "WRITEBUF" and time.sleep(0.03))
        for _ in range(3):
            await send(radio, tone(600), -30.0)
        assert radio.timing.start_s > 0.06

    lab.run(check, addresses=lab.addresses[:1])


def test_a_capture_in_one_long_block_gets_a_longer_timeout(lab):
    async def check(radio):
        seen = lab.requests(0)
        radio.session.timeout_s = 15.0
        await radio.arm(4_000_000)
        assert [r.number for r in seen if r.verb == "TIMEOUT"] == [(15_000 + 3 * 2000) // 2]

    lab.run(check, here=True, mode=ReadMode.REOPEN, addresses=lab.addresses[:1])
    assert transmitter_state(lab.endpoints[0].uri) == MUTED


def test_the_lowest_layer_enforces_the_gain_cap(lab):
    device = PlutoDevice(lab.endpoints[0].uri)
    with pytest.raises(ValueError, match="max_tx_gain_db"):
        device.write_tx_gain(-89.5)  # nothing is allowed before the cap is known
    device.mute()
    device.tune(SETTINGS)
    with pytest.raises(ValueError, match="max_tx_gain_db"):
        device.write_tx_gain(-9.75)
    device.disconnect()
    assert transmitter_state(lab.endpoints[0].uri) == MUTED


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"center_frequency_hz": 310e6}, "n1 .* center_frequency_hz must be from 3.25e"),
        ({"center_frequency_hz": 2.4e9, "rx_gain_db": 73}, "rx_gain_db must be from -3 to 71"),
        ({"sample_rate_hz": 40e6}, "filters pass 20 MHz"),
        ({"sample_rate_hz": 70e6}, "refuses sample_rate"),
    ],
)
def test_a_value_outside_the_device_s_range_stops_the_run_in_silence(lab, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        lab.run(permitted_band_hz=(1e6, 6e9), **changes)
    assert lab.all_muted() and lab.events("calibration") == []


def test_without_a_permitted_band_no_radio_is_touched(lab):
    with pytest.raises(InputError, match="permitted_band_hz"):
        lab.run(permitted_band_hz=None)
    assert lab.endpoints[0].first_client_s is None


def test_two_nodes_on_one_radio_are_refused(lab):
    by_serial = PlutoAddress("twin", serial=lab.endpoints[0].pluto.serial)
    for twin in (replace(lab.addresses[0], name="twin"), by_serial):
        with pytest.raises(InputError, match="n0 and twin are the same radio"):
            lab.run(addresses=[lab.addresses[0], twin], scan=lab.canned_scan)


def test_a_radio_with_another_serial_is_left_alone_and_the_rest_are_muted(lab):
    with pytest.raises(RunError, match=r"n1 .* has serial virtual-.*, not 10aa"):
        lab.run(addresses=[lab.addresses[0], replace(lab.addresses[1], serial="10aa")])
    assert [transmitter_state(e.uri) == MUTED for e in lab.endpoints] == [True, False]


def test_a_radio_that_another_run_holds_is_refused_and_left_alone(lab):
    async def check(radio, _):
        await radio.recover()
        seen = lab.requests(0)
        with pytest.raises(RunError, match=r"n0 .* held by another run"):
            async with lab.open(lab.addresses[:1]):
                pass
        assert not any(request.verb == "WRITE" for request in seen)
        assert [report.held_by_a_run for report in mute_radios(lab.addresses[:1])] == [True]

    lab.run(check)
    assert [report.held_by_a_run for report in mute_radios(lab.addresses)] == [False, False]


def test_an_exception_in_mid_burst_mutes_all_and_frees_every_connection(lab):
    async def check(sender, receiver):
        await receiver.arm(4_000_000)
        await sender.start(tone(400_000), -10.0)
        raise ZeroDivisionError

    gc.disable()  # the cycle collector frees buffers and contexts in an order that can crash
    try:
        with pytest.raises(ZeroDivisionError):
            lab.run(check)
        assert lab.all_muted()
        wait_until(lambda: not any(endpoint._connections for endpoint in lab.endpoints))
    finally:
        gc.enable()


def test_after_a_timeout_the_radio_is_muted_over_a_new_connection_and_recovers(lab):
    endpoint, released, held = lab.endpoints[0], threading.Event(), []

    def hold_one_gain_write(request):
        if (request.verb, request.target.attribute) == ("WRITE", "hardwaregain") and not held:
            held.append(request)
            released.wait()

    async def check(radio, other):
        await radio.recover()
        watchers(endpoint).append(hold_one_gain_write)
        radio.session.timeout_s = 0.2
        with pytest.raises(RadioLost, match=r"n0 .* powered USB hub"):
            await radio.start(tone(600), -10.0)
        radio.session.timeout_s = PATIENCE_S
        held.append(None)
        released.set()
        with pytest.raises(RadioLost):
            await radio.arm(600)
        await until_recovered(radio)
        assert transmitter_state(endpoint.uri) == MUTED
        assert (await send(radio, tone(600), -33.0)).gain_db == -33.0

    try:
        lab.run(check, here=True)
    finally:
        released.set()


@pytest.mark.parametrize("verb", ["WRITEBUF", "READ", "OPEN", "READBUF"])
def test_a_dropped_connection_is_followed_by_muting_unasked(lab, verb):
    endpoint = lab.endpoints[0]

    def drop_once(request):
        if request.verb == verb:
            watchers(endpoint).clear()
            raise ConnectionResetError

    async def check(radio):
        await radio.recover()
        watchers(endpoint).append(drop_once)
        with pytest.raises(RadioLost):
            await capture(radio, 20_000)
            await send(radio, tone(600), -10.0)
        wait_until(lambda: transmitter_state(endpoint.uri) == MUTED)
        await until_recovered(radio)
        assert len((await capture(radio, 600)).samples) == 600

    mode = ReadMode.REOPEN if verb == "OPEN" else ReadMode.STREAM
    lab.run(check, here=True, mode=mode, addresses=lab.addresses[:1])


def test_a_radio_that_restarts_elsewhere_is_found_by_serial_and_set_up_in_silence(lab):
    endpoint, scan = lab.endpoints[1], lab.canned_scan()
    addresses = [lab.addresses[0], PlutoAddress("n1", serial=endpoint.pluto.serial)]

    async def check(sender, receiver):
        await receiver.set_rx_gain(44)
        endpoint.unplug()
        with pytest.raises(RadioLost):
            await capture(receiver, 600)
        assert not await receiver.recover()
        receiver.session.uri = lab.endpoints[0].uri  # its old address is now another radio's
        endpoint.plug_in()
        await until_recovered(receiver)
        assert receiver.session.uri == endpoint.uri and lab.all_muted()
        _, heard = await exchange(lab.clock, sender, receiver, tone(4096), -20.0)
        level_db = 10 * np.log10(np.sort(tone_track(heard.samples, 0.125))[-8])
        assert level_db == pytest.approx(-20 - 61.7 + 44, abs=0.3)

    lab.run(check, here=True, addresses=addresses, scan=lambda: scan)
    assert len(lab.events("calibration")) == 2  # those of the opening


def test_losing_one_radio_mutes_the_rest_and_names_it(lab, caplog):
    async def check(radio, lost):
        await radio.start(tone(100_000), -10.0)
        lab.endpoints[1].unplug()
        await capture(lost, 600)

    with pytest.raises(RadioLost, match="n1"):
        lab.run(check)
    assert transmitter_state(lab.endpoints[0].uri) == MUTED
    assert "n1 could not be muted" in caplog.text


def test_a_gain_that_someone_else_changes_is_noticed(lab):
    endpoint = lab.endpoints[0]
    gain = ("iio:device0", "OUTPUT", "voltage0", "hardwaregain")

    async def check(radio):
        watchers(endpoint).append(
            lambda request: request.verb == "WRITEBUF" and endpoint.pluto.write(gain, "0")
        )
        with pytest.raises(RadioLost, match=r"set to -30\.0 but reads 0"):
            await send(radio, tone(600), -30.0)

    lab.run(check, addresses=lab.addresses[:1])
    assert transmitter_state(endpoint.uri) == MUTED


@pytest.mark.slow
def test_a_dropped_connection_at_any_request_of_the_opening_is_survived(lab):
    async def check(radio):
        watchers(lab.endpoints[0]).clear()
        assert (await send(radio, tone(600), -30.0)).gain_db == -30.0

    def drop_at(nth, count):
        def watch(_):
            if next(count) == nth:
                raise ConnectionResetError

        return watch

    for nth in range(0, 120, 13):
        watchers(lab.endpoints[0])[:] = [drop_at(nth, itertools.count())]
        lab.run(check, addresses=lab.addresses[:1])
        assert transmitter_state(lab.endpoints[0].uri) == MUTED


@pytest.mark.slow
def test_cancellation_at_any_request_of_the_opening_still_mutes(lab):
    async def job(nth):
        loop, task, count = asyncio.get_running_loop(), asyncio.current_task(), itertools.count()
        watchers(lab.endpoints[0])[:] = [
            lambda _: next(count) == nth and loop.call_soon_threadsafe(task.cancel)
        ]
        with suppress(asyncio.CancelledError):
            async with lab.open(lab.addresses[:1]):
                await asyncio.sleep(PATIENCE_S)
                pytest.fail("it was never cancelled")

    for nth in range(0, 120, 17):
        lab.endpoints[0].plug_in()
        lab.clock.run(job(nth))
        assert transmitter_state(lab.endpoints[0].uri) == MUTED
