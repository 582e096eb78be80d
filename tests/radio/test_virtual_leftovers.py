"""What other programs leave behind on a virtual Pluto has its effect, and can be undone."""

import errno
import subprocess

import numpy as np
import pytest

from sdrrelay.errors import InputError
from sdrrelay.radio.virtual.bench import BenchOptions, serve_bench
from sdrrelay.radio.virtual.description import ADC, DAC, TDD
from sdrrelay.radio.virtual.leftovers import LEFTOVERS
from sdrrelay.radio.virtual.protocol import Refusal
from sdrrelay.testbed.simulation import build_air
from tests.support.emulator import require_libiio, require_tools, small_scenario, virtual_bench
from tests.support.radio_traffic import tone, tone_track
from tests.support.virtual_desk import (
    CHIP,
    DEBUG,
    RX,
    RX_LO,
    TX,
    TX_LO,
    Client,
    Desk,
    flat_fir,
    power_db,
)

CONTROL = 0x800000BC
TONE = 0.5 * tone(1024, 0.25)


@pytest.fixture
def desk():
    return Desk()


def tone_db(client):
    """The level of `TONE` in a capture, which is about -19 dB on a healthy link."""
    spectrum = np.abs(np.fft.fft(client.capture() * np.hanning(8192) * 2 / 8192)) ** 2
    return 10 * np.log10(spectrum[1900:2200].max() + 1e-30)


def link_db(desk):
    desk.sender.repeat(TONE)
    level_db = tone_db(desk.receiver)
    desk.sender.close(DAC)
    return level_db


@pytest.mark.parametrize(
    ("name", "end", "reset"),
    [
        ("rx-lo-down", "receiver", (RX_LO, "powerdown", "0")),
        ("ensm-alert", "receiver", (CHIP, "ensm_mode", "fdd")),
        ("ensm-sleep", "sender", (CHIP, "ensm_mode", "fdd")),
        ("bist-tone-rx", "receiver", (DEBUG, "bist_tone", "0 0 0 0")),
        ("bist-tone-tx", "sender", (DEBUG, "bist_tone", "0 0 0 0")),
        ("loopback-digital", "receiver", (DEBUG, "loopback", "0")),
        ("loopback-rf", "receiver", (DEBUG, "loopback", "0")),
        ("loopback-rf", "sender", (DEBUG, "loopback", "0")),
        ("rx-port", "receiver", (RX, "rf_port_select", "A_BALANCED")),
        ("tx-port", "sender", (TX, "rf_port_select", "A")),
    ],
)
def test_a_leftover_breaks_the_link_until_its_attribute_is_reset(desk, name, end, reset):
    healthy_db, client = link_db(desk), getattr(desk, end)
    place, attribute, value = reset
    client.pluto.leave_behind(name)
    assert client.get(place, attribute) != value.split()[0]
    assert link_db(desk) < healthy_db - 35
    client.set(*reset)
    assert client.get(place, attribute) == value.split()[0]
    assert link_db(desk) == pytest.approx(healthy_db, abs=0.1)


def test_a_dead_lo_leaves_back_end_noise_but_a_wrong_port_leaves_the_usual_floor(desk):
    usual_db = power_db(desk.receiver.capture())
    desk.receiver.pluto.leave_behind("rx-port")
    assert power_db(desk.receiver.capture()) == pytest.approx(usual_db, abs=0.3)
    desk.receiver.pluto.leave_behind("rx-lo-down")
    assert power_db(desk.receiver.capture()) == pytest.approx(-67.0, abs=0.3)


def test_a_stream_goes_deaf_at_the_sample_at_which_the_lo_goes_down(desk):
    desk.sender.repeat(TONE)
    desk.medium.skip(0.001)
    desk.receiver.open(ADC, 4096)
    desk.medium.skip(1024 / 2e6)
    desk.receiver.pluto.leave_behind("rx-lo-down")
    block = desk.receiver.read()
    assert power_db(block[:1020]) > -30 and power_db(block[1028:]) < -65


