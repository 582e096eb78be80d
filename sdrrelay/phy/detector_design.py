"""Derives the energy detector's window, threshold and excluded centre from the sensing targets."""

import bisect
import functools
import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh_tridiagonal

from sdrrelay.errors import InputError
from sdrrelay.phy.detection_theory import false_alarms_at, least_snr, snr_wall, threshold_for
from sdrrelay.units import Floats, from_db, to_db

BLOCK_SAMPLES = 512
# Coloured noise has fewer independent samples than white noise. The design divides the sample count
# by this, which allows for noise that fills only half of the band.
COLOUR_ALLOWANCE = 2.0
CENTER_BINS = 128  # enough to see the noise between about ten strong carriers
MAX_WINDOW_SAMPLES = 2**22  # four million, which a Pluto still captures in one piece

_MAX_CENTER_CPS = 0.2
_CARRIER_RESIDUE = 0.005  # the strongest leak may leave this share of the noise power behind
_MAX_CENTER_BLOCKS = 32
_MAX_CAPTURE_BLOCKS = MAX_WINDOW_SAMPLES // BLOCK_SAMPLES
_MAX_BLOCKS = 2**40


@dataclass(frozen=True)
class SensingTargets:
    """What the detector must achieve. SNR is over the noise in the whole sampled band."""

    min_snr_db: float
    detection_probability: float
    false_alarm_probability: float
    noise_uncertainty_db: float
    carrier_tolerance_ppm: float = 50.0  # leaked carriers lie this close to the centre
    max_leak_db: float = 40.0  # their total power is at most this far above the noise
    floor_tolerance_db: float = 6.0  # a true floor may be this far above the nominal one
    minds_deafness: bool = True  # report a level far under the floor as busy; see `deafness.py`


USUAL_TARGETS = SensingTargets(
    min_snr_db=-3.0,
    detection_probability=0.99,
    false_alarm_probability=0.01,
    noise_uncertainty_db=0.5,
)
"""The targets for commands that run without a scenario."""


@dataclass(frozen=True)
class DetectorDesign:
    """A detector's constants; `design_detector` and `design_for_window` make them."""

    targets: SensingTargets
    sample_rate_hz: float
    window_samples: int
    independent_samples: int  # N of the closed form, in white noise
    threshold: float  # ratio of the mean power to the noise floor
    center_bins: int  # FFT bins of the centre that are checked for modulated users; may be 0
    center_basis: Floats = field(repr=False, compare=False)  # (samples of a block, rank)
    own: str | None = None  # `module:Class` of a user's detector, which then gives the verdicts

    @property
    def window_s(self) -> float:
        return self.window_samples / self.sample_rate_hz

    @property
    def threshold_db(self) -> float:
        return to_db(self.threshold)

    @property
    def false_alarm_probability(self) -> float:
        """The chance of a false alarm in one quiet period, in white noise of known power."""
        return false_alarms_at(self.independent_samples, self.threshold)


def design_detector(
    targets: SensingTargets,
    sample_rate_hz: float,
    center_frequency_hz: float,
    max_window_s: float,
    *,
    period_s: float | None = None,
) -> DetectorDesign:
    """Design the detector with the shortest window that meets the targets.

    If no window up to `max_window_s` does, an `InputError` suggests settings that would work. Pass
    `period_s` if `max_window_s` is a fixed share of the sensing period, so that the error can also
    suggest a longer period.
    """
    _check(targets)
    basis = center_basis(targets, sample_rate_hz, center_frequency_hz, BLOCK_SAMPLES)
    rank = basis.shape[1]
    per_block = (BLOCK_SAMPLES - rank) / COLOUR_ALLOWANCE
    most_blocks = int(
        min(max_window_s * sample_rate_hz / BLOCK_SAMPLES + 1e-9, _MAX_CAPTURE_BLOCKS)
    )
    blocks = bisect.bisect_left(
        range(_MAX_BLOCKS), True, lo=1, key=lambda count: _meets(targets, count * per_block)
    )
    if blocks > most_blocks:
        if blocks > _MAX_CAPTURE_BLOCKS:  # the window exceeds one capture, whatever the period
            period_s = None
            max_window_s = min(max_window_s, MAX_WINDOW_SAMPLES / sample_rate_hz)
        needed_s = blocks * BLOCK_SAMPLES / sample_rate_hz if blocks < _MAX_BLOCKS else None
        raise InputError(
            _refusal(targets, most_blocks * per_block, needed_s, max_window_s, period_s)
        )
    center_blocks = math.ceil(CENTER_BINS / rank)
    resolves_center = center_blocks <= min(most_blocks, max(blocks, _MAX_CENTER_BLOCKS))
    if resolves_center:
        blocks = max(blocks, center_blocks)
    return DetectorDesign(
        targets=targets,
        sample_rate_hz=sample_rate_hz,
        window_samples=blocks * BLOCK_SAMPLES,
        independent_samples=blocks * (BLOCK_SAMPLES - rank),
        threshold=threshold_for(
            blocks * per_block, targets.false_alarm_probability, targets.noise_uncertainty_db
        ),
        center_bins=blocks * rank if resolves_center else 0,
        center_basis=basis,
    )


