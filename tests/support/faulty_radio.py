"""A simulated radio that misbehaves, to test a controller against."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sdrrelay.radio.base import RadioLost
from sdrrelay.radio.sim import SimRadio


@dataclass(frozen=True)
class Faults:
    """Probabilities are per burst or capture."""

    lost_burst_probability: float = 0.0  # the radio reports a burst that it never radiated
    lost_samples_probability: float = 0.0  # a capture has an unreported gap, and ends later
    lost_samples: int = 256
    stall_probability: float = 0.0  # a burst starts, or a capture is handed over, late
    stall_s: float = 0.05
    outages_s: tuple[tuple[float, float], ...] = ()  # [start, end) in which the radio is gone


class FaultyRadio(SimRadio):
    """`faults` may be replaced at any time."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.faults = Faults()
        self._connected_s = self._clock.now_s()

    async def collect(self):
        self._require_open()
        if self._armed is None:
            return await super().collect()
        start_s, count = self._armed
        lost = self.faults.lost_samples * self._happens(self.faults.lost_samples_probability)
        self._armed = (start_s, count + lost)
        if stall_s := self._stall_s():
            end_s = start_s + (count + lost) / self._settings.sample_rate_hz
            await self._clock.sleep_until(end_s + stall_s)
        capture = await super().collect()
        if not lost:
            return capture
        gap = int(self._rng.integers(count))
        return replace(capture, samples=np.delete(capture.samples, slice(gap, gap + lost)))

    async def recover(self):
        now_s = self._clock.now_s()
        is_away = any(since <= now_s < until for since, until in self.faults.outages_s)
        if not await super().recover() or is_away:
            return False
        self._connected_s = now_s
        return True

    def _start_delay_s(self, sample_count):
        return super()._start_delay_s(sample_count) + self._stall_s()

    def _radiate(self, dac, emission):
        gone_s = self._gone_s()
        if emission.start_s < gone_s and not self._happens(self.faults.lost_burst_probability):
            super()._radiate(dac, emission)
            if gone_s < self._burst.end_s:
                self._air.cut(self._burst, gone_s)

    def _require_open(self):
        super()._require_open()
        if self._clock.now_s() >= self._gone_s():
            self._reset()
            raise RadioLost(f"{self.info.name} stopped answering")

    def _happens(self, probability):
        return bool(probability > 0.0 and self._rng.random() < probability)

    def _stall_s(self):
        return self.faults.stall_s if self._happens(self.faults.stall_probability) else 0.0

    def _gone_s(self):
        """When the present connection breaks; only `recover` makes a new one."""
        starts_s = (since for since, until in self.faults.outages_s if until > self._connected_s)
        return min(starts_s, default=math.inf)
