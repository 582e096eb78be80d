"""What primary users transmit: endless waveforms of unit mean power."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sdrrelay.radio import mixing
from sdrrelay.radio.impairments import looped
from sdrrelay.radio.mixing import Planar
from sdrrelay.units import Samples

_LOOP_SAMPLES = 1 << 17
_OFDM_CARRIERS = 52
_GMSK_BT = 0.3


@dataclass(frozen=True, eq=False)
class Waveform:
    """A repeating loop of samples or, if `loop` is None, white noise seeded by `key`.

    The key also sets where the loop begins, so that users who share a loop are not synchronised.
    """

    loop: Planar | None = None
    key: int = 0
    offset_hz: float = 0.0  # from the chain's carrier

    def baseband(self, index: int, count: int) -> Planar:
        """Samples `index` onwards, before the frequency offset."""
        if self.loop is None:
            return mixing.white_noise(self.key, index, count, 1.0)
        return np.ascontiguousarray(looped(self.loop, index + self.key, count))

    def samples(self, index: int, count: int, sample_rate_hz: float) -> Samples:
        """Samples `index` onwards, ready for a radio that is tuned to the chain's carrier."""
        real, imag = self.baseband(index, count)
        cycles = np.arange(index, index + count) * (self.offset_hz / sample_rate_hz)
        return np.asarray((real + 1j * imag) * np.exp(2j * np.pi * cycles), np.complex64)


def _loop(samples: NDArray[np.complexfloating]) -> Planar:
    parts = np.array([samples.real, samples.imag], np.float64)
    return np.asarray(parts / math.sqrt(2.0 * np.mean(parts**2)), np.float32)


def tone_loop() -> Planar:
    return _loop(np.ones(_LOOP_SAMPLES, np.complex64))


def noise_loop(bandwidth_cps: float, rng: np.random.Generator) -> Planar:
    """Gaussian noise that is flat over a band about zero, in cycles per sample."""
    spectrum = rng.standard_normal(2 * _LOOP_SAMPLES).view(np.complex128)
    spectrum[np.abs(np.fft.fftfreq(_LOOP_SAMPLES)) > bandwidth_cps / 2.0] = 0.0
    return _loop(np.fft.ifft(spectrum))


def ofdm_loop(bandwidth_cps: float, rng: np.random.Generator) -> Planar:
    """QPSK on 52 subcarriers about an empty centre, with a quarter-symbol cyclic prefix."""
    size = math.ceil((_OFDM_CARRIERS + 1) / bandwidth_cps)
    count = max(2, _LOOP_SAMPLES // size)
    carriers = np.r_[-_OFDM_CARRIERS // 2 : 0, 1 : _OFDM_CARRIERS // 2 + 1]
    grid = np.zeros((count, size), np.complex128)
    grid[:, carriers] = 1j ** rng.integers(4, size=(count, _OFDM_CARRIERS))
    symbols = np.fft.ifft(grid)
    return _loop(np.hstack([symbols[:, -(size // 4) :], symbols]).ravel())


def gmsk_loop(bandwidth_cps: float, rng: np.random.Generator) -> Planar:
    """GMSK with BT = 0.3, whose bit rate is the bandwidth: that holds 99% of its power."""
    pairs = max(1, round(_LOOP_SAMPLES * bandwidth_cps / 2.0))
    # With equally many ones and zeros the phase ends where it began, so the loop has no jump.
    bits = rng.permutation(np.tile([-1.0, 1.0], pairs))
    edges = np.linspace(0.0, 2 * pairs, _LOOP_SAMPLES, endpoint=False)
    phase = np.interp(edges, np.arange(2 * pairs + 1), np.r_[0.0, np.cumsum(bits)]) * np.pi / 2
    shape = np.fft.rfftfreq(_LOOP_SAMPLES) / (_GMSK_BT * bandwidth_cps)
    smooth = np.fft.irfft(np.fft.rfft(phase) * np.exp(-0.5 * math.log(2.0) * shape**2))
    return _loop(np.exp(1j * smooth))


def recording_loop(samples: Samples, rate_ratio: float = 1.0) -> Planar:
    """A loop from a recording that is not silent. `rate_ratio` is the new rate over its own."""
    if rate_ratio == 1.0:
        return _loop(samples)
    from scipy.signal import resample_poly  # slow to import, and seldom needed

    ratio = Fraction(rate_ratio).limit_denominator(2000)
    return _loop(resample_poly(samples, ratio.numerator, ratio.denominator, padtype="wrap"))
