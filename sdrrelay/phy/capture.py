"""Makes any array of samples safe for the kernels, which assume finite values."""

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.units import Samples

_LARGEST = 1e6  # times full scale


def screened(samples: Samples) -> Samples:
    """Contiguous, writable complex64, with zero for every sample that is NaN or absurdly large."""
    samples = np.asarray(samples)
    if samples.ndim != 1:
        raise InputError(f"a capture must be one-dimensional, not of shape {samples.shape}")
    if samples.dtype != np.complex64 or not samples.flags.carray:
        with np.errstate(all="ignore"):
            samples = np.array(samples, dtype=np.complex64)
    if np.vdot(samples, samples).real < _LARGEST**2:
        return samples
    with np.errstate(all="ignore"):
        return np.where(np.abs(samples) <= _LARGEST, samples, np.complex64(0))
