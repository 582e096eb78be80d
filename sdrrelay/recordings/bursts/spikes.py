"""Finds impulsive noise, such as a computer or a switching supply makes.

A spike is a very short pulse. So are the pulses of fast on-off keying, but they come in a dense
train, while spikes are spread over the recording. Short pulses are therefore spikes unless they
crowd together more than the rate of spikes around them can explain.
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

_CHANCE = 1e-6  # that spikes alone crowd so closely; a stretch holds up to some thousand
_TRAIN_GAP_SPIKES = 3.5  # pulse-width keying is off for three times its short pulse
_LEAST_TRAIN_FILL = 0.25  # and so is on for at least a quarter of the time
_CONTEXT_WINDOWS = 64  # read on both sides of a stretch, so that its ends cut no train short
_AROUND_BLOCKS = 16  # on each side
_NOISE_AROUND = 1.4  # times the floor: the mean of those blocks seldom exceeds it in noise
_NEAR_BLOCKS = 4  # on one side, which even a short packet fills
_NOISE_NEAR = 2.0  # times the floor: noise exceeds it there once in a million
_SIGNAL_PEAK = 2.0  # times the threshold: what such a packet of 5 dB reaches
_ABOVE_SIGNAL = 10.0  # times the threshold: no signal that dips below it peaks so high
_LEAST_EXPECTED = 0.01  # such meetings in a stretch
_ENOUGH_LONE = 20  # for a median
_MOST_MET = 8  # spikes in a row without a gap; anything longer is a signal at any rate
_MEDIAN_WAIT = 1.68  # at random times, half of all time lies in gaps over this many mean gaps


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
    """A signal near the threshold crosses it in many short peaks, which are not spikes."""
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
    """Which of the pulses among `count` blocks are spikes, or spikes that met by chance."""
    lengths = ends - starts
    short = lengths <= longest
    if not short.any():
        return short
    apart = np.r_[True, starts[1:] - ends[:-1] > _TRAIN_GAP_SPIKES * (longest - 1), True]
    rate = _spike_rate(starts[short], starts[short & apart[:-1] & apart[1:]], count)
    # A longer pulse may be several spikes, each of which began before the last had ended.
    usual = lengths[short].mean()
    expected = short.sum() * min(rate * usual, 1.0) ** (np.ceil(lengths / usual) - 1.0)
    by_chance = short | ((expected > _LEAST_EXPECTED) & (lengths <= _MOST_MET * longest))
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
