"""Measures how long frames really take on the wall clock, including the host's work and stalls.

A radio's own `RadioTiming` holds upper estimates, which set the length of its captures. Throughput
depends instead on the mean time of a whole exchange, which includes modulating, transferring and
decoding.
"""

from dataclasses import dataclass, field

import numpy as np

from sdrrelay.phy import modem
from sdrrelay.radio.base import RadioTiming
from sdrrelay.transceiver.base import turnaround_s

_LEAST_BURSTS = 8


@dataclass
class Pace:
    """The measured durations of quiet periods, probes and bursts, from request to last answer."""

    quiet_s: list[float] = field(default_factory=list)
    probes_s: list[float] = field(default_factory=list)
    bursts_s: list[float] = field(default_factory=list)
    burst_samples: list[int] = field(default_factory=list)

    @property
    def is_known(self) -> bool:
        return len(self.bursts_s) >= _LEAST_BURSTS and bool(self.quiet_s)

    def timing(self, window_s: float, sample_rate_hz: float) -> RadioTiming | None:
        """The delays that give a simulated radio the same mean frame and quiet period.

        `window_s` is the detector's window. Returns None if too few frames were timed.
        """
        if not self.is_known:
            return None
        samples = np.array(self.burst_samples)
        dead_s = np.array(self.bursts_s) - samples / sample_rate_hz
        slope_s = max(float(np.polyfit(samples, dead_s, 1)[0]), 0.0) if np.ptp(samples) else 0.0
        around_burst_s = np.mean(dead_s - slope_s * samples)
        probe_s = modem.PROBE_SAMPLES * (1 / sample_rate_hz + slope_s)
        around_s = float(around_burst_s + np.mean(self.probes_s) - probe_s) / 2
        around_s = max(around_s - turnaround_s(RadioTiming(0.0, 0.0, 0.0), sample_rate_hz), 0.0)
        # An exchange holds the arming time twice: once to arm, and once as the capture's margin.
        arm_s = min(max(float(np.mean(self.quiet_s)) - window_s, 0.0), around_s / 2)
        start_s = around_s - 2 * arm_s
        return RadioTiming(arm_s=arm_s, start_s=start_s, stop_s=0.0, transfer_s_per_sample=slope_s)
