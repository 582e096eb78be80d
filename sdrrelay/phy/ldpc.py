"""Encoder and decoder for the quasi-cyclic LDPC codes of IEEE 802.11n.

The decoder is layered belief propagation in 16-bit integers, with the A-min* check rule (Jones et
al., 2003): the least reliable bit gets its exact message, and all other bits share one message. The
SIMD lanes hold the rows of one circulant and not different codewords, so each codeword can stop as
soon as its own checks hold.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.jit import kernel
from sdrrelay.phy import simd
from sdrrelay.phy.ldpc_matrices import BASE_MATRICES

Bits = NDArray[np.uint8]
Llrs = NDArray[np.int16]
"""ln(P(0) / P(1)) in steps of 1 / LLR_STEPS_PER_NAT, no larger than CERTAIN_LLR."""

LLR_STEPS_PER_NAT = 32
CERTAIN_LLR = 8000
MAX_ITERATIONS = 50
COLUMNS = 24

_LANES = simd.VECTOR_BYTES // 2
_WIDTH = 3 * _LANES  # the largest circulant, 81, in whole vectors
_STRIDE = 2 * _WIDTH  # a column is stored twice in a row, so a rotation is just an offset
_MAX_MESSAGE = 1000  # the sum of twelve such messages and CERTAIN_LLR fits well in 16 bits
_CORRECTION = 20  # ln(1 + exp(-x)) is taken as max(0, 0.625 - x / 4)


@dataclass(frozen=True, eq=False)
class LdpcCode:
    """A code's parity-check matrix as a list of its circulants, row by row."""

    length: int
    message_bits: int
    circulant: int
    row_starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    shifts: NDArray[np.int64]


@cache
def ldpc_code(length: int, rate: Fraction) -> LdpcCode:
    """
    >>> code = ldpc_code(1944, Fraction(3, 4))
    >>> code.message_bits, code.circulant
    (1458, 81)
    """
    entries = BASE_MATRICES[length, str(rate)].replace("-", "-1").split()
    base = np.array(entries, dtype=np.int64).reshape(-1, COLUMNS)
    rows, columns = np.nonzero(base >= 0)
    row_starts = np.searchsorted(rows, np.arange(len(base) + 1))
    return LdpcCode(
        length=length,
        message_bits=int(length * rate),
        circulant=length // COLUMNS,
        row_starts=row_starts,
        columns=columns.copy(),
        shifts=base[rows, columns],
    )


def encode(code: LdpcCode, messages: Bits) -> Bits:
    """Codewords, shape (count, length), whose information bits are `messages` and then zeros."""
    words: Bits = _encode(messages, code.circulant, code.row_starts, code.columns, code.shifts)
    return words.reshape(len(messages), code.length)


def decode(code: LdpcCode, llrs: Llrs, message_bits: int) -> tuple[NDArray[np.bool_] | None, int]:
    """The first `message_bits` of each codeword, concatenated, and the total iterations.

    `llrs` has shape (count, length). Decoding stops at the first codeword that fails, and the bits
    are then None.
    """
    beliefs, good, iterations = _decode(
        llrs, message_bits, code.circulant, code.row_starts, code.columns, code.shifts
    )
    return (beliefs < 0 if good else None), iterations