def test_test_signals_replace_the_samples(desk):
    desk.receiver.set(DEBUG, "bist_tone", "2 125000 6 0")
    samples = desk.receiver.capture()
    assert np.allclose(samples[1:] / samples[:-1], np.exp(2j * np.pi / 16), atol=1e-5)
    assert power_db(samples) == pytest.approx(-6.02, abs=0.02)
    with pytest.raises(Refusal):
        desk.receiver.set(DEBUG, "bist_tone", "0")
    desk.receiver.set(DEBUG, "bist_tone", "0 0 0 0")
    desk.receiver.pluto.leave_behind("bist-prbs")
    assert power_db(desk.receiver.capture()) == pytest.approx(10 * np.log10(2 / 3), abs=0.2)
    desk.receiver.set(DEBUG, "bist_prbs", 0)
    desk.sender.pluto.leave_behind("bist-tone-tx")
    assert tone_track(desk.receiver.capture(), 1 / 32).min() > 1e-3


def test_the_digital_loopback_returns_the_samples_exactly(desk):
    radio = desk.sender
    radio.pluto.leave_behind("loopback-digital")
    radio.open(ADC, 4096)
    radio.open(DAC, 1024)
    radio.push(TONE)
    desk.medium.skip(0.005)
    received = radio.read()
    assert np.array_equal(received[received != 0], np.rint(TONE * 2047) / 2048)


def test_the_rf_loopback_retransmits_what_it_hears(desk):
    desk.sender.pluto.leave_behind("loopback-rf")
    desk.sender.set(TX, "hardwaregain", -30)
    desk.receiver.set(TX_LO, "powerdown", 0)
    desk.sender.set(RX_LO, "frequency", 925_000_000)
    desk.receiver.set(TX_LO, "frequency", 925_000_000)
    desk.receiver.open(DAC, 2**15)
    assert tone_db(desk.receiver) < -75
    desk.receiver.push(np.tile(TONE, 32))
    assert tone_db(desk.receiver) > -70


@pytest.mark.parametrize(("name", "rest"), [("tdd-0.38", (1, 0)), ("tdd-0.39", (1, 1))])
def test_shut_gates_hang_until_the_right_polarity_is_latched(desk, name, rest):
    radio = desk.sender

    def hangs():
        outcomes = []
        radio.open(DAC, 1024)
        for attempt in (radio.capture, lambda: [radio.push(TONE) for _ in range(4)]):
            try:
                attempt()
                outcomes.append(False)
            except Refusal as refusal:
                outcomes.append(refusal.code == errno.ETIMEDOUT)
        radio.close(DAC)
        return outcomes

    def set_polarities(values):
        for channel, value in enumerate(values, start=1):
            radio.set((TDD, "OUTPUT", f"channel{channel}"), "polarity", value)

    def latch():
        for enable in (1, 0):
            radio.set((TDD, "", ""), "enable", enable)

    radio.pluto.leave_behind(name)
    assert f'value="v{name[4:]}"'.encode() in radio.pluto.xml
    assert hangs() == [True, True] and not desk.logged("burst")
    set_polarities(rest)
    assert hangs() == [True, True]
    latch()
    assert hangs() == [False, False]
    set_polarities((rest[0], 1 - rest[1]))  # what suits the other firmware
    latch()
    assert hangs() == [False, True]
    radio.pluto.switch_off()
    radio.pluto.switch_on()
    assert radio.get((TDD, "OUTPUT", "channel2"), "polarity") == str(rest[1])


def test_timestamps_lie_among_the_samples_until_the_register_is_cleared(desk):
    healthy_db, radio = link_db(desk), desk.receiver
    radio.register(ADC, CONTROL, 100 << 1)
    assert np.abs(radio.capture()).max() < 0.02  # stock firmware only keeps the bits
    radio.pluto.leave_behind("timestamps")
    words = radio.register(ADC, CONTROL) >> 1
    raw = (radio.capture().view(np.float32) * 2048).astype("<i2")
    period = 2 * (words + 1)
    columns = (raw[2 * shift :][: 6 * period].view("<i8")[:: words + 1] for shift in range(period))
    assert any((np.diff(counts) == period).all() for counts in columns)
    radio.register(ADC, CONTROL, 0)
    desk.sender.pluto.leave_behind("timestamps")
    assert link_db(desk) < healthy_db - 35
    desk.sender.register(DAC, CONTROL, 0)
    assert link_db(desk) == pytest.approx(healthy_db, abs=0.1)


