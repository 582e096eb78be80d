"""Estimates each receiver's starting noise floor when the nominal floor is only a guess.

A receiver's own noise is spectrally flat, steady in time, and similar to that of the other
receivers. A measured level with all three properties is accepted as the floor. Any other level may
include a primary user, so the floor is set below it. The node then reports busy until that user
switches off.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy import fft

from sdrrelay.phy.capture import screened
from sdrrelay.phy.deafness import UNVERIFIED_FALL_DB
from sdrrelay.phy.detector_design import BLOCK_SAMPLES, DetectorDesign
from sdrrelay.units import Samples, to_db

_PARTS, _PART_BLOCKS = 8, 4
LOOK_SAMPLES = _PARTS * _PART_BLOCKS * BLOCK_SAMPLES

_SILENCE_DBFS = -200.0
_PASSBAND_CPS = 0.3  # further out, a receiver's filters roll off
_BAND_BINS = 16
_LOWEST_BANDS_BIAS_DB = 0.3  # in white noise, the two lowest bands are this far under the mean
# A primary user at an SNR of -3 dB adds 1.8 dB, which exceeds both of these limits. White noise
# would have to stray by over five standard deviations to reach them.
_COLOURED_DB = 1.2
_UNSTEADY_DB = 1.2
_LEAST_SPREAD_DB = 6.0  # the floors of working radios may differ by this much
_NEAR_NOMINAL_DB = 2.0
# The floor tolerance covers the differences between radios. If all radios read high, the nominal
# receive scale is probably wrong too, so the tolerance is multiplied by this.
_SHARED_TOLERANCE = 1.5


class Doubt(Enum):
    """Why a measured level is not accepted as the noise floor."""

    SILENT = auto()  # too low for a receiver that works
    UNSTEADY = auto()
    COLOURED = auto()
    LOUD = auto()  # too far above the nominal floor
    ALONE = auto()  # too far above another radio's level


@dataclass(frozen=True)
class Look:
    """The power in one capture, without DC and the centre, scaled up to the whole sampled band."""

    levels_dbfs: tuple[float, ...]  # one for each consecutive part of the capture
    trough_dbfs: float  # the power of white noise with the density of the spectrum's weakest part

    @property
    def level_dbfs(self) -> float:
        return float(np.median(self.levels_dbfs))

    @classmethod
    def at(cls, samples: Samples, design: DetectorDesign) -> "Look":
        """Measure a capture of `LOOK_SAMPLES` samples."""
        basis = design.center_basis
        blocks = screened(samples).astype(np.complex128).reshape(-1, BLOCK_SAMPLES)
        blocks -= blocks.mean()
        blocks -= blocks @ basis @ basis.T
        energies = np.sum(np.abs(blocks.reshape(_PARTS, -1)) ** 2, axis=1)
        powers = energies / (_PART_BLOCKS * (BLOCK_SAMPLES - basis.shape[1]))

        taper = np.hanning(BLOCK_SAMPLES)
        densities = np.mean(np.abs(fft.fft(blocks * taper)) ** 2, axis=0) / (taper @ taper)
        first = basis.shape[1] // 2 + 4  # clear of the centre that was taken out
        count = max(int(_PASSBAND_CPS * BLOCK_SAMPLES - first) // _BAND_BINS, 1)
        bins = first + np.arange(count * _BAND_BINS).reshape(count, _BAND_BINS)
        bands = np.sort(densities[np.concatenate([bins, -bins])].mean(axis=1))
        return cls(
            levels_dbfs=tuple(max(to_db(power), _SILENCE_DBFS) for power in powers.tolist()),
            trough_dbfs=max(to_db(bands[:2].mean()) + _LOWEST_BANDS_BIAS_DB, _SILENCE_DBFS),
        )


@dataclass(frozen=True)
class FirstFloor:
    """What one receiver heard, and the floor from which its detector is to start."""

    nominal_dbfs: float
    level_dbfs: float
    floor_dbfs: float
    is_own: bool  # the floor was measured on this receiver, and not guessed
    stands_out: bool  # its level is far above another radio's
    doubt: Doubt | None
    # the highest floor that a calibration may accept, if the user says the band is free
    most_dbfs: float

    @property
    def excess_db(self) -> float:
        return self.level_dbfs - self.nominal_dbfs

    def after(self, earlier: "FirstFloor") -> "FirstFloor":
        """Choose between this estimate and an earlier one.

        A rise means that a primary user has come on, so an earlier measured floor is then kept.
        """
        was_heard = earlier.doubt in (None, Doubt.UNSTEADY) and earlier.is_own
        return (
            earlier if was_heard and self.floor_dbfs > earlier.floor_dbfs + _UNSTEADY_DB else self
        )


def judge_floors(
    looks: Sequence[Sequence[Look]], nominal_dbfs: Sequence[float], design: DetectorDesign
) -> list[FirstFloor]:
    """Choose each receiver's floor, given its latest captures and its nominal floor."""
    tolerance_db = design.targets.floor_tolerance_db
    heard = [_Heard.of(own, dbfs) for own, dbfs in zip(looks, nominal_dbfs, strict=True)]
    excesses_db = [one.noise_db for one in heard if one.doubt is not Doubt.SILENT]
    quietest_db = min(excesses_db, default=0.0)
    is_shared = len(excesses_db) > 1 and quietest_db > design.threshold_db
    ceiling_db = tolerance_db * (_SHARED_TOLERANCE if is_shared else 1.0)
    ceiling_db = max(ceiling_db, design.targets.noise_uncertainty_db, _COLOURED_DB / 2)
    # The best guess for a radio whose own noise is hidden under a signal.
    usual_db = quietest_db if quietest_db <= ceiling_db else 0.0

    floors = []
    for one, dbfs in zip(heard, nominal_dbfs, strict=True):
        doubt, floor_db = one.doubt, one.noise_db
        stands_out = floor_db - quietest_db > max(tolerance_db, _LEAST_SPREAD_DB)
        if doubt is Doubt.SILENT:
            floor_db = 0.0
        elif floor_db > ceiling_db:
            doubt, floor_db = doubt or Doubt.LOUD, usual_db
        elif stands_out and abs(floor_db) > _NEAR_NOMINAL_DB:
            doubt, floor_db = doubt or Doubt.ALONE, usual_db
        most_db = min(one.level_db + 1.0, _SHARED_TOLERANCE * tolerance_db)
        if one.doubt in (Doubt.COLOURED, Doubt.UNSTEADY):
            most_db = min(most_db, one.noise_db + tolerance_db, tolerance_db)
        floors.append(
            FirstFloor(
                nominal_dbfs=dbfs,
                level_dbfs=dbfs + one.level_db,
                floor_dbfs=dbfs + floor_db,
                is_own=floor_db == one.noise_db,
                stands_out=stands_out,
                doubt=doubt,
                most_dbfs=dbfs + most_db,
            )
        )
    return floors


