"""Compiled inner loops of the simulated air.

Waveforms are planar here: float32 arrays of shape (2, count), with I in row 0 and Q in row 1. The
loops index slices from zero. Both choices let the compiler vectorise the loops.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sdrrelay.jit import kernel
from sdrrelay.units import Samples

Planar = NDArray[np.float32]
Gains = NDArray[np.complex128]
STEADY: Gains = np.ones(1, np.complex128)

TAPS = 16
MARGIN = TAPS + 2  # zero padding at each end of a stored burst, for the interpolator's taps
_PHASES = 1024
# The resampler keeps one fractional delay for a whole block. With 50 ppm between the two clocks,
# the resulting error is 55 dB below the signal.
_BLOCK = 128


def _interpolators() -> NDArray[np.float32]:
    """Kaiser-windowed sincs for each fractional delay, good to 60 dB up to 0.36 cycles/sample."""
    lag = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(6.5 * np.sqrt(1.0 - (lag / (TAPS / 2)) ** 2)) / np.i0(6.5)
    return np.asarray(np.sinc(lag) * window, np.float32)


INTERPOLATORS = _interpolators()


@kernel
def white_noise(key: int, index: int, count: int, power: float) -> Planar:
    """Samples `index` onwards of an endless complex Gaussian sequence that `key` seeds.

    A counter is hashed with SplitMix64 and made Gaussian by the Box-Muller transform. Logarithm,
    sine and cosine are power series, because the library versions do not vectorise.
    """
    noise = np.empty((2, count), np.float32)
    real, imag = noise[0], noise[1]
    gamma = np.uint64(0x9E3779B97F4A7C15)
    state = np.uint64(key) + np.uint64(index) * gamma
    for k in range(count):
        state += gamma
        bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        real[k] = np.float32(np.int32(bits >> np.uint64(33)))
        imag[k] = np.float32(np.int32(bits & np.uint64(0x7FFFFFFF)))
    words = real.view(np.int32)
    logs = np.empty(count, np.float32)
    one, scale = np.float32(1.0), np.float32(power)
    for k in range(count):
        # of the random word divided by 2^31
        exponent = np.float32(np.int32((words[k] >> 23) - 158))
        mantissa = np.float32(np.int32(words[k] & 0x7FFFFF)) * np.float32(2.0**-23)
        z = mantissa / (mantissa + np.float32(2.0))
        zz = z * z
        series = np.float32(2 / 5) + zz * (np.float32(2 / 7) + zz * np.float32(2 / 9))
        series = z * (np.float32(2.0) + zz * (np.float32(2 / 3) + zz * series))
        logs[k] = max(exponent, np.float32(-32.0)) * np.float32(math.log(2.0)) + series
    for k in range(count):
        radius = np.sqrt(max(-logs[k], np.float32(0.0)) * scale)
        half = (imag[k] * np.float32(2.0**-31) - np.float32(0.5)) * np.float32(math.pi)
        hh = half * half
        sine = np.float32(1 / 120) - hh * (np.float32(1 / 5040) - hh * np.float32(1 / 362880))
        sine = half * (one - hh * (np.float32(1 / 6) - hh * sine))
        cosine = np.float32(1 / 24) - hh * (np.float32(1 / 720) - hh * np.float32(1 / 40320))
        cosine = one - hh * (np.float32(0.5) - hh * cosine)
        real[k] = radius * (cosine * cosine - sine * sine)
        imag[k] = radius * np.float32(2.0) * sine * cosine
    return noise


@kernel
def resample(
    wave: Planar, position: float, step: float, count: int, interpolators: NDArray[np.float32]
) -> Planar:
    """Interpolate `wave` at `position + k·step`, for a step near 1. Beyond its ends, give 0."""
    result = np.zeros((2, count), np.float32)
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        place = position + first * step + 0.5 * (size - 1) * (step - 1.0)
        whole = math.floor(place)
        taps = interpolators[int((place - whole) * _PHASES + 0.5)]
        begin = whole - (TAPS // 2 - 1)
        skip = max(0, -begin)
        size = min(size, wave.shape[1] - TAPS + 1 - begin) - skip
        for part in range(2):
            source, target = wave[part, begin + skip :], result[part, first + skip :]
            for k in range(size):
                total = np.float32(0.0)
                for tap in range(TAPS):
                    total += taps[tap] * source[k + tap]
                target[k] = total
    return result


@kernel
def _gain_at(gains: Gains, share: float) -> complex:
    if len(gains) == 1:
        return complex(gains[0])
    place = share * (len(gains) - 1)
    knot = min(int(place), len(gains) - 2)
    return complex(gains[knot] + (place - knot) * (gains[knot + 1] - gains[knot]))


@kernel
def mix(
    field: Planar,
    first: int,
    wave: Planar,
    gains: Gains,
    scale: complex,
    phase_cycles: float,
    frequency_cps: float,
) -> None:
    """Add `wave` to `field` from sample `first` on, with a frequency shift and fading.

    The fading `gains` are evenly spaced over the wave, and are interpolated linearly.
    """
    count = min(wave.shape[1], field.shape[1] - first)
    ramp_i, ramp_q = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    turn, phasor = np.exp(2j * math.pi * frequency_cps), 1.0 + 0.0j
    for k in range(_BLOCK):
        ramp_i[k], ramp_q[k] = phasor.real, phasor.imag
        phasor *= turn
    carrier = scale * np.exp(2j * math.pi * (phase_cycles % 1.0))
    for begin in range(0, count, _BLOCK):
        size = min(_BLOCK, count - begin)
        gain = carrier * _gain_at(gains, begin / count)
        slope = (carrier * _gain_at(gains, (begin + size) / count) - gain) / size
        carrier *= phasor
        gain_i, gain_q = np.float32(gain.real), np.float32(gain.imag)
        slope_i, slope_q = np.float32(slope.real), np.float32(slope.imag)
        wave_i, wave_q = wave[0, begin:], wave[1, begin:]
        field_i, field_q = field[0, first + begin :], field[1, first + begin :]
        for k in range(size):
            along = np.float32(np.int32(k))
            now_i, now_q = gain_i + along * slope_i, gain_q + along * slope_q
            turned_i = now_i * ramp_i[k] - now_q * ramp_q[k]
            turned_q = now_i * ramp_q[k] + now_q * ramp_i[k]
            x_i, x_q = wave_i[k], wave_q[k]
            field_i[k] += turned_i * x_i - turned_q * x_q
            field_q[k] += turned_i * x_q + turned_q * x_i


@kernel
def _phasor(angle: np.float32) -> tuple[np.float32, np.float32]:
    """Cosine and sine of an angle under one radian."""
    square = angle * angle
    cosine = np.float32(1.0) - square * (np.float32(0.5) - square * np.float32(1 / 24))
    sine = angle * (np.float32(1.0) - square * (np.float32(1 / 6) - square * np.float32(1 / 120)))
    return cosine, sine


@kernel
def upconvert(
    dac: Samples,
    scale: float,
    image: complex,
    leakage: complex,
    jitter: NDArray[np.float32],
    jitter_rad: float,
) -> Planar:
    """Compute (x + image·x* + leakage)·exp(j·jitter) for x = scale·dac, padded with zeros."""
    count = len(dac)
    wave = np.empty((2, count + 2 * MARGIN), np.float32)
    wave[:, :MARGIN] = 0.0
    wave[:, MARGIN + count :] = 0.0
    parts = dac.view(np.float32)
    wave_i, wave_q = wave[0, MARGIN:], wave[1, MARGIN:]
    direct_i = np.float32(scale * (1.0 + image.real))
    direct_q = np.float32(scale * (1.0 - image.real))
    cross, rms = np.float32(scale * image.imag), np.float32(jitter_rad)
    leak_i, leak_q = np.float32(leakage.real), np.float32(leakage.imag)
    for k in range(count):
        x_i = direct_i * parts[2 * k] + cross * parts[2 * k + 1] + leak_i
        x_q = direct_q * parts[2 * k + 1] + cross * parts[2 * k] + leak_q
        cosine, sine = _phasor(jitter[k] * rms)
        wave_i[k] = x_i * cosine - x_q * sine
        wave_q[k] = x_i * sine + x_q * cosine
    return wave


@kernel
def downconvert(
    field: Planar,
    image: complex,
    offset: complex,
    jitter: NDArray[np.float32],
    jitter_rad: float,
    full_scale: int,
) -> Samples:
    """Compute x + image·x* + offset for x = field·exp(-j·jitter), then round and clip it."""
    count = field.shape[1]
    samples = np.empty(count, np.complex64)
    parts = samples.view(np.float32)
    field_i, field_q = field[0], field[1]
    direct_i = np.float32(full_scale * (1.0 + image.real))
    direct_q = np.float32(full_scale * (1.0 - image.real))
    cross, rms = np.float32(full_scale * image.imag), np.float32(jitter_rad)
    dc_i, dc_q = np.float32(full_scale * offset.real), np.float32(full_scale * offset.imag)
    low, high, step = (
        np.float32(-full_scale),
        np.float32(full_scale - 1),
        np.float32(1 / full_scale),
    )
    for k in range(count):
        cosine, sine = _phasor(jitter[k] * rms)
        x_i = field_i[k] * cosine + field_q[k] * sine
        x_q = field_q[k] * cosine - field_i[k] * sine
        parts[2 * k] = np.rint(min(max(direct_i * x_i + cross * x_q + dc_i, low), high)) * step
        parts[2 * k + 1] = np.rint(min(max(direct_q * x_q + cross * x_i + dc_q, low), high)) * step
    return samples