def test_the_lowest_bit_of_the_control_register_is_the_fpga_filter(desk):
    data = (ADC, "INPUT", "voltage0")
    desk.receiver.set(data, "sampling_frequency", 250_000)
    assert desk.receiver.register(ADC, CONTROL) == 1
    desk.receiver.register(ADC, CONTROL, 0)
    assert desk.receiver.get(data, "sampling_frequency") == "1999999"


def test_tones_left_on_sound_whenever_no_buffer_is_open(desk):
    desk.sender.pluto.leave_behind("tones")
    assert power_db(desk.receiver.capture()) > -30
    desk.sender.open(DAC, 1024)
    assert power_db(desk.receiver.capture()) < -50
    desk.sender.close(DAC)
    assert power_db(desk.receiver.capture()) > -30


def test_a_second_clients_raw_selects_zeros_until_the_buffer_is_reopened(desk):
    def is_heard():
        desk.sender.push(np.tile(TONE, 16))
        heard = tone_db(desk.receiver) > -40
        desk.medium.skip(0.01)
        return heard

    desk.sender.open(DAC, 2**14)
    assert is_heard()
    Client(desk.sender.pluto, desk.medium).set((DAC, "OUTPUT", "altvoltage0"), "raw", 0)
    assert not is_heard()
    desk.sender.close(DAC)
    desk.sender.open(DAC, 2**14)
    assert is_heard()


def test_a_power_cut_clears_states_and_keeps_quirks(desk):
    radio = desk.sender
    for name in LEFTOVERS:
        radio.pluto.leave_behind(name)
    radio.pluto.switch_off()
    radio.pluto.switch_on()
    assert (radio.get(CHIP, "ensm_mode"), radio.get(RX_LO, "powerdown")) == ("fdd", "0")
    assert radio.register(ADC, CONTROL) == 0 and len(radio.capture()) == 8192
    radio.set(CHIP, "calib_mode", "tx_quad")
    (calibration,) = desk.logged("calibration")
    assert calibration.end_s - calibration.start_s == pytest.approx(35 * 0.002)
    assert desk.medium.now_s() >= calibration.end_s  # the write has waited for it


def test_an_unknown_leftover_is_refused_with_the_choices(desk):
    with pytest.raises(InputError, match=r"'deaf'.*rx-lo-down"):
        desk.sender.pluto.leave_behind("deaf")


@pytest.mark.parametrize(
    ("tap", "gain_db", "louder_db"), [(8192, 0, 6.02), (8192, -6, 0.0), (2048, 0, -6.02)]
)
def test_the_level_follows_the_gain_of_the_fir(desk, tap, gain_db, louder_db):
    usual_db = link_db(desk)
    desk.sender.set(CHIP, "filter_fir_config", flat_fir(tap, gain_db))
    assert link_db(desk) - usual_db == pytest.approx(louder_db, abs=0.05)


def test_a_client_without_a_fir_is_6_db_louder(desk):
    usual_db = link_db(desk)
    desk.sender.set(TX, "sampling_frequency", 16_000_000)
    desk.sender.set(TX, "filter_fir_en", 0)
    desk.sender.set((DAC, "OUTPUT", "voltage0"), "sampling_frequency", 2_000_000)
    assert link_db(desk) - usual_db == pytest.approx(6.02, abs=0.05)


