"""The virtual Pluto is as unforgiving as the device, seen through plain pyadi-iio and libiio."""

import errno
import re
import subprocess
import threading
import time

import numpy as np
import pytest

from sdrrelay.radio.virtual.faults import Faults
from sdrrelay.radio.virtual.usb import UsbLink
from tests.support.emulator import (
    read_air_log,
    require_libiio,
    require_tools,
    small_scenario,
    state_by_iio_attr,
    virtual_bench,
    wait_until,
    watchers,
)
from tests.support.radio_traffic import tone, tone_track

RATE_HZ, CENTRE_HZ = 2_000_000, 915_000_000


class Lab:
    """Two factory-fresh radios, and the log of their air."""

    def __init__(self, bench, iio, adi, log):
        self.endpoints, self._log = bench.endpoints, log
        self.radios = [adi.Pluto(iio.Context(endpoint.uri)) for endpoint in bench.endpoints]
        for radio in self.radios:
            radio.ctx.set_timeout(120_000)

    def tuned(self):
        for radio in self.radios:
            radio.tx_lo = radio.rx_lo = CENTRE_HZ
            radio.sample_rate = RATE_HZ
            radio.gain_control_mode_chan0 = "manual"
            radio.rx_hardwaregain_chan0 = 50
        power_down(self.radios[1], 1)
        time.sleep(0.003)  # at least: the calibration tones are over
        return self.radios

    def events(self, kind):
        return [event for event in read_air_log(self._log) if event.kind == kind]


def power_down(radio, value):
    radio._ctrl.find_channel("altvoltage1", True).attrs["powerdown"].value = str(value)


def fresh(radio, count=4096):
    time.sleep(0.001)  # at least: what was queued has reached the air
    radio.rx_destroy_buffer()
    radio.rx_buffer_size = count
    return radio.rx() / 2048


def repeat(radio, samples):
    radio.tx_destroy_buffer()
    radio.tx_cyclic_buffer = True
    radio.tx(samples)


def power_db(samples):
    return 10 * np.log10(np.var(samples))


@pytest.fixture
def lab(missing, tmp_path):
    log = tmp_path / "air.jsonl"
    with virtual_bench(missing, small_scenario(), log=log) as bench:
        lab = Lab(bench, *require_libiio(missing), log)
        yield lab
        for radio in lab.radios:
            radio.rx_destroy_buffer()
            radio.tx_destroy_buffer()


def test_it_boots_like_the_device_and_the_libiio_tools_read_it(lab, missing):
    radio, uri = lab.radios[0], lab.endpoints[0].uri
    assert (radio.gain_control_mode_chan0, radio.rx_hardwaregain_chan0) == ("slow_attack", 71)
    assert radio.rx_lo == pytest.approx(2400e6, abs=8) and radio.rx_lo != 2400e6
    assert radio.sample_rate == pytest.approx(30.72e6, abs=4)
    assert "2449.999998" in repr(radio)
    require_tools(missing)
    info = subprocess.run(["iio_info", "-u", uri], capture_output=True, text=True, check=True)
    assert info.stderr == "" and "ERROR" not in info.stdout
    assert lab.endpoints[0].pluto.serial in info.stdout and "le:S12/16>>0" in info.stdout
    assert state_by_iio_attr(uri) == {"gain_db": -10.0, "powerdown": 0}
    command = ["iio_readdev", "-u", uri, "-T", "0", "-b", "256", "-s", "1024", "cf-ad9361-lpc"]
    assert len(subprocess.run(command, capture_output=True, check=True).stdout) == 4 * 1024


def test_values_out_of_range_are_refused_and_those_off_the_grid_truncated(lab):
    radio = lab.radios[0]
    radio.rx_hardwaregain_chan0 = 20
    assert radio.rx_hardwaregain_chan0 == 71  # ignored under automatic control
    radio.gain_control_mode_chan0 = "manual"
    for name, value in (
        ("tx_hardwaregain_chan0", -90),
        ("tx_hardwaregain_chan0", 0.25),
        ("rx_hardwaregain_chan0", 72),
        ("tx_lo", 310_000_000),
        ("rx_lo", 3_800_000_001),
        ("gain_control_mode_chan0", "fast"),
    ):
        with pytest.raises(OSError) as caught:
            setattr(radio, name, value)
        assert caught.value.errno == errno.EINVAL
    radio.rx_lo = CENTRE_HZ
    for name, asked, given in (
        ("tx_hardwaregain_chan0", -10.2, -10.0),
        ("rx_hardwaregain_chan0", 73.9, 73),
        ("rx_hardwaregain_chan0", -30, -1),
        ("rx_rf_bandwidth", 50_000_000, 20_000_000),
    ):
        setattr(radio, name, asked)
        assert getattr(radio, name) == given


