"""Intervals are two-sided at 99.9%, from the binomial distribution."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sdrrelay.errors import InputError
from sdrrelay.phy.detection_theory import least_snr, snr_wall
from sdrrelay.phy.detector import EnergyDetector, draw_sensed
from sdrrelay.phy.detector_design import SensingTargets, design_detector
from sdrrelay.scenario.sensing import SensingSection
from sdrrelay.units import from_db, to_db
from tests.support.sensing_signals import (
    CENTER_HZ,
    SAMPLE_RATE_HZ,
    FlawedReceiver,
    amplitude,
    band,
    shaped,
    tone,
    white,
)

TARGETS = SensingTargets(-3.0, 0.99, 0.01, 0.5)
DESIGN = design_detector(TARGETS, SAMPLE_RATE_HZ, CENTER_HZ, 0.05)
COUNT = DESIGN.window_samples


@pytest.fixture
def rng():
    return np.random.default_rng(6)


def feed(detector, rng, levels_db):
    """Quiet periods of white noise at these total powers."""
    count = detector._design.window_samples
    return [detector.update(amplitude(level) * white(rng, count)) for level in levels_db]


def busy_count(outcomes):
    return sum(sensed.busy for sensed in outcomes)


def at_most(trials, probability):
    return stats.binom.ppf(0.9995, trials, probability)


def with_user(snr_db):
    return to_db(1 + from_db(snr_db))


@pytest.mark.parametrize(
    ("count", "false_alarm", "snr_db"),
    [(256, 0.1, -7.6), (16384, 0.1, -16.9), (1024, 0.01, -9.3), (4096, 0.01, -12.4)],
)
def test_least_snr_matches_the_table_for_known_noise(count, false_alarm, snr_db):
    assert to_db(least_snr(count, 0.9, false_alarm)) == pytest.approx(snr_db, abs=0.05)


def test_an_endless_window_reaches_the_wall():
    assert to_db(snr_wall(0.5)) == pytest.approx(-6.4, abs=0.05)
    assert least_snr(1e12, 0.99, 0.01, 0.5) == pytest.approx(snr_wall(0.5), rel=1e-3)


@pytest.mark.parametrize("snr", [0.0, from_db(-12.0), from_db(-3.0)])
def test_roc_and_drawn_outcomes_lie_on_the_closed_form(rng, snr):
    trials = 1500
    outcomes = feed(EnergyDetector(DESIGN, 0.0), rng, [to_db(1 + snr)] * trials)
    measured = np.array([from_db(sensed.energy_db + sensed.floor_dbfs) for sensed in outcomes])
    drawn = [from_db(draw_sensed(DESIGN, snr, rng).energy_db) for _ in range(trials)]
    freedom = 2 * DESIGN.independent_samples
    for probability in (0.01, 0.1, 0.5, 0.9, 0.99):
        threshold = (1 + snr) * stats.chi2.isf(probability, freedom) / freedom
        low, high = stats.binom.interval(0.999, trials, probability)
        assert low <= np.sum(measured > threshold) <= high
    assert stats.ks_2samp(measured, drawn).pvalue > 0.001


def test_drawn_decisions_match_the_detectors_at_the_threshold(rng):
    """With the floor known, for a user that is detected about half of the time."""
    snr = DESIGN.threshold - 1
    outcomes = [feed(EnergyDetector(DESIGN, 0.0), rng, [to_db(1 + snr)])[0] for _ in range(300)]
    drawn = [draw_sensed(DESIGN, snr, rng) for _ in range(300)]
    counts = [busy_count(outcomes), busy_count(drawn)]
    assert 100 < counts[1] < 200
    assert stats.fisher_exact([counts, [300 - count for count in counts]]).pvalue > 0.001


USERS = {
    "wideband": lambda rng, count: white(rng, count),
    "tone": lambda rng, count: tone(count, 0.21),
    "20 kHz wide": lambda rng, count: band(rng, count, -0.1, 0.01),
    "400 kHz wide on the centre": lambda rng, count: band(rng, count, 0.0, 0.2),
}


@pytest.mark.parametrize("user", USERS)
def test_both_probabilities_hold_under_every_flaw_at_once(rng, user):
    """The weakest user is on at start-up and 80% of the time; the gain drifts by 3 dB."""
    receiver, detector = FlawedReceiver(rng, COUNT), EnergyDetector(DESIGN, 0.0)
    on = np.arange(1200) % 100 < 80
    busy = np.empty(len(on), bool)
    for period, drift_db in enumerate(3.0 * np.sin(np.linspace(0, np.pi / 2, len(on)))):
        samples = receiver.capture() + on[period] * amplitude(-3.0) * USERS[user](rng, COUNT)
        busy[period] = detector.update(amplitude(drift_db) * samples).busy
    # The hump holds noise that the nominal floor counts and the detector leaves out, so the
    # promise starts once the user has been off.
    assert np.sum(~busy[100:][on[100:]]) <= at_most(on[100:].sum(), 0.01)
    assert np.sum(busy[~on]) <= at_most(np.sum(~on), 0.01)


@pytest.mark.parametrize("width_cps", [0.05, 0.1])
def test_a_modulated_user_within_the_centre_is_caught(rng, width_cps):
    detector = EnergyDetector(DESIGN, 0.0)
    leak = amplitude(20.0) * tone(COUNT, 0.011)
    assert not any(detector.update(white(rng, COUNT) + leak).busy for _ in range(30))
    for _ in range(100):
        user = amplitude(-3.0) * band(rng, COUNT, 0.0, width_cps)
        assert detector.update(white(rng, COUNT) + leak + user).busy


@pytest.mark.parametrize(("level_db", "busy"), [(39.0, False), (41.0, True)])
def test_a_carrier_near_the_centre_is_a_user_if_too_strong_for_a_leak(rng, level_db, busy):
    samples = white(rng, COUNT) + amplitude(level_db) * tone(COUNT, 0.0228)
    assert EnergyDetector(DESIGN, 0.0).update(samples).busy == busy


def test_with_exact_crystals_a_tone_near_the_centre_is_caught(rng):
    design = design_detector(replace(TARGETS, carrier_tolerance_ppm=0), 2e6, CENTER_HZ, 0.05)
    count = design.window_samples
    assert not EnergyDetector(design, 0.0).update(white(rng, count) + 30).busy
    assert EnergyDetector(design, 0.0).update(white(rng, count) + 30 + tone(count, 0.005)).busy


def test_tight_targets_hold_in_noise_that_fills_half_of_the_band(rng):
    targets = SensingTargets(-9.0, 0.9, 0.1, 0.0)
    design = design_detector(targets, SAMPLE_RATE_HZ, CENTER_HZ, 0.05)
    detector, count = EnergyDetector(design, 1.0), design.window_samples
    on = np.arange(1600) % 400 >= 200

    def capture(user_on):
        noise = shaped(rng, count, lambda f: 1.0 * (np.abs(f) > 0.25))
        return noise + user_on * amplitude(-9.0) * white(rng, count)

    for _ in range(50):
        detector.update(capture(False))
    busy = np.array([detector.update(capture(user_on)).busy for user_on in on])
    assert np.sum(busy[~on]) <= at_most(800, 0.1)
    assert np.sum(~busy[on]) <= at_most(800, 0.1)


@pytest.mark.parametrize("error_db", [-5.0, -2.0, 0.0, 1.0, 8.0])
def test_the_floor_is_learned_once_the_user_has_been_off(rng, error_db):
    detector = EnergyDetector(DESIGN, error_db)
    before = feed(detector, rng, [12.0] * 50)
    assert all(s.busy and not s.floor_learned and s.floor_dbfs == error_db for s in before)
    feed(detector, rng, [0.0] * 3)
    assert detector.floor_learned
    assert detector.floor_dbfs == pytest.approx(0.0, abs=0.3)
    assert busy_count(feed(detector, rng, [0.0] * 50)) == 0
    assert busy_count(feed(detector, rng, [with_user(-3.0)] * 50)) == 50


def test_a_low_nominal_floor_is_also_corrected_by_a_user_that_switches_on(rng):
    detector = EnergyDetector(DESIGN, -3.0)
    feed(detector, rng, [0.0] * 10 + [10.0])
    assert detector.floor_dbfs == pytest.approx(0.0, abs=0.2)


def test_a_level_that_never_changes_is_not_taken_for_the_floor(rng):
    detector = EnergyDetector(DESIGN, 0.0)
    assert busy_count(feed(detector, rng, [with_user(-3.0)] * 1000)) == 1000
    assert not detector.floor_learned


@pytest.mark.parametrize(("calibrated", "start"), [(True, []), (False, [0.0] * 5)])
def test_a_second_user_does_not_turn_the_first_into_noise(rng, calibrated, start):
    detector = EnergyDetector(DESIGN, 0.0, calibrated=calibrated)
    feed(detector, rng, start)
    assert busy_count(feed(detector, rng, ([3.0] * 10 + [9.0] * 10) * 5)) == 100


def test_a_long_transmission_that_is_often_missed_is_not_absorbed(rng):
    design = design_detector(SensingTargets(-9.0, 0.6, 0.1, 0.2), 2e6, CENTER_HZ, 0.05)
    detector = EnergyDetector(design, 0.0)
    feed(detector, rng, [0.0] * 200)
    feed(detector, rng, [with_user(-9.0)] * 2000)
    assert detector.floor_dbfs == pytest.approx(0.0, abs=0.1)


def test_a_weak_user_that_keeps_switching_is_not_absorbed(rng):
    design = design_detector(SensingTargets(-9.0, 0.9, 0.01, 0.0), 2e6, CENTER_HZ, 0.05)
    detector = EnergyDetector(design, 0.0)
    feed(detector, rng, [0.0] * 100 + [0.0, 0.0, with_user(-9.0)] * 200)
    assert detector.floor_dbfs == pytest.approx(0.0, abs=0.05)


def test_a_long_fading_transmission_is_not_absorbed(rng):
    detector = EnergyDetector(DESIGN, 0.0)
    feed(detector, rng, [0.0] * 20)
    gains = np.abs(band(rng, 2000, 0.0, 0.1)) ** 2
    outcomes = feed(detector, rng, 10 * np.log10(1 + from_db(3.0) * gains))
    assert max(sensed.floor_dbfs for sensed in outcomes) < TARGETS.noise_uncertainty_db
    strong = [s for s, gain in zip(outcomes, gains, strict=True) if gain > from_db(-6.0)]
    assert len(strong) - busy_count(strong) <= at_most(len(strong), 0.01)


@pytest.mark.parametrize("filler", [0.0, 0.25, np.nan, np.inf])
def test_a_damaged_capture_is_busy_and_teaches_nothing(rng, filler):
    detector = EnergyDetector(DESIGN, 0.0)
    samples = white(rng, COUNT)
    samples[COUNT // 2 :] = filler
    sensed = detector.update(samples)
    assert sensed.busy and np.isfinite(sensed.energy_db) and not detector.floor_learned


def test_one_stray_low_level_does_not_lock_the_node_out(rng):
    outcomes = feed(EnergyDetector(DESIGN, 0.0), rng, [0.0] * 20 + [-6.0] + [0.0] * 20)
    assert busy_count(outcomes) == 0


def test_a_short_capture_is_refused(rng):
    with pytest.raises(ValueError, match=str(COUNT)):
        EnergyDetector(DESIGN, 0.0).update(white(rng, COUNT - 1))


@pytest.mark.parametrize(
    ("keys", "rate_hz", "center_hz", "cause", "fixes"),
    [
        ({"min_snr_db": -8.0}, 2e6, 915e6, "SNR wall of -6.4 dB", 2),
        ({"min_snr_db": -6.2}, 2e6, 915e6, "needs a sensing window", 3),
        (
            {"min_snr_db": -25.0, "noise_uncertainty_db": 0.0},
            2e6,
            915e6,
            "needs a sensing window",
            1,
        ),
        (
            {"min_snr_db": -20.0, "noise_uncertainty_db": 0.0},
            2e6,
            915e6,
            "needs a sensing window",
            2,
        ),
        ({"period_s": 1e-4}, 2e6, 915e6, "needs a sensing window", 1),
        ({}, 1e6, 5.8e9, "leaked carriers", 2),
    ],
)
def test_each_setting_that_a_refusal_offers_works_and_is_near(
    keys, rate_hz, center_hz, cause, fixes
):
    def design(**changes):
        changed_rate_hz = changes.pop("sample_rate_hz", rate_hz)
        return SensingSection(**keys | changes).design(changed_rate_hz, center_hz)

    with pytest.raises(InputError, match=cause) as refusal:
        design()
    offers = re.findall(r"(raise|lower) \w+\.(\w+) to ([-\d.e]+)", str(refusal.value))
    assert len(offers) == fixes
    for direction, key, text in offers:
        value = float(text)
        design(**{key: value})
        short = value + (0.1 * abs(value) if direction == "lower" else -0.05 * abs(value))
        with pytest.raises(InputError):
            design(**{key: short})


def test_probabilities_in_the_wrong_order_are_refused():
    with pytest.raises(InputError, match="must be below"):
        design_detector(SensingTargets(0.0, 0.01, 0.99, 0.5), 2e6, CENTER_HZ, 0.05)
