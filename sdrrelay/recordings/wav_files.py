"""Finds the samples in a two-channel WAV, RF64 or Wave64 file.

The standard library reads neither floating-point nor RF64 files, and scipy cannot stream 24-bit
ones or those with a wrong length. SDR programs write all of these: the length has 32 bits, so it
wraps past 4 GiB, and a recorder that is killed leaves it at zero or at its last update.
"""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import IO

from sdrrelay.errors import InputError
from sdrrelay.recordings.iq_stream import Recording, raw_recording

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16_le",
    (_PCM, 24): "ci24_le",
    (_PCM, 32): "ci32_le",
    (_FLOAT, 32): "cf32_le",
    (_FLOAT, 64): "cf64_le",
}
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)
_WRAP_BYTES = 2**32
_WAVE64 = b"riff\x2e\x91\xcf\x11"  # its chunks have a GUID and a length of 64 bits
_USUAL_TAGS = re.compile(rb"LIST|auxi|id3 |ID3[ \x02-\x04]|JUNK|junk|PAD |bext|cue |iXML|_PMX|PEAK")
_ID3V1_BYTES = 128
_MOST_PADDING_BYTES = 4096  # zeros that fill the last block of a disk
_TRAILER_BYTES = 2**16  # if the stated length is wrong, this much of the end is searched for chunks


def is_wav(start: bytes) -> bool:
    return start.startswith(_WAVE64) or (
        start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"
    )


def open_wav(path: Path) -> Recording:
    end = path.stat().st_size
    with path.open("rb") as file:
        wide = file.read(8) == _WAVE64
        description, offset, stated = _find_data(file, path, end, wide)
        datatype, rate_hz = _describe(description, path)
        size, notes = _data_size(file, offset, stated, end, wide)
    recording = raw_recording(path, datatype, offset, size)
    return replace(recording.with_notes(*notes), sample_rate_hz=rate_hz)


def _chunk(file: IO[bytes], at: int, wide: bool) -> tuple[bytes, int, int, int] | None:
    """The chunk at `at`: (tag, offset of its content, size, offset of the next chunk).

    `wide` is true for Wave64.
    """
    layout = struct.Struct("<4s12xQ" if wide else "<4sI")
    file.seek(at)
    if len(header := file.read(layout.size)) < layout.size:
        return None
    tag, size = layout.unpack(header)
    size = max(size - layout.size, 0) if wide else size
    return tag, at + layout.size, size, at + layout.size + size + -size % (8 if wide else 2)


def _find_data(file: IO[bytes], path: Path, end: int, wide: bool) -> tuple[bytes, int, int]:
    """The format chunk, and the offset and the stated size of the samples."""
    description, long_size, at = b"", 0, 40 if wide else 12
    while at < end and (chunk := _chunk(file, at, wide)) and any(chunk[0]):
        tag, offset, size, at = chunk
        if tag == b"data":
            return description, offset, long_size or size
        if tag == b"fmt ":
            description = file.read(min(size, 40))
        elif tag == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
    raise InputError(f"{path} is damaged: it has no data chunk")


def _data_size(
    file: IO[bytes], offset: int, stated: int, end: int, wide: bool
) -> tuple[int, list[str]]:
    """The samples' true size in bytes, and any notes.

    The stated size is right if the file ends there, or if only other chunks follow.
    """
    for size in range(stated, end - offset + 1, _WRAP_BYTES):
        file.seek(offset + size)
        if file.read(4) in (b"RIFF", b"RF64", b"data"):
            return size, ["Another recording follows in the same file, and was not read."]
        if _is_trailer(file, offset + size + -size % (8 if wide else 2), end, wide):
            break
    else:
        size = _trailer_start(file, offset, end, wide) - offset
    if size == stated:
        return size, []
    if stated in _UNKNOWN_SIZES:
        return size, ["The WAV header gives no length, so the samples were read to their end."]
    cause = "the length wrapped past 4 GiB or was not updated"
    if size < stated:
        cause = "the file was cut short"
    return size, [
        f"The WAV header gives {stated:,} bytes of samples, but the file holds {size:,}, probably "
        f"because {cause}. All of them were read."
    ]


def _is_trailer(file: IO[bytes], at: int, end: int, wide: bool) -> bool:
    """Whether no samples lie between here and the end."""
    if (chunk := _chunk(file, at, wide)) and _USUAL_TAGS.fullmatch(chunk[0]):
        return True
    return _chunks_reach_end(file, at, end, wide)


def _chunks_reach_end(file: IO[bytes], at: int, end: int, wide: bool) -> bool:
    while at <= end + 7 and (chunk := _chunk(file, at, wide)):
        if chunk[0].startswith(b"TAG") and end - at == _ID3V1_BYTES:
            return True
        if not re.fullmatch(rb"[ -~]{4}", chunk[0]):
            file.seek(at)
            return end - at <= _MOST_PADDING_BYTES and not any(file.read(end - at))
        at = chunk[3]
    return at <= end + 7  # the last chunk may lack its padding


def _trailer_start(file: IO[bytes], offset: int, end: int, wide: bool) -> int:
    first = max(offset, end - _TRAILER_BYTES)
    file.seek(first)
    places = [first + found.start() for found in _USUAL_TAGS.finditer(file.read())]
    return next((at for at in places if _chunks_reach_end(file, at, end, wide)), end)


def _describe(description: bytes, path: Path) -> tuple[str, float | None]:
    if len(description) < 16:
        raise InputError(f"{path} is damaged: it has no format chunk")
    coding, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", description)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(description[24:26], "little")
    if channels != 2:
        raise InputError(
            f"{path} has {channels} channel(s), but I and Q need exactly two: record the baseband, "
            "not the audio"
        )
    if bits not in (8, 16, 32, 64) and bits < 4 * frame_bytes:  # such as 12 bits stored in 16
        bits = 4 * frame_bytes
    if (coding, bits) not in _DATATYPES:
        raise InputError(
            f"{path} has WAV coding {coding} at {bits} bits: convert it to PCM or floating point"
        )
    return _DATATYPES[coding, bits], float(rate_hz) or None
