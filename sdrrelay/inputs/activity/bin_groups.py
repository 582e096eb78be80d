"""Groups the busy bins of a spectrum into bands, one for each signal."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sdrrelay.inputs.activity.bin_noise import BinNoise
from sdrrelay.inputs.activity.record import SweptBand
from sdrrelay.inputs.activity.spectrum import SweptSpectrum
from sdrrelay.inputs.activity.sweeps import Band
from sdrrelay.units import Floats

# Two neighbouring bins belong to one signal if they clearly disagree in no more than this share of
# the sweeps in which either is busy.
_APART_SHARE = 0.25


def find_bands(spectrum: SweptSpectrum, noise: BinNoise) -> list[SweptBand]:
    """The bands and their busy times. A band is busy while any of its bins is."""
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
        swept_band(
            (float(spectrum.low_hz[first]), float(spectrum.high_hz[first:end].max())),
            _spells_s(edges_s, sweeps),
            float(edges_s[-1]),
            median_db(noise.floor_db[first:end]),
            median_db(noise.threshold_db[first:end]),
        )
        for first, end, sweeps in zip(firsts, ends, switches, strict=True)
    ]


def _spells_s(edges_s: Floats, switches: list[int]) -> list[tuple[float, float]]:
    """The busy intervals, given the sweeps at which a band switches on and off in turn.

    If the band is still busy at the last sweep, its last interval ends with the file.
    """
    times_s = edges_s[[*switches, -1]].tolist()
    return list(zip(times_s[:-1:2], times_s[1::2], strict=True))


def _group_bins(
    spectrum: SweptSpectrum, noise: BinNoise
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first bin and the end of each run of neighbours that are busy at the same times."""
    active = np.zeros(len(spectrum.low_hz), np.bool_)
    either, both, apart = np.zeros((3, len(active) - 1), np.int64)
    for _, block in spectrum.blocks():
        busy = block > noise.threshold_db
        with np.errstate(invalid="ignore"):
            # Near the threshold, noise alone can put one bin above it and its neighbour below.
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


def swept_band(
    band_hz: Band,
    busy_s: Sequence[tuple[float, float]],
    duration_s: float,
    floor_db: float | None,
    threshold_db: float,
) -> SweptBand:
    return SweptBand(
        band_hz=(round(band_hz[0], 2), round(band_hz[1], 2)),
        duty_cycle=min(sum(end_s - start_s for start_s, end_s in busy_s) / duration_s, 1.0),
        noise_floor_db=floor_db,
        threshold_db=threshold_db,
        busy_s=busy_s,
    )


def median_db(levels_db: Floats) -> float:
    return round(float(np.nanmedian(levels_db)), 2)
