"""The noise floor and the threshold of each bin of a spectrum.

A receiver's floor varies with frequency, so each bin has its own floor. The noise's spread depends
only on the averaging, so all bins share one margin between floor and threshold, which is estimated
from many bins.
"""

import math
import warnings
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from sdrrelay.inputs.activity import occupancy
from sdrrelay.inputs.activity.spectrum import BinLevels, SweptSpectrum
from sdrrelay.units import Floats

_SAMPLE_LEVELS = 2**22  # the noise is measured on a sample of about this many levels
_FEWEST_SAMPLED = 40  # sweeps in that sample
_MARGIN_BINS = 64  # enough for the median of their margins to be steady
_FALSE_BANDS = 0.01  # the expected number of bands that noise alone gives in a whole file
_FLOOR_ROUNDS = 6  # the floor of Gaussian noise settles in three
NEIGHBOURS_HZ = 20e6  # on each side: wider than a TV, LTE or Wi-Fi channel
_NEIGHBOUR_SHARE = 0.25  # of the neighbouring bins, at least, are taken to be noise
WIDE_MARGIN_DB = 6.0  # only levels that average under ten spectra need a wider margin
# A floor this far above the neighbouring bins is a steady signal. The ripple in an RTL-SDR's
# passband is smaller.
STEADY_DB = 6.0


@dataclass(frozen=True, eq=False)
class BinNoise:
    floor_db: Floats
    threshold_db: Floats
    margin_db: float
    steady: NDArray[np.bool_]  # bins that are never quiet, whose floor is their neighbours'


def measure_bin_noise(spectrum: SweptSpectrum) -> BinNoise | None:
    """Estimate each bin's floor and threshold. None if no bin has any power."""
    sample = _sample(spectrum)
    sample[~(sample > occupancy.NO_POWER_DB)] = np.nan
    counts = (~np.isnan(sample)).sum(axis=0)
    if not counts.any():
        return None
    margin_db = _margin_db(sample, counts, spectrum.sweep_count * len(counts))
    sample.sort(axis=0)
    bins = np.arange(len(counts))
    fewest = np.maximum(
        occupancy.QUIET_SHARE * counts, np.minimum(occupancy.FEWEST_QUIET, counts // 2)
    ).astype(int)
    floor_db = sample[np.maximum(fewest - 1, 0), bins]
    for _ in range(_FLOOR_ROUNDS):
        quiet = np.maximum((sample <= floor_db + margin_db).sum(axis=0), fewest)
        floor_db = (sample[np.maximum(quiet - 1, 0) // 2, bins] + sample[quiet // 2, bins]) / 2
    around_db = _neighbours_db(spectrum.low_hz, floor_db.astype(float))
    if margin_db > WIDE_MARGIN_DB:  # a few deep dips of such noise could pass for its floor
        floor_db = np.maximum(floor_db, around_db)
    # The floor of a few sweeps is itself uncertain: a median scatters by 1.25 / √n deviations.
    steady = floor_db > around_db + STEADY_DB + margin_db * 1.25 / math.sqrt(len(sample))
    return BinNoise(
        floor_db=np.where(steady, around_db, floor_db),
        threshold_db=np.where(steady, around_db + STEADY_DB / 2, floor_db + margin_db),
        margin_db=margin_db,
        steady=steady,
    )


def _sample(spectrum: SweptSpectrum) -> BinLevels:
    """A random sample of the sweeps. A regular one could fall in step with a periodic signal."""
    total = spectrum.sweep_count
    count = min(max(_SAMPLE_LEVELS // len(spectrum.low_hz), _FEWEST_SAMPLED), total)
    chosen = np.zeros(total, np.bool_)
    chosen[np.random.default_rng(0).choice(total, count, replace=False)] = True
    return np.concatenate([block[chosen[at : at + len(block)]] for at, block in spectrum.blocks()])


def _margin_db(sample: BinLevels, counts: NDArray[np.intp], level_count: int) -> float:
    """The margin above the floor that noise is unlikely to reach in `level_count` readings."""
    usable = np.flatnonzero(counts >= counts.max() / 2)
    if len(sample) >= occupancy.ENOUGH_QUIET:
        columns = sample[:, usable[:: math.ceil(len(usable) / _MARGIN_BINS)]].astype(float).T
        spread = np.median([occupancy.noise_spread(db[~np.isnan(db)])[1] for db in columns])
    else:  # too few sweeps per bin, so use the sweep-to-sweep steps of all bins
        roots = 10.0 ** (sample[:, usable] / 30.0)
        steps = np.abs(np.diff(roots, axis=0)) / (roots[1:] + roots[:-1])
        steps = steps[~np.isnan(steps)]
        quartile = np.quantile(steps, 0.25) if len(steps) else 0.0
        spread = math.sqrt(2.0) * quartile / NormalDist().inv_cdf(0.625)
    deviations = max(occupancy.DEVIATIONS, -NormalDist().inv_cdf(_FALSE_BANDS / level_count))
    # The floor and the spread are estimates, so widen the margin if there are few sweeps.
    deviations *= 1.0 + 3.0 / len(sample)
    return max(30.0 * math.log10(1.0 + deviations * spread), occupancy.LEAST_MARGIN_DB)


def _neighbours_db(low_hz: Floats, floor_db: Floats) -> Floats:
    """The floor of the quieter bins around each bin."""
    cells = ((low_hz - low_hz[0]) // (NEIGHBOURS_HZ / 4)).astype(int)
    around_db = np.empty(len(cells))
    for cell in np.unique(cells):
        near, first, end, far = np.searchsorted(cells, [cell - 4, cell, cell + 1, cell + 5])
        with warnings.catch_warnings(action="ignore"):  # of bins without any reading
            around_db[first:end] = np.nanquantile(
                floor_db[near:far], _NEIGHBOUR_SHARE, method="lower"
            )
    return around_db
