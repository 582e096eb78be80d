"""Rayleigh and Rician fading with the Jakes spectrum, as a function of time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdrrelay.jit import kernel
from sdrrelay.units import Floats

# With N rays, one link's long-run power distribution is within 0.12/N of the exponential.
_RAYS = 128


@dataclass(frozen=True)
class Fading:
    """`k_factor` is the steady path's power over the scattered power: zero is Rayleigh."""

    coherence_time_s: float
    k_factor: float = 0.0

    @property
    def doppler_hz(self) -> float:
        return 0.423 / self.coherence_time_s

    def draw_rays(self, rng: np.random.Generator) -> Floats:
        """One link's Doppler shifts in Hz, phases in cycles and amplitudes, shape (3, rays).

        One ray comes from a random direction within each equal sector. That gives every single
        link the autocorrelation J0(2π·doppler·τ), while no two links share a frequency.
        """
        rays = np.empty((3, _RAYS))
        scattered = _RAYS - 1
        directions = math.pi * (np.arange(scattered) + rng.random(scattered)) / scattered
        rays[0] = np.append(self.doppler_hz * np.cos(directions), 0.0)
        rays[1] = rng.random(_RAYS)
        rays[2] = math.sqrt(1.0 / (1.0 + self.k_factor) / scattered)
        rays[2, -1] = math.sqrt(self.k_factor / (1.0 + self.k_factor))
        return rays


@kernel
def _amplitude(rays: Floats, time_s: float) -> complex:
    """The sum of the rays, from Taylor series of half angles, since `sin` does not vectorise."""
    real = imag = 0.0
    shifts_hz, phases, amplitudes = rays[0], rays[1], rays[2]
    for ray in range(len(phases)):
        cycles = shifts_hz[ray] * time_s + phases[ray]
        half = math.pi * (cycles - np.rint(cycles))
        hh = half * half
        sine = half * (1 - hh * (1 / 6 - hh * (1 / 120 - hh * (1 / 5040 - hh * (1 / 362880)))))
        cosine = 1 - hh * (1 / 2 - hh * (1 / 24 - hh * (1 / 720 - hh * (1 / 40320))))
        real += amplitudes[ray] * (cosine * cosine - sine * sine)
        imag += amplitudes[ray] * 2.0 * sine * cosine
    return complex(real, imag)


@kernel
def power_at(rays: Floats, time_s: float) -> float:
    """Power gain, of mean one."""
    amplitude = _amplitude(rays, time_s)
    return amplitude.real**2 + amplitude.imag**2


@kernel
def amplitudes_over(
    rays: Floats, start_s: float, end_s: float, count: int
) -> NDArray[np.complex128]:
    """Complex gains at two or more evenly spaced times, both ends included."""
    amplitudes = np.empty(count, np.complex128)
    for k in range(count):
        amplitudes[k] = _amplitude(rays, start_s + (end_s - start_s) * k / (count - 1))
    return amplitudes
