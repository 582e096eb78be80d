"""Decibels, thermal noise and the array types that all layers share."""

import math

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
Floats = NDArray[np.float64]

THERMAL_NOISE_DBM_PER_HZ = -174.0

DB_PER_NEPER = 20 / math.log(10)  # converts the natural logarithm of an amplitude to dB


def from_db(ratio_db: float) -> float:
    """Convert dB to a power ratio, or dBm to milliwatts."""
    return math.pow(10.0, ratio_db / 10.0)


def to_db(ratio: float) -> float:
    """Convert a power ratio to dB. Zero gives minus infinity.

    >>> to_db(100.0), to_db(0.0)
    (20.0, -inf)
    """
    return -math.inf if ratio <= 0.0 else 10.0 * math.log10(ratio)


def noise_power_dbm(bandwidth_hz: float, noise_figure_db: float) -> float:
    """Receiver noise in a bandwidth, referred to the antenna port.

    >>> noise_power_dbm(1e6, 3.0)
    -111.0
    """
    return THERMAL_NOISE_DBM_PER_HZ + to_db(bandwidth_hz) + noise_figure_db
