"""The energy detector run over a whole recording.

It has the threshold rule and the floor tracker of a node's detector. A recording comes with no
nominal floor, no known colour and no known burst length, so floor and spread are measured first,
and there are two windows: a short one for edges, and a sliding long one for weak signals.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdrrelay.phy.detection_theory import threshold_for
from sdrrelay.phy.noise_floor import FloorRules, FloorTracker
from sdrrelay.phy.noise_profile import GROUP_WINDOWS, NoiseProfile
from sdrrelay.phy.window_store import STRETCH_WINDOWS, WindowStore
from sdrrelay.units import Floats, from_db, to_db

BurstSpan = tuple[int, int]  # [start, end) in samples

_LEAST_LONG_WINDOWS = 4
_FLOOR_RULES = FloorRules(deviation_db=0.1, gate_db=0.5, drift_db=0.1)
_SILENCE = 1e-9  # of the peak: the threshold where there is no noise at all
_KEYING_RATIO = 4
_KEYING_SAMPLES = 1024


@dataclass(frozen=True)
class Stretch:
    """The decisions on consecutive windows."""

    first_window: int
    powers: Floats
    busy: NDArray[np.bool_]
    threshold: float  # of one window
    long_threshold: float | None


def judge_windows(
    store: WindowStore,
    noise: NoiseProfile,
    false_alarm_probability: float,
    noise_uncertainty_db: float,
) -> Iterator[Stretch]:
    def ratio(count: float) -> float:
        return threshold_for(count, false_alarm_probability, noise_uncertainty_db)

    short_ratio = ratio(noise.short_count)
    # A long window leaves out short ones that are busy, or it would smear every strong burst.
    long_ratios = np.full(GROUP_WINDOWS + 1, np.inf)
    for used in range(_LEAST_LONG_WINDOWS, GROUP_WINDOWS + 1):
        long_ratios[used] = ratio(noise.long_count * used / GROUP_WINDOWS)
    # Noise below one step of the converter comes in clumps, far from Gaussian, of up to one step.
    least = max(2.0 * store.step**2, 0.0 if noise.floor else _SILENCE * store.peak_power)
    tracker = FloorTracker(_FLOOR_RULES, to_db(noise.floor))
    for start, end in store.stretches():
        # The whole recording has been seen, so a dip below its floor is no reason to lower it.
        floor = max(noise.floor, from_db(tracker.floor_db))
        threshold = max(floor * short_ratio, least)
        long_thresholds = np.maximum(max(floor, 1e-300) * long_ratios, least)
        before = min(start, GROUP_WINDOWS)
        powers = store.powers(start - before, min(end + GROUP_WINDOWS, store.count), noise.dc)
        strong = powers > threshold
        used_counts = _sliding_sum(~strong).astype(np.intp)
        means = _sliding_sum(np.where(strong, 0.0, powers)) / np.maximum(used_counts, 1)
        own = slice(before, before + end - start)
        busy = (strong | (means > long_thresholds[used_counts]))[own]
        yield Stretch(start, powers[own], busy, threshold, float(long_thresholds[-1]))
        quiet = powers[own][~busy]
        if len(quiet) >= STRETCH_WINDOWS // 4 and quiet.any():
            tracker.observe(to_db(max(float(quiet.mean()), noise.floor)))


def _sliding_sum(values: Floats | NDArray[np.bool_]) -> Floats:
    half = GROUP_WINDOWS // 2
    totals: Floats = np.cumsum(np.pad(values, half), dtype=np.float64)
    return totals[GROUP_WINDOWS:] - totals[:-GROUP_WINDOWS]


def busy_runs(stretches: Iterable[Stretch], window_samples: int) -> Iterator[BurstSpan]:
    start = None
    end = 0
    for stretch in stretches:
        changes = np.flatnonzero(np.diff(stretch.busy, prepend=start is not None))
        for edge in ((stretch.first_window + changes) * window_samples).tolist():
            if start is None:
                start = edge
            else:
                yield start, edge
                start = None
        end = (stretch.first_window + len(stretch.busy)) * window_samples
    if start is not None:
        yield start, end


def join_runs(
    runs: Iterable[BurstSpan], window_samples: int, sample_count: int, merge_gap: int | None
) -> Iterator[BurstSpan]:
    """Widen runs by half a window, where an edge may hide, and bridge short gaps.

    Without `merge_gap`, a gap is bridged if it looks like on-off keying: at most 1024 samples,
    and at most four times as long as the runs on both sides.

    >>> list(join_runs([(640, 1280), (1920, 2560), (9600, 9664)], 64, 20000, None))
    [(608, 2592), (9568, 9696)]
    """
    margin = window_samples // 2
    held: BurstSpan | None = None
    last_length = 0
    for start, end in runs:
        length = end - start
        start = max(start - margin, 0)
        end = sample_count if end + window_samples > sample_count else end + margin
        keying = min(_KEYING_SAMPLES, _KEYING_RATIO * min(length, last_length))
        if held is not None:
            if start - held[1] <= (keying if merge_gap is None else merge_gap):
                start = held[0]
            else:
                yield held
        held, last_length = (start, end), length
    if held is not None:
        yield held
