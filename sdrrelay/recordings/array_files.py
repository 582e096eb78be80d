"""Lists the arrays of NumPy's and MATLAB's files. Nothing is ever unpickled."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from sdrrelay.errors import InputError
from sdrrelay.recordings.arrays import ArrayChoice, StoredArray, array_recording, in_memory
from sdrrelay.recordings.columns import FileColumn
from sdrrelay.recordings.iq_stream import Recording, list_members, open_member

_NUMBERS = "cfiu"  # as kinds of dtype
_MOST_ELEMENTS = 100  # of a cell or struct array that are searched for samples


def open_npy(path: Path, choice: ArrayChoice) -> Recording:
    array, spare_bytes = _npy_array(path, None, path.stat().st_size)
    if array.dtype.kind not in _NUMBERS:
        held = "pickled objects, which are unsafe to load" if array.dtype.hasobject else array.dtype
        raise InputError(f"{path} holds {held}: save the samples alone, as a complex array")
    if spare_bytes > 0:
        raise InputError(
            f"{path} has {spare_bytes:,} bytes after its array, as when numpy.save is called "
            "again on an open file: join the arrays with numpy.concatenate, and save that"
        )
    return array_recording(path, [array], choice, str(path))


def npz_variables(path: Path) -> dict[str, StoredArray]:
    arrays = {
        member.removesuffix(".npy"): _npy_array(path, member, size_bytes)[0]
        for member, size_bytes in list_members(path).items()
    }
    return {name: array for name, array in arrays.items() if array.dtype.kind in _NUMBERS}


def _npy_array(path: Path, member: str | None, size_bytes: int) -> tuple[StoredArray, int]:
    """The array, which stays in the file, and the number of bytes that follow it."""
    with open_member(path, member) as file, warnings.catch_warnings(action="ignore"):
        try:
            old = npy_format.read_magic(file) == (1, 0)
            read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
            shape, by_columns, dtype = read(file)
            if min(shape, default=0) < 0 or not dtype.itemsize:
                raise ValueError("no array has this shape")
        except (ValueError, TypeError, SyntaxError, TokenError) as error:
            raise InputError(f"the header of {path} is damaged: save the array again") from error
        offset_bytes = file.tell()
    if dtype.names and dtype == np.dtype([(name, dtype[0]) for name in dtype.names[:2]]):
        fields = len(dtype.names)  # two are I and Q
        shape, dtype = ((fields, *shape) if by_columns else (*shape, fields)), dtype[0]
    width, size = dtype.itemsize, math.prod(shape)
    array = StoredArray(
        shape=shape,
        dtype=dtype,
        by_columns=by_columns,
        available=min((size_bytes - offset_bytes) // width, size),
        column=lambda at, step: FileColumn(path, member, dtype, offset_bytes + at * width, step),
    )
    return array, size_bytes - offset_bytes - size * width


def mat_variables(path: Path) -> dict[str, StoredArray]:
    """Every array of numbers, under a name such as `rx` or `capture.iq`. All are in memory."""
    from scipy.io import loadmat  # slow to import

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            content = loadmat(file)
    except MemoryError:
        raise InputError(f"{path} does not fit in memory: save the samples alone") from None
    except Exception as error:  # scipy reports damage by many kinds of error
        raise InputError(
            f"{path} is not a whole MAT file: copy it again, or save it with -v7"
        ) from error
    return {
        name: array
        for top, value in content.items()
        if not top.startswith("__")
        for name, array in _numeric(top, value)
    }


def _numeric(name: str, value: Any) -> Iterator[tuple[str, StoredArray]]:
    if not isinstance(value, np.ndarray) or type(value).__name__ == "MatlabOpaque":
        return
    if value.dtype.kind in _NUMBERS:
        yield name, in_memory(value)
    elif value.dtype.hasobject:
        for index, item in enumerate(value.ravel(order="F")[:_MOST_ELEMENTS], 1):
            place = name if value.size == 1 else f"{name}.{index}"
            for field in value.dtype.names or ():
                yield from _numeric(f"{place}.{field}", item[field])
            yield from _numeric(place, item)
