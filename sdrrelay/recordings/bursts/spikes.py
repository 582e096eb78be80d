"""Finds impulsive noise, such as a computer or a switching supply makes.

A spike is a very short pulse. The pulses of fast on-off keying are just as short, but they come in
a dense train, while spikes are spread over the recording. A short pulse therefore counts as a
spike, unless it is in a cluster that is too dense for the local rate of spikes.
"""

import numpy as np
from scipy.special import gammainc

from sdrrelay.recordings.bursts.noise_profile import (
    NoiseProfile,
    block_threshold,
    noise_between_pulses,
)
from sdrrelay.recordings.bursts.window_store import (
    Flags,
    Places,
    Powers,
    WindowStore,
    flags_of,
    runs_of,
)

MAX_SPIKE_SAMPLES = 24  # an impulse rings for up to a dozen samples in a receiver's filters

# Telling a keyed train from spikes.
_CHANCE = 1e-6  # a cluster less likely than this is a train; a stretch has thousands of spikes
_TRAIN_GAP_SPIKES = 3.5  # pulse-width keying is off for three times its short pulse
_LEAST_TRAIN_FILL = 0.25  # such keying is on for at least a quarter of the time
_CONTEXT_WINDOWS = 64  # read on both sides of a stretch, so that no train is cut at its ends

# Telling spikes from the peaks of a weak signal, by the blocks around them.
_AROUND_BLOCKS = 16  # on each side
_NOISE_AROUND = 1.4  # in noise, the mean of those blocks seldom exceeds this many times the floor
_NEAR_BLOCKS = 4  # on one side; even a short packet fills this many
_NOISE_NEAR = 2.0  # in noise, their mean exceeds this many times the floor once in a million
_SIGNAL_PEAK = 2.0  # a packet at an SNR of 5 dB peaks at this many times the threshold
_ABOVE_SIGNAL = 10.0  # no signal that dips below the threshold peaks at this many times it

# Spikes that overlap by chance, and so form a longer pulse.
_LEAST_EXPECTED = 0.01  # a length is put down to chance if this many are expected in a stretch
_MOST_OVERLAPPING = 8  # a pulse longer than this many spikes is always a signal
_ENOUGH_LONE = 20  # isolated spikes needed for a median
_MEDIAN_WAIT = 1.68  # for Poisson arrivals, half of the time is in gaps over 1.68 mean gaps


def mark_spikes(store: WindowStore, noise: NoiseProfile, max_spike_samples: int) -> int:
    """Mark the spikes in the store, and return how many there are."""
    if not noise.floor or max_spike_samples == 0 or store.block_samples > 2 * max_spike_samples:
        return 0
    noise = noise_between_pulses(store, noise)
    threshold = block_threshold(store, noise)
    longest = -(-max_spike_samples // store.block_samples) + 1  # a spike straddles blocks
    count = 0
    for start, end in store.stretches():
        first, last = max(start - _CONTEXT_WINDOWS, 0), min(end + _CONTEXT_WINDOWS, store.count)
        levels = store.blocks(np.arange(first, last), noise.dc)
        hot = levels > threshold
        starts, ends = runs_of(hot)
        chosen = _are_spikes(starts, ends, len(hot), longest)
        starts, ends = starts[chosen], ends[chosen]
        chosen = _stand_out(levels, starts, ends, threshold, noise.floor)
        if chosen.any():
            low, high = ((edge - first) * store.window_blocks for edge in (start, end))
            starts, ends = starts[chosen], ends[chosen]
            store.mark_spikes(start, flags_of(starts, ends, len(hot))[low:high], noise.floor)
            count += int(np.count_nonzero((low <= starts) & (starts < high)))
    return count


def _stand_out(
    levels: Powers, starts: Places, ends: Places, threshold: float, floor: float
) -> Flags:
    """Which pulses stand out from noise, and are not just peaks of a signal near the threshold."""
    if len(starts) == 0:
        return np.zeros(0, np.bool_)
    edges = np.column_stack([starts, ends]).ravel()
    peaks = np.maximum.reduceat(np.append(levels, np.float32(0.0)), edges)[::2]
    chosen: Flags = peaks > _ABOVE_SIGNAL * threshold
    faint = np.flatnonzero(~chosen)
    reach = np.arange(_AROUND_BLOCKS)[:, None]
    sides = levels.take([starts[faint] - 1 - reach, ends[faint] + reach], mode="clip")
    near = np.minimum(sides[:, 1 : 1 + _NEAR_BLOCKS], threshold)  # the first may hold a tail
    beside = near.mean(axis=1) > _NOISE_NEAR * floor
    cold = sides <= threshold
    quiet = (sides * cold).sum(axis=(0, 1)) <= _NOISE_AROUND * floor * cold.sum(axis=(0, 1))
    chosen[faint] = quiet & ~(beside.any(axis=0) & (peaks[faint] < _SIGNAL_PEAK * threshold))
    return chosen


def _are_spikes(starts: Places, ends: Places, count: int, longest: int) -> Flags:
    """Which of the pulses among `count` blocks are spikes, or several spikes that overlap."""
    lengths = ends - starts
    short = lengths <= longest
    if not short.any():
        return short
    apart = np.r_[True, starts[1:] - ends[:-1] > _TRAIN_GAP_SPIKES * (longest - 1), True]
    rate = _spike_rate(starts[short], starts[short & apart[:-1] & apart[1:]], count)
    # A longer pulse may be several spikes, each of which began before the last had ended.
    usual = lengths[short].mean()
    expected = short.sum() * min(rate * usual, 1.0) ** (np.ceil(lengths / usual) - 1.0)
    by_chance = short | ((expected > _LEAST_EXPECTED) & (lengths <= _MOST_OVERLAPPING * longest))
    firsts = np.flatnonzero(apart[:-1])
    members = np.diff(firsts, append=len(starts))
    spans = ends[firsts + members - 1] - starts[firsts]
    trains = (members > 1) & (np.add.reduceat(lengths, firsts) >= _LEAST_TRAIN_FILL * spans)
    trains[trains] = gammainc(members[trains] - 1.0, rate * spans[trains]) < _CHANCE
    chosen: Flags = by_chance & ~np.repeat(trains, members)
    return chosen


def _spike_rate(starts: Places, lone_starts: Places, count: int) -> float:
    """Spikes per block, measured so that the many pulses of a few packets do not raise it."""
    waits = np.sort(np.diff(starts, prepend=0, append=count))
    rate = _MEDIAN_WAIT / waits[np.searchsorted(np.cumsum(waits), count / 2.0)]
    if len(lone_starts) >= _ENOUGH_LONE:  # these show the rate of spikes that come and go
        rate = max(rate, 1.0 / np.median(np.diff(lone_starts)))
    return float(rate)
