"""A chosen window: the threshold meets the detection probability, and false alarms follow."""

import re

import numpy as np
import pytest
from scipy import stats

from sdrrelay.errors import InputError
from sdrrelay.phy.detector import EnergyDetector
from sdrrelay.scenario.files import load_scenario
from sdrrelay.scenario.sensing import SensingSection
from tests.support.chains import DEMO
from tests.support.sensing_signals import CENTER_HZ, SAMPLE_RATE_HZ, amplitude, tone, white

KNOWN_NOISE = {"detection_probability": 0.9, "noise_uncertainty_db": 0}


def design_of(**keys):
    return SensingSection(**keys).design(SAMPLE_RATE_HZ, CENTER_HZ)


def busy_share(design, make, trials=1500):
    """Each trial has a new detector, so that the floor is the true one."""
    return np.mean([EnergyDetector(design, 0.0).update(make()).busy for _ in range(trials)])


def within_chance(share, probability, trials=1500):
    low, high = stats.binom.interval(0.999, trials, probability)
    return low <= share * trials <= high


def test_the_window_is_the_chosen_one():
    for count in [*range(64, 1100, 7), 2053, 10_007, 99_991, 100_000]:
        design = design_of(window_s=count / SAMPLE_RATE_HZ, min_snr_db=10)
        assert 0.995 * count <= design.window_samples <= count
    assert [design_of(window_s=s).window_s for s in (0.001, 0.0025, 0.05)] == [0.001, 0.0025, 0.05]


@pytest.mark.parametrize(("count", "snr_db"), [(64, -5), (1000, -12), (3000, -15)])
def test_both_probabilities_are_met_in_samples(count, snr_db):
    rng = np.random.default_rng(count)
    design = design_of(window_s=count / SAMPLE_RATE_HZ, min_snr_db=snr_db, **KNOWN_NOISE)
    found = busy_share(design, lambda: white(rng, count) + amplitude(snr_db) * white(rng, count))
    leak = 30 * tone(count, 0.01) + 100
    false_alarms = busy_share(design, lambda: white(rng, count) + leak)
    assert within_chance(found, 0.9)
    assert 0.1 < false_alarms < 0.5 and within_chance(false_alarms, design.false_alarm_probability)


def test_detection_holds_with_the_noise_at_the_bottom_of_its_uncertainty():
    rng, design = np.random.default_rng(1), design_of(window_s=0.0005, min_snr_db=-6)

    def capture():
        return amplitude(-0.5) * white(rng, 1000) + amplitude(-6) * white(rng, 1000)

    assert busy_share(design, capture) >= 0.99


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"window_s": 1e-5}, "needs at least 64: raise it to 3.2e-05"),
        ({"window_s": 3, "period_s": 10}, "at most 4194304: lower it to 2.097"),
        ({"window_s": 0.06}, "lower it to 0.05, or raise sensing.period_s to 0.12"),
        ({"window_s": 0}, "sensing.window_s"),
        ({"detector": "energy"}, "write it as module:Class"),
    ],
)
def test_what_cannot_work_is_refused_with_the_fix(keys, cause):
    with pytest.raises(InputError, match=cause):
        scenario = load_scenario(DEMO, {f"sensing.{key}": value for key, value in keys.items()})
        scenario.sensing.design(SAMPLE_RATE_HZ, CENTER_HZ)


def test_each_fix_for_a_band_that_would_always_be_busy_works():
    keys = {"window_s": 0.0001, "min_snr_db": -9, "noise_uncertainty_db": 0.5}
    with pytest.raises(InputError, match="busy over 99%") as refusal:
        design_of(**keys)
    fixes = re.findall(r"raise sensing\.(\w+) to ([-\d.e]+)", str(refusal.value))
    assert [key for key, _ in fixes] == ["min_snr_db", "window_s"]
    for key, value in fixes:
        assert design_of(**keys | {key: float(value)}).false_alarm_probability <= 0.5


@pytest.mark.parametrize("period_s", [0.001, 0.1, 10])
def test_bare_radios_listen_by_energy_for_the_weakest_user_that_it_can_find(period_s):
    own = {"detector": "mine:Own", "period_s": period_s}
    below_the_wall = SensingSection(min_snr_db=-20, **own)
    design = below_the_wall.listening_design(SAMPLE_RATE_HZ, CENTER_HZ)
    assert design.own is None and design.window_s <= period_s / 2
    assert design.false_alarm_probability < 0.01 and -6.4 < design.targets.min_snr_db < 0
    assert below_the_wall.design(SAMPLE_RATE_HZ, CENTER_HZ).window_s == design.window_s


def test_a_chosen_window_does_not_change_how_bare_radios_listen():
    assert SensingSection(window_s=1e-4).listening_design(SAMPLE_RATE_HZ, CENTER_HZ) == design_of()