@simd.inner
def _spill(target: Any, to: int, source: Any, start: int, count: int) -> None:
    """Copy whole vectors, at least `count` elements. The next copy overwrites the excess."""
    for k in range(0, count, simd.VECTOR_BYTES // source.itemsize):
        simd.store(target, to + k, simd.load(source, start + k))


@kernel
def _encode(messages: Any, size: int, row_starts: Any, columns: Any, shifts: Any) -> Any:
    rows = len(row_starts) - 1
    first_parity, length = COLUMNS - rows, COLUMNS * size
    words = np.zeros(len(messages) * length + _STRIDE, dtype=np.uint8)
    padded = np.zeros(length, dtype=np.uint8)
    doubled = np.zeros((COLUMNS + 1) * _STRIDE, dtype=np.uint8)
    sums = np.zeros(rows * _STRIDE, dtype=np.uint8)
    for index in range(len(messages)):
        for k in range(messages.shape[1]):
            padded[k] = messages[index, k]
        for column in range(2 * first_parity):
            to = (column >> 1) * _STRIDE + (column & 1) * size
            _spill(doubled, to, padded, (column >> 1) * size, size)
        # The sum of all rows leaves only the first parity column. Once that is known, the
        # running sum of the rows gives each of the others.
        for known in range(first_parity, first_parity + 2):
            for lane in range(0, size, simd.VECTOR_BYTES):
                total = simd.filled(sums, 0)
                for row in range(rows):
                    for edge in range(row_starts[row], row_starts[row + 1]):
                        if columns[edge] < known:
                            at = columns[edge] * _STRIDE + shifts[edge] + lane
                            total = total ^ simd.load(doubled, at)
                    simd.store(sums, row * _STRIDE + lane, total)
            if known == first_parity:
                _spill(doubled, known * _STRIDE, sums, (rows - 1) * _STRIDE, size)
                _spill(doubled, known * _STRIDE + size, sums, (rows - 1) * _STRIDE, size)
        for column in range(first_parity + 1):
            _spill(words, index * length + column * size, doubled, column * _STRIDE, size)
        for row in range(rows - 1):
            _spill(
                words, index * length + (first_parity + 1 + row) * size, sums, row * _STRIDE, size
            )
    return words[:-_STRIDE]


@simd.inner
def _box_plus(low: Any, high: Any, floor: Any) -> Any:
    """Reliability of the sum of two bits with reliabilities `low` <= `high`."""
    return low + ((simd.minimum(high - low, floor) - simd.minimum(high + low, floor)) >> 2)


@kernel
def _decode(
    llrs: Any, message_bits: int, size: int, row_starts: Any, columns: Any, shifts: Any
) -> Any:
    # Each column of beliefs keeps the rotation of the last row that updated it. It is stored as a
    # periodic sequence, so lanes beyond the circulant's size repeat the first lanes and need no
    # masking.
    edges = len(columns)
    resting = np.empty(COLUMNS, dtype=np.int64)
    rotation = np.empty(COLUMNS, dtype=np.int64)
    for edge in range(edges):
        resting[columns[edge]] = rotation[columns[edge]] = shifts[edge]
    read_at = np.empty(edges, dtype=np.int64)
    check_at = np.empty(edges, dtype=np.int64)
    for edge in range(edges):
        column = columns[edge]
        read_at[edge] = column * _STRIDE + (shifts[edge] - rotation[column]) % size
        check_at[edge] = column * _STRIDE + (shifts[edge] - resting[column]) % size
        rotation[column] = shifts[edge]

    width = (size + _LANES - 1) // _LANES * _LANES
    beliefs = simd.aligned(np.empty((COLUMNS + 1) * _STRIDE, dtype=np.int16))
    messages = simd.aligned(np.empty((edges + 1) * _WIDTH, dtype=np.int16))
    summary = simd.aligned(np.empty(4 * _WIDTH, dtype=np.int16))
    decided = np.empty(len(llrs) * message_bits + _STRIDE, dtype=np.int16)
    floor = simd.filled(beliefs, 4 * _CORRECTION)
    iterations = 0
    for index in range(len(llrs)):
        # `messages` is first used as scratch space, to pad the word and repeat each column.
        for k in range(llrs.shape[1]):
            messages[k] = llrs[index, k]
        for column in range(COLUMNS):
            line = COLUMNS * size + _WIDTH
            for repeat in range(3):
                _spill(messages, line + repeat * size, messages, column * size, size)
            for repeat in range(2):
                to = column * _STRIDE + repeat * size
                _spill(beliefs, to, messages, line + resting[column], size)
        for at in range(0, edges * _WIDTH, _LANES):
            simd.store(messages, at, simd.filled(messages, 0))

        for iteration in range(MAX_ITERATIONS + 1):
            violated = False
            for row in range(len(row_starts) - 1):
                for lane in range(0, width, _LANES):
                    parity = simd.filled(beliefs, 0)
                    for edge in range(row_starts[row], row_starts[row + 1]):
                        parity = parity ^ simd.load(beliefs, check_at[np.uint64(edge)] + lane)
                    violated |= simd.any_negative(parity)
                if violated:
                    break
            if not violated:
                break
            if iteration == MAX_ITERATIONS:
                return decided[:0], False, iterations
            iterations += 1

            for row in range(len(row_starts) - 1):
                first, last = row_starts[row], row_starts[row + 1]
                for lane in range(0, width, _LANES):
                    parity = simd.filled(beliefs, 0)
                    least = simd.filled(beliefs, _MAX_MESSAGE)
                    others = least
                    for edge in range(first, last):
                        at = edge * _WIDTH + lane
                        belief = simd.load(beliefs, read_at[np.uint64(edge)] + lane)
                        extrinsic = belief - simd.load(messages, at)
                        simd.store(messages, at, extrinsic)
                        parity = parity ^ extrinsic
                        magnitude = simd.absolute(extrinsic)
                        loser = simd.maximum(least, magnitude)
                        least = simd.minimum(least, magnitude)
                        others = _box_plus(
                            simd.minimum(others, loser), simd.maximum(others, loser), floor
                        )
                    simd.store(summary, lane, parity)
                    simd.store(summary, _WIDTH + lane, least)
                    simd.store(summary, 2 * _WIDTH + lane, simd.maximum(others, 0))
                for lane in range(0, width, _LANES):
                    parity = simd.load(summary, lane)
                    least = simd.load(summary, _WIDTH + lane)
                    others = simd.load(summary, 2 * _WIDTH + lane)
                    shared = _box_plus(
                        simd.minimum(others, least), simd.maximum(others, least), floor
                    )
                    for edge in range(first, last):
                        at = edge * _WIDTH + lane
                        extrinsic = simd.load(messages, at)
                        size_out = simd.where_equal(simd.absolute(extrinsic), least, others, shared)
                        sign = (parity ^ extrinsic) >> 15
                        message = (size_out ^ sign) - sign
                        simd.store(messages, at, message)
                        to = columns[np.uint64(edge)] * _STRIDE + lane
                        simd.store(beliefs, to, extrinsic + message)
                        simd.store(beliefs, to + size, extrinsic + message)

        for column in range((message_bits + size - 1) // size):
            start = column * _STRIDE + (size - resting[column]) % size
            _spill(decided, index * message_bits + column * size, beliefs, start, size)
    return decided[: len(llrs) * message_bits], True, iterations
