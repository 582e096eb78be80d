"""95% intervals over repeats, for means and for paired comparisons."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import stdtrit

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Interval:
    """An estimate from `count` repeats; a single repeat gives no `half_width`."""

    mean: float
    half_width: float | None
    count: int


def mean_interval(values: Sequence[float]) -> Interval:
    """The mean with Student's interval, t·s/√n.

    >>> round(mean_interval([1.0, 2.0, 3.0]).half_width, 3)
    2.484
    """
    count = len(values)
    if count < 2:
        return Interval(statistics.fmean(values), None, count)
    quantile = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
    half_width = quantile * statistics.stdev(values) / math.sqrt(count)
    return Interval(statistics.fmean(values), half_width, count)


def paired_difference(values: Sequence[float], baseline: Sequence[float]) -> Interval:
    """The mean of `values - baseline`, in which randomness common to each pair cancels."""
    return mean_interval([y - x for y, x in zip(values, baseline, strict=True)])


def paired_ratio(values: Sequence[float], baseline: Sequence[float]) -> Interval | None:
    """The ratio R of two paired means, or None if the baseline's is zero.

    The interval comes from the delta method: it is the interval of the mean of y - R·x, divided by
    the mean of x. Unlike a mean of ratios, R is defined even if the baseline delivers nothing in
    one repeat.
    """
    scale = statistics.fmean(baseline)
    if scale == 0.0:
        return None
    ratio = statistics.fmean(values) / scale
    spread = paired_difference(values, [ratio * x for x in baseline]).half_width
    return Interval(ratio, None if spread is None else spread / abs(scale), len(values))
