"""Injects faults into a virtual Pluto: late replies, dropped connections and lost samples."""

import threading
from dataclasses import dataclass

import numpy as np

from sdrrelay.radio.virtual.protocol import Request
from sdrrelay.units import Samples

_LOST_SAMPLES = 256


@dataclass(frozen=True)
class Faults:
    """Probabilities for each reply, or for each block of samples."""

    late_reply_probability: float = 0.0
    late_reply_s: float = 0.05
    drop_probability: float = 0.0  # the request takes effect, but the connection then drops
    lost_samples_probability: float = 0.0


class FaultInjector:
    """Draws the faults of one radio. `faults` may be replaced at any time."""

    def __init__(self, faults: Faults, rng: np.random.Generator) -> None:
        self.faults = faults
        self.stopping = threading.Event()
        self._rng = rng

    def before_reply(self, request: Request) -> None:
        """Called once the request has taken effect. It may block, or drop the connection."""
        if self._happens(self.faults.drop_probability):
            raise ConnectionAbortedError
        if self._happens(self.faults.late_reply_probability):
            self.stopping.wait(self.faults.late_reply_s)

    def loses_samples(self) -> bool:
        return self._happens(self.faults.lost_samples_probability)

    def with_gap(self, samples: Samples) -> Samples:
        """Put a discontinuity into a block, as an overflow would. Its length stays the same."""
        gap = int(self._rng.integers(len(samples)))
        return np.concatenate([samples[:gap], np.roll(samples[gap:], -_LOST_SAMPLES)])

    def _happens(self, probability: float) -> bool:
        return probability > 0.0 and self._rng.random() < probability
