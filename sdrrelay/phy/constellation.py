"""Coded bits to square Gray-mapped QAM and back. I and Q are two independent PAM axes."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.jit import kernel
from sdrrelay.phy.ldpc import LLR_STEPS_PER_NAT, Bits, Llrs
from sdrrelay.units import Floats, Samples

_LOWEST_SNR_DB = -18.0
_SNR_STEP_DB = 0.5
_SNR_STEPS = 100
_AMPLITUDE_STEPS = 512
_MAX_LLR = 16 * LLR_STEPS_PER_NAT


@cache
def axis_levels(bits_per_axis: int) -> NDArray[np.float32]:
    """Amplitude of each label, for symbols of unit mean power. Bit 0 of a label is the sign.

    >>> (axis_levels(2) * 10**0.5).round().tolist()
    [3.0, -3.0, 1.0, -1.0]
    """
    labels = np.arange(1 << bits_per_axis)
    levels = np.zeros(len(labels))
    for bit in reversed(range(bits_per_axis)):
        levels = (1 - 2 * (labels >> bit & 1)) * (2.0 ** (bits_per_axis - 1 - bit) + levels)
    return np.asarray(levels / np.sqrt(2 * np.mean(levels**2)), dtype=np.float32)


@cache
def _llr_table(bits_per_axis: int) -> tuple[Llrs, NDArray[np.float32]]:
    """Exact LLRs, shape (SNR, amplitude, bit), and each SNR's amplitude steps per unit."""
    levels = axis_levels(bits_per_axis)
    noise = 10 ** (-(_LOWEST_SNR_DB + _SNR_STEP_DB * np.arange(_SNR_STEPS)) / 10)
    steps_per_unit = _AMPLITUDE_STEPS / 2 / (levels.max() + 4 * np.sqrt(noise / 2))
    amplitudes = (np.arange(_AMPLITUDE_STEPS) - (_AMPLITUDE_STEPS - 1) / 2) / steps_per_unit[
        :, None
    ]
    distances = (amplitudes[..., None] - levels) ** 2 / noise[:, None, None]
    likelihoods = np.exp(-np.minimum(distances - distances.min(axis=-1, keepdims=True), 50.0))
    ones = np.arange(len(levels))[:, None] >> np.arange(bits_per_axis) & 1
    llrs = LLR_STEPS_PER_NAT * np.log((likelihoods @ (1 - ones)) / (likelihoods @ ones))
    table = np.clip(np.rint(llrs), -_MAX_LLR, _MAX_LLR).astype(np.int16)
    return table, steps_per_unit.astype(np.float32)


def snr_levels(snrs: Floats, repeats: int) -> NDArray[np.int8]:
    """Linear SNRs on the demapper's scale, each repeated. A negative level erases a symbol."""
    levels: NDArray[np.int8] = _snr_levels(snrs, repeats)
    return levels


def map_bits(bits: Bits, positions: NDArray[np.uint32], scrambler: Bits, symbols: Samples) -> None:
    """Fill `symbols`. `positions`, shape (2 × symbols, bits per axis), indexes the flat `bits`."""
    levels = axis_levels(positions.shape[1])
    _map(bits.reshape(-1), positions, scrambler, levels, symbols.view(np.float32))


def add_llrs(
    symbols: Samples,
    levels: NDArray[np.int8],
    positions: NDArray[np.uint32],
    scrambler: Bits,
    llrs: Llrs,
) -> None:
    """Undo `map_bits`: add what `symbols` say about each bit to `llrs`.

    `symbols` are finite and at unit gain; `levels` gives each one's SNR from `snr_levels`.
    """
    table, steps_per_unit = _llr_table(positions.shape[1])
    axes = symbols.view(np.float32)
    _demap(axes, levels, positions, scrambler, table, steps_per_unit, llrs.reshape(-1))


@kernel
def _snr_levels(snrs: Any, repeats: int) -> Any:
    levels = np.empty((len(snrs), repeats), dtype=np.int8)
    for k in range(len(snrs)):
        level = (10 * np.log10(snrs[k] + 1e-9) - _LOWEST_SNR_DB) / _SNR_STEP_DB
        levels[k, :] = min(max(np.int64(np.rint(level)), -1), _SNR_STEPS - 1)
    return levels.reshape(-1)


@kernel
def _map(bits: Any, positions: Any, scrambler: Any, levels: Any, axes: Any) -> None:
    planes = positions.shape[1]
    for axis in range(len(axes)):
        label = scrambler[axis] & (len(levels) - 1)
        for plane in range(planes):
            label ^= bits[positions[axis, plane]] << plane
        axes[axis] = levels[np.uint64(label)]


@kernel
def _demap(
    axes: Any, levels: Any, positions: Any, scrambler: Any, table: Any, steps: Any, llrs: Any
) -> None:
    planes = positions.shape[1]
    middle, top = np.float32(_AMPLITUDE_STEPS / 2), np.float32(_AMPLITUDE_STEPS - 1)
    for axis in range(len(axes)):
        level = levels[axis >> 1]
        if level < 0:
            continue
        row = np.uint64(level)
        step = np.uint64(np.int32(min(max(axes[axis] * steps[row] + middle, np.float32(0)), top)))
        for plane in range(planes):
            flip = -np.int64(scrambler[axis] >> plane & 1)
            llrs[positions[axis, plane]] += (table[row, step, plane] ^ flip) - flip
