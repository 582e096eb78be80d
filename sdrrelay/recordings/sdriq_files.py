"""Reads SDRangel's .sdriq files.

The header holds the sample rate, the centre frequency, the start time and the bits of a sample.
Since version 4.2.1 four zero bytes and a CRC-32 follow. Samples of 24 bits are stored in 32.
"""

import struct
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.option_names import OptionNames
from sdrrelay.recordings.columns import ColumnReader, ComplexColumn, FileColumn
from sdrrelay.recordings.iq_stream import Recording, open_member, raw_recording

_HEADER = struct.Struct("<IQQIII")
_OLD_HEADER_BYTES = 24
_HIGHEST_HZ = 1e12


def has_checked_header(start: bytes) -> bool:
    return len(start) >= _HEADER.size and zlib.crc32(start[:28]) == _HEADER.unpack_from(start)[-1]


def has_plausible_header(path: Path) -> bool:
    """Whether a file begins with what could be an old or a damaged header."""
    rate_hz, center_hz, _, bits, _, _ = _HEADER.unpack(_start(path))
    return bool(rate_hz and center_hz < _HIGHEST_HZ and bits in (16, 24))


def open_sdriq(path: Path, names: OptionNames, *, rate_is_given: bool) -> Recording:
    start = _start(path)
    rate_hz, center_hz, _, bits, filler, _ = _HEADER.unpack(start)
    if bits not in (16, 24):
        raise InputError(f"{path} has samples of {bits} bits, not 16 or 24: record it again")
    offset_bytes, notes = _HEADER.size, []
    if not has_checked_header(start):
        if filler:
            offset_bytes = _OLD_HEADER_BYTES
        elif not rate_is_given:
            raise InputError(
                f"the header of {path} fails its checksum, so its rate of {rate_hz} samples a "
                f"second may be wrong: give the rate as {names.sample_rate}"
            )
        notes.append("The header has no valid checksum: it is damaged, or from an old SDRangel.")
    datatype = "ci16_le" if bits == 16 else "ci32_le"
    size_bytes = max(path.stat().st_size - offset_bytes, 0)
    recording = raw_recording(path, datatype, offset_bytes, size_bytes)
    if bits == 24:
        opener = partial(open_member, path, None)
        i, q = (FileColumn(path, opener, np.dtype("<i4"), offset_bytes + k, 2) for k in (0, 4))
        recording = replace(recording, reader=ColumnReader(ComplexColumn(i, q), scale=2.0**-23))
    return replace(
        recording.with_notes(*notes),
        sample_rate_hz=float(rate_hz) or None,
        center_frequency_hz=float(center_hz) or None,
    )


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
