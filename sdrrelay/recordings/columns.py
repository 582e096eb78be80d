"""Reads samples in layouts that SigMF lacks: I and Q stored separately, or on another scale."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.recordings.iq_stream import MOST_READ_BYTES, read_exactly, reading
from sdrrelay.units import Samples

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class FileColumn:
    """Every `step`th number of a file, from an offset on."""

    path: Path
    opener: Opener  # opens the file, or the archive member that holds the numbers
    dtype: np.dtype[Any]
    offset_bytes: int
    step: int

    def pieces(self, size: int, start: int, count: int) -> Iterator[NDArray[Any]]:
        width = self.dtype.itemsize
        stride = width * self.step
        most = max(MOST_READ_BYTES // stride, 1)
        with reading(self.path), self.opener() as file:
            for first in range(start, start + count, size):
                end, parts = min(first + size, start + count), []
                for index in range(first, end, most):
                    file.seek(self.offset_bytes + index * stride)
                    size_bytes = (min(most, end - index) - 1) * stride + width
                    raw = read_exactly(file, size_bytes, self.path)
                    parts.append(np.frombuffer(raw, self.dtype)[:: self.step])
                yield parts[0] if len(parts) == 1 else np.concatenate(parts)


@dataclass(frozen=True)
class ComplexColumn:
    """A column of I and one of Q."""

    real: "Column"
    imaginary: "Column"

    def pieces(self, size: int, start: int, count: int) -> Iterator[NDArray[Any]]:
        parts = (part.pieces(size, start, count) for part in (self.real, self.imaginary))
        for real, imaginary in zip(*parts, strict=True):
            samples = np.empty(len(real), np.complex64)
            with np.errstate(over="ignore", invalid="ignore"):
                samples.real, samples.imag = real, imaginary
            yield samples


Column = FileColumn | ComplexColumn


@dataclass(frozen=True)
class ColumnReader:
    """Reads a complex column as complex64 samples, after removing `zero` and applying `scale`."""

    column: Column
    scale: float = 1.0
    zero: float = 0.0  # the stored value of no signal

    def __call__(self, size: int, start: int, count: int) -> Iterator[Samples]:
        for piece in self.column.pieces(size, start, count):
            with np.errstate(over="ignore", invalid="ignore"):
                parts = np.require(piece, np.complex64, ("C", "W")).view(np.float32)
                if self.zero:
                    parts -= np.float32(self.zero)
                if self.scale != 1.0:
                    parts *= np.float32(self.scale)
            yield parts.view(np.complex64)
