"""Makes any array of samples safe for the kernels, which assume finite values."""

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.units import Samples

_LARGEST = 1e6  # times full scale


def screened(samples: Samples) -> Samples:
    """Contiguous, writable complex64, with zero for every sample that is NaN or absurdly large."""
    if np.ndim(samples) != 1:
        raise InputError(f"a capture must be one-dimensional, not of shape {np.shape(samples)}")
    with np.errstate(all="ignore"):
        samples = np.require(samples, np.complex64, "CAWE")
        if np.vdot(samples, samples).real < _LARGEST**2:
            return samples
        return np.where(np.abs(samples) <= _LARGEST, samples, np.complex64(0))
