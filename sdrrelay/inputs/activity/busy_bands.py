"""Finds which bands of a file of sweeps were in use, and when."""

import math
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.inputs.activity.bin_groups import find_bands, median_db, swept_band
from sdrrelay.inputs.activity.bin_noise import (
    NEIGHBOURS_HZ,
    STEADY_DB,
    WIDE_MARGIN_DB,
    BinNoise,
    measure_bin_noise,
)
from sdrrelay.inputs.activity.occupancy import ENOUGH_QUIET, judge_sweeps
from sdrrelay.inputs.activity.record import ActivityRecord, SweptBand
from sdrrelay.inputs.activity.spectrum import BinLevels, SweptSpectrum
from sdrrelay.inputs.activity.sweeps import Band, band_text
from sdrrelay.intervals import union_s
from sdrrelay.option_names import OptionNames
from sdrrelay.units import Floats, to_db

FORMAT_VERSION = 1
_WATERFALL_CELLS = (300, 600)  # at most, in time and in frequency


@dataclass(frozen=True, eq=False)
class SweepPicture:
    """The strongest level in each cell of time and frequency, for drawing."""

    edges_s: Floats
    edges_hz: Floats
    peak_db: BinLevels


@dataclass(frozen=True)
class SweepResult:
    path: Path
    band_hz: Band  # the band that was analysed
    bin_width_hz: float
    sweep_count: int
    duration_s: float
    noise_floor_db: float | None
    threshold_db: float
    bands: tuple[SweptBand, ...]
    notes: tuple[str, ...]
    waterfall: SweepPicture = field(repr=False)

    @property
    def duty_cycle(self) -> float:
        """The share of the time in which any band was busy."""
        spells_s = union_s(spell for band in self.bands for spell in band.busy_s)
        return sum(end_s - start_s for start_s, end_s in spells_s) / self.duration_s

    def summary(self) -> dict[str, Any]:
        """What `sdrrelay sense --json` prints."""
        return {
            "format_version": FORMAT_VERSION,
            "recording": str(self.path),
            "band_hz": list(self.band_hz),
            "bin_width_hz": self.bin_width_hz,
            "sweep_count": self.sweep_count,
            "duration_s": self.duration_s,
            "noise_floor_db": self.noise_floor_db,
            "threshold_db": self.threshold_db,
            "duty_cycle": self.duty_cycle,
            "notes": list(self.notes),
            "bands": [band.model_dump(mode="json") for band in self.bands],
        }


def refuse_options(path: Path, given: Iterable[str], *, is_sweeps: bool) -> None:
    """Raises `InputError` if any options were given that are for the other kind of file."""
    if unfit := sorted(given):
        held = "power sweeps, not IQ samples" if is_sweeps else "IQ samples, not power sweeps"
        raise InputError(f"{path} holds {held}: remove {' and '.join(unfit)}")


def sense_sweeps(
    path: Path, band_hz: Band | None, threshold_db: float | None, names: OptionNames
) -> SweepResult:
    """Find the busy bands bin by bin. With `band_hz`, judge that band's mean power instead.

    The latter is also how a replay decides when a primary user is on.
    """
    if band_hz is not None and not (len(band_hz) == 2 and 0.0 <= band_hz[0] < band_hz[1] < 1e13):
        raise InputError(f"{names.band} takes two frequencies in hertz, the lower one first")
    if threshold_db is not None and not abs(threshold_db) <= 300.0:
        raise InputError(f"{names.threshold} must be within ±300, not {threshold_db:g}")
    band_hz = band_hz and (float(band_hz[0]), float(band_hz[1]))
    record = band_hz and judge_sweeps(path, band_hz, threshold_db, names)
    # A band's neighbours show whether it is ever quiet.
    around_hz = band_hz and (band_hz[0] - NEIGHBOURS_HZ, band_hz[1] + NEIGHBOURS_HZ)
    with tempfile.TemporaryFile() as scratch:
        spectrum = SweptSpectrum(path, around_hz, scratch)
        waterfall = _waterfall(spectrum)
        if 0.0 <= np.nanmin(waterfall.peak_db) < np.nanmax(waterfall.peak_db) < 1.0:
            raise InputError(f"{path} holds linear powers; measure again with levels in dB")
        if (noise := measure_bin_noise(spectrum)) is None:
            raise InputError(f"{path} has no power at all; measure with more gain")
        if band_hz and record:
            record = _with_steady_signal(record, spectrum, noise, names)
            assert record.threshold_db is not None
            floor_db, threshold_db = record.noise_floor_db, record.threshold_db
            bands = [swept_band(band_hz, record.on_s, record.duration_s, floor_db, threshold_db)]
            duration_s, notes = record.duration_s, list(record.notes)
        else:
            notes = list(spectrum.notes)
            if threshold_db is None:
                notes += _doubts(spectrum, noise, names)
            else:
                noise = replace(noise, threshold_db=np.full(len(noise.steady), threshold_db))
            bands = find_bands(spectrum, noise)
            floor_db, threshold_db = median_db(noise.floor_db), median_db(noise.threshold_db)
            duration_s = round(float(spectrum.edges_s[-1]), 6)
    return SweepResult(
        path=path,
        band_hz=band_hz or spectrum.band_hz,
        bin_width_hz=round(float(np.median(spectrum.high_hz - spectrum.low_hz)), 2),
        sweep_count=spectrum.sweep_count,
        duration_s=duration_s,
        noise_floor_db=floor_db,
        threshold_db=threshold_db,
        bands=tuple(bands),
        notes=tuple(notes),
        waterfall=waterfall,
    )


