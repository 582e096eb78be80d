"""A user's detector at a node: what it is told, and what holds whatever it says."""

import asyncio
import math
import sys

import numpy as np
import pytest

from sdrrelay import Detector, InputError, RunError
from sdrrelay.own_code import name_class
from sdrrelay.phy.detector import NodeDetector
from sdrrelay.phy.own_detector import load_detector
from sdrrelay.scenario.sensing import SensingSection
from tests.support.detectors import answering
from tests.support.sensing_signals import CENTER_HZ, SAMPLE_RATE_HZ, amplitude, white

COUNT = 2000


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def node(kind, floor_dbfs=0.0):
    keys = SensingSection(detector=name_class(kind), window_s=0.001, min_snr_db=-20)
    return NodeDetector(keys.design(SAMPLE_RATE_HZ, CENTER_HZ), floor_dbfs)


def test_it_is_told_the_targets_at_once_and_the_learned_noise_at_each_call(rng):
    told = {}

    class Curious(Detector):
        def __init__(self):
            told.update(vars(self))

        def detect(self, samples):
            told.update(last_noise_power=self.noise_power, samples=samples.copy())
            samples[:] = 0
            return False

    detector = node(Curious, -40.0)
    for _ in range(30):
        detector.update(capture := amplitude(-42) * white(rng, COUNT + 100))
    assert np.array_equal(told.pop("samples"), capture[-COUNT:]) and capture.all()
    assert told.pop("last_noise_power") == pytest.approx(10**-4.2, rel=0.05)
    assert told == {
        "sample_rate_hz": 2e6,
        "noise_power": pytest.approx(1e-4),
        "min_snr_db": -20,
        "detection_probability": 0.99,
        "false_alarm_probability": 0.01,
    }


@pytest.mark.parametrize("verdict", [True, False, np.True_, np.False_, 1, 0])
def test_its_verdict_counts_whatever_the_energy(rng, verdict):
    detector = node(answering(lambda *_: verdict))
    for level in (1, 10):
        assert detector.update(level * white(rng, COUNT)).busy is bool(verdict)


def test_a_receiver_that_cannot_know_is_busy_whatever_it_says(rng):
    detector = node(answering(lambda *_: False))
    assert not any(detector.update(white(rng, COUNT)).busy for _ in range(10))
    for place, value in ((slice(500, 1500), 0), (7, math.nan), (7, math.inf)):
        capture = white(rng, COUNT)
        capture[place] = value
        assert detector.update(capture).busy
    assert detector.update(white(rng, COUNT), spliced=True).busy
    deaf = detector.update(amplitude(-15) * white(rng, COUNT))
    assert deaf.busy and deaf.deaf
    assert not detector.update(white(rng, COUNT)).busy


def cancel(*_):
    raise asyncio.CancelledError


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda *_: None, "returned None"),
        (lambda *_: math.nan, "returned nan"),
        (lambda *_: 0.0, "returned 0.0"),
        (lambda *_: "", "returned ''"),
        (lambda *_: (False, 0.3), r"returned \(False, 0.3\)"),
        (lambda _, samples: abs(samples) > 9, "returned an array"),
        (lambda *_: np.array([]), "returned an array"),
        (lambda *_: 1 / 0, r"raised ZeroDivisionError.*\(detectors.py, line \d+\)"),
        (lambda *_: next(iter(())), "raised StopIteration"),
        (lambda *_: sys.exit(0), r"called sys.exit\(0\)"),
        (cancel, "raised CancelledError"),
    ],
)
def test_anything_but_a_verdict_is_an_error(rng, answer, cause):
    with pytest.raises(RunError, match=f"Answering {cause}"):
        node(answering(answer)).update(white(rng, COUNT))


def test_a_detector_that_cannot_be_made_is_an_error():
    class Needy(answering(lambda *_: False)):
        def __init__(self, threshold):
            self.threshold = threshold

    with pytest.raises(RunError, match=r"Needy raised TypeError.*threshold"):
        node(Needy)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("no_such_module:Own", "cannot import no_such_module"),
        ("sdrrelay:Policy", "derives from sdrrelay.Detector"),
        ("sdrrelay:Detector", "defines `detect"),
        ("mine.py", "write it as module:Class"),
    ],
)
def test_a_name_that_is_no_detector_is_refused(name, cause):
    with pytest.raises(InputError, match=f"sensing.detector: .*{cause}"):
        load_detector(name)
