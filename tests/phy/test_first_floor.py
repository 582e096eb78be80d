"""Floors from a first look, for receivers whose nominal floor is 0 dBFS."""

import numpy as np
import pytest

from sdrrelay.phy.detector import EnergyDetector
from sdrrelay.phy.detector_design import SensingTargets, design_detector
from sdrrelay.phy.first_floor import LOOK_SAMPLES, Doubt, Look, judge_floors
from sdrrelay.units import from_db, to_db
from tests.support.sensing_signals import (
    CENTER_HZ,
    SAMPLE_RATE_HZ,
    FlawedReceiver,
    amplitude,
    band,
    tone,
    white,
)


def design(**keys):
    targets = SensingTargets(-3.0, 0.99, 0.01, 0.5, **keys)
    return design_detector(targets, SAMPLE_RATE_HZ, CENTER_HZ, 0.05)


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def noise(rng, level_db):
    return amplitude(level_db) * white(rng, LOOK_SAMPLES)


def judge(*receivers, **keys):
    """Each receiver is a list of captures."""
    looks = [[Look.at(samples, design(**keys)) for samples in own] for own in receivers]
    return judge_floors(looks, [0.0] * len(looks), design(**keys))


@pytest.mark.parametrize(
    ("levels_db", "doubts", "floors_db"),
    [
        ([-16, -11], [None, None], [-16, -11]),
        ([0, 5], [None, None], [0, 5]),
        ([8, 8], [None, None], [8, 8]),
        ([-16, 0], [None, None], [-16, 0]),
        ([0, 8], [None, Doubt.LOUD], [0, 0]),
        ([11, 11], [Doubt.LOUD] * 2, [0, 0]),
        ([-16, -6, -6], [None, Doubt.ALONE, Doubt.ALONE], [-16, -16, -16]),
        ([-19, -3], [Doubt.SILENT, None], [0, -3]),
    ],
)
def test_white_levels_are_judged_against_nominal_and_each_other(rng, levels_db, doubts, floors_db):
    found = judge(*([noise(rng, db)] for db in levels_db))
    assert [one.doubt for one in found] == doubts
    assert [one.floor_dbfs for one in found] == pytest.approx(floors_db, abs=0.2)


def test_without_tolerance_nothing_above_the_nominal_floor_is_noise(rng):
    found = judge([noise(rng, 1.7)], [noise(rng, 1.7)], floor_tolerance_db=0.0)
    assert [(one.doubt, one.floor_dbfs) for one in found] == [(Doubt.LOUD, 0.0)] * 2


def test_noise_with_every_flaw_of_a_receiver_raises_no_doubt(rng):
    for _ in range(20):
        flawed = FlawedReceiver(rng, LOOK_SAMPLES)
        found = judge(
            [amplitude(-12) * flawed.capture() for _ in range(3)],
            [noise(rng, -12) for _ in range(3)],
        )
        assert [one.doubt for one in found] == [None, None]


USERS = {
    "tone": lambda rng: tone(LOOK_SAMPLES, 0.41),
    "narrow": lambda rng: band(rng, LOOK_SAMPLES, -0.1, 0.01),
    "half of the band": lambda rng: band(rng, LOOK_SAMPLES, 0.0, 0.5),
}


@pytest.mark.parametrize("user", USERS)
@pytest.mark.parametrize("snr_db", [-2.0, 10.0])
def test_a_user_with_a_spectrum_of_its_own_keeps_the_node_busy_until_it_leaves(rng, user, snr_db):
    def heard():
        return noise(rng, -16) + amplitude(snr_db - 16) * USERS[user](rng)

    (found,) = judge([heard() for _ in range(3)])
    assert found.doubt in (Doubt.COLOURED, Doubt.UNSTEADY)  # a narrow user's level varies too
    assert found.floor_dbfs == pytest.approx(-16, abs=0.6)
    detector = EnergyDetector(design(), found.floor_dbfs)
    assert all(detector.update(heard()).busy for _ in range(10))
    assert sum(detector.update(noise(rng, -16)).busy for _ in range(10)) <= 1


def test_a_white_user_that_switches_shows_the_floor_and_is_not_taken_for_it_later(rng):
    with_user_db = -16 + to_db(1 + from_db(5.0))
    (switching,) = judge([noise(rng, db) for db in (with_user_db, -16, with_user_db)])
    assert switching.doubt is Doubt.UNSTEADY
    (steady,) = judge([noise(rng, with_user_db) for _ in range(3)])
    assert steady.after(switching).floor_dbfs == pytest.approx(-16, abs=0.2)


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_a_capture_without_signal_is_silence(filler):
    (found,) = judge([np.full(LOOK_SAMPLES, filler, np.complex64)])
    assert (found.doubt, found.floor_dbfs) == (Doubt.SILENT, 0.0)
