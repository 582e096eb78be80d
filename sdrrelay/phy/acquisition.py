"""Looks for a sender's preambles, as cheaply as what is known of the burst allows.

Searching every lag costs several times as much as decoding does, and a listener that hears nothing
would pay it over the whole of a long burst. So beyond the burst's first preambles only stretches
with more power than noise are searched, and after any preamble only the places of the next ones.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdrrelay.phy import layout, sequences, timing
from sdrrelay.phy.search import OffsetSearch, Peak, peaks
from sdrrelay.units import Samples, from_db

_SPARE_LAGS = 16  # for echoes, one of which the search may take for the direct path
_SURE_SHARE = 0.11  # noise reaches this once in 1e13 tries
# The power of noise in a block deviates by 1.1%, and a signal at an Es/N0 of -9 dB adds 6.3%.
_BLOCK_SAMPLES = 8192
_RISE = 1.055  # over the quietest block, which is itself 2 to 3% under the noise's mean
_FLOOR_DOUBT_DB = 0.5


class SearchHint(NamedTuple):
    """What a listener knows beforehand of a burst in several parts."""

    spare_samples: int
    """The capture is this much longer than the burst, which therefore begins within them."""
    part_samples: int
    floor_dbfs: float
    """The receiver's noise in the whole band, in case no stretch of the capture is quiet."""


def preambles(
    samples: Samples, sender: int, search: OffsetSearch, first_lag: int, hint: SearchHint | None
) -> Iterator[Peak]:
    """The sender's preambles from `first_lag` on."""
    known = sequences.preamble_symbols(sender)
    if hint is None:
        yield from peaks(samples, known, search, first_lag)
        return
    for start, end in _stretches(samples, first_lag, hint):
        for peak in peaks(samples[: end + layout.PROBE_SAMPLES], known, search, start):
            yield peak
            is_sure = peak.share > _SURE_SHARE
            for distance in range(hint.part_samples, len(samples) - peak.lag, hint.part_samples):
                if later := preamble_near(samples, sender, peak.lag, peak.offset_cps, distance):
                    is_sure = True
                    yield later
            if is_sure:
                return


def preamble_near(
    samples: Samples, sender: int, lag: int, offset_cps: float, distance: int
) -> Peak | None:
    """The preamble that was sent `distance` samples after the one at this lag and offset."""
    reach = _SPARE_LAGS + int(abs(distance) * timing.CLOCK_LIMIT)
    start, end = max(lag + distance - reach, 0), lag + distance + reach
    if end < 0:
        return None
    window, known = samples[: end + layout.PROBE_SAMPLES], sequences.preamble_symbols(sender)
    found = peaks(window, known, OffsetSearch(0.0, offset_cps), start)
    return max(found, key=lambda peak: peak.share, default=None)


def _stretches(samples: Samples, first_lag: int, hint: SearchHint) -> Iterator[tuple[int, int]]:
    """The lags that are worth a search, as starts and ends."""
    reach = hint.spare_samples + layout.PROBE_SAMPLES
    rest = first_lag + reach
    # With little to spare, no block need be quiet, and a steady weak burst stands out nowhere. The
    # places of a few preambles then cost no more than one block does.
    for part in range(max(_BLOCK_SAMPLES // reach, 1)):
        start = first_lag + part * hint.part_samples
        yield max(start - part * _SPARE_LAGS, 0), start + reach
    # Blocks are counted from the end, so that the short one lies where the search has been.
    starts = range(len(samples) % _BLOCK_SAMPLES, len(samples), _BLOCK_SAMPLES)
    blocks = samples[starts.start :].reshape(-1, _BLOCK_SAMPLES)
    energies = np.array([np.vdot(block, block).real for block in blocks])
    powers = energies / _BLOCK_SAMPLES - np.abs(blocks.mean(axis=1)) ** 2  # without the DC
    quiet = powers.min(initial=from_db(hint.floor_dbfs + _FLOOR_DOUBT_DB))
    for start, power in zip(starts, powers, strict=True):
        if power > _RISE * quiet and start + _BLOCK_SAMPLES > rest:
            yield max(start, rest), start + _BLOCK_SAMPLES
