"""Coded bits to square Gray-mapped QAM and back. I and Q are two independent PAM axes."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.jit import kernel
from sdrrelay.phy import simd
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
    """A look-up table of exact LLRs, and the amplitude steps per unit at each SNR level.

    The table has a row for each bit of an axis. A row is indexed by SNR level, then by amplitude,
    then by the scrambler's bit. The first SNR level is all zeros, and stands for an erasure.
    """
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
    table = np.pad(table, ((1, 0), (0, 0), (0, 0))).transpose(2, 0, 1)
    signed = np.ascontiguousarray(np.stack([table, -table], axis=-1)).reshape(bits_per_axis, -1)
    return signed, np.pad(steps_per_unit, (1, 0)).astype(np.float32)


def snr_levels(snrs: Floats, repeats: int) -> NDArray[np.int8]:
    """Quantise linear SNRs to the demapper's levels, and repeat each. Level -1 erases a symbol."""
    levels: NDArray[np.int8] = _snr_levels(snrs, repeats)
    return levels


def map_bits(bits: Bits, positions: NDArray[np.uint32], scrambler: Bits, symbols: Samples) -> None:
    """Fill `symbols`. `positions`, shape (bits per axis, 2 × symbols), indexes the flat `bits`."""
    levels = axis_levels(len(positions))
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
    table, steps_per_unit = _llr_table(len(positions))
    axes = symbols.view(np.float32)
    _demap(axes, levels, positions, scrambler, table, steps_per_unit, llrs.reshape(-1))


@kernel
def _snr_levels(snrs: Any, repeats: int) -> Any:
    levels = np.empty(len(snrs) * repeats + simd.VECTOR_BYTES, dtype=np.int8)
    for k in range(len(snrs)):
        snr_db = 10 / math.log(10) * math.log(np.float32(snrs[k] + 1e-9))
        level = min(
            max(int((snr_db - _LOWEST_SNR_DB) / _SNR_STEP_DB + 1.5) - 1, -1), _SNR_STEPS - 1
        )
        for at in range(k * repeats, (k + 1) * repeats, simd.VECTOR_BYTES):
            simd.store(levels, at, simd.filled(levels, level))
    return levels[: len(snrs) * repeats]


@kernel
def _map(bits: Any, positions: Any, scrambler: Any, levels: Any, axes: Any) -> None:
    labels = np.empty(len(axes), dtype=np.uint8)
    for axis in range(len(axes)):
        labels[axis] = scrambler[axis] & (len(levels) - 1)
    for plane in range(len(positions)):
        for axis in range(len(axes)):
            labels[axis] ^= bits[positions[plane, axis]] << (plane & 7)
    for axis in range(len(axes)):
        axes[axis] = levels[labels[axis]]


@kernel
def _demap(
    axes: Any, levels: Any, positions: Any, scrambler: Any, table: Any, steps: Any, llrs: Any
) -> None:
    rows = np.empty(len(axes), dtype=np.uint32)
    middle, top = np.float32(_AMPLITUDE_STEPS / 2), np.float32(_AMPLITUDE_STEPS - 1)
    start = 0
    while start < len(levels):  # work in runs of one level, which are long and vectorise well
        level, end = levels[start], start + 1
        while end < len(levels) and levels[np.uint64(end)] == level:
            end += 1
        scale, base = steps[level + 1], (level + 1) * _AMPLITUDE_STEPS
        run, into = axes[2 * start : 2 * end], rows[2 * start : 2 * end]
        for k in range(len(run)):
            step = np.int32(min(max(run[k] * scale + middle, np.float32(0)), top))
            into[k] = 2 * (base + (step & (_AMPLITUDE_STEPS - 1)))
        start = end
    for plane in range(len(positions)):
        values, targets = table[plane], positions[plane]
        for axis in range(len(axes)):
            llrs[targets[axis]] += values[
                np.uint32(rows[axis] + (scrambler[axis] >> (plane & 7) & 1))
            ]
