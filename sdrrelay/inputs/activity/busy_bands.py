"""Finds which bands of a file of sweeps were in use, and when."""

import math
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.inputs.activity.bin_noise import BinNoise, measure_bin_noise
from sdrrelay.inputs.activity.occupancy import ENOUGH_QUIET, judge_sweeps
from sdrrelay.inputs.activity.record import SweptBand, merge_spells
from sdrrelay.inputs.activity.spectrum import BinLevels, SweptSpectrum
from sdrrelay.inputs.activity.sweeps import Band, band_text
from sdrrelay.option_names import OptionNames
from sdrrelay.units import Floats

FORMAT_VERSION = 1
_WATERFALL_CELLS = (300, 600)  # at most, in time and in frequency
_APART_SHARE = 0.25  # of their busy sweeps, in which two bins of one signal may clearly disagree
_WIDE_MARGIN_DB = 6.0  # a signal under such a margin is well worth finding


@dataclass(frozen=True, eq=False)
class SweepPicture:
    """The strongest level in each cell of time and frequency, for drawing."""

    edges_s: Floats
    edges_hz: Floats
    peak_db: BinLevels


@dataclass(frozen=True)
class SweepResult:
    path: Path
    band_hz: Band  # that was judged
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
        spells_s = merge_spells(spell for band in self.bands for spell in band.busy_s)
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
    """Judge each bin, or the mean power of one band as a replay does."""
    if band_hz is not None and not (len(band_hz) == 2 and 0.0 <= band_hz[0] < band_hz[1] < 1e13):
        raise InputError(f"{names.band} takes two frequencies in hertz, the lower one first")
    if threshold_db is not None and not abs(threshold_db) <= 300.0:
        raise InputError(f"{names.threshold} must be within ±300, not {threshold_db:g}")
    band_hz = band_hz and (float(band_hz[0]), float(band_hz[1]))
    record = band_hz and judge_sweeps(path, band_hz, threshold_db, names)
    with tempfile.TemporaryFile() as scratch:
        spectrum = SweptSpectrum(path, band_hz, scratch)
        waterfall = _waterfall(spectrum)
        if 0.0 <= np.nanmin(waterfall.peak_db) < np.nanmax(waterfall.peak_db) < 1.0:
            raise InputError(f"{path} holds linear powers; measure again with levels in dB")
        if band_hz and record:
            assert record.threshold_db is not None
            floor_db, threshold_db = record.noise_floor_db, record.threshold_db
            bands = [_band(band_hz, record.on_s, record.duration_s, floor_db, threshold_db)]
            duration_s, notes = record.duration_s, list(record.notes)
        else:
            if (noise := measure_bin_noise(spectrum)) is None:
                raise InputError(f"{path} has no power at all; measure with more gain")
            if threshold_db is not None:
                noise = replace(noise, threshold_db=np.full(len(noise.steady), threshold_db))
            bands = _find_bands(spectrum, noise)
            notes = [*spectrum.notes, *(_doubts(spectrum, noise, names) * (threshold_db is None))]
            floor_db, threshold_db = _usual_db(noise.floor_db), _usual_db(noise.threshold_db)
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


def _find_bands(spectrum: SweptSpectrum, noise: BinNoise) -> list[SweptBand]:
    """A band is busy while any of its bins is."""
    firsts, ends = _group_bins(spectrum, noise)
    if not len(firsts):
        return []
    switches: list[list[int]] = [[] for _ in firsts]
    before = np.zeros((1, len(firsts)), np.bool_)
    for at, block in spectrum.blocks():
        # Bins between two bands are never busy, so each band may run up to the next.
        busy = np.logical_or.reduceat(block > noise.threshold_db, firsts, axis=1)
        for sweep, band in np.argwhere(np.diff(busy, axis=0, prepend=before)).tolist():
            switches[band].append(at + sweep)
        before = busy[-1:]
    edges_s = spectrum.edges_s.round(6)
    return [
        _band(
            (float(spectrum.low_hz[first]), float(spectrum.high_hz[first:end].max())),
            edges_s[sweeps + [spectrum.sweep_count] * (len(sweeps) % 2)].reshape(-1, 2).tolist(),
            float(edges_s[-1]),
            _usual_db(noise.floor_db[first:end]),
            _usual_db(noise.threshold_db[first:end]),
        )
        for first, end, sweeps in zip(firsts, ends, switches, strict=True)
    ]


def _group_bins(
    spectrum: SweptSpectrum, noise: BinNoise
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first bin and the end of each run of neighbours that are busy at the same times."""
    active = np.zeros(len(spectrum.low_hz), np.bool_)
    either, both, apart = np.zeros((3, len(active) - 1), np.int64)
    for _, block in spectrum.blocks():
        busy = block > noise.threshold_db
        with np.errstate(invalid="ignore"):
            # Near the threshold, noise alone lets one bin pass it and its neighbour not.
            clearly = np.abs(np.diff(block - noise.floor_db, axis=1)) > noise.margin_db
        active |= busy.any(axis=0)
        either += (busy[:, 1:] | busy[:, :-1]).sum(axis=0)
        both += (busy[:, 1:] & busy[:, :-1]).sum(axis=0)
        apart += ((busy[:, 1:] != busy[:, :-1]) & clearly).sum(axis=0)
    widths_hz = spectrum.high_hz - spectrum.low_hz
    touch = spectrum.low_hz[1:] - spectrum.high_hz[:-1] < 2.0 * widths_hz[1:]
    joined = touch & (both > 0) & (apart <= _APART_SHARE * either)
    firsts = np.flatnonzero(active & ~np.r_[False, joined])
    return firsts, np.flatnonzero(active & ~np.r_[joined, False]) + 1


def _band(
    band_hz: Band, busy_s: Any, duration_s: float, floor_db: float | None, threshold_db: float
) -> SweptBand:
    return SweptBand(
        band_hz=(round(band_hz[0], 2), round(band_hz[1], 2)),
        duty_cycle=min(sum(end_s - start_s for start_s, end_s in busy_s) / duration_s, 1.0),
        noise_floor_db=floor_db,
        threshold_db=threshold_db,
        busy_s=busy_s,
    )


def _usual_db(levels_db: Floats) -> float:
    return round(float(np.nanmedian(levels_db)), 2)


def _doubts(spectrum: SweptSpectrum, noise: BinNoise, names: OptionNames) -> list[str]:
    notes = []
    if noise.steady.any():
        first = int(np.argmax(noise.steady))
        notes.append(
            f"{noise.steady.sum()} bin(s) never fall to the floor of their neighbours, the first "
            f"at {band_text((spectrum.low_hz[first], spectrum.high_hz[first]))}. They count as "
            "busy, though a spur of the receiver looks the same."
        )
    if noise.margin_db > _WIDE_MARGIN_DB:
        notes.append(
            f"The levels scatter so widely that a bin must rise {noise.margin_db:.0f} dB to count. "
            f"To find a weaker signal by the mean of its bins, give {names.band}."
        )
    if spectrum.sweep_count < ENOUGH_QUIET:
        notes.append(
            f"{spectrum.sweep_count} sweeps say little about the noise: measure for longer, or "
            f"give {names.threshold}."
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