def test_attributes_are_spelt_as_the_driver_spells_them(lab):
    radio = lab.radios[0]
    mode = radio._ctrl.attrs["calib_mode"]
    for written in ("manual_tx_quad", "misspelt"):
        mode.value = written
        assert re.fullmatch(r"manual_tx_quad \d+", mode.value)
    for channel, name in (("altvoltage1", "frequency"), ("voltage0", "rf_bandwidth")):
        with pytest.raises(OSError):
            radio._ctrl.find_channel(channel, True).attrs[name].value = "915000000.0"
    rates = radio._rxadc.find_channel("voltage0").attrs["sampling_frequency_available"]
    assert re.fullmatch(r"\d+ \d+ ", rates.value)


def test_low_rates_need_the_fir(lab):
    radio = lab.radios[0]
    with pytest.raises(OSError):
        radio._ctrl.find_channel("voltage0").attrs["sampling_frequency"].value = "2000000"
    for rate_hz in (521_000, 61_440_000, 1_000_000):
        radio.sample_rate = rate_hz
        assert radio.sample_rate == pytest.approx(rate_hz, abs=4)
    with pytest.raises(OSError):
        radio._ctrl.find_channel("out").attrs["voltage_filter_fir_en"].value = "0"


def test_a_far_retune_radiates_at_full_power_whatever_the_gain(lab):
    radio = lab.radios[0]
    radio.tx_hardwaregain_chan0 = -89.75
    radio.tx_lo = 2_400_000_000
    radio.tx_lo = CENTRE_HZ
    assert [(e.gain_db, e.frequency_hz) for e in lab.events("calibration")] == [(0.0, CENTRE_HZ)]


def test_the_link_has_its_budget_its_offset_and_twelve_bits_at_each_end(lab):
    sender, receiver = lab.tuned()
    quiet_db = power_db(fresh(receiver))
    repeat(sender, 2**14 * tone(1024))
    heard = fresh(receiver, 2**15)
    # 0 dBm at 9 dB of back-off, so +3 dBm; then gain -10, path -61.7 and gain +50.
    assert power_db(heard) == pytest.approx(2.98 - 10 - 61.7 + 50, abs=0.1)
    offset_hz = (np.angle(np.vdot(heard[:-1], heard[1:])) / (2 * np.pi) - 0.125) * RATE_HZ
    assert 100 < abs(offset_hz) < 50e-6 * CENTRE_HZ
    sender._ctrl.attrs["xo_correction"].value = str(round(40e6 * (1 + offset_hz / CENTRE_HZ)))
    heard = fresh(receiver, 2**15)
    assert np.angle(np.vdot(heard[:-1], heard[1:])) / (2 * np.pi) == pytest.approx(0.125, abs=5e-5)

    receiver.rx_hardwaregain_chan0 = 73
    clipped = fresh(receiver)
    assert (clipped.real.min(), clipped.real.max()) == (-1.0, 2047 / 2048)
    receiver.gain_control_mode_chan0 = "slow_attack"
    assert -13 < power_db(fresh(receiver)) < -9.5
    receiver.gain_control_mode_chan0 = "manual"
    receiver.rx_hardwaregain_chan0 = 50

    sender.tx_hardwaregain_chan0 = 0
    repeat(sender, (7 + 7j) * (1 + tone(1024).real))  # all within the four bits that are dropped
    assert tone_track(fresh(receiver), 0.125).mean() < 10 ** (quiet_db / 10) / 2


def test_an_idle_transmitter_leaks_until_its_lo_is_powered_down(lab):
    radio, _ = lab.tuned()
    leaking = np.mean(np.abs(fresh(radio)) ** 2)
    power_down(radio, 1)
    assert 10 * np.log10(leaking / np.mean(np.abs(fresh(radio)) ** 2)) > 6


def test_tones_and_settings_outlive_a_client_but_a_cyclic_buffer_does_not(lab):
    sender, receiver = lab.tuned()
    repeat(sender, 2**14 * tone(1024))
    lab.endpoints[0].drop_connections()
    wait_until(lambda: not lab.endpoints[0]._connections)
    assert power_db(fresh(receiver)) < -50

    again = type(sender)(lab.endpoints[0].uri)
    assert again.tx_lo == pytest.approx(CENTRE_HZ, abs=8)
    again.dds_single_tone(250_000, 0.5)
    del again
    wait_until(lambda: not lab.endpoints[0]._connections)
    assert 10 * np.log10(tone_track(fresh(receiver), 0.125).min()) > -20


