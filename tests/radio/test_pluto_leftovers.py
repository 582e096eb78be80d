"""Radios that another program has used or is using, and radios of other makers."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from sdrrelay.clock import WallClock
from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import RadioLost, RadioSettings
from sdrrelay.radio.pluto.address import PlutoAddress
from sdrrelay.radio.pluto.device import PlutoDevice
from sdrrelay.radio.pluto.muting import mute_radios
from sdrrelay.radio.pluto.readback import Disagreement
from sdrrelay.radio.pluto.session import PlutoOptions
from sdrrelay.radio.virtual.bench import BenchOptions, serve_bench
from sdrrelay.radio.virtual.description import ADC, DAC, PHY
from sdrrelay.radio.virtual.leftovers import LEFTOVERS
from sdrrelay.radio.virtual.protocol import Target
from sdrrelay.testbed.simulation import build_air
from tests.support.emulator import (
    INSTANT,
    MUTED,
    PATIENCE_S,
    read_air_log,
    require_libiio,
    small_scenario,
    transmitter_state,
    virtual_bench,
    watchers,
)
from tests.support.plutos import open_radios
from tests.support.radio_traffic import exchange, tone, tone_track, until_recovered

SETTINGS = RadioSettings(915e6, 2e6, -10.0, 50.0, (902e6, 928e6))
QUIRKS = ("strong-carrier", "slow-calibration", "low-rx-scale")  # of a unit, and so never reset
RX_LO_SWITCH = Target(PHY, "OUTPUT", "altvoltage0", "powerdown")


@pytest.fixture
def bench(missing):
    with virtual_bench(missing, small_scenario()) as emulation:
        yield emulation


def addresses_of(bench):
    return [PlutoAddress(f"n{k}", endpoint.uri) for k, endpoint in enumerate(bench.endpoints)]


def with_radios(bench, check, settings=SETTINGS):
    clock, options = WallClock(), PlutoOptions(timeout_s=PATIENCE_S)

    async def job():
        async with open_radios(addresses_of(bench), settings, clock, options) as radios:
            return await check(clock, *radios)

    return clock.run(job())


async def hear_a_tone(clock, sender, receiver):
    """At the level that the gains and the loss give, and with nothing else among the samples."""
    _, heard = await exchange(clock, sender, receiver, tone(4096), -20.0)
    level_db = 10 * np.log10(np.sort(tone_track(heard.samples, 0.125))[-8])
    assert -43.0 < level_db < -29.0
    assert np.abs(heard.samples).max() < 0.1


@contextmanager
def tuned(endpoint):
    device = PlutoDevice(endpoint.uri)
    try:
        device.mute()
        device.tune(SETTINGS)
        device.set_rx_gain(50.0)
        yield device
    finally:
        device.disconnect()


@pytest.mark.parametrize("leftover", [name for name in LEFTOVERS if name not in QUIRKS])
def test_a_link_works_whatever_was_left_on_its_radios(missing, leftover, caplog):
    with virtual_bench(missing, small_scenario(), leftovers=(leftover,)) as bench:
        with_radios(bench, hear_a_tone)
    assert caplog.text.count("It has been reset") == (0 if leftover == "tones" else 2)


@pytest.mark.parametrize("leftover", ["ensm-alert", "ensm-sleep", "tx-port"])
def test_a_transmitter_is_connected_again_only_once_it_is_muted(missing, tmp_path, leftover):
    log = tmp_path / "air.jsonl"
    with virtual_bench(missing, small_scenario(), log=log) as bench:
        for name in (leftover, "bist-tone-tx"):
            bench.endpoints[0].pluto.leave_behind(name)
        since_s = WallClock(origin_s=0.0).now_s()
        device = PlutoDevice(bench.endpoints[0].uri)
        device.tune(SETTINGS)
        assert "its test tone on" in device.left_with and len(device.left_with) == 2
        device.disconnect()
    assert [e for e in read_air_log(log) if e.node == 0 and e.start_s > since_s] == []


@pytest.mark.parametrize("name", ["bist_tone", "bist_prbs", "loopback"])
def test_mute_stops_a_test_signal(bench, name):
    pluto, switch = bench.endpoints[0].pluto, Target(PHY, "DEBUG", "", name)
    pluto.write(switch, "1 0 0 0" if name == "bist_tone" else "1")
    assert mute_radios(addresses_of(bench))[0].muted
    assert pluto.read(switch) == "0"


def test_mute_reaches_a_chip_that_refuses_writes_while_it_sleeps(bench, monkeypatch):
    pluto, mode = bench.endpoints[0].pluto, Target(PHY, "", "", "ensm_mode")
    pluto.leave_behind("ensm-sleep")
    write = pluto.write

    def as_the_kernel_driver(target, text):
        is_refused = target.device == PHY and target.channel and pluto.read(mode) == "sleep"
        return write(target, "refused" if is_refused else text)

    monkeypatch.setattr(pluto, "write", as_the_kernel_driver)
    assert mute_radios(addresses_of(bench))[0].muted
    assert transmitter_state(bench.endpoints[0].uri) == MUTED and pluto.read(mode) == "alert"


def test_clearing_timestamps_keeps_the_filter_bit(bench):
    pluto, written = bench.endpoints[0].pluto, []
    pluto.leave_behind("timestamps")
    registers = [Target(device, "DEBUG", "", "direct_reg_access") for device in (ADC, DAC)]
    for register in registers:
        pluto.write(register, "0x800000BC 0x2001")
    write = pluto.write
    pluto.write = lambda target, text: written.append((target, text)) or write(target, text)
    with tuned(bench.endpoints[0]):
        pass
    stores = [(target, text.lower()) for target, text in written if " " in text]
    assert [store for store in stores if store[0] in registers] == [
        (register, "0x800000bc 0x1") for register in registers
    ]


def test_a_state_that_cannot_be_reset_refuses_the_radio(bench):
    endpoint = bench.endpoints[0]
    watchers(endpoint).append(lambda request: endpoint.pluto.write(RX_LO_SWITCH, "1"))
    with pytest.raises(RunError, match=r"n0 .*receive LO powered down.*cannot be reset.*power it"):
        with_radios(bench, hear_a_tone)
    assert transmitter_state(endpoint.uri) == MUTED


@pytest.mark.parametrize(
    ("place", "value", "words", "looks"),
    [
        (("OUTPUT", "altvoltage0", "powerdown"), "1", "receive LO powered down", 1),
        (("OUTPUT", "altvoltage0", "frequency"), "920000000", "receive frequency", 1),
        (("OUTPUT", "altvoltage1", "frequency"), "920000000", "transmit frequency", 8),
        (("INPUT", "voltage0", "hardwaregain"), "10", "receive gain", 1),
        (("INPUT", "voltage0", "gain_control_mode"), "slow_attack", "gain", 8),
        (("INPUT", "voltage0", "rf_port_select"), "B_BALANCED", "receiver on another port", 1),
        (("", "", "ensm_mode"), "alert", "state machine", 8),
        (("DEBUG", "", "loopback"), "1", "loopback", 8),
        (("DEBUG", "", "bist_tone"), "2 0 0 0", "test tone", 8),
        (("DEBUG", "", "bist_prbs"), "2", "test sequence", 8),
    ],
)
def test_a_change_by_another_client_is_noticed(bench, place, value, words, looks):
    endpoint, requests = bench.endpoints[0], []
    with tuned(endpoint) as device:
        for gain_db in range(40, 45):
            device.set_rx_gain(gain_db)
            device.confirm_hearing()
        watchers(endpoint).append(requests.append)
        device.confirm_hearing()
        assert [request.verb for request in requests] == ["READ"] * 5
        endpoint.pluto.write(Target(PHY, *place), value)
        with pytest.raises(Disagreement, match=words):
            for _ in range(looks):
                device.confirm_hearing()


def test_a_radio_that_is_made_deaf_is_lost_and_then_hears_again(bench):
    async def check(clock, sender, receiver):
        bench.endpoints[1].pluto.write(RX_LO_SWITCH, "1")
        with pytest.raises(RadioLost, match="receive LO powered down"):
            await receiver.check_receiver()
        await until_recovered(receiver)
        await hear_a_tone(clock, sender, receiver)

    with_radios(bench, check)


def test_a_run_still_sends_after_a_second_client_has_muted_its_radio(bench):
    async def check(clock, sender, receiver):
        assert [(r.muted, r.held_by_a_run) for r in mute_radios(addresses_of(bench))] == [
            (1, 1)
        ] * 2
        await hear_a_tone(clock, sender, receiver)

    with_radios(bench, check)


def test_clones_without_serial_numbers_are_locked_apart_and_carry_a_tone(missing):
    async def check(clock, sender, receiver):
        assert sender.info.serial == receiver.info.serial == ""
        assert [report.held_by_a_run for report in mute_radios(addresses_of(bench))] == [True] * 2
        await hear_a_tone(clock, sender, receiver)

    require_libiio(missing)
    options = BenchOptions(link=INSTANT, clone=True)
    with serve_bench(build_air(small_scenario()), [0, 1], options) as endpoints:
        bench = SimpleNamespace(endpoints=endpoints)
        with_radios(bench, check)


@pytest.mark.parametrize("reported", ["0000000000", "not set"])
def test_a_placeholder_is_no_serial_number(bench, reported):
    async def check(clock, sender, receiver):
        assert sender.info.serial == receiver.info.serial == ""

    for endpoint in bench.endpoints:
        endpoint.pluto.serial = reported
        endpoint.pluto.remove_attributes()  # which publishes the new serial number
    with_radios(bench, check)


def test_what_is_optional_is_done_without(bench):
    for endpoint in bench.endpoints:
        endpoint.pluto.remove_attributes(
            *(f"{name}_available" for name in ("sampling_frequency", "frequency", "hardwaregain")),
            *(f"{name}_tracking_en" for name in ("quadrature", "rf_dc_offset", "bb_dc_offset")),
            *("loopback", "bist_tone", "bist_prbs", "direct_reg_access"),
            *("ensm_mode", "rf_port_select", "scale", "raw", "hw_serial", "fw_version"),
        )
    with_radios(bench, hear_a_tone)
    with pytest.raises(InputError, match=r"refuses tx_lo = 1e\+08"):
        with_radios(bench, hear_a_tone, RadioSettings(1e8, 2e6, -10.0, 50.0, (9e7, 2e8)))


@pytest.mark.parametrize(
    ("name", "words"),
    [("powerdown", "cannot power the transmit LO down"), ("calib_mode", "lacks .*calib_mode")],
)
def test_a_radio_that_cannot_be_kept_silent_is_refused(bench, name, words):
    pluto = bench.endpoints[0].pluto
    pluto.remove_attributes(name)
    with pytest.raises(RunError, match=f"{words}.*use another radio"):
        with_radios(bench, hear_a_tone)
    assert pluto.read(Target(PHY, "OUTPUT", "voltage0", "hardwaregain")).startswith("-89.75")
