"""The energy detector run over a whole recording.

It uses the threshold rule and the floor tracker of a node's detector. A recording has no nominal
floor, no known noise spectrum and no known burst length, so the floor and its spread are measured
first. There are two windows: a short one for edges, and a sliding long one for weak signals.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sdrrelay.phy.detection_theory import threshold_for
from sdrrelay.phy.noise_floor import FloorRules, FloorTracker
from sdrrelay.recordings.bursts.noise_profile import GROUP_WINDOWS, NoiseProfile
from sdrrelay.recordings.bursts.window_store import STRETCH_WINDOWS, WindowStore
from sdrrelay.units import Floats, from_db, to_db

_LEAST_LONG_WINDOWS = 4
_FLOOR_RULES = FloorRules(deviation_db=0.1, gate_db=0.5, drift_db=0.1)
_SILENCE = 1e-9  # the threshold, relative to the peak power, if there is no noise at all
# A lull is a short gap inside a weak signal. This many windows fit between a Wi-Fi frame and its
# ACK at 20 MS/s.
_LULL_WINDOWS = 3
_LULL_IS_NOISE = 1e-3  # the chance of missing a true lull because its noise reads high
_LULL_IS_SIGNAL = 1e-6  # the chance that a steady signal dips enough to look like a lull


@dataclass(frozen=True)
class Stretch:
    """The decisions on consecutive windows."""

    first_window: int
    powers: Floats
    busy: NDArray[np.bool_]
    threshold: float  # of one window
    long_threshold: float | None
    floor: float = 0.0


def judge_windows(
    store: WindowStore,
    noise: NoiseProfile,
    false_alarm_probability: float,
    noise_uncertainty_db: float,
) -> Iterator[Stretch]:
    """Decide which windows are busy, one stretch at a time.

    A window is busy if its own power exceeds the threshold (it is *strong*), or if the mean of the
    long window around it does (it is *weak*).
    """

    def ratio(count: float) -> float:
        return threshold_for(count, false_alarm_probability, noise_uncertainty_db)

    short_ratio = ratio(noise.short_count)
    # A long window leaves out short ones that are busy, or it would smear every strong burst.
    long_ratios = np.full(GROUP_WINDOWS + 1, np.inf)
    for used in range(_LEAST_LONG_WINDOWS, GROUP_WINDOWS + 1):
        long_ratios[used] = ratio(noise.long_count * used / GROUP_WINDOWS)
    # Noise below one ADC step is far from Gaussian: it comes in clumps of up to one step.
    least = max(2.0 * store.step**2, 0.0 if noise.floor else _SILENCE * store.peak_power)
    lull_count = min(noise.short_count, noise.long_count / GROUP_WINDOWS) * _LULL_WINDOWS
    lull_top = threshold_for(lull_count, _LULL_IS_NOISE)
    lull_dip = threshold_for(lull_count, 1.0 - _LULL_IS_SIGNAL)
    tracker = FloorTracker(_FLOOR_RULES, to_db(noise.floor))
    for start, end in store.stretches():
        # The floor was measured on the whole recording, so the tracker may only raise it.
        floor = max(noise.floor, from_db(tracker.floor_db))
        threshold = max(floor * short_ratio, least)
        long_thresholds = np.maximum(max(floor, 1e-300) * long_ratios, least)
        before = min(start, GROUP_WINDOWS)
        powers = store.powers(start - before, min(end + GROUP_WINDOWS, store.count), noise.dc)
        strong = powers > threshold
        used_counts = _sliding_sum(~strong).astype(np.intp)
        means = _sliding_sum(np.where(strong, 0.0, powers)) / np.maximum(used_counts, 1)
        own = slice(before, before + end - start)
        weak = ~strong & (means > long_thresholds[used_counts])
        if weak.any():
            weak &= ~_lulls(np.minimum(powers, threshold), floor * lull_top, lull_dip)
        busy = (strong | weak)[own]
        yield Stretch(start, powers[own], busy, threshold, float(long_thresholds[-1]), floor)
        quiet = powers[own][~busy]
        if len(quiet) >= STRETCH_WINDOWS // 4 and quiet.any():
            tracker.observe(to_db(max(float(quiet.mean()), noise.floor)))


def _lulls(powers: Floats, noise_top: float, dip: float) -> NDArray[np.bool_]:
    """Windows that are clearly noise, but that the long window marks busy beside a weak signal."""
    around = ndimage.maximum_filter1d(_sliding_sum(powers) / GROUP_WINDOWS, 2 * GROUP_WINDOWS)
    low = ndimage.uniform_filter1d(powers, _LULL_WINDOWS) < np.minimum(dip * around, noise_top)
    lulls: NDArray[np.bool_] = ndimage.maximum_filter1d(low, _LULL_WINDOWS)
    return lulls


def _sliding_sum(values: Floats | NDArray[np.bool_]) -> Floats:
    """The sum over the long window that is centred on each window."""
    half = GROUP_WINDOWS // 2
    totals = np.zeros(len(values) + GROUP_WINDOWS)
    totals[half:-half] = values
    np.cumsum(totals, out=totals)
    return totals[GROUP_WINDOWS:] - totals[:-GROUP_WINDOWS]
