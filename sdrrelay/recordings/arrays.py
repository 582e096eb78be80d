"""Decides which numbers of a NumPy or MATLAB array are the samples. They are not rescaled."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.option_names import OptionNames
from sdrrelay.recordings.columns import Column, ColumnReader, ComplexColumn
from sdrrelay.recordings.iq_stream import Recording

_MOST_CHANNELS = 8  # an array with more rows than this holds buffers, not channels
_SHORTEST_BUFFER = 256  # shorter rows are too short to sense one by one
_GLANCE = 4096  # numbers that are read to detect a time axis or an offset
_LEAST_ZERO = 64.0  # unsigned samples centre on 128 or more; smaller numbers have no offset


@dataclass(frozen=True)
class StoredArray:
    """An array in a file, seen as its numbers in their stored order."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    by_columns: bool  # Fortran's and MATLAB's order
    available: int  # the numbers in the file: fewer than `size` if the file was cut short
    column: Callable[[int, int], Column]  # given the index of the first number, and the step

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> list[tuple[int, int]]:
        """The length and the step of each axis that is longer than one."""
        shape = self.shape
        return [
            (length, math.prod(shape[:axis] if self.by_columns else shape[axis + 1 :]))
            for axis, length in enumerate(shape)
            if length != 1
        ]

    def glance(self, first: int = 0, step: int = 1) -> NDArray[Any]:
        count = min(_count(self, first, step), _GLANCE)
        return next(self.column(first, step).pieces(_GLANCE, 0, count), np.zeros(0, self.dtype))


@dataclass(frozen=True)
class ArrayChoice:
    """The user's options for a file of arrays."""

    names: OptionNames
    channel: int
    variable: str | None
    datatype: str | None  # a raw format, which says that I and Q alternate in a real vector


def interleaved_datatype(dtype: np.dtype[Any]) -> str:
    """The raw format that has numbers of this type, or the nearest one.

    >>> [interleaved_datatype(np.dtype(name)) for name in ("u1", ">i2", "f8", "i8")]
    ['cu8', 'ci16', 'cf64', 'ci32']
    """
    least, most = (4, 8) if dtype.kind == "f" else (1, 4)
    return f"c{dtype.kind}{8 * min(max(dtype.itemsize, least), most)}"


def array_recording(
    path: Path, arrays: Sequence[StoredArray], choice: ArrayChoice, label: str
) -> Recording:
    """The recording in one array, or in one of I and one of Q. `label` names them in messages."""
    array, notes = arrays[0], []
    axes = array.axes
    if not array.size or not axes:
        raise InputError(f"{label} holds no samples")
    q_offset = 0  # the distance from each I to its Q, if one real array holds both
    if len(arrays) == 1 and array.dtype.kind != "c":
        axes, q_offset = _pair_up(array, choice, label)
    count, step, channels, channel_step, joins = _arrange(array, axes, label)
    first = min(max(choice.channel, 0), channels - 1) * channel_step
    places = [(array, first)]
    if array.dtype.kind != "c":
        places.append((arrays[-1], first + q_offset))
    if channels > 1:
        notes.append(
            f"The array is read as {channels} channels of {count:,} samples, and this is channel "
            f"{choice.channel}. Use {choice.names.channel} to choose another."
        )
    if joins:
        notes.append(f"The array's {len(joins) + 1} rows are read as one capture after another.")
    if (kept := min(_count(part, at, step) for part, at in places)) < count:
        if not kept:
            raise InputError(f"{path} was cut short before its first whole sample: copy it again")
        notes.append(f"The file was cut short: it holds {kept:,} of its {count:,} samples.")
        count = kept
    start = array.glance(first, step)
    if array.dtype.kind != "c" and len(start) > 16 and (start[1:] > start[:-1]).all():
        raise InputError(
            f"the values in {label} that would be I only rise, like a time axis: save the samples "
            "alone, as a complex vector"
        )
    column, *imaginary = (part.column(at, step) for part, at in places)
    zero = _zero(start) if array.dtype.kind == "u" else 0.0
    return Recording(
        path,
        array.dtype.name,
        ((0, count),),
        channel_count=channels,
        notes=tuple(notes),
        joins=tuple(join for join in joins if join < count),
        reader=ColumnReader(ComplexColumn(column, *imaginary) if imaginary else column, zero=zero),
    )


def _pair_up(
    array: StoredArray, choice: ArrayChoice, label: str
) -> tuple[list[tuple[int, int]], int]:
    """Find I and Q in a real array. Returns its other axes, and the distance from I to Q."""
    axes = array.axes
    if pairs := [index for index, (length, _) in enumerate(axes) if length == 2]:
        _, step = axes.pop(pairs[-1])
        return axes or [(1, 1)], step
    if len(axes) > 1:
        raise InputError(
            f"{label} holds {_shape_text(array)} real numbers, with no axis of two for I and Q: "
            "save the samples as a complex vector"
        )
    if choice.datatype is None:
        names = choice.names
        option = names.given(names.sample_format, interleaved_datatype(array.dtype))
        raise InputError(
            f"{label} holds real numbers, not IQ samples. If I and Q alternate in it, give "
            f"{option}; otherwise save the samples as a complex vector"
        )
    return [(array.size // 2, 2)], 1


def _arrange(
    array: StoredArray, axes: list[tuple[int, int]], label: str
) -> tuple[int, int, int, int, range]:
    """Returns (sample count, sample step, channel count, channel step, joins)."""
    if len(axes) == 1:
        return *axes[0], 1, 0, range(0)
    if len(axes) == 2:
        channels, samples = sorted(axes)
        if channels[0] <= _MOST_CHANNELS:
            return *samples, *channels, range(0)
        (rows, row_step), (length, step) = axes
        # Rows of buffers, as from np.array([sdr.rx() for ...]). A MATLAB matrix is refused, because
        # its buffers could be either its rows or its columns.
        if not array.by_columns and row_step == length * step and length >= _SHORTEST_BUFFER:
            return rows * length, step, 1, 0, range(length, rows * length, length)
    raise InputError(
        f"{label} is an array of {_shape_text(array)}, so the order of its samples is not "
        "clear: save them as one complex vector"
    )


def _count(array: StoredArray, first: int, step: int) -> int:
    """How many numbers the file holds from `first` on, at this step."""
    return max(-((first - array.available) // step), 0)


def _zero(start: NDArray[Any]) -> float:
    """The middle of the converter's range, which unsigned samples lie around."""
    if start.mean() < _LEAST_ZERO:
        return 0.0
    return float(2.0 ** round(math.log2(start.mean())))


def _shape_text(array: StoredArray) -> str:
    return " × ".join(map(str, array.shape))
