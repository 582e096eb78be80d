import gc
import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sdrrelay.radio import levels, mixing
from sdrrelay.radio.air import Air, AirSettings
from sdrrelay.radio.impairments import DEFAULT_IMPAIRMENTS, Echo, Impairments, pass_waveform
from sdrrelay.radio.waveforms import Waveform, tone_loop
from sdrrelay.units import from_db, to_db
from sdrrelay.world.activity import ScriptedActivity
from sdrrelay.world.fading import Fading
from sdrrelay.world.world import PrimaryUser, World

RATE_HZ = 2e6
NO_IMPAIRMENTS = Impairments(0.0, -np.inf, np.inf, -np.inf, 0.0)


def make_air(impairments=NO_IMPAIRMENTS, fading=None, users=(), waveforms=(), echoes=(), seed=1):
    """At 0 dB transmit and 20 dB receive gain a burst reads -10 dBFS, 57 dB over the floor."""
    world = World(seed, np.full((3, 3), -30.0), fading, users)
    return Air(world, AirSettings(impairments=impairments, echoes=echoes), waveforms)


def tone(frequency_cps, count):
    return np.exp(2j * np.pi * frequency_cps * np.arange(count)).astype(np.complex64)


def half_band_noise(count):
    spectrum = np.random.default_rng(0).standard_normal(2 * count).view(complex)
    wave = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(count)) < 0.25))
    return (wave / wave.std()).astype(np.complex64)


def power_db(samples):
    return to_db(float(np.mean(np.abs(samples) ** 2)))


def line(samples, frequency_cps):
    return np.mean(samples * tone(-frequency_cps, len(samples)))


