"""Accumulates the plot of power over time, and the mean quiet level, while windows are judged."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sdrrelay.recordings.bursts.finder import Stretch
from sdrrelay.recordings.bursts.noise_profile import GROUP_WINDOWS
from sdrrelay.recordings.bursts.window_store import Flags
from sdrrelay.units import Floats

_TRACE_POINTS = 1500


@dataclass(frozen=True)
class PowerTrace:
    """Window powers over time, thinned to about a fixed number of points for drawing."""

    start_samples: Floats
    peak_db: Floats  # the strongest window; minus infinity in digital silence
    mean_db: Floats
    threshold_db: Floats
    busy: Flags  # whether any of the point's windows is busy


class PowerTally:
    """The totals of one capture: `sample_count` samples from `start`, out of `total`."""

    def __init__(self, start: int, sample_count: int, window_samples: int, total: int) -> None:
        self.threshold = 0.0
        self.long_threshold: float | None = None
        self.faint_windows = 0  # busy, but under twice the threshold
        self._per_point = math.ceil(total // window_samples / _TRACE_POINTS)
        points = math.ceil(sample_count // window_samples / self._per_point)
        self._starts = start + np.arange(points) * float(self._per_point * window_samples)
        self._peaks, self._sums, self._counts, self._thresholds = np.zeros((4, points))
        self._busy = np.zeros(points, np.bool_)
        self._quiet_sum = 0.0
        self._quiet_windows = 0

    @property
    def quiet_power(self) -> float:
        return self._quiet_sum / max(self._quiet_windows, 1)

    def watch(self, stretches: Iterable[Stretch]) -> Iterator[Stretch]:
        """Pass the stretches through unchanged, and add each one to the totals."""
        for stretch in stretches:
            powers = stretch.powers
            if stretch.first_window == 0:
                self.threshold, self.long_threshold = stretch.threshold, stretch.long_threshold
            self.faint_windows += int((stretch.busy & (powers < 2.0 * stretch.threshold)).sum())
            lead = stretch.first_window % self._per_point
            starts = np.maximum(np.arange(-lead, len(powers), self._per_point), 0)
            points = stretch.first_window // self._per_point + np.arange(len(starts))
            peaks = np.maximum.reduceat(powers, starts)
            self._peaks[points] = np.maximum(self._peaks[points], peaks)
            self._sums[points] += np.add.reduceat(powers, starts)
            self._counts[points] += np.diff(starts, append=len(powers))
            self._thresholds[points] = stretch.threshold
            self._busy[points] |= np.logical_or.reduceat(stretch.busy, starts)
            # Measure the quiet level only on long windows that are entirely free and not all zero.
            # A single zero window may be faint noise, and a single free one may be a missed signal.
            groups = np.arange(0, len(powers), GROUP_WINDOWS)
            sums = np.add.reduceat(np.where(stretch.busy, 0.0, powers), groups)
            quiet_counts = np.add.reduceat((~stretch.busy).astype(np.intp), groups)
            quiet = (sums > 0.0) & (quiet_counts == np.diff(groups, append=len(powers)))
            self._quiet_sum += float(sums[quiet].sum())
            self._quiet_windows += int(quiet_counts[quiet].sum())
            yield stretch

    def scale_thresholds(self, ratio: float) -> None:
        """Rescale the thresholds to a floor that is `ratio` times the old one."""
        self.threshold *= ratio
        self.long_threshold = self.long_threshold and self.long_threshold * ratio
        self._thresholds *= ratio

    def columns(self) -> tuple[Floats, Floats, Floats, Floats, Flags]:
        """The fields of a `PowerTrace`, in order."""
        with np.errstate(divide="ignore"):
            levels = 10.0 * np.log10([self._peaks, self._sums / self._counts, self._thresholds])
        peak_db, mean_db, threshold_db = levels
        return self._starts, peak_db, mean_db, threshold_db, self._busy


def trace_of(tallies: Sequence[PowerTally]) -> PowerTrace:
    columns = zip(*(tally.columns() for tally in tallies), strict=True)
    return PowerTrace(*map(np.concatenate, columns))
