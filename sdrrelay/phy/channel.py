"""What 256 known symbols tell of the channel: SNR, echoes, DC and IQ imbalance.

The received symbols are fitted by stepwise least squares. A term enters only if it explains
clearly more than noise would, so a clean channel pays nothing for the flaws that it lacks.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdrrelay.jit import kernel
from sdrrelay.phy import simd
from sdrrelay.phy.layout import KNOWN_SYMBOLS, PROBE_SAMPLES, PULSE_HALF_SAMPLES
from sdrrelay.phy.pulse import PULSE
from sdrrelay.phy.timing import Lock
from sdrrelay.units import Samples

_EARLY_TAPS, _TAPS = 3, 10
_DC, _DRIFT, _TX_IMAGE, _RX_IMAGE, _RECEIVED = range(_TAPS, _TAPS + 5)
_SIGNIFICANCE = 5.0  # in noise powers; noise alone passes this 0.7% of the time
_EQUALISER_TAPS = 48
_FULL_SCALE = 2047 / 2048

PROBE_DUTY = 2 * KNOWN_SYMBOLS / PROBE_SAMPLES
"""A probe's mean power over that of its symbols: the pulse's tails are nearly empty."""


@dataclass(frozen=True, eq=False)
class Channel:
    """Powers are those after the matched filter, which passes white noise unchanged."""

    signal_power: float
    noise_power: float
    taps: Samples | None
    """The symbol-spaced response, if there are echoes."""
    dc: complex
    tx_image: complex
    rx_image: complex

    @property
    def snr(self) -> float:
        return self.signal_power / self.noise_power


def fit_channel(start: Lock, known: Samples) -> Channel:
    signal, noise, taps, echoes, dc, tx_image, rx_image = _fit(
        start.symbols, start.mirrored, known, PULSE, start.offset_cps, start.position
    )
    return Channel(signal, noise, taps if echoes else None, start.mean + dc, tx_image, rx_image)


def design_equaliser(taps: Samples, noise_power: float) -> tuple[Samples, int]:
    """The linear MMSE equaliser for a response, and how many of its taps precede the main one."""
    scale = float(np.abs(taps).max())
    response = np.fft.fft(taps / scale, _EQUALISER_TAPS)
    noise_power /= scale * scale
    inverse = np.fft.ifft(response.conj() / (np.abs(response) ** 2 + noise_power))
    lead = _EQUALISER_TAPS // 2
    inverse = np.roll(inverse, lead + _EARLY_TAPS)
    powers = np.abs(inverse) ** 2
    kept = np.flatnonzero(powers >= 1e-3 * min(noise_power, 1.0) * powers.max())
    first, last = min(int(kept[0]), lead), max(int(kept[-1]), lead)
    return inverse[first : last + 1].astype(np.complex64), lead - first


def clipped_fraction(samples: Samples) -> float:
    """Share of the samples whose I or Q is at the end of the converter's range."""
    return float(_count_clipped(samples.view(np.float32))) / max(len(samples), 1)


@kernel
def _count_clipped(parts: Any) -> int:
    count, limit = 0, np.float32(_FULL_SCALE)
    for k in range(len(parts) // 2):
        count += max(abs(parts[2 * k]), abs(parts[2 * k + 1])) >= limit
    return count


@kernel
def _sweep(gram: Any, pivot: int) -> None:
    """One Gauss-Jordan step. The last column becomes the coefficients of the terms swept."""
    scale = 1.0 / gram[pivot, pivot].real
    for column in range(len(gram)):
        gram[pivot, column] *= scale
    for row in range(len(gram)):
        if row != pivot:
            factor = gram[row, pivot]
            for column in range(len(gram)):
                gram[row, column] -= factor * gram[pivot, column]


@kernel
def _fit(
    symbols: Any, mirrored: Any, known: Any, pulse: Any, offset_cps: float, position: float
) -> Any:
    count = KNOWN_SYMBOLS
    power = 1e-30
    for value in symbols:
        power += (np.float64(value.real) ** 2 + np.float64(value.imag) ** 2) / count
    unit = np.float32(1 / math.sqrt(power))

    terms = np.zeros((_RECEIVED + 1, count), dtype=np.complex64)
    for tap in range(_TAPS):
        delay = tap - _EARLY_TAPS
        for k in range(max(delay, 0), count + min(delay, 0)):
            terms[tap, np.uint64(k)] = known[np.uint64(k - delay)]
    # Tuning has turned what is left of the DC into a tone.
    turn = np.exp(-2j * np.pi * offset_cps)
    passed, phasor = 0.0, np.conj(turn) ** PULSE_HALF_SAMPLES
    for weight in pulse:
        passed += weight * phasor.real
        phasor *= turn
    tone = passed * np.exp(-2j * np.pi * offset_cps * (position + PULSE_HALF_SAMPLES))
    turn *= turn
    for k in range(count):
        terms[_DC, k] = tone
        tone *= turn
        terms[_DRIFT, k] = known[k] * np.float32(2 * k / (count - 1) - 1)
        terms[_TX_IMAGE, k] = np.conj(known[k])
        terms[_RX_IMAGE, k] = mirrored[k] * unit
        terms[_RECEIVED, k] = symbols[k] * unit

    gram = np.empty((len(terms), len(terms)), dtype=np.complex128)
    for row in range(len(terms)):
        for column in range(row + 1):
            along = across = simd.filled(terms, 0.0)
            for k in range(0, count, 8):
                left, right = (
                    simd.load(terms, row * count + k),
                    simd.load(terms, column * count + k),
                )
                along, across = along + left * right, across + simd.times_j(left) * right
            real, imag = simd.complex_sum(along), simd.complex_sum(across)
            gram[column, row] = complex(real.real + real.imag, -imag.real - imag.imag)
            gram[row, column] = np.conj(gram[column, row])
    gram[_DC, _DC] += 0.1  # a tone outside the filter's band cannot be measured

    used = np.zeros(_RECEIVED, dtype=np.bool_)
    used[_EARLY_TAPS] = used[_DC] = True
    _sweep(gram, _EARLY_TAPS)
    _sweep(gram, _DC)
    while True:
        # Timing and frequency have together taken one more complex degree of freedom.
        noise = max(gram[_RECEIVED, _RECEIVED].real / (count - used.sum() - 1), 1e-6)
        best, best_gain = -1, _SIGNIFICANCE * noise
        for term in range(_RECEIVED):
            if not used[term] and gram[term, term].real > 0.05 * count:
                gain = abs(gram[term, _RECEIVED]) ** 2 / gram[term, term].real
                if gain > best_gain:
                    best, best_gain = term, gain
        if best < 0:
            break
        used[best] = True
        _sweep(gram, best)

    found = gram[:_RECEIVED, _RECEIVED] * used
    energy = np.sum(np.abs(found[:_TAPS]) ** 2)
    signal = max(energy - (used[:_TAPS].sum() + 1) * noise / count, noise / count)
    taps = (found[:_TAPS] / unit).astype(np.complex64)
    tx_image = found[_TX_IMAGE] * np.conj(found[_EARLY_TAPS]) / (energy + noise)
    echoes = used[:_TAPS].sum() > 1
    return (
        signal * power,
        noise * power,
        taps,
        echoes,
        found[_DC] / unit,
        tx_image,
        found[_RX_IMAGE],
    )