@pytest.mark.parametrize(("gain_db", "under_db"), [(0, 41), (-20, 32), (-40, 23), (-45, 23)])
def test_a_strong_carrier_falls_more_slowly_than_the_attenuator(desk, gain_db, under_db):
    desk.sender.pluto.leave_behind("strong-carrier")
    desk.sender.set(TX, "hardwaregain", gain_db)
    desk.receiver.set(RX_LO, "frequency", 914_750_000)  # parts the carrier from the DC offset
    desk.sender.repeat(10 ** (-9 / 20) * tone(1024, 0.125))  # at a burst's back-off
    spectrum = np.abs(np.fft.fft(desk.receiver.capture(2**18) * np.hanning(2**18))) ** 2
    peak = int(spectrum[2**15 + 2**14 : 2**17].argmax()) + 2**15 + 2**14
    burst, carrier = (spectrum[at - 4 : at + 5].sum() for at in (peak, peak - 2**15))
    assert 10 * np.log10(burst / carrier) == pytest.approx(under_db, abs=0.7)


def test_a_low_scale_lowers_floor_and_signals_alike(desk):
    desk.receiver.set(RX, "hardwaregain", 60)
    floor_db, signal_db = power_db(desk.receiver.capture()), link_db(desk)
    desk.receiver.pluto.leave_behind("low-rx-scale")
    assert power_db(desk.receiver.capture()) == pytest.approx(floor_db - 14, abs=0.8)
    assert link_db(desk) == pytest.approx(signal_db - 14, abs=0.1)
    desk.receiver.set(RX, "hardwaregain", 0)
    assert -76 < power_db(desk.receiver.capture()) < -69  # the converter's last bit still moves


def test_rssi_is_the_power_at_the_antenna_without_its_sign(desk):
    desk.sender.repeat(TONE)
    desk.medium.skip(0.01)
    rssi_db = float(desk.receiver.get(RX, "rssi").removesuffix(" dB"))
    assert rssi_db == pytest.approx(50 - power_db(desk.receiver.capture()), abs=0.25)


def test_other_peoples_scripts_find_their_attributes(missing):
    with virtual_bench(missing, small_scenario(), leftovers=("tdd-0.39",)) as bench:
        iio, adi = require_libiio(missing)
        uri = bench.endpoints[1].uri
        context = iio.Context(uri)
        phy = context.find_device("ad9361-phy")
        assert context.attrs["fw_version"] == "v0.39"
        assert phy.find_channel("voltage0").attrs["sampling_frequency"].value == "30720000"
        assert 20 < int(phy.find_channel("temp0").attrs["input"].value) / 1000 < 60
        fpga = context.find_device("xadc").find_channel("temp0").attrs
        raw, offset, scale = (float(fpga[name].value) for name in ("raw", "offset", "scale"))
        assert (raw + offset) * scale / 1000 == pytest.approx(45, abs=0.1)
        generator = context.find_device("cf-ad9361-dds-core-lpc").find_channel("TX1_I_F1", True)
        assert generator.attrs["sampling_frequency"].value == "30720000"
        assert generator.attrs["raw"].filename == "out_altvoltage0_TX1_I_F1_raw"
        tdd = adi.tddn(uri)
        tdd.frame_length_ms = 4
        assert (tdd.frame_length_ms, tdd.enable, tdd.channel[-1].polarity) == (4, False, False)
        require_tools(missing)
        info = subprocess.run(["iio_info", "-u", uri], capture_output=True, text=True, check=True)
        assert info.stderr == "" and "ERROR" not in info.stdout


def test_a_clone_has_no_serial_no_fpga_filter_and_fewer_attributes(missing):
    iio, _ = require_libiio(missing)
    with serve_bench(build_air(small_scenario()), [0], BenchOptions(clone=True)) as (endpoint,):
        endpoint.pluto.remove_attributes("calib_mode")
        context = iio.Context(endpoint.uri)
        assert endpoint.pluto.serial == context.attrs["hw_serial"] == ""
        assert "pluto" not in (context.attrs["hw_model"] + context.description).lower()
        data = context.find_device("cf-ad9361-lpc").find_channel("voltage0")
        assert list(data.attrs) == ["sampling_frequency"]
        with pytest.raises(OSError):
            data.attrs["sampling_frequency"].value = str(30_720_000 // 8)
        assert {"xo_correction", "calib_mode"}.isdisjoint(context.find_device("ad9361-phy").attrs)
        assert context.find_device("xadc") is None
