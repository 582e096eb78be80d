"""Finds the samples in a two-channel WAV file.

The standard library reads neither floating-point nor RF64 files, and scipy cannot stream 24-bit
ones or those whose recorder stopped before it wrote their length. SDR programs write all of these.
"""

import struct
from dataclasses import dataclass
from pathlib import Path

from sdrrelay.errors import InputError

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


@dataclass(frozen=True)
class WavLayout:
    datatype: str
    sample_rate_hz: float | None
    offset_bytes: int
    size_bytes: int


def read_wav_layout(path: Path) -> WavLayout:
    with path.open("rb") as file:
        start = file.read(12)
        if start[:4] not in (b"RIFF", b"RF64") or start[8:] != b"WAVE":
            raise InputError(f"{path} is not a WAV file; if it holds raw samples, give --format")
        description = b""
        long_size = 0
        while len(header := file.read(8)) == 8:
            tag, size = struct.unpack("<4sI", header)
            offset = file.tell()
            if tag == b"data":
                rest = path.stat().st_size - offset
                size = (long_size or rest) if size in _UNKNOWN_SIZES else size
                return WavLayout(*_describe(description, path), offset, min(size, rest))
            if tag == b"fmt ":
                description = file.read(min(size, 40))
            elif tag == b"ds64":
                long_size = int.from_bytes(file.read(16)[8:], "little")
            file.seek(offset + size + size % 2)
    raise InputError(f"{path} is damaged: it has no data chunk")


def _describe(description: bytes, path: Path) -> tuple[str, float | None]:
    if len(description) < 16:
        raise InputError(f"{path} is damaged: it has no format chunk")
    coding, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", description)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(description[24:26], "little")
    if channels != 2:
        raise InputError(f"{path} has {channels} channel(s), but I and Q need exactly two")
    if (coding, bits) not in _DATATYPES:
        raise InputError(
            f"{path} has WAV coding {coding} at {bits} bits: convert it to PCM or floating point"
        )
    return _DATATYPES[coding, bits], float(rate_hz) or None
