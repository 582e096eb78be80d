"""Lists the arrays of .npy and .npz files without loading them. Nothing is ever unpickled."""

import math
import warnings
from functools import partial
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy_format

from sdrrelay.errors import InputError
from sdrrelay.recordings.arrays import ArrayChoice, StoredArray, array_recording
from sdrrelay.recordings.columns import FileColumn
from sdrrelay.recordings.iq_stream import Recording, list_members, open_member

_NUMBERS = "cfiu"  # as kinds of dtype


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
    opener = partial(open_member, path, member)
    with opener() as file, warnings.catch_warnings(action="ignore"):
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
        # Records of one or two fields of the same type, such as I and Q, become one more axis.
        fields = len(dtype.names)
        shape, dtype = ((fields, *shape) if by_columns else (*shape, fields)), dtype[0]
    width, size = dtype.itemsize, math.prod(shape)
    array = StoredArray(
        shape=shape,
        dtype=dtype,
        by_columns=by_columns,
        available=min((size_bytes - offset_bytes) // width, size),
        column=lambda at, step: FileColumn(path, opener, dtype, offset_bytes + at * width, step),
    )
    return array, size_bytes - offset_bytes - size * width
