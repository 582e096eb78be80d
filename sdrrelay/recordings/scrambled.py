"""Detects samples that are being read as the wrong datatype."""

import numpy as np

from sdrrelay.recordings.iq_stream import Recording

_GLANCE_BLOCKS, _BLOCK_SAMPLES = 256, 256
_LEAST_FINITE = 0.9  # a few broken values are no sign of another type
_SCRAMBLED_RMS = 0.4  # of full scale; random bytes give 0.58, and a receiver's noise far less
_SCRAMBLED_SPAN = 1e12  # the ratio of large to small float samples; random bytes give 1e60


def is_scrambled(recording: Recording) -> bool:
    """Whether the first samples look like bytes that were read as the wrong type."""
    count = min(recording.sample_count // _BLOCK_SAMPLES, _GLANCE_BLOCKS) * _BLOCK_SAMPLES
    if not count:
        return False
    parts = next(recording.chunks(count, count=count)).view(np.float32)
    if np.isfinite(parts).mean() < _LEAST_FINITE:
        return True
    if recording.datatype.startswith("cf"):
        parts = parts[np.isfinite(parts)]
        if not parts.any():
            return False
        low, high = np.quantile(np.abs(parts[parts != 0.0]).astype(float), [0.1, 0.9])
        return bool(
            high > _SCRAMBLED_SPAN * low or not 1 / _SCRAMBLED_SPAN < high < _SCRAMBLED_SPAN
        )
    powers = np.mean(parts.reshape(-1, _BLOCK_SAMPLES, 2) ** 2, axis=1)
    return bool(powers.max(axis=1).min() > _SCRAMBLED_RMS**2)
