"""Finds the noise floors of a bench's receivers when their nominal floor is only a guess.

A receiver's own noise is flat, steady, and much like that of the other receivers. A level that is
all three is taken for the floor. Any other level may hold a primary user, and the floor is put
under it, which keeps the node busy until that user has been off.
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
_LOWEST_BANDS_BIAS_DB = 0.3  # in white noise, the lowest two bands read this much under the mean
# A user at -3 dB of SNR adds 1.8 dB. Both limits are over five deviations of white noise.
_COLOURED_DB = 1.2
_UNSTEADY_DB = 1.2
_LEAST_SPREAD_DB = 6.0  # sound radios may differ by this much
_NEAR_NOMINAL_DB = 2.0
# The tolerance covers the differences between radios. An error in the nominal receive scale comes
# on top of it, and shows in all of them.
_SHARED_TOLERANCE = 1.5


class Doubt(Enum):
    """Why a level is not taken for the floor."""

    SILENT = auto()  # too low for a receiver that works
    UNSTEADY = auto()
    COLOURED = auto()
    LOUD = auto()  # too far above the nominal floor
    ALONE = auto()  # too far above another radio's level


@dataclass(frozen=True)
class Look:
    """One capture, without DC and the centre. Powers are scaled up to the whole sampled band."""

    levels_dbfs: tuple[float, ...]  # of its consecutive parts
    trough_dbfs: float  # white noise as dense as the weakest part of its spectrum

    @property
    def level_dbfs(self) -> float:
        return float(np.median(self.levels_dbfs))

    @classmethod
    def at(cls, samples: Samples, design: DetectorDesign) -> "Look":
        """Of `LOOK_SAMPLES` samples."""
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
    is_own: bool  # that floor was heard by this receiver, and is no guess
    stands_out: bool  # its level is far above another radio's
    doubt: Doubt | None
    most_dbfs: float  # the highest floor that a calibration, on the user's word, may find

    @property
    def excess_db(self) -> float:
        return self.level_dbfs - self.nominal_dbfs

    def after(self, earlier: "FirstFloor") -> "FirstFloor":
        """A level above an earlier one is a user that has come on, so the earlier one stands."""
        was_heard = earlier.doubt in (None, Doubt.UNSTEADY) and earlier.is_own
        return (
            earlier if was_heard and self.floor_dbfs > earlier.floor_dbfs + _UNSTEADY_DB else self
        )


def judge_floors(
    looks: Sequence[Sequence[Look]], nominal_dbfs: Sequence[float], design: DetectorDesign
) -> list[FirstFloor]:
    """From each receiver's latest looks, and its nominal floor."""
    tolerance_db = design.targets.floor_tolerance_db
    heard = [_Heard.of(own, dbfs) for own, dbfs in zip(looks, nominal_dbfs, strict=True)]
    excesses_db = [one.noise_db for one in heard if one.doubt is not Doubt.SILENT]
    quietest_db = min(excesses_db, default=0.0)
    is_shared = len(excesses_db) > 1 and quietest_db > design.threshold_db
    ceiling_db = tolerance_db * (_SHARED_TOLERANCE if is_shared else 1.0)
    ceiling_db = max(ceiling_db, design.targets.noise_uncertainty_db, _COLOURED_DB / 2)
    # The best guess for a radio whose own noise is hidden.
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
    """What a receiver can tell by itself. Levels are over its nominal floor."""

    level_db: float
    noise_db: float  # the most of that level that can be noise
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
