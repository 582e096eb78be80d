"""A virtual Pluto's streams, their flags, what USB costs, and the warnings about tuning."""

import itertools
import subprocess
import threading
import time

import numpy as np
import pytest

from sdrrelay.radio.virtual.description import ADC, DAC
from sdrrelay.radio.virtual.faults import Faults
from sdrrelay.radio.virtual.usb import UsbBus, UsbLink
from tests.support.emulator import (
    require_libiio,
    require_tools,
    small_scenario,
    virtual_bench,
    wait_until,
)
from tests.support.radio_traffic import tone
from tests.support.virtual_desk import RX, RX_LO, TX_LO, Desk, power_db

STATUS = 0x80000088
BLOCK, BLOCK_S = 6000, 0.003


@pytest.fixture
def desk():
    return Desk()


def phase_jumps(samples):
    """The places where a tone does not go on as it was."""
    steps = samples[1:] * samples[:-1].conj()
    return (np.flatnonzero(np.abs(np.angle(steps / steps.mean())) > 0.2) + 1).tolist()


def test_a_stream_is_contiguous_after_an_hour_and_logged_by_the_second(desk):
    desk.medium.skip(3600.0)
    desk.sender.repeat(0.5 * tone(1000, 0.101))
    desk.medium.skip(0.001)
    radio, blocks = desk.receiver, []
    radio.open(ADC, BLOCK, blocks=32)
    for index in range(500):
        blocks.append(radio.read())
        if index % 100 == 50:
            desk.medium.skip(30.5 * BLOCK_S)  # nearly all that the queue allows
    assert phase_jumps(np.concatenate(blocks)) == [] and radio.register(ADC, STATUS) == 0
    radio.close(ADC)
    first, second = desk.logged("capture")
    assert first.end_s == second.start_s and 1.0 <= first.end_s - first.start_s < 1.0 + BLOCK_S
    assert second.end_s - first.start_s == pytest.approx(500 * BLOCK_S, rel=25e-6)


def test_a_full_queue_keeps_its_blocks_and_flags_the_loss_until_it_is_cleared(desk):
    desk.sender.repeat(0.5 * tone(1000, 0.101))
    desk.medium.skip(0.001)
    radio = desk.receiver
    radio.open(ADC, BLOCK, blocks=32)
    desk.medium.skip(31.9 * BLOCK_S)
    assert radio.register(ADC, STATUS) == 0
    desk.medium.skip(1.2345 * BLOCK_S)
    assert radio.register(ADC, STATUS) == 0x4
    assert radio.register(ADC, STATUS, 0x4) == 0x4  # the client is still stalled
    assert phase_jumps(np.concatenate([radio.read() for _ in range(40)])) == [32 * BLOCK]
    assert radio.register(ADC, STATUS, 0x1) == 0x4
    assert radio.register(ADC, STATUS, 0x4) == 0


def test_a_change_of_gain_or_rate_acts_on_the_stream_from_that_sample_on(desk):
    radio = desk.receiver
    radio.open(ADC, BLOCK, blocks=32)
    desk.medium.skip(1.5 * BLOCK_S)
    radio.set(RX, "hardwaregain", 70)
    samples = np.concatenate([radio.read() for _ in range(3)])
    assert power_db(samples[:8990]) < -55 and power_db(samples[9010:9500]) > -40
    assert [event.gain_db for event in desk.logged("capture")] == [50.0]
    radio.set(RX, "sampling_frequency", 1_000_000)
    radio.read()
    before_s = desk.medium.now_s()
    radio.read()
    assert desk.medium.now_s() - before_s == pytest.approx(2 * BLOCK_S, abs=20e-6)


def test_pushes_in_time_play_without_a_gap_and_a_late_one_is_flagged(desk):
    radio, samples = desk.sender, 0.5 * tone(8 * BLOCK, 0.101)
    desk.receiver.open(ADC, 8 * BLOCK)
    radio.open(DAC, BLOCK)
    for block in samples.reshape(8, BLOCK):
        radio.push(block)
    assert radio.register(DAC, STATUS) == 0
    assert phase_jumps(desk.receiver.read()[700:]) == []
    desk.medium.skip(BLOCK_S)
    radio.push(samples[:BLOCK])
    assert radio.register(DAC, STATUS) == 0x1
    assert radio.register(DAC, STATUS, 0x1) == 0


