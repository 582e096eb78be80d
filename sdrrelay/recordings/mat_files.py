"""Lists the numeric arrays of a MAT file of version 4 to 7, without loading them.

scipy would load every variable whole, and it crashes the interpreter on some damaged files.

From version 5 on, a file is a series of elements, each with a type and a size. A variable is an
element that holds its class, shape, name, real parts and imaginary parts as further elements, and
version 7 compresses each variable. Doubles that are whole numbers may be stored as integers.
"""

import io
import math
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.recordings.arrays import StoredArray
from sdrrelay.recordings.columns import Column, ComplexColumn, FileColumn, Opener

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT = 1, 2
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_OLD_STORED = ("f8", "f4", "i4", "i2", "u2", "u1")
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_MOST_ELEMENTS = 100  # of a cell or struct array that are searched for samples
_PIECE_BYTES = 2**16

_Found = Iterator[tuple[str, StoredArray]]
_Part = tuple[np.dtype[Any], int]  # the type of the real or imaginary parts, and their offset


def mat_variables(path: Path) -> dict[str, StoredArray]:
    """The arrays by name, such as `rx`, `capture.iq` (a struct's field) or `frames.2` (a cell)."""
    try:
        with path.open("rb") as file:
            is_old = 0 in file.read(4)  # later versions begin with a text
            return dict((_old_variables if is_old else _variables)(path, file))
    except (ValueError, LookupError, EOFError, RecursionError, struct.error, zlib.error) as error:
        raise InputError(
            f"{path} is a damaged or incomplete MAT file: copy it again, or save it with -v7"
        ) from error


class _Inflated(io.RawIOBase):
    """A compressed element as a file, which can only be read forwards."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._inflater, self._at = file, zlib.decompressobj(), 0

    def read(self, size: int = -1) -> bytes:
        pieces = []
        while size > 0 and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(_PIECE_BYTES)
            pieces.append(piece := self._inflater.decompress(packed, size))
            if not (packed or piece):
                raise EOFError
            size -= len(piece)
            self._at += len(piece)
        return b"".join(pieces)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        while self._at < offset and self.read(min(offset - self._at, _PIECE_BYTES)):
            pass
        return self._at


@contextmanager
def _opened(path: Path, compressed_at: int | None) -> Iterator[Any]:
    with path.open("rb") as file:
        file.seek(compressed_at or 0)
        yield file if compressed_at is None else _Inflated(file)


@dataclass
class _Elements:
    """Walks the elements that lie between two offsets."""

    file: IO[bytes]
    order: str
    at: int
    end: float
    _small: bytes | None = None

    def step(self) -> tuple[int, int, int]:
        """The next element's type, and the offset and size of its content."""
        self.file.seek(self.at)
        tag = self.file.read(8)
        kind, size = struct.unpack(self.order + "II", tag)
        offset, self._small = self.at + 8, None
        if kind >> 16:  # a "small element": up to four bytes of data inside the 8-byte tag
            kind, size, offset, self._small = kind & 0xFFFF, kind >> 16, self.at + 4, tag[4:]
        if offset + size > self.end:
            raise EOFError
        # Every element but a compressed one is padded to a multiple of eight bytes.
        padding = 0 if kind == _COMPRESSED else -(offset + size - self.at) % 8
        self.at = offset + size + padding
        return kind, offset, size

    def content(self) -> bytes:
        _, _, size = self.step()
        return self.file.read(size) if self._small is None else self._small[:size]

    def integers(self) -> list[int]:
        return [value for (value,) in struct.iter_unpack(self.order + "I", self.content())]


def _variables(path: Path, file: IO[bytes]) -> _Found:
    file.seek(_HEADER_BYTES - 2)
    order = {b"IM": "<", b"MI": ">"}[file.read(2)]
    top = _Elements(file, order, _HEADER_BYTES, path.stat().st_size)
    while top.at < top.end:
        kind, offset, size = top.step()
        if kind == _MATRIX:
            inside = _Elements(file, order, offset, offset + size)
            yield from _matrix(inside, None, path, partial(_opened, path, None))
        elif kind == _COMPRESSED:
            with (opener := partial(_opened, path, offset))() as inflated:
                yield from _child(_Elements(inflated, order, 0, math.inf), None, path, opener)
                inflated.seek(2**63)  # the checksum is at the end
        elif kind or size:
            raise ValueError("an element of no known type")


def _child(parent: _Elements, name: str | None, path: Path, opener: Opener) -> _Found:
    kind, offset, size = parent.step()
    if kind != _MATRIX:
        raise ValueError("not an array")
    if size:
        yield from _matrix(replace(parent, at=offset, end=offset + size), name, path, opener)


def _matrix(inside: _Elements, name: str | None, path: Path, opener: Opener) -> _Found:
    flags = inside.integers()[0]
    if (group := flags & 0xFF) not in (_CELL, _STRUCT, *_CLASSES) or flags & _LOGICAL_FLAG:
        return
    shape, own_name = tuple(inside.integers()), inside.content().decode("latin-1")
    count = math.prod(shape)
    if not (name := name or own_name):  # the data of MATLAB's objects has no name
        return
    if group in _CLASSES:
        parts = []
        for _ in range(2 if flags & _COMPLEX_FLAG else 1):
            kind, offset, size = inside.step()
            parts.append((np.dtype(inside.order + _STORED[kind]), offset))
            if size != count * parts[-1][0].itemsize:
                raise ValueError("the size does not fit the shape")
        yield name, _array(shape, np.dtype(_CLASSES[group]), parts, path, opener)
        return
    fields = [""]
    if group == _STRUCT:
        width, packed = max(inside.integers()[0], 1), inside.content().decode("latin-1")
        fields = ["." + packed[k : k + width].split("\0")[0] for k in range(0, len(packed), width)]
    for index in range(min(count, _MOST_ELEMENTS)):
        for field in fields:
            place = f"{name}.{index + 1}" if count > 1 else name
            yield from _child(inside, place + field, path, opener)


def _old_variables(path: Path, file: IO[bytes]) -> _Found:
    at, end = 0, path.stat().st_size
    while at < end:
        file.seek(at)
        header = file.read(20)
        order = ">" if any(header[2:4]) else "<"
        kind, rows, columns, is_complex, name_bytes = struct.unpack(order + "5I", header)
        dtype = np.dtype(order + _OLD_STORED[kind // 10 % 10])
        first, size = at + len(header) + name_bytes, rows * columns * dtype.itemsize
        parts = [(dtype, first), (dtype, first + size)] if is_complex else [(dtype, first)]
        at = first + size * len(parts)
        if at > end:
            raise EOFError
        if kind % 10 == 0:  # neither text nor sparse
            name = file.read(name_bytes).decode("latin-1").rstrip("\0")
            yield name, _array((rows, columns), dtype, parts, path, partial(_opened, path, None))


def _array(
    shape: tuple[int, ...], dtype: np.dtype[Any], parts: list[_Part], path: Path, opener: Opener
) -> StoredArray:
    def column(first: int, step: int) -> Column:
        real, *imaginary = (
            FileColumn(path, opener, stored, offset + first * stored.itemsize, step)
            for stored, offset in parts
        )
        return ComplexColumn(real, *imaginary) if imaginary else real

    dtype = np.result_type(dtype, np.complex64) if len(parts) == 2 else dtype
    return StoredArray(shape, dtype, True, math.prod(shape), column)
