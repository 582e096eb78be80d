"""Distinguishes OFDM from noise, which has the same envelope and can have the same spectrum.

Each OFDM symbol begins with a copy of its own end, so the autocorrelation has a peak at one lag.
"""

import numpy as np
from scipy import fft

from sdrrelay.units import Samples

_MOST_SAMPLES = 2**17  # enough to show a correlation of 1%
_SHORTEST_LAG = 48  # Wi-Fi has 64 at its own sample rate
_LONGEST_LAG = 4096  # LTE and DAB have 2048 at theirs
# The peak is compared with this range of shorter lags, as fractions of its own lag. A filter or a
# spur correlates just as strongly there, and OFDM does not.
_BEFORE = (0.55, 0.9)
_PARTS = 4  # each part must show the peak, which rules out chance and single bursts
_STANDS_OUT = 3.0  # the peak must be this many times the highest value at the shorter lags


def prefix_share(samples: Samples) -> float:
    """The share of the power that a cyclic prefix repeats; zero if none shows.

    Without noise it is 0.2 for Wi-Fi, and 0.07 for LTE.
    """
    length = min(len(samples), _MOST_SAMPLES) // _PARTS
    longest = min(_LONGEST_LAG, length // 4)
    parts = np.array([part[:length] for part in np.array_split(samples, _PARTS)])
    if longest <= _SHORTEST_LAG or not parts.any(axis=1).all():
        return 0.0
    spectra = fft.fft(parts / np.abs(parts).max(), fft.next_fast_len(length))
    # Each part's autocorrelation, from its power spectrum.
    each = fft.rfft(spectra.real**2 + spectra.imag**2)[:, : 2 * longest + 1]
    each /= each[:, :1].real.copy()
    correlation = np.abs(each.mean(axis=0))
    # A narrow signal's main lobe may reach past the shortest lag.
    first = _SHORTEST_LAG + int(np.argmax(np.diff(correlation[_SHORTEST_LAG : longest + 1]) > 0.0))
    lag = first + int(correlation[first : longest + 1].argmax())
    before = correlation[int(_BEFORE[0] * lag) : int(_BEFORE[1] * lag)].max()
    # A comb of spurs peaks again at twice the lag, and OFDM does not.
    periodic = correlation[2 * lag - 1 : 2 * lag + 2].max() > correlation[lag] / 2.0
    throughout = np.abs(each[:, lag]).min() > correlation[lag] / 3.0
    if periodic or not throughout or correlation[lag] < _STANDS_OUT * before:
        return 0.0
    return float(correlation[lag])