def _check(targets: SensingTargets) -> None:
    if not 0.0 < targets.false_alarm_probability < targets.detection_probability < 1.0:
        raise InputError(
            f"sensing.false_alarm_probability ({targets.false_alarm_probability:g}) must be below "
            f"sensing.detection_probability ({targets.detection_probability:g}), and both between "
            "0 and 1"
        )


def _least_snr(targets: SensingTargets, count: float, uncertainty_db: float) -> float:
    return least_snr(
        count, targets.detection_probability, targets.false_alarm_probability, uncertainty_db
    )


def _meets(targets: SensingTargets, count: float) -> bool:
    return _least_snr(targets, count, targets.noise_uncertainty_db) <= from_db(targets.min_snr_db)


def _refusal(
    targets: SensingTargets,
    most_count: float,
    needed_s: float | None,
    max_window_s: float,
    period_s: float | None,
) -> str:
    """Why the targets cannot be met, and each single change that would meet them."""
    uncertainty_db = targets.noise_uncertainty_db
    fixes = []
    if most_count > 0:
        snr_db = to_db(_least_snr(targets, most_count, uncertainty_db))
        fixes.append(f"raise sensing.min_snr_db to {math.ceil(snr_db * 10.0) / 10.0:g}")
        hundredths = bisect.bisect_left(
            range(math.ceil(uncertainty_db * 100.0)),
            True,
            key=lambda k: _least_snr(targets, most_count, k / 100.0) > from_db(targets.min_snr_db),
        )
        if hundredths > 0:
            fixes.append(f"lower sensing.noise_uncertainty_db to {(hundredths - 1) / 100.0:g}")
    if needed_s is None:
        cause = (
            f"is below the SNR wall of {to_db(snr_wall(uncertainty_db)):.1f} dB, where a floor "
            f"known to ±{uncertainty_db:g} dB hides a signal however long the window"
        )
    else:
        cause = (
            f"needs a sensing window of {round_up(needed_s):g} s, but the window can be at most "
            f"{max_window_s:g} s"
        )
        if period_s is not None:
            period_s = round_up(needed_s * period_s / max_window_s)
            fixes.append(f"raise sensing.period_s to {period_s:g}")
    advice = ", or ".join(fixes) or "raise sensing.period_s and sensing.min_snr_db"
    return f"sensing.min_snr_db of {targets.min_snr_db:g} dB {cause}: {advice}"


def round_up(value: float) -> float:
    """Round up to three significant figures."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / step) * step


def center_basis(
    targets: SensingTargets, sample_rate_hz: float, center_frequency_hz: float, block_samples: int
) -> Floats:
    """The orthonormal basis that is projected out of each block to remove leaked carriers.

    Raises `InputError` if that would remove too much of the band.
    """
    center_hz = targets.carrier_tolerance_ppm * 1e-6 * center_frequency_hz
    if not center_hz <= _MAX_CENTER_CPS * sample_rate_hz:
        most_ppm = _MAX_CENTER_CPS * sample_rate_hz / center_frequency_hz * 1e6
        raise InputError(
            f"leaked carriers within ±{center_hz / 1e3:.0f} kHz of the centre leave too little of "
            f"the band to sense: raise radio.sample_rate_hz to "
            f"{round_up(center_hz / _MAX_CENTER_CPS):.0f}, or correct the crystals and lower "
            f"sensing.carrier_tolerance_ppm to {math.floor(most_ppm)}"
        )
    return _slepian_basis(center_hz / sample_rate_hz, targets.max_leak_db, block_samples)


@functools.lru_cache(maxsize=16)
def _slepian_basis(half_width_cps: float, max_leak_db: float, block_samples: int) -> Floats:
    """The fewest Slepian sequences that span any carrier near the centre.

    Projecting out an orthonormal basis leaves the energy of white noise exactly chi-squared and
    wastes no samples, which a taper would. The sequences are the eigenvectors of a tridiagonal
    matrix (Slepian, 1978).
    """
    index = np.arange(block_samples)
    most = math.ceil(2.0 * half_width_cps * block_samples) + 24
    _, vectors = eigh_tridiagonal(
        ((block_samples - 1) / 2.0 - index) ** 2 * math.cos(2.0 * math.pi * half_width_cps),
        index[1:] * (block_samples - index[1:]) / 2.0,
        select="i",
        select_range=(block_samples - most, block_samples - 1),
    )
    vectors = vectors[:, ::-1]
    size = 16 * block_samples
    # kept[f, k]: the share of a carrier at frequency f that k + 1 sequences leave behind.
    kept = 1.0 - np.cumsum(np.abs(np.fft.rfft(vectors, size, axis=0)) ** 2, axis=1) / block_samples
    worst = kept[: math.ceil(half_width_cps * size) + 1].max(axis=0)
    rank = min(int(np.sum(worst > _CARRIER_RESIDUE / from_db(max_leak_db))) + 1, most)
    return np.ascontiguousarray(vectors[:, :rank])
