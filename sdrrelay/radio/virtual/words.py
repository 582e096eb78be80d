"""Converts between complex samples and the 16-bit words that iiod transfers.

Each conversion is a single compiled call. With many streams, the emulator's threads would otherwise
spend more time competing for Python's interpreter lock than converting samples.
"""

import numpy as np
from numpy.typing import NDArray

from sdrrelay.jit import kernel
from sdrrelay.radio.levels import FULL_SCALE_STEPS
from sdrrelay.radio.virtual.protocol import Refusal
from sdrrelay.units import Samples


def load_words() -> None:
    """Compile now, or the first client would wait for it."""
    sounding_length(from_words(to_words(np.ones(2, np.complex64)).tobytes(), [0, 1]))


def to_words(samples: Samples) -> NDArray[np.int16]:
    """I and Q in turn, as the receiver's 12-bit converter gives them.

    >>> to_words(np.array([0.5 - 1j], np.complex64)).tolist()
    [1024, -2048]
    """
    return _to_words(np.ascontiguousarray(samples, np.complex64).view(np.float32))


def from_words(data: bytes, columns: list[int]) -> Samples:
    """What the transmitter's converter makes of a block: the top 12 bits of each word.

    `columns` says which of I and Q the block holds.

    >>> from_words(np.array([16384, 15, -16, 0], "<i2").tobytes(), [1]).imag.tolist()
    [0.5, 0.0, -0.00048828125, 0.0]
    """
    if not data or len(data) % 8:
        raise Refusal
    parts = _from_words(np.frombuffer(data, "<i2"))
    if len(columns) == 2:
        return parts.view(np.complex64)
    return (parts * (1, 1j)[columns[0]]).astype(np.complex64)


@kernel
def sounding_length(samples: Samples) -> int:
    """The number of samples up to the last that is not zero."""
    length = len(samples)
    while length and samples[length - 1] == 0:
        length -= 1
    return length


@kernel
def _to_words(parts: NDArray[np.float32]) -> NDArray[np.int16]:
    words = np.empty(len(parts), np.int16)
    for k in range(len(parts)):
        words[k] = np.int16(parts[k] * np.float32(FULL_SCALE_STEPS))
    return words


@kernel
def _from_words(words: NDArray[np.int16]) -> NDArray[np.float32]:
    parts = np.empty(len(words), np.float32)
    for k in range(len(words)):
        parts[k] = np.float32(words[k] >> 4) * np.float32(1 / FULL_SCALE_STEPS)
    return parts
