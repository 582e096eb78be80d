"""Arrival processes for test packets. Each yields pairs of a time and a size in bytes."""

from collections.abc import Iterator
from itertools import count

import numpy as np

Arrivals = Iterator[tuple[float, int]]

_DRAWS = 256  # gaps are drawn this many at a time, only for speed


def constant_arrivals(rate_bps: float, size_bytes: int, rng: np.random.Generator) -> Arrivals:
    """Evenly spaced, with a random phase. Otherwise round rates would always hit quiet periods."""
    gap_s, phase = 8 * size_bytes / rate_bps, rng.random()
    return (((number + phase) * gap_s, size_bytes) for number in count())


def poisson_arrivals(rate_bps: float, size_bytes: int, rng: np.random.Generator) -> Arrivals:
    time_s = 0.0
    while True:
        for gap_s in rng.exponential(8 * size_bytes / rate_bps, _DRAWS).tolist():
            time_s += gap_s
            yield time_s, size_bytes
