"""Detectors of a user's own."""

import numpy as np

from sdrrelay import Detector

CYCLIC_PREFIX = "examples.cyclic_prefix:CyclicPrefix"


class TwiceTheNoise(Detector):
    def detect(self, samples):
        return np.var(samples) > 2 * self.noise_power


class Alternating(Detector):
    """It finds every other quiet period busy."""

    calls = 0

    def detect(self, samples):
        self.calls += 1
        return self.calls % 2 == 0


class Exits(Detector):
    def detect(self, samples):
        raise SystemExit(3)


def answering(answer):
    """A detector that returns `answer(detector, samples)`."""

    class Answering(Detector):
        def detect(self, samples):
            return answer(self, samples)

    return Answering