def test_libiio_and_its_tools_reach_the_registers(missing):
    with virtual_bench(missing, small_scenario()) as bench:
        iio, _ = require_libiio(missing)
        endpoint = bench.endpoints[0]
        context = iio.Context(endpoint.uri)
        adc = context.find_device("cf-ad9361-lpc")
        adc.reg_write(0x800000BC, 0x1234)
        assert (adc.reg_read(0x800000BC), adc.reg_read(STATUS)) == (0x1234, 0)
        require_tools(missing)
        endpoint.injector.faults = Faults(lost_samples_probability=1.0)
        read = ["iio_readdev", "-u", endpoint.uri, "-T", "0", "-b", "256", "-s", "256", adc.name]
        subprocess.run(read, capture_output=True, check=True)
        command = ["iio_reg", "-u", endpoint.uri, adc.name, hex(STATUS)]
        shown = subprocess.run(command, capture_output=True, check=True)
        assert int(shown.stdout, 16) == 0x4


@pytest.mark.parametrize("ending", ["close", "lost connection"])
def test_a_buffer_cannot_be_reopened_at_once(missing, ending):
    link = UsbLink(call_s=0.0, reopen_s=0.2)
    with virtual_bench(missing, small_scenario(), link=link) as bench:
        _, adi = require_libiio(missing)
        endpoint = bench.endpoints[0]
        radio = adi.Pluto(endpoint.uri)
        radio.rx()
        before_s = time.monotonic()
        if ending == "lost connection":
            endpoint.drop_connections()
            wait_until(lambda: not endpoint._connections)
        radio.rx_destroy_buffer()
        assert endpoint.pluto.closed_for_s(DAC) == np.inf
        radio = adi.Pluto(endpoint.uri)
        radio.rx()
        assert time.monotonic() - before_s > 0.2
        radio.rx_destroy_buffer()


def test_the_bus_agrees_with_serving_each_transfer_a_packet_in_turn():
    rng = np.random.default_rng(1)
    starts, sizes = np.sort(rng.integers(0, 30_000, 40)), rng.integers(1, 2000, 40)
    left, expected, tick = sizes.copy(), np.zeros(40), 0
    while left.any():
        waiting = np.flatnonzero((left > 0) & (starts <= tick))
        tick += max(len(waiting), 1)
        left[waiting] -= 1
        expected[waiting] = tick
    bus = UsbBus(bytes_per_s=1.0)
    transfers = list(itertools.starmap(bus.begin, zip(starts, sizes, strict=True)))
    assert [bus.end_s(transfer) for transfer in transfers] == pytest.approx(expected, abs=60)


def test_radios_on_one_bus_share_its_rate(missing):
    with virtual_bench(missing, small_scenario(3), bus_bytes_per_s=1e6) as bench:
        _, adi = require_libiio(missing)
        radios = [adi.Pluto(endpoint.uri) for endpoint in bench.endpoints]
        for radio in radios:
            radio.ctx.set_timeout(120_000)
            radio.rx_buffer_size = 25_000
        jobs = [radios[0].rx, radios[1].rx, lambda: radios[2].tx(np.zeros(25_000, complex))]
        threads = [threading.Thread(target=job) for job in jobs]
        before_s = time.monotonic()
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert time.monotonic() - before_s > 3 * 100_000 / 1e6
        for radio in radios:
            radio.rx_destroy_buffer()
            radio.tx_destroy_buffer()


def test_a_client_that_is_tuned_away_is_warned_once_for_each_tuning(desk, caplog):
    radio = desk.receiver
    radio.capture()
    radio.set(RX_LO, "frequency", 2_400_000_000)
    radio.set(RX, "sampling_frequency", 1_000_000)
    assert caplog.messages == []
    radio.capture()
    radio.capture()
    assert caplog.messages == [
        "radio 1 will hear only noise: a client receives at 1 MS/s and 2400 MHz, but the emulated "
        "air is at 2 MS/s and 915 MHz. Tune the client to that, or start the emulator with "
        "another radio.sample_rate_hz and radio.center_frequency_hz"
    ]
    desk.sender.set(TX_LO, "frequency", 868_000_000)
    desk.sender.repeat(tone(64))
    assert caplog.messages[1].startswith(
        "radio 0 will not be heard: a client transmits at 868 MHz,"
    )


def test_two_clients_that_agree_on_another_frequency_are_not_warned(desk, caplog):
    desk.sender.set(TX_LO, "frequency", 868_000_000)
    desk.receiver.set(RX_LO, "frequency", 868_000_000)
    desk.sender.repeat(0.5 * tone(64))
    assert power_db(desk.receiver.capture()) > -30 and caplog.messages == []


def test_a_stream_is_warned_only_of_a_tuning_that_it_stays_at(desk, caplog):
    radio = desk.receiver
    radio.open(ADC, 2**16)
    radio.read()
    for frequency_hz, blocks in ((433_000_000, 10), (915_000_000, 10), (868_000_000, 40)):
        radio.set(RX_LO, "frequency", frequency_hz)
        for _ in range(blocks):
            radio.read()
    (message,) = caplog.messages
    assert "868 MHz" in message