def test_noise_is_white_circular_and_gaussian():
    count = 1_000_000
    real, imag = mixing.white_noise(7, -count // 2, count, 2.0).astype(float)
    noise = real + 1j * imag
    assert stats.kstest(real[:200_000], "norm").pvalue > 0.001
    assert stats.kstest(imag[:200_000], "norm").pvalue > 0.001
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(2.0, abs=4 * 2 / math.sqrt(count))
    expected = count * math.exp(-9.0)
    assert np.sum(np.abs(noise) ** 2 > 18.0) == pytest.approx(expected, abs=4 * expected**0.5)
    correlation = np.fft.ifft(np.abs(np.fft.fft(noise)) ** 2) / (2 * count)
    assert np.abs(correlation[1:]).max() < 5 / math.sqrt(count)  # e^-25 at each of 10^6 lags
    assert abs(np.mean(noise**2)) < 4 * math.sqrt(8 / count)


@pytest.mark.parametrize(("rx_gain_db", "floor_dbfs"), [(73, -34.99), (60, -47.94), (0, -67.0)])
def test_floor_is_thermal_noise_plus_the_back_end(rx_gain_db, floor_dbfs):
    samples = make_air().capture(0, -3.0, 100_000, rx_gain_db)
    assert samples.dtype == np.complex64
    assert power_db(samples) == pytest.approx(floor_dbfs, abs=0.06)  # 4 sigma
    assert levels.noise_floor(2e6, 3.0).dbfs(rx_gain_db) == pytest.approx(floor_dbfs, abs=0.01)


def test_samples_have_twelve_bits_and_clip():
    air = make_air()
    air.transmit(0, levels.to_dac(tone(0.01, 1000)), 0.0, 0.0)
    steps = air.capture(1, 0.0, 1200, 60.0).view(np.float32) * 2048
    assert (steps == np.rint(steps)).all()
    assert (steps.min(), steps.max()) == (-2048, 2047)


@pytest.mark.parametrize("frequency_cps", [-0.34, 0.013, 0.2])
def test_a_tone_arrives_as_the_closed_form_says(frequency_cps):
    air = make_air(replace(NO_IMPAIRMENTS, crystal_error_ppm=25.0), Fading(0.01))
    air.set_clock_error(0, 25e-6)
    air.set_clock_error(1, -25e-6)
    start_s = -2.000_000_123
    air.transmit(0, levels.to_dac(tone(frequency_cps, 60_000)), start_s, -3.0)
    times_s = start_s + 1e-4 + np.arange(50_000) / (RATE_HZ * (1 - 25e-6))
    samples = air.capture(1, times_s[0], len(times_s), 20.0)
    fading = [air.world.link_fading(0, 1, time_s, time_s)[0] for time_s in times_s[::50]]
    cycles = frequency_cps * RATE_HZ * (1 + 25e-6) * (times_s - start_s) + 50e-6 * 915e6 * times_s
    expected = from_db(-13.0 / 2) * np.exp(2j * np.pi * cycles[::50]) * fading
    expected *= np.exp(1j * np.angle(np.vdot(expected, samples[::50])))
    assert power_db(samples[::50] - expected) < power_db(expected) - 44.0


def test_bursts_add_up_each_in_its_own_time():
    air = make_air()
    air.transmit(0, levels.to_dac(tone(0.1, 2000)), 500 / RATE_HZ, 0.0)
    air.transmit(2, levels.to_dac(tone(-0.2, 2000)), 1500 / RATE_HZ, -6.0)
    samples = air.capture(1, 0.0, 4000, 20.0)
    assert power_db(line(samples[1500:2500], 0.1)) == pytest.approx(-10.0, abs=0.02)
    assert power_db(line(samples[1500:2500], -0.2)) == pytest.approx(-16.0, abs=0.02)
    assert np.flatnonzero(np.abs(samples) > 0.01)[[0, -1]].tolist() == [500, 3499]


def test_a_capture_does_not_depend_on_how_it_is_cut():
    user = PrimaryUser("u", ScriptedActivity([(0.001, 0.003)]), -10.0, (-40.0,) * 3, Fading(0.1))
    air = make_air(DEFAULT_IMPAIRMENTS, Fading(0.1), [user], [Waveform(key=5)])
    air.transmit(0, levels.to_dac(half_band_noise(8000)), 1e-4, 0.0)
    whole = air.capture(1, 0.0, 9000, 20.0)
    rate_hz = air.front_end(1).true_rate_hz
    parts = [air.capture(1, first / rate_hz, 1000, 20.0) for first in range(8000, -1, -1000)]
    assert power_db(whole - np.concatenate(parts[::-1])) < power_db(whole) - 50.0


def test_each_impairment_has_its_stated_level():
    flaws = replace(
        NO_IMPAIRMENTS, dc_offset_dbfs=-30.0, image_rejection_db=25.0, carrier_leakage_dbc=-28.0
    )
    air = make_air(flaws)
    air.transmit(0, levels.to_dac(tone(0.1, 10_000)), 0.0, 0.0)
    samples, idle = air.capture(1, 0.0, 10_000, 20.0), air.capture(1, 1.0, 10_000, 20.0)
    assert power_db(idle.mean()) == pytest.approx(-30.0, abs=0.02)
    assert power_db(samples.mean() - idle.mean()) == pytest.approx(-38.0, abs=0.55)  # ± its image
    tx_image, rx_image = air.front_end(0).tx_image, air.front_end(1).rx_image
    assert power_db(tx_image) == pytest.approx(-25.0) == power_db(rx_image)
    path = line(samples, 0.1) / abs(line(samples, 0.1))
    image_db = power_db(tx_image * path + rx_image * path.conjugate())
    assert power_db(line(samples, -0.1)) + 10.0 == pytest.approx(image_db, abs=0.2)


def test_phase_noise_of_two_oscillators_adds():
    air = make_air(replace(NO_IMPAIRMENTS, phase_noise_deg=3.0))
    air.transmit(0, levels.to_dac(tone(0.0, 200_000)), 0.0, 0.0)
    samples = air.capture(1, 0.0, 200_000, 20.0)
    phases_deg = np.degrees(np.angle(samples / samples.mean()))
    assert phases_deg.std() == pytest.approx(3.0 * math.sqrt(2), rel=0.04)  # 4 sigma


def test_unequal_radios_shift_level_and_floor():
    spreads = {"tx_level_spread_db": 3, "rx_gain_spread_db": 3, "noise_figure_spread_db": 2}
    air = make_air(replace(NO_IMPAIRMENTS, **spreads))
    sender, receiver = air.front_end(0), air.front_end(1)
    assert 0 < abs(sender.tx_level_db) <= 3 and 0 < abs(receiver.rx_level_db) <= 3
    air.transmit(0, levels.to_dac(tone(0.1, 1000)), 0.0, 0.0)
    level_db = -10.0 + sender.tx_level_db + receiver.rx_level_db
    assert power_db(air.capture(1, 0.0, 1000, 20.0)) == pytest.approx(level_db, abs=0.02)
    floor_db = -35.0 + receiver.rx_level_db + receiver.noise_figure_excess_db
    assert power_db(air.capture(1, 1.0, 100_000, 73.0)) == pytest.approx(floor_db, abs=0.08)


def test_echoes_delay_a_copy_and_keep_the_power():
    air = make_air(echoes=(Echo(2e-6, -6.0), Echo(0.2e-6, -40.0)))
    wave = half_band_noise(40_000)
    air.transmit(0, levels.to_dac(wave), 0.0, 0.0)
    samples = air.capture(1, 0.0, len(wave), 20.0)
    assert power_db(samples) == pytest.approx(-10.0, abs=0.15)
    echo = np.vdot(wave[:-4], samples[4:]) / np.vdot(wave, samples)
    assert power_db(echo) == pytest.approx(-6.0, abs=0.4)


def test_a_primary_user_is_heard_exactly_while_it_is_on():
    user = PrimaryUser("u", ScriptedActivity([(-1e-3, 1e-3)]), -5.0, (-30.0, -40.0, -math.inf))
    air = make_air(users=[user], waveforms=[Waveform(tone_loop(), 0, 250e3)])
    near, far, none = (air.capture(node, -2e-3, 8000, 20.0) for node in range(3))
    assert np.flatnonzero(np.abs(near) > 0.01)[[0, -1]].tolist() == [2000, 5999]
    assert power_db(line(near[2000:6000], 0.125)) == pytest.approx(-15.0, abs=0.02)
    assert power_db(line(far[2000:6000], 0.125)) == pytest.approx(-25.0, abs=0.02)
    assert power_db(none) < -66.0


def test_a_radio_can_transmit_from_a_primary_users_place():
    user = PrimaryUser("u", ScriptedActivity([(-9.0, 9.0)]), 0.0, (-35.0,) * 3)
    air = make_air(users=[user], waveforms=[None])
    air.transmit(3, levels.to_dac(tone(0.1, 1000)), 0.0, -2.0)
    assert power_db(air.capture(1, 0.0, 1000, 20.0)) == pytest.approx(-17.0, abs=0.02)
    assert power_db(air.capture(1, 1.0, 1000, 20.0)) < -66.0


def test_a_cut_burst_falls_silent_and_observers_see_its_true_end():
    air, seen = make_air(), []
    air.observe(seen.append)
    air.cut(air.transmit(0, levels.to_dac(tone(0.1, 4000)), 0.0, -1.0), 1e-3)
    assert np.flatnonzero(np.abs(air.capture(1, 0.0, 4000, 20.0)) > 0.01)[-1] == 1999
    assert [(b.sender, b.start_s, b.end_s, b.gain_db) for b in seen] == [(0, 0.0, 1e-3, -1.0)]


def test_a_carrier_leaks_until_it_is_powered_down_and_follows_the_tuning():
    air = make_air(replace(NO_IMPAIRMENTS, carrier_leakage_dbc=-20.0))
    air.tune(0, 915.2e6, 915e6)
    air.set_carrier(0, 0.0, -5.0)
    air.set_carrier(0, 1e-3, None)
    samples = air.capture(1, 0.0, 4000, 20.0)
    assert power_db(line(samples[:2000], 0.1)) == pytest.approx(-35.0, abs=0.05)
    assert power_db(samples[2000:]) < -66.0
    air.tune(1, 915e6, 2400e6)
    assert power_db(air.capture(1, 0.0, 2000, 20.0)) < -66.0


def test_old_bursts_are_forgotten_unless_held():
    air, dac = make_air(), levels.to_dac(tone(0.1, 10_000))
    air.hold(1, 0.0)
    for second in range(10):
        air.transmit(0, dac, float(second), 0.0)
    assert power_db(air.capture(1, 0.0, 1000, 20.0)) == pytest.approx(-10.0, abs=0.1)
    air.hold(1, None)
    tracemalloc.start()
    for second in range(10, 500):
        air.transmit(0, dac, float(second), 0.0)
    gc.collect()
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < 5 * dac.nbytes


def test_the_seed_alone_fixes_the_samples_even_from_threads():
    def captures(seed, mapper):
        air = make_air(DEFAULT_IMPAIRMENTS, Fading(0.1), seed=seed)
        air.transmit(0, levels.to_dac(tone(0.1, 60_000)), 0.0, 0.0)
        return np.array(
            list(mapper(lambda k: air.capture(1 + k % 2, k * 1e-3, 999, 20), range(30)))
        )

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(captures(1, map), captures(1, pool.map))
    assert not np.array_equal(captures(1, map), captures(2, map))


@pytest.mark.parametrize("snr_db", [-5.0, 20.0, 45.0])
def test_a_passage_has_the_stated_es_n0(snr_db):
    rng = np.random.default_rng(3)
    passage = pass_waveform(tone(0.05, 200_000), snr_db, rng, padding=(200_000, 10))
    noise_db = to_db(np.var(passage.samples[:199_000]) / 2)
    signal = line(passage.samples[200_010:400_000], 0.05 + passage.offset_cps * (1 + 0.1 / 915))
    assert power_db(signal) - noise_db == pytest.approx(snr_db, abs=0.15)  # 4 sigma at -5 dB


def test_a_passage_reports_its_offset_and_start():
    wave = half_band_noise(4096)
    passage = pass_waveform(wave, 40.0, np.random.default_rng(4), offset_hz=20e3, padding=(0, 0))
    assert passage.offset_cps == pytest.approx(0.01)
    cross = np.fft.fft(passage.samples * tone(-0.01, 4096)) * np.fft.fft(wave).conj()
    delay = -np.angle(np.vdot(cross[:500], cross[500:1000])) * 4096 / (2 * np.pi * 500)
    assert delay == pytest.approx(passage.start_sample - 2048 * 20e3 / 915e6, abs=0.02)


@pytest.mark.parametrize("snr_db", [-10.5, -3.0])
def test_a_white_user_raises_the_floor_by_its_power(snr_db):
    user = PrimaryUser("u", ScriptedActivity([(-1.0, 1.0)]), -108.0 + snr_db, (0.0,) * 3)
    air = make_air(users=[user], waveforms=[Waveform(key=9)])
    expected_db = -35.0 + to_db(1.0 + from_db(snr_db))
    assert power_db(air.capture(0, 0.0, 200_000, 73.0)) == pytest.approx(expected_db, abs=0.06)
