"""The energy detector that a node runs in each quiet period.

Sensing SNR is a primary user's power over the noise in the whole sampled band.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sdrrelay.phy.detector_design import (
    BLOCK_SAMPLES,
    COLOUR_ALLOWANCE,
    DetectorDesign,
    SensingTargets,
    design_detector,
)
from sdrrelay.phy.noise_floor import FloorRules, FloorTracker
from sdrrelay.units import Samples, from_db, to_db

__all__ = [
    "DetectorDesign",
    "EnergyDetector",
    "Sensed",
    "SensingTargets",
    "design_detector",
    "draw_sensed",
]

_DB_PER_NEPER = 10.0 / math.log(10.0)
_DEAF_ENERGY_DB = -100.0
_CENTER_THRESHOLD_DB = 6.0
_CENTER_RULES = FloorRules(deviation_db=1.0, gate_db=_CENTER_THRESHOLD_DB, drift_db=0.05)
_KAISER_BETA = 10.0  # side lobes 74 dB down: the strongest leak stays within its main lobe


@dataclass(frozen=True)
class Sensed:
    """The outcome of one quiet period."""

    energy_db: float  # power outside the centre, over the floor
    busy: bool
    floor_dbfs: float  # noise in the whole band, as this decision took it to be
    floor_learned: bool  # false while the floor is still the nominal or calibrated one


class EnergyDetector:
    """One receiver's detector, at one gain. The band is busy if any of these holds:

    - the power outside the centre exceeds the threshold over the floor;
    - the centre's median spectral density, which a few carriers do not move, has risen by 6 dB;
    - the centre holds more power than leaked carriers may have;
    - the capture has a gap or a value that is not finite, so that the node cannot know.

    A `calibrated` floor is trusted: no level above it is taken for noise, except by slow drift.
    """

    def __init__(
        self, design: DetectorDesign, nominal_floor_dbfs: float, *, calibrated: bool = False
    ) -> None:
        targets = design.targets
        self._design = design
        snr = from_db(targets.min_snr_db)
        deviation = math.sqrt(COLOUR_ALLOWANCE / design.independent_samples)
        # Windows are averaged until the weakest user stands six deviations clear of the gate.
        self._windows_per_level = math.ceil((12.0 * deviation / snr) ** 2)
        deviation_db = _DB_PER_NEPER * deviation / math.sqrt(self._windows_per_level)
        rules = FloorRules(
            deviation_db=deviation_db,
            gate_db=min(to_db(1.0 + snr / 2.0), targets.noise_uncertainty_db + 3.0 * deviation_db),
            drift_db=max(min(targets.noise_uncertainty_db, 0.5), deviation_db) / 50.0,
        )
        tolerance_db = 0.0 if calibrated else targets.floor_tolerance_db
        self._floor = FloorTracker(rules, nominal_floor_dbfs, tolerance_db)
        self._center_floor = FloorTracker(_CENTER_RULES, math.inf)
        self._powers: list[float] = []
        self._taper = np.kaiser(design.window_samples, _KAISER_BETA).astype(np.float32)
        self._center = np.arange(design.center_bins) - design.center_bins // 2

    @property
    def floor_dbfs(self) -> float:
        return self._floor.floor_db

    @property
    def floor_learned(self) -> bool:
        return self._floor.learned

    @property
    def lowest_level_dbfs(self) -> float:
        """While the floor is not learned, this is either a constant user or the true floor."""
        return self._floor.lowest_db

    def update(self, samples: Samples) -> Sensed:
        """Judge one quiet period by the last `window_samples` of its capture."""
        design = self._design
        if len(samples) < design.window_samples:
            raise ValueError(f"samples must number {design.window_samples}, not {len(samples)}")
        window = samples[-design.window_samples :]
        blocks = window.reshape(-1, BLOCK_SAMPLES)
        if not np.isfinite(window).all() or (blocks == blocks[:, :1]).all(axis=1).any():
            return Sensed(_DEAF_ENERGY_DB, True, self.floor_dbfs, self.floor_learned)
        window = window - window.mean()
        power, center_power = self._split(window)
        floor_dbfs, learned = self.floor_dbfs, self.floor_learned
        energy_db = to_db(power) - floor_dbfs
        busy = energy_db > design.threshold_db
        busy |= to_db(center_power) - floor_dbfs > design.targets.max_leak_db
        if design.center_bins:
            busy |= self._center_has_risen(window)
        self._learn(power)
        return Sensed(energy_db, busy, floor_dbfs, learned)

    def _split(self, window: Samples) -> tuple[float, float]:
        """Power outside the centre, scaled up to the whole band, and the centre's excess."""
        design = self._design
        parts = np.concatenate((window.real, window.imag), dtype=np.float64)
        inside = (parts.reshape(-1, BLOCK_SAMPLES) @ design.center_basis).ravel()
        total = float(parts @ parts)
        outside = max(total - float(inside @ inside), 1e-14 * total) / design.independent_samples
        return outside, total / design.window_samples - outside

    def _center_has_risen(self, window: Samples) -> bool:
        magnitudes = np.abs(fft.fft(window * self._taper)[self._center])
        middle = len(magnitudes) // 2
        level_db = to_db(float(np.partition(magnitudes, middle)[middle]) ** 2)
        risen = level_db > self._center_floor.floor_db + _CENTER_THRESHOLD_DB
        if math.isfinite(level_db):
            self._center_floor.observe(level_db)
        return risen

    def _learn(self, power: float) -> None:
        self._powers.append(power)
        if len(self._powers) == self._windows_per_level:
            self._floor.observe(to_db(sum(self._powers) / len(self._powers)))
            self._powers.clear()


def draw_sensed(
    design: DetectorDesign, snr: float, rng: np.random.Generator, floor_dbfs: float = 0.0
) -> Sensed:
    """The detector's outcome, without samples, for a noise-like user at a linear SNR.

    The noise is white and the floor, which is only passed through, is known.
    """
    count = design.independent_samples
    energy = (1.0 + snr) * float(rng.standard_gamma(count)) / count
    return Sensed(to_db(energy), energy > design.threshold, floor_dbfs, True)
