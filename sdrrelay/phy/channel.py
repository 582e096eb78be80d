"""Estimates SNR, echoes, DC, IQ imbalance and leaked carrier from 256 known symbols.

The received symbols are fitted by stepwise least squares. A term enters the fit only if it explains
clearly more than noise would. A clean channel therefore suffers no estimation error from
impairments that it does not have.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdrrelay.jit import kernel
from sdrrelay.phy import simd
from sdrrelay.phy.layout import KNOWN_SYMBOLS, PROBE_SAMPLES
from sdrrelay.phy.pulse import PULSE
from sdrrelay.phy.timing import Lock
from sdrrelay.units import Samples

_EARLY_TAPS, _TAPS = 3, 10
# The indexes of the fit's terms: the channel's taps come first, and then these. `_RECEIVED` is the
# signal to be explained.
_DC, _DRIFT, _TX_IMAGE, _RX_IMAGE, _RECEIVED, _CARRIER = range(_TAPS, _TAPS + 6)
_SIGNIFICANCE = 5.0  # in noise powers; noise alone passes this 0.7% of the time
_CARRIER_SIGNIFICANCE = 20.0  # higher, because few radios leak enough to matter
_EQUALISER_TAPS = 48
_FULL_SCALE = 2047 / 2048

LEAST_CARRIER = 10**-3.5
"""Relative to the signal's power. A weaker carrier costs under 0.2 dB, and is not removed."""

PROBE_DUTY = 2 * KNOWN_SYMBOLS / PROBE_SAMPLES
"""The ratio of a probe's mean power to its symbols' power. The pulse's tails make it below 1."""


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """The fitted channel. Powers are those after the matched filter, whose noise gain is 1."""

    signal_power: float
    noise_power: float
    taps: Samples | None
    """The symbol-spaced response, scaled so that signal plus noise is 1. None without echoes."""
    dc: complex
    tx_image: complex
    rx_image: complex
    carrier: complex
    """What the sender's leaked carrier adds to each symbol at unit gain."""

    @property
    def snr(self) -> float:
        return self.signal_power / self.noise_power


def fit_channel(start: Lock, known: Samples) -> ChannelEstimate:
    signal, noise, taps, echoes, dc, tx_image, rx_image, carrier = _fit(
        start.symbols, start.mirrored, known, PULSE, start.offset_cps, start.position
    )
    return ChannelEstimate(
        signal, noise, taps if echoes else None, start.mean + dc, tx_image, rx_image, carrier
    )


def design_equaliser(taps: Samples, snr: float) -> tuple[Samples, int]:
    """The linear MMSE equaliser for a response, and how many of its taps precede the main one."""
    noise_power = 1 / (1 + snr)
    response = np.fft.fft(taps, _EQUALISER_TAPS)
    inverse = np.fft.ifft(response.conj() / (np.abs(response) ** 2 + noise_power))
    lead = _EQUALISER_TAPS // 2
    inverse = np.roll(inverse, lead + _EARLY_TAPS)
    powers = np.abs(inverse) ** 2
    kept = np.flatnonzero(powers >= 1e-3 * noise_power * powers.max())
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


@simd.inner
def _sweep(gram: Any, pivot: int) -> None:
    """One Gauss-Jordan step, which adds the term `pivot` to the fit.

    The column `_RECEIVED` then holds the coefficients of all the terms that have been added.
    """
    scale = 1.0 / gram[pivot, pivot].real
    for column in range(len(gram)):
        gram[pivot, column] *= scale
    for row in range(len(gram)):
        if row != pivot:
            factor = gram[row, pivot]
            for column in range(len(gram)):
                gram[row, column] -= factor * gram[pivot, column]


@simd.inner
def _start(term: int) -> int:
    """Where a term begins in `terms`. The taps are shifted views of one zero-padded sequence."""
    return _TAPS - 1 - term if term < _TAPS else (term - _TAPS + 2) * KNOWN_SYMBOLS


