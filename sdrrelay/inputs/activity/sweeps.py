"""One band's level in each sweep of an rtl_power or hackrf_sweep file."""

import math
from array import array
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.inputs.activity.sweep_rows import RowBand, SweepRow, row_levels_db
from sdrrelay.inputs.activity.sweep_times import SweepFile
from sdrrelay.option_names import SCENARIO_KEYS, OptionNames
from sdrrelay.units import Floats

Band = tuple[float, float]

WHOLE_SHARE = 0.99  # a sweep is complete if it covers this share of the band
_LEAST_COVERAGE = 0.5  # a file that covers less of the band says little about it


@dataclass(frozen=True, eq=False)
class BandLevels:
    """Level k holds from edge k to edge k + 1, and the first edge is 0."""

    edges_s: Floats
    levels_db: Floats  # the mean power of the band's bins, in the file's own dB
    notes: tuple[str, ...]


def read_band_levels(path: Path, band_hz: Band, names: OptionNames = SCENARIO_KEYS) -> BandLevels:
    """Raises `InputError` on a bad file. Memory grows with the sweeps, but not with their bins."""
    sweeps, values = SweepFile(path), array("d")
    for rows in sweeps:
        values.extend(_cover_and_power(path, rows, band_hz))
    covered_hz, powers = np.frombuffer(values).reshape(-1, 2).T
    band, share = band_text(band_hz), covered_hz.max() / (band_hz[1] - band_hz[0])
    if share < _LEAST_COVERAGE:
        raise InputError(
            f"{path} runs from {band_text((sweeps.lowest_hz, sweeps.highest_hz))}, and covers "
            f"{share:.0%} of the band from {band}; give a band that it covers as {names.band}"
        )
    whole = (covered_hz > WHOLE_SHARE * covered_hz.max()) & ~np.isnan(powers)
    edges_s, notes = sweeps.edges_s(whole, band)
    if share < WHOLE_SHARE:
        notes.insert(0, f"It covers only {share:.0%} of the band from {band}.")
    with np.errstate(divide="ignore"):
        return BandLevels(edges_s, 10.0 * np.log10(powers[whole]), tuple(notes))


def band_text(band_hz: Band) -> str:
    """
    >>> band_text((915e6, 915.5e6))
    '915.0 to 915.5 MHz'
    """
    low_mhz, high_mhz = (round(float(edge_hz) / 1e6, 6) for edge_hz in band_hz)
    if low_mhz.is_integer() and high_mhz.is_integer():
        return f"{low_mhz:.0f} to {high_mhz:.0f} MHz"
    return f"{low_mhz} to {high_mhz} MHz"


def _cover_and_power(path: Path, rows: list[SweepRow], band_hz: Band) -> tuple[float, float]:
    """How much of the band a sweep covers, and its mean power. A bin counts by its width there."""
    covered_hz = read_hz = weighted_power = 0.0
    for row in rows:
        if row.tuning.reaches(band_hz):
            first_bin, widths_hz = _bins_in_band(row.tuning, band_hz)
            levels_db = row_levels_db(path, row, first_bin, len(widths_hz))
            read = ~np.isnan(levels_db)
            covered_hz += widths_hz.sum()
            read_hz += float(widths_hz @ read)
            weighted_power += float(widths_hz[read] @ 10.0 ** (levels_db[read] / 10.0))
    return covered_hz, weighted_power / read_hz if read_hz else math.nan


@lru_cache(maxsize=4096)
def _bins_in_band(tuning: RowBand, band_hz: Band) -> tuple[int, Floats]:
    """The first bin that overlaps the band, and each overlapping bin's width within the band."""
    widths_hz = np.diff(tuning.edges_hz.clip(*band_hz))
    return int(np.argmax(widths_hz > 0.0)), widths_hz[widths_hz > 0.0]
