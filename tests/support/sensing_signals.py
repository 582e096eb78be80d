"""Noise, users and receiver flaws for testing detectors, made without the simulator."""

import numpy as np
from scipy import fft

SAMPLE_RATE_HZ = 2e6
CENTER_HZ = 915e6
LEAK_CPS = 50e-6 * CENTER_HZ / SAMPLE_RATE_HZ


def white(rng, count):
    """Complex Gaussian noise of unit power."""
    return rng.standard_normal(2 * count, dtype=np.float32).view(np.complex64) * np.float32(
        0.5**0.5
    )


def shaped(rng, count, density):
    """Gaussian noise of unit power; `density` is a function of cycles per sample."""
    weights = density(fft.fftfreq(count))
    gains = np.sqrt(weights / weights.mean()).astype(np.float32)
    return fft.ifft(white(rng, count) * gains, norm="ortho")


def coloured(rng, count):
    """A 10 dB hump at the centre, and a filter that rolls off over the band's outer third."""
    return shaped(
        rng, count, lambda f: (1 + 9 * np.exp(-((f / 0.012) ** 2))) / (1 + (f / 0.33) ** 12)
    )


def band(rng, count, center_cps, width_cps):
    return shaped(rng, count, lambda f: 1.0 * (np.abs(f - center_cps) <= width_cps / 2))


def tone(count, frequency_cps, phase=0.0):
    angles = (2 * np.pi * (frequency_cps * np.arange(count) % 1.0) + phase).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def amplitude(level_db):
    return np.float32(10 ** (level_db / 20))


class FlawedReceiver:
    """Coloured noise, a DC spur 40 dB over it, and five fading carriers of 10 to 25 dB."""

    def __init__(self, rng, count):
        self._rng, self._count = rng, count
        offsets = [-LEAK_CPS, LEAK_CPS, *rng.uniform(-LEAK_CPS, LEAK_CPS, 3)]
        levels_db = np.linspace(25, 10, 5)
        self._carriers = np.array(
            [amplitude(db) * tone(count, f) for db, f in zip(levels_db, offsets, strict=True)]
        )

    def capture(self):
        return coloured(self._rng, self._count) + 100 + white(self._rng, 5) @ self._carriers
