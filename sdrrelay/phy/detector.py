"""The detector that a node runs in each quiet period: the energy detector, or a user's own.

In sensing, SNR is a primary user's power divided by the noise in the whole sampled band. "The
centre" is the narrow band around 0 Hz where radios leak their carriers. It is left out of the
energy and is checked separately.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from sdrrelay.jit import kernel
from sdrrelay.phy.deafness import DeafnessWatch
from sdrrelay.phy.detection_theory import threshold_for
from sdrrelay.phy.detector_design import COLOUR_ALLOWANCE, DetectorDesign
from sdrrelay.phy.noise_floor import FloorRules, FloorTracker
from sdrrelay.phy.own_detector import OwnDetector
from sdrrelay.phy.window_design import weakest_snr_db
from sdrrelay.units import Floats, Samples, from_db, to_db

_DB_PER_LOG_POWER = 10.0 / math.log(10.0)
_GAP_ENERGY_DB = -100.0
_CENTER_THRESHOLD_DB = 4.5
_CENTER_RULES = FloorRules(deviation_db=1.0, gate_db=_CENTER_THRESHOLD_DB, drift_db=0.02)
_KAISER_BETA = 10.0  # side lobes 74 dB down: the strongest leak stays within its main lobe


@dataclass(frozen=True)
class Sensed:
    """The outcome of one quiet period."""

    energy_db: float  # power outside the centre, relative to the noise floor
    busy: bool
    floor_dbfs: float  # the noise floor of the whole band that this decision used
    floor_learned: bool  # false while the floor is still the nominal or calibrated one
    deaf: bool = False  # the level is far under the floor, so the receiver may hear nothing
    broken: bool = False  # the capture has a gap, or a value that is not finite


class EnergyDetector:
    """One receiver's detector, at one gain. The band is busy if any of these holds:

    - the power outside the centre exceeds the threshold over the floor;
    - the centre's median spectral density, which a few carriers do not move, has risen by 4.5 dB;
    - the centre holds more power than leaked carriers may have;
    - the capture has a gap or a value that is not finite, so that the node cannot know;
    - the power is so far under the floor that the receiver may be deaf. The floor is then kept.

    A `calibrated` floor is trusted: it can rise only by slow drift, and never jumps to a higher
    level.
    """

    def __init__(
        self, design: DetectorDesign, nominal_floor_dbfs: float, *, calibrated: bool = False
    ) -> None:
        targets = design.targets
        self._design = design
        snr = from_db(targets.min_snr_db)
        deviation = math.sqrt(COLOUR_ALLOWANCE / design.independent_samples)
        # Average enough windows that the weakest primary user is six standard deviations above the
        # gate, which is the highest level that the floor tracker accepts as noise.
        self._windows_per_level = math.ceil((12.0 * deviation / snr) ** 2)
        deviation_db = _DB_PER_LOG_POWER * deviation / math.sqrt(self._windows_per_level)
        rules = FloorRules(
            deviation_db=deviation_db,
            gate_db=min(to_db(1.0 + snr / 2.0), targets.noise_uncertainty_db + 5.0 * deviation_db),
            drift_db=max(min(targets.noise_uncertainty_db, 0.5), deviation_db) / 50.0,
        )
        self._gate_db = rules.gate_db
        # With `sensing.window_s` set, false alarms may be more frequent than the target.
        self._false_alarms = max(targets.false_alarm_probability, design.false_alarm_probability)
        tolerance_db = 0.0 if calibrated else targets.floor_tolerance_db
        self._floor = FloorTracker(rules, nominal_floor_dbfs, tolerance_db)
        self._deafness = DeafnessWatch(nominal_floor_dbfs, calibrated=calibrated)
        self._center_floor = FloorTracker(_CENTER_RULES, math.inf)
        self._powers: list[float] = []
        self._taper = np.kaiser(design.window_samples, _KAISER_BETA)
        self._white_median_db = to_db(math.log(2.0) * float(self._taper @ self._taper))
        block_samples = len(design.center_basis)
        self._parts = np.empty((2 * design.window_samples // block_samples, block_samples))
        self._tapered = np.zeros(design.window_samples, np.complex64)
        # Load the kernels now, so that the first quiet period is not late.
        _prepare(self._tapered.copy(), self._taper, self._parts, self._tapered)
        _median_density(self._tapered, 1)

    @property
    def floor_dbfs(self) -> float:
        return self._floor.floor_db

    @property
    def floor_learned(self) -> bool:
        return self._floor.learned

    def update(self, samples: Samples) -> Sensed:
        """Judge one quiet period by the last `window_samples` of its capture."""
        design = self._design
        if len(samples) < design.window_samples:
            raise ValueError(f"samples must number {design.window_samples}, not {len(samples)}")
        window = np.ascontiguousarray(samples[-design.window_samples :], np.complex64)
        total = 0.0
        if math.isfinite(np.vdot(window, window).real):
            total = _prepare(window, self._taper, self._parts, self._tapered)
        if total == 0.0:
            return Sensed(_GAP_ENERGY_DB, True, self.floor_dbfs, self.floor_learned, broken=True)
        inside = (self._parts @ design.center_basis).ravel()
        # Scaled up to the whole band, so that the floor does not depend on the centre's width.
        power = max(total - float(inside @ inside), 1e-14 * total) / design.independent_samples
        center_power = total / design.window_samples - power
        floor_dbfs, learned = self.floor_dbfs, self.floor_learned
        energy_db = to_db(power) - floor_dbfs
        if design.targets.minds_deafness and self._deafness.is_deaf(to_db(power), floor_dbfs):
            return Sensed(energy_db, True, floor_dbfs, learned, deaf=True)
        busy = energy_db > design.threshold_db
        busy |= to_db(center_power) - floor_dbfs > design.targets.max_leak_db
        if design.center_bins:
            busy |= self._center_has_risen()
        self._learn(power)
        if self.floor_learned:
            self._deafness.note_floor(self.floor_dbfs, established=self._floor.established)
        return Sensed(energy_db, busy, floor_dbfs, learned)

    def _center_has_risen(self) -> bool:
        spectrum = fft.fft(self._tapered, overwrite_x=True)
        power_db = to_db(_median_density(spectrum, self._design.center_bins))
        white_db = self.floor_dbfs + self._white_median_db
        risen = power_db > max(self._center_floor.floor_db, white_db) + _CENTER_THRESHOLD_DB
        if math.isfinite(power_db):
            self._center_floor.observe(power_db)
        return risen

    def _learn(self, power: float) -> None:
        self._powers.append(power)
        if len(self._powers) < self._windows_per_level:
            return
        powers, self._powers = self._powers, []
        power_db = to_db(sum(powers) / len(powers))
        # An average that looks like noise may still include a primary user that was on for part of
        # the time. Discard it if too many of its windows exceed the threshold.
        limit = from_db(self.floor_dbfs) * self._design.threshold
        expected = self._false_alarms * len(powers)
        mixed = sum(value > limit for value in powers) > expected + 2.0 * math.sqrt(expected) + 1.0
        if not mixed or power_db > self.floor_dbfs + self._gate_db:
            self._floor.observe(power_db)


class NodeDetector:
    """A node's detector: the energy detector, or the user's own if the design names one.

    The energy detector runs in both cases. It tracks the noise floor, and it reports a busy band
    whenever the capture is broken or the receiver is deaf.
    """

    def __init__(
        self, design: DetectorDesign, nominal_floor_dbfs: float, *, calibrated: bool = False
    ) -> None:
        self._window_samples, self._own, targets = design.window_samples, None, design.targets
        if design.own is not None:
            self._own = OwnDetector(
                design.own,
                sample_rate_hz=design.sample_rate_hz,
                noise_power=from_db(nominal_floor_dbfs),
                min_snr_db=targets.min_snr_db,
                detection_probability=targets.detection_probability,
                false_alarm_probability=targets.false_alarm_probability,
            )
            design = _for_the_floor(design)
        self._energy = EnergyDetector(design, nominal_floor_dbfs, calibrated=calibrated)

    @property
    def floor_dbfs(self) -> float:
        return self._energy.floor_dbfs

    def update(self, samples: Samples, *, spliced: bool = False) -> Sensed:
        """Judge one quiet period.

        A `spliced` capture has lost samples in the middle. Its energy is still valid, but the
        features that a user's detector may look for are not, so with such a detector it counts as
        busy.
        """
        sensed = self._energy.update(samples)
        if self._own is None or sensed.broken or sensed.deaf:
            return sensed
        window = samples[-self._window_samples :]
        busy = spliced or self._own.is_busy(window, from_db(sensed.floor_dbfs))
        return replace(sensed, busy=busy)


def _for_the_floor(design: DetectorDesign) -> DetectorDesign:
    """The design of the energy detector that tracks the floor for a user's own detector.

    The user's target SNR may be too low for energy detection in this window, so the design uses the
    lowest SNR that energy detection can reach.
    """
    targets = design.targets
    snr_db = max(targets.min_snr_db, weakest_snr_db(design))
    threshold = threshold_for(
        design.independent_samples / COLOUR_ALLOWANCE,
        targets.false_alarm_probability,
        targets.noise_uncertainty_db,
    )
    targets = replace(targets, min_snr_db=snr_db)
    return replace(design, targets=targets, threshold=threshold, center_bins=0)


@kernel
def _prepare(window: Samples, taper: Floats, parts: Floats, tapered: Samples) -> float:
    """Remove DC; fill `parts` with each block's I and Q, and `tapered`. Returns the energy.

    Returns zero if any block is constant, as happens when a driver fills a gap.
    """
    mean = 0j
    for sample in window:
        mean += sample
    mean /= len(window)
    size = parts.shape[1]
    total = 0.0
    for block in range(len(window) // size):
        first = block * size
        varies = False
        for offset in range(size):
            value = window[first + offset] - mean
            varies |= window[first + offset] != window[first]
            parts[2 * block, offset] = value.real
            parts[2 * block + 1, offset] = value.imag
            tapered[first + offset] = value * taper[first + offset]
            total += value.real**2 + value.imag**2
        if not varies:
            return 0.0
    return total


def _median_density(spectrum: Samples, bins: int) -> float:
    """The median power of this many FFT bins around the centre of the band."""
    densities = _center_densities(spectrum, bins)
    densities.sort()  # `np.median` is slow to call on so few values, and slow to compile
    return float(densities[(bins - 1) // 2] + densities[bins // 2]) / 2.0


@kernel
def _center_densities(spectrum: Samples, bins: int) -> Floats:
    densities = np.empty(bins)
    for index in range(bins):
        value = spectrum[index - bins // 2]
        densities[index] = float(value.real) ** 2 + float(value.imag) ** 2
    return densities


def draw_sensed(design: DetectorDesign, snr: float, rng: np.random.Generator) -> Sensed:
    """Draw the detector's outcome without samples, for a noise-like user at a linear SNR.

    The noise is white and its floor, at 0 dBFS, is known.
    """
    count = design.independent_samples
    energy = (1.0 + snr) * float(rng.standard_gamma(count)) / count
    return Sensed(to_db(energy), energy > design.threshold, 0.0, True)
