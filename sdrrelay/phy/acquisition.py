"""Finds a sender's preambles in a capture, and skips the places where none can be.

A search of every lag costs several times as much as decoding. A listener that hears nothing would
pay that cost over the whole length of a long burst. The search therefore covers the places where
the first preambles are expected, and after them only blocks that have more power than noise. Once
it has found a preamble, it looks only where the following ones must lie.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdrrelay.phy import layout, sequences, timing
from sdrrelay.phy.search import OffsetSearch, Peak, peaks
from sdrrelay.units import Samples, from_db

_SPARE_LAGS = 16  # margin in case the search has locked on an echo and not the direct path
_SURE_SHARE = 0.11  # noise alone gives a `Peak.share` this high once in 1e13 tries
# The noise power in a block has a standard deviation of 1.1%, and a signal at an Es/N0 of -9 dB
# adds 6.3% to it.
_BLOCK_SAMPLES = 8192
# A block is searched if its power is this many times that of the quietest block, which itself lies
# 2 to 3% under the mean noise power.
_RISE = 1.055
_FLOOR_MARGIN_DB = 0.5  # the true noise floor may be this far above the hint's


class SearchHint(NamedTuple):
    """What a listener knows beforehand of a burst in several parts."""

    spare_samples: int
    """The capture is this much longer than the burst, so the burst begins at most this late."""
    part_samples: int
    """The distance from one preamble to the next."""
    floor_dbfs: float
    """The receiver's noise in the whole band. It is used if no block of the capture is quiet."""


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
    """Look for a preamble `distance` samples after the preamble at this lag and offset."""
    reach = _SPARE_LAGS + int(abs(distance) * timing.CLOCK_LIMIT)
    start, end = max(lag + distance - reach, 0), lag + distance + reach
    if end < 0:
        return None
    window, known = samples[: end + layout.PROBE_SAMPLES], sequences.preamble_symbols(sender)
    found = peaks(window, known, OffsetSearch(0.0, offset_cps), start)
    return max(found, key=lambda peak: peak.share, default=None)


def _stretches(samples: Samples, first_lag: int, hint: SearchHint) -> Iterator[tuple[int, int]]:
    """The ranges of lags that are worth searching, as (start, end)."""
    reach = hint.spare_samples + layout.PROBE_SAMPLES
    rest = first_lag + reach
    # If the burst nearly fills the capture, no block holds only noise, and a steady weak burst does
    # not stand out by its power. So search the expected places of several preambles, which together
    # cost no more than one block.
    for part in range(max(_BLOCK_SAMPLES // reach, 1)):
        start = first_lag + part * hint.part_samples
        yield max(start - part * _SPARE_LAGS, 0), start + reach
    # Blocks are aligned to the end of the capture, so that the leftover samples lie at its start,
    # which has already been searched.
    starts = range(len(samples) % _BLOCK_SAMPLES, len(samples), _BLOCK_SAMPLES)
    blocks = samples[starts.start :].reshape(-1, _BLOCK_SAMPLES)
    energies = np.array([np.vdot(block, block).real for block in blocks])
    powers = energies / _BLOCK_SAMPLES - np.abs(blocks.mean(axis=1)) ** 2  # without the DC
    quiet = powers.min(initial=from_db(hint.floor_dbfs + _FLOOR_MARGIN_DB))
    for start, power in zip(starts, powers, strict=True):
        if power > _RISE * quiet and start + _BLOCK_SAMPLES > rest:
            yield max(start, rest), start + _BLOCK_SAMPLES