def test_four_blocks_are_stale_after_a_pause(lab):
    sender, receiver = lab.tuned()
    receiver.rx_buffer_size = 1024
    receiver._rx_init_channels()
    time.sleep(0.005)  # at least: all four are full
    repeat(sender, 2**14 * tone(1024))
    time.sleep(0.001)
    assert [power_db(receiver.rx() / 2048) > -30 for _ in range(6)] == [False] * 4 + [True] * 2
    old = lab.events("capture")[0]
    assert old.end_s - old.start_s == pytest.approx(4 * 1024 / RATE_HZ, rel=1e-4)


@pytest.mark.parametrize("hasty_step", ["gain", "close", "power down"])
def test_tx_returns_when_queued_so_haste_cuts_the_burst(lab, hasty_step):
    sender, _ = lab.tuned()
    count = 20_000
    while not any(event.cut for event in lab.events("burst")):
        assert count < 2**22
        sender.tx_destroy_buffer()
        sender.tx_hardwaregain_chan0 = -10
        power_down(sender, 0)
        sender.tx(2**14 * tone(count))
        time.sleep(0.001)
        if hasty_step == "gain":
            sender.tx_hardwaregain_chan0 = -50
        elif hasty_step == "close":
            sender.tx_destroy_buffer()
        else:
            power_down(sender, 1)
        count *= 4  # should this thread have been too late
    cut = next(event for event in lab.events("burst") if event.cut)
    assert cut.gain_db == -10 and cut.end_s - cut.start_s < count / 4 / RATE_HZ
    if hasty_step == "gain":
        wait_until(lambda: lab.events("burst")[-1].gain_db == -50)
        assert lab.events("burst")[-1].start_s == pytest.approx(cut.end_s, abs=1e-6)


def test_only_a_cyclic_buffer_shuts_out_a_second_client(lab):
    first = lab.radios[0]
    second = type(first)(lab.endpoints[0].uri)
    first.rx()
    assert len(second.rx()) == 1024
    second.rx_destroy_buffer()
    repeat(first, tone(64))
    with pytest.raises(OSError) as caught:
        second.tx(tone(64))
    assert caught.value.errno == errno.EBUSY


def test_the_device_gives_up_on_a_block_after_half_the_timeout(lab):
    radio, _ = lab.tuned()
    radio.rx_buffer_size = 2**22
    radio._rx_init_channels()
    lab.endpoints[0].pluto.set_timeout(1)
    with pytest.raises(TimeoutError):
        while True:  # ends at once unless this thread is two seconds late
            radio.rx()


def test_a_late_reply_leaves_the_connection_one_behind(lab):
    radio, released = lab.radios[0], threading.Event()
    watchers(lab.endpoints[0]).append(
        lambda request: request.target.channel == "altvoltage0" and released.wait()
    )
    try:
        with pytest.raises(OSError):
            radio.ctx.set_timeout(200)
            _ = radio.rx_lo
    finally:
        released.set()
    with pytest.raises((AssertionError, OSError)):
        assert radio.tx_lo == pytest.approx(2450e6, abs=8)


def test_lost_samples_and_dropped_connections_can_be_injected(lab):
    sender, receiver = lab.tuned()
    repeat(sender, 2**14 * tone(1000, 0.101))

    def worst_phase_step():
        heard = fresh(receiver, 2**14)
        steps = heard[1:] * heard[:-1].conj()
        return np.abs(np.angle(steps / steps.mean())).max()

    assert worst_phase_step() < 0.15
    lab.endpoints[1].injector.faults = Faults(lost_samples_probability=1.0)
    assert worst_phase_step() > 0.15
    lab.endpoints[1].injector.faults = Faults(drop_probability=1.0)
    with pytest.raises(ConnectionError):
        _ = receiver.rx_lo


def test_calls_and_samples_take_at_least_the_time_of_the_link(lab):
    radio = lab.radios[0]
    lab.endpoints[0].link = UsbLink(call_s=0.005, bytes_per_s=1e6)
    radio.rx_buffer_size = 5000
    before_s = time.monotonic()
    radio.rx()  # over a new connection: three calls to open it, one to read, and 20 kB
    assert time.monotonic() - before_s > 4 * 0.005 + 0.02