def _with_steady_signal(
    record: ActivityRecord, spectrum: SweptSpectrum, noise: BinNoise, names: OptionNames
) -> ActivityRecord:
    """Judge the band again if its supposed noise floor is really a signal that is always on."""
    assert record.band_hz is not None
    inside = (spectrum.low_hz < record.band_hz[1]) & (spectrum.high_hz > record.band_hz[0])
    if record.noise_floor_db is None or not noise.steady[inside].any():
        return record
    floor_db = round(to_db(float(np.nanmean(10.0 ** (noise.floor_db[inside] / 10.0)))), 2)
    if record.noise_floor_db < floor_db + STEADY_DB / 2:
        return record
    threshold_db = round((floor_db + record.noise_floor_db) / 2, 2)
    again = judge_sweeps(Path(record.recording), record.band_hz, threshold_db, names)
    note = (
        "The band never falls to the noise floor of the bins beside it, so it holds a steady "
        f"signal. To count only what rises above that signal, set {names.threshold} to "
        f"{record.threshold_db}."
    )
    return again.model_copy(update={"noise_floor_db": floor_db, "notes": (*again.notes, note)})


def _doubts(spectrum: SweptSpectrum, noise: BinNoise, names: OptionNames) -> list[str]:
    notes = []
    if noise.steady.any():
        first = int(np.argmax(noise.steady))
        notes.append(
            f"{noise.steady.sum()} bin(s) never fall to the floor of their neighbours, the first "
            f"at {band_text((spectrum.low_hz[first], spectrum.high_hz[first]))}. They count as "
            "busy, but they could also be spurs of the receiver."
        )
    if noise.margin_db > WIDE_MARGIN_DB:
        notes.append(
            f"The levels scatter so widely that a bin must rise {noise.margin_db:.0f} dB to count. "
            f"To find a weaker signal by the mean of its bins, give {names.band}."
        )
    if spectrum.sweep_count < ENOUGH_QUIET:
        notes.append(
            f"{spectrum.sweep_count} sweeps are too few to estimate the noise well: measure for "
            f"longer, or give {names.threshold}."
        )
    return notes


def _waterfall(spectrum: SweptSpectrum) -> SweepPicture:
    most_rows, most_columns = _WATERFALL_CELLS
    per_row = math.ceil(spectrum.sweep_count / most_rows)
    edges_s = np.r_[spectrum.edges_s[:-1:per_row], spectrum.edges_s[-1]]
    low_hz, high_hz = spectrum.band_hz
    width_hz = np.median(spectrum.high_hz - spectrum.low_hz)
    edges_hz = np.linspace(
        low_hz, high_hz, min(max(round((high_hz - low_hz) / width_hz), 1), most_columns) + 1
    )
    columns = np.searchsorted(edges_hz, spectrum.low_hz + width_hz / 2) - 1
    columns, starts = np.unique(columns.clip(0, len(edges_hz) - 2), return_index=True)
    peak_db = np.full((len(edges_s) - 1, len(edges_hz) - 1), np.nan, np.float32)
    for at, block in spectrum.blocks():
        rows, firsts = np.unique((at + np.arange(len(block))) // per_row, return_index=True)
        peaks_db = np.fmax.reduceat(np.fmax.reduceat(block, starts, axis=1), firsts, axis=0)
        cells = np.ix_(rows, columns)
        peak_db[cells] = np.fmax(peak_db[cells], peaks_db)
    return SweepPicture(edges_s, edges_hz, peak_db)
