"""Samples that are not stored as SigMF would store them: I and Q apart, or on another scale."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.recordings.iq_stream import MOST_READ_BYTES, open_member, read_exactly, reading
from sdrrelay.units import Samples


@dataclass(frozen=True)
class FileColumn:
    """Every `step`th number of a file, from an offset on."""

    path: Path
    member: str | None
    dtype: np.dtype[Any]
    offset_bytes: int
    step: int

    def pieces(self, size: int, start: int, count: int) -> Iterator[NDArray[Any]]:
        width = self.dtype.itemsize
        stride = width * self.step
        most = max(MOST_READ_BYTES // stride, 1)
        with reading(self.path), open_member(self.path, self.member) as file:
            for first in range(start, start + count, size):
                end, parts = min(first + size, start + count), []
                for index in range(first, end, most):
                    file.seek(self.offset_bytes + index * stride)
                    size_bytes = (min(most, end - index) - 1) * stride + width
                    raw = read_exactly(file, size_bytes, self.path)
                    parts.append(np.frombuffer(raw, self.dtype)[:: self.step])
                yield parts[0] if len(parts) == 1 else np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class MemoryColumn:
    values: NDArray[Any]

    def pieces(self, size: int, start: int, count: int) -> Iterator[NDArray[Any]]:
        for first in range(start, start + count, size):
            yield self.values[first : min(first + size, start + count)]


Column = FileColumn | MemoryColumn


@dataclass(frozen=True)
class ColumnReader:
    """Makes samples of one complex column, or of a column of I and one of Q."""

    first: Column
    second: Column | None = None
    scale: float = 1.0
    zero: float = 0.0  # the stored value of no signal

    def __call__(self, size: int, start: int, count: int) -> Iterator[Samples]:
        seconds = self.second.pieces(size, start, count) if self.second else None
        for piece in self.first.pieces(size, start, count):
            samples = np.empty(len(piece), np.complex64)
            with np.errstate(over="ignore", invalid="ignore"):
                if seconds is None:
                    samples[:] = piece
                else:
                    samples.real, samples.imag = piece, next(seconds)
                parts = samples.view(np.float32)
                if self.zero:
                    parts -= np.float32(self.zero)
                if self.scale != 1.0:
                    parts *= np.float32(self.scale)
            yield samples
