"""Turns busy windows into pulses with exact edges, and pulses into bursts.

The gaps within an on-off keyed packet and the gaps between frames can be equally long and equally
deep, so the pulses on both sides must decide. An unmodulated pulse carries no data by itself, so it
is part of a keyed packet. A modulated pulse is a transmission of its own.

A block is called hot if it is above the threshold, and cold otherwise.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sdrrelay.recordings.bursts.finder import Stretch
from sdrrelay.recordings.bursts.noise_profile import NoiseProfile, block_threshold
from sdrrelay.recordings.bursts.window_store import Flags, Places, Powers, WindowStore, runs_of
from sdrrelay.units import Floats

KEYING_SAMPLES = 1024  # the longest gap within a packet

Spans = NDArray[np.int64]  # a row of [start, end) in samples for each burst
Pulses = NDArray[np.void]

_KEYING_RATIO = 8  # pulse-position remotes pause for up to eight times their pulse
_CARRIER_COHERENCE = 0.6  # a plain carrier has 1 and a frame about 0; cheap transmitters chirp
_CLEAR = 2.0  # a pulse this many times the block threshold has edges that blocks can locate
_LEAST_GAP_BLOCKS = 3  # a frame's envelope does not stay at the floor for so long
_FLANK_BLOCKS = 6  # hot blocks needed on each side of a gap; a Wi-Fi ACK at 2 MS/s has 6
_SOLID_BLOCKS = 4  # a pulse that is longer than any spike can stand alone
_GAP_DEPTH = 6.0  # a gap is this many times weaker than its sides; no fade is so abrupt
_RAGGED_SHARE = 0.15  # a strong pulse with this share of cold blocks is itself on-off keyed
_SHALLOW = 0.4  # a gap with this share of its neighbours' level is a dip in a weak signal
# Each edge of a burst is moved outwards by a guard, since a transmitter's ramp may hide in noise.
_GUARD_SAMPLES = 20  # the longest guard
_GAP_PER_GUARD = 160  # so that guards take at most an eightieth of the off time
_SHORT_GAP_PER_GUARD = 8  # so that they take at most a quarter of any one gap
_BURST_PER_GUARD = 6  # so that a very short pulse gets hardly any guard
_LONG_WINDOWS = 200  # a burst so long gains under 1% from being rounded out to whole windows

_BRIEF_WINDOWS = 3  # one spike touches two windows at most, and two together touch three

_NO_SPANS = np.zeros((0, 2), np.int64)
_PULSE = np.dtype(
    [
        ("start", np.int64),
        ("end", np.int64),
        # The windows' power above the floor, summed, in units of the threshold.
        ("energy", np.float64),
        ("lagged", np.complex128),  # the autocorrelation, summed and scaled in the same way
        ("cold", np.float32),  # samples at the floor
        ("clear", np.bool_),  # some block exceeds _CLEAR times the threshold
        # The running total of the power above the floor, before and after the pulse. Strong windows
        # are clipped to the threshold. Differences give the mean level of a pulse or a gap.
        ("before", np.float64),
        ("after", np.float64),
    ]
)


def find_pulses(store: WindowStore, noise: NoiseProfile, stretches: Iterable[Stretch]) -> Pulses:
    """The pulses in the busy windows, in order, each as a record of `_PULSE`."""
    found = [np.zeros(0, _PULSE)]
    total = 0.0
    for stretch in stretches:
        unit = stretch.threshold or 1.0
        excess = (stretch.powers - stretch.floor) / unit
        totals = total + np.cumsum(np.r_[0.0, np.minimum(excess, 1.0 - stretch.floor / unit)])
        total = totals[-1]
        if stretch.busy.any():
            found.append(_stretch_pulses(store, noise, stretch, excess, totals))
    pulses = np.concatenate(found)
    if len(pulses) == 0:
        return pulses
    # A pulse that crosses from one stretch to the next was found as two.
    firsts = np.flatnonzero(np.r_[True, pulses["start"][1:] > pulses["end"][:-1]])
    lasts = np.r_[firsts[1:], len(pulses)] - 1
    whole = pulses[firsts]
    for name in ("end", "after"):
        whole[name] = pulses[name][lasts]
    for name in ("energy", "lagged", "cold", "clear"):
        whole[name] = np.add.reduceat(pulses[name], firsts)
    return whole


def _stretch_pulses(
    store: WindowStore, noise: NoiseProfile, stretch: Stretch, excess: Floats, totals: Floats
) -> Pulses:
    """The pulses of one stretch: runs of busy windows, split at deep gaps and trimmed to blocks."""
    per_window, size = store.window_blocks, store.block_samples
    # Only the busy windows are read, and one after each run to keep the runs apart.
    windows = np.flatnonzero(stretch.busy | np.append(False, stretch.busy[:-1]))
    busy = stretch.busy[windows]
    levels = store.blocks(stretch.first_window + windows, noise.dc)
    threshold = max(block_threshold(store, noise), stretch.threshold)
    hot = (levels > threshold) & np.repeat(busy, per_window)
    starts, ends = (edges * per_window for edges in runs_of(busy))
    rises, falls = runs_of(hot)
    cuts = _deep_gaps(levels, rises, falls, threshold)
    runs = np.searchsorted(ends, rises, side="right")
    cuts = cuts[runs[cuts] == runs[cuts + 1]]  # only gaps within one run of busy windows are new
    starts, ends = (
        np.sort(np.append(starts, rises[cuts + 1])),
        np.sort(np.append(ends, falls[cuts])),
    )
    clear = _sums(levels > _CLEAR * threshold, starts, ends) > 0
    # A clear pulse runs from its first hot block to its last, unless a weak part lies outside them.
    rise = np.append(rises, len(hot))[np.searchsorted(rises, starts)]
    fall = np.append(0, falls)[np.searchsorted(falls, ends, side="right")]
    exact = clear & (rise < fall)
    early, late = exact & (rise < starts + 2 * per_window), exact & (fall > ends - 2 * per_window)
    starts, ends = np.where(early, rise, starts), np.where(late, fall, ends)
    low, high = windows[starts // per_window], windows[(ends - 1) // per_window] + 1
    first_blocks = low * per_window + starts % per_window
    end_blocks = high * per_window - (-ends % per_window)
    # On average a signal begins and ends in the middle of a block, so exact edges are moved there.
    # An edge at either end of the stretch stays, because the pulse may go on beyond it.
    early &= first_blocks > 0
    late &= end_blocks < len(stretch.busy) * per_window
    origin = stretch.first_window * store.window_samples
    lagged = store.correlations(stretch.first_window + windows, noise.dc)
    pulses = np.zeros(len(starts), _PULSE)
    pulses["start"] = origin + first_blocks * size + early * ((size - 1) // 2)
    pulses["end"] = origin + end_blocks * size - late * ((size - 1) // 2)
    pulses["energy"] = np.add.reduceat(excess[windows] * busy, starts // per_window)
    pulses["lagged"] = np.add.reduceat(lagged * busy, starts // per_window) / stretch.threshold
    pulses["cold"] = (ends - starts - _sums(hot, starts, ends)) * size
    pulses["clear"] = clear
    pulses["before"], pulses["after"] = totals[low], totals[high]
    return pulses


def _sums(flags: Flags, starts: Places, ends: Places) -> Places:
    """How many flags are set in each span."""
    places = np.flatnonzero(flags)
    return np.searchsorted(places, ends) - np.searchsorted(places, starts)


def _deep_gaps(levels: Powers, starts: Places, ends: Places, threshold: float) -> Places:
    """The indexes of the hot runs that end abruptly, with a deep gap before the next strong run."""
    solid = ends - starts >= _FLANK_BLOCKS
    gaps = np.flatnonzero(solid[:-1] & solid[1:] & (starts[1:] - ends[:-1] >= _LEAST_GAP_BLOCKS))
    if len(gaps) == 0:
        return gaps
    reach = np.arange(1, _FLANK_BLOCKS - 1)  # the blocks at the edges are only partly filled
    flanks = np.hstack([ends[gaps, None] - 1 - reach, starts[gaps + 1, None] + reach])
    middles = (ends[gaps, None] + starts[gaps + 1, None] - 1) // 2 + np.arange(-1, 2)
    depths = levels[middles].mean(axis=1)
    least = np.maximum(_CLEAR * threshold, _GAP_DEPTH * depths)
    chosen: Places = gaps[levels[flanks].min(axis=1) > least]
    return chosen


def join_pulses(
    pulses: Pulses, store: WindowStore, sample_count: int, merge_gap: int | None, spiky: bool
) -> Spans:
    """Join pulses into bursts, across gaps of up to `merge_gap` samples.

    If `merge_gap` is None, the gaps within keyed packets and the dips of weak signals are bridged.

    In a `spiky` recording, a brief and faint burst is a spike that was too weak to be marked.
    """
    if len(pulses) == 0:
        return _NO_SPANS
    size = store.window_samples
    starts, ends = pulses["start"], pulses["end"]
    gaps, lengths = starts[1:] - ends[:-1], ends - starts
    with np.errstate(all="ignore"):
        # A strong pulse is at least twice the threshold of a block, which is twice a window's.
        strong = pulses["clear"] & (pulses["energy"] * size > 2.0 * _CLEAR * lengths)
        holed = pulses["cold"] > _RAGGED_SHARE * lengths
        solid = strong & ~holed & (lengths > _SOLID_BLOCKS * store.block_samples)
        free_windows = starts[1:] // size - _divide_up(ends[:-1], size)
        # One window can miss a weak signal, or fall between two pulses of a fast train.
        bridged = (free_windows <= 1) & (gaps <= 2 * size) & ~_both(solid)
        if merge_gap is not None:
            bridged |= gaps <= merge_gap
        else:
            bridged |= _gaps_within_packets(pulses, store, strong & holed, free_windows)
    firsts = np.flatnonzero(np.r_[True, ~bridged])
    starts, ends = starts[firsts], ends[np.r_[~bridged, True]]
    if spiky:
        # Here a pulse must be one block longer, since it could be two spikes that overlap.
        solid &= lengths >= (_SOLID_BLOCKS + 1) * store.block_samples
        kept = np.logical_or.reduceat(solid, firsts) | (ends - starts > _BRIEF_WINDOWS * size)
        starts, ends = starts[kept], ends[kept]
    return _widened(starts, ends, size, sample_count) if len(starts) else _NO_SPANS


def _gaps_within_packets(
    pulses: Pulses, store: WindowStore, ragged: Flags, free_windows: Places
) -> Flags:
    """Which gaps lie inside an on-off keyed packet, or are only a dip of a weak signal.

    `ragged` marks the strong pulses with many cold blocks, and `free_windows` is the number of
    whole windows in each gap.
    """
    size = store.window_samples
    starts, ends = pulses["start"], pulses["end"]
    gaps, lengths = starts[1:] - ends[:-1], ends - starts

    # An unmodulated carrier's autocorrelation is as large as its energy.
    overlaps = np.maximum(1.0 - store.lag_samples / lengths, 0.5)
    carrier = np.abs(pulses["lagged"]) > _CARRIER_COHERENCE * overlaps * pulses["energy"]
    carrier &= lengths > 2 * store.lag_samples
    keyed = carrier | (ragged & (lengths > 2 * size))
    # A pulse that is too short to classify counts as keyed if it lies between two carriers.
    keyed[1:-1] |= carrier[:-2] & carrier[2:] & (lengths[1:-1] <= 2 * size)

    levels = (pulses["after"] - pulses["before"]) / (_divide_up(ends, size) - starts // size)
    gap_levels = (pulses["before"][1:] - pulses["after"][:-1]) / free_windows
    shallow = (gap_levels > _SHALLOW * np.minimum(levels[:-1], levels[1:])) & (free_windows > 0)

    shorter = np.minimum(lengths[:-1], lengths[1:])
    near = gaps <= np.minimum(KEYING_SAMPLES, _KEYING_RATIO * shorter) + 2 * size
    within: Flags = near & (_both(keyed) | shallow)
    return within


def _divide_up(samples: Places, size: int) -> Places:
    return (samples + size - 1) // size


def _both(flags: Flags) -> Flags:
    """For each gap, whether the pulses on both sides have the flag."""
    return flags[:-1] & flags[1:]


def _widened(starts: Places, ends: Places, size: int, sample_count: int) -> Spans:
    """Add a guard to each edge. A long burst gets whole windows and half a window more."""
    gaps = np.r_[sample_count, starts[1:] - ends[:-1], sample_count]
    usual = int(gaps[1:-1].mean()) if len(starts) > 1 else 0
    guards = np.minimum(np.maximum(gaps, usual) // _GAP_PER_GUARD, gaps // _SHORT_GAP_PER_GUARD)
    guards = np.minimum(guards, _GUARD_SAMPLES)
    most = np.maximum(ends - starts - _GUARD_SAMPLES // 2, 0) // _BURST_PER_GUARD
    lead, trail = np.minimum(guards[:-1], most), np.minimum(guards[1:], most)
    long, roomy = ends - starts >= _LONG_WINDOWS * size, gaps > KEYING_SAMPLES + 4 * size
    starts = np.where(long & roomy[:-1], starts // size * size - size // 2, starts - lead)
    last_whole = ends[-1] >= sample_count // size * size  # the samples after it were not judged
    ends = np.where(long & roomy[1:], _divide_up(ends, size) * size + size // 2, ends + trail)
    ends[-1] = sample_count if last_whole else ends[-1]
    return np.clip(np.column_stack([starts, ends]), 0, sample_count).astype(np.int64)