@dataclass(frozen=True)
class _Heard:
    """One receiver's measurement by itself. Levels are relative to its nominal floor."""

    level_db: float
    noise_db: float  # the highest noise level that fits the measurement
    doubt: Doubt | None

    @classmethod
    def of(cls, looks: Sequence[Look], nominal_dbfs: float) -> "_Heard":
        levels_db = np.concatenate([look.levels_dbfs for look in looks]) - nominal_dbfs
        level_db = float(np.median(levels_db))
        if level_db < -UNVERIFIED_FALL_DB:
            return cls(level_db, level_db, Doubt.SILENT)
        # A gap in a capture says nothing of the noise.
        live_db = levels_db[levels_db >= -UNVERIFIED_FALL_DB]
        troughs_dbfs = [look.trough_dbfs for look in looks]
        trough_db = float(np.median(troughs_dbfs)) - nominal_dbfs
        if np.ptp(live_db) > _UNSTEADY_DB:
            lowest_db = float(np.median(live_db[live_db < live_db.min() + _UNSTEADY_DB / 2]))
            is_flat = trough_db > lowest_db - _COLOURED_DB
            return cls(level_db, lowest_db if is_flat else trough_db, Doubt.UNSTEADY)
        if level_db - trough_db > _COLOURED_DB:
            return cls(level_db, trough_db, Doubt.COLOURED)
        return cls(level_db, level_db, None)