@kernel
def _fit(
    symbols: Any, mirrored: Any, known: Any, pulse: Any, offset_cps: float, position: float
) -> Any:
    count, size = KNOWN_SYMBOLS, _RECEIVED + 1
    power = 1e-30
    for k in range(count):
        power += simd.power(symbols[k]) * (1 / count)
    unit = 1 / math.sqrt(power)

    # Removing the carrier offset has turned any remaining DC into a tone.
    angle = -2 * np.pi * offset_cps
    turns = simd.rotations(angle, 32)
    passed = 0j
    for tap in range(len(pulse)):
        passed += pulse[tap] * turns[tap]
    passed *= simd.phasor(angle * position)
    tone = simd.rotations(2 * angle, count)

    terms = np.zeros((size - _TAPS + 2) * count, dtype=np.complex64)
    for k in range(0, count, 8):
        sent = simd.load(known, k)
        simd.store(terms, _start(_EARLY_TAPS) + k, sent)
        simd.store(terms, _start(_DC) + k, simd.product(simd.load(tone, k), passed))
        simd.store(terms, _start(_DRIFT) + k, sent * ((2 * k + 8) / count - 1))
        simd.store(terms, _start(_TX_IMAGE) + k, simd.conjugate(sent))
        simd.store(terms, _start(_RX_IMAGE) + k, simd.load(mirrored, k) * unit)
        simd.store(terms, _start(_RECEIVED) + k, simd.load(symbols, k) * unit)

    gram = np.empty((size + 1, size + 1), dtype=np.complex128)
    for row in range(size):
        for column in range(row + 1):
            along = across = simd.filled(terms, 0.0)
            for k in range(0, count, 8):
                left, right = (
                    simd.load(terms, _start(row) + k),
                    simd.load(terms, _start(column) + k),
                )
                along, across = along + left * right, across + simd.times_j(left) * right
            real, imag = simd.complex_sum(along), simd.complex_sum(across)
            gram[row, column] = complex(real.real + real.imag, imag.real + imag.imag)
            gram[column, row] = gram[row, column].conjugate()
        # Removing the carrier offset has turned the sender's leaked carrier into a constant, so its
        # inner products are plain sums.
        along = simd.filled(terms, 0.0)
        for k in range(0, count, 8):
            along = along + simd.load(terms, _start(row) + k)
        gram[_CARRIER, row] = simd.complex_sum(along)
        gram[row, _CARRIER] = gram[_CARRIER, row].conjugate()
    gram[_CARRIER, _CARRIER] = count
    gram[_DC, _DC] += 0.1  # a tone outside the filter's band cannot be measured

    used, noise = 0, 1.0  # `used` has one bit set for each term that is in the fit
    freedom = count - 1  # estimating time and frequency took one complex degree of freedom
    best = _EARLY_TAPS
    while best >= 0:
        _sweep(gram, best)
        used, freedom = used | 1 << best, freedom - 1
        noise = max(gram[_RECEIVED, _RECEIVED].real / freedom, 1e-6)
        best, best_gain = -1, _SIGNIFICANCE * noise
        for term in range(_RECEIVED):
            if not used >> term & 1 and gram[term, term].real > 0.05 * count:
                gain = simd.power(gram[term, _RECEIVED]) / gram[term, term].real
                if gain > best_gain:
                    best, best_gain = term, gain
        room = gram[_CARRIER, _CARRIER].real
        if not used >> _CARRIER & 1 and room > 0.05 * count:
            gain = simd.power(gram[_CARRIER, _RECEIVED]) / room
            if gain > max(best_gain, _CARRIER_SIGNIFICANCE * noise, LEAST_CARRIER * room):
                best = _CARRIER
        if not used >> _DC & 1:
            best = _DC

    found = np.empty(_RECEIVED, dtype=np.complex64)
    energy, taps = 0.0, 0
    for term in range(_RECEIVED):
        found[term] = gram[term, _RECEIVED] * (used >> term & 1)
        if term < _TAPS:
            energy, taps = energy + simd.power(found[term]), taps + (used >> term & 1)
    signal = max(energy - (taps + 1) * noise / count, noise / count)
    tx_image = found[_TX_IMAGE] * found[_EARLY_TAPS].conjugate() * (1 / (energy + noise))
    dc, rx_image = found[_DC] * math.sqrt(power), found[_RX_IMAGE]
    carrier = 0j
    if used >> _CARRIER & 1:
        response = 0j  # at the carrier's frequency
        for term in range(_TAPS):
            response += found[term]
        carrier = gram[_CARRIER, _RECEIVED] * response.conjugate() / (simd.power(response) + noise)
    return signal * power, noise * power, found[:_TAPS], taps > 1, dc, tx_image, rx_image, carrier
