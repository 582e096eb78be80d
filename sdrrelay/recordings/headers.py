"""Identifies a file's format from its first bytes, regardless of its name."""

import bz2
import codecs
import gzip
import lzma
import re
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path
from typing import Literal

from sdrrelay.errors import InputError
from sdrrelay.recordings import iq_stream, sdriq_files, wav_files
from sdrrelay.recordings.sigmf_files import META_SUFFIX

Container = Literal["wav", "npy", "npz", "mat", "sdriq", "sigmf", "sigmf archive"]

_NPY_MAGIC = b"\x93NUMPY"
_START_BYTES = 4096
_MAT_MARKS = (b"\0\1IM", b"\1\0MI")  # its version and byte order, after a free text
# A MAT file of version 4 begins with a variable's type, rows, columns, complex flag and name.
_OLD_MAT = (
    rb"([\0-4]\0{3}.{8}[\0\1]\0{3}[\2-@]\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-@])[A-Za-z]\w*\0"
)
_UNPACK = "unpack it, and name the recording inside"
_EXPORT = "save its samples with numpy.save, or as SigMF"
_RESAVE = "in MATLAB or Octave, run `load('old.mat'); save('new.mat', '-v7')`"
_COMPRESSORS: dict[bytes, Callable[..., BufferedIOBase]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"BZh": bz2.open,
}
# Formats that we cannot read, and what to tell the user. Each signature has four bytes or more, so
# hardly any raw recording begins with one by chance.
_FOREIGN = {
    rb"MATLAB 7\.3 MAT-file": f"a MAT file of version 7.3, which is HDF5: {_RESAVE}",
    rb"# Created by Octave|Octave-1-[LB]": f"in Octave's own format: {_RESAVE}",
    rb"\x89HDF\r\n": f"an HDF5 file: {_EXPORT}",
    rb"\x80[\x04\x05]\x95....\0{4}|\x80[\x02\x03]cnumpy": f"a Python pickle: {_EXPORT}",
    rb"BLUE(EEEI|IEEE)|ZIQ_|\{TYPE: ?SMU|TDSm": f"in another program's own format: {_EXPORT}",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf\x27\x1c|Rar!\x1a|\x04\x22\x4d\x18": f"compressed: {_UNPACK}",
    rb"fLaC|OggS|RIFX|caff\0|FORM....AIF|ID3[\x02-\x04]\0": (
        "an audio file: if it holds I and Q, convert it to an ordinary WAV file"
    ),
    rb"\x89PNG\r\n|%PDF-|\xff\xd8\xff..\x10JFIF|\xd0\xcf\x11\xe0\xa1": (
        "a picture or a document: name a recording"
    ),
    rb"\xd4\xc3\xb2\xa1\x02\0|\n\r\r\n....\x4d\x3c": "a packet capture: name a recording",
    rb"SDRFF": "soapy_power's binary output: measure again with -F rtl_power",
    rb"version https://git-lfs": "only a Git LFS pointer: fetch the file with `git lfs pull`",
}
_TEXT = (
    "text, from which IQ samples cannot be read. If it lists samples, save them with numpy.save. "
    "If it lists power sweeps, it must have the CSV rows of rtl_power or hackrf_sweep; sweeps can "
    "be sensed, but not played as a waveform"
)


def recognise(path: Path) -> Container | None:
    """The container that a file declares, or None if it may hold bare samples.

    Raises `InputError` if the file declares something from which no samples can be read.
    """
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    for mark, verdict in _FOREIGN.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"{path} is {verdict}")
    if wav_files.is_wav(start):
        return "wav"
    if start.startswith(_NPY_MAGIC):
        return "npy"
    if start.startswith(b"MATLAB 5.0") or (start[124:128] in _MAT_MARKS and _text(start[:16])):
        return "mat"
    if (old := re.match(_OLD_MAT, start, re.DOTALL)) and old.end() - 20 in (start[16], start[19]):
        return "mat"  # the name is as long as the header says
    if _is_binary_sweep(start):
        raise InputError(f"{path} is hackrf_sweep's binary output: measure again without -B")
    if sdriq_files.has_checked_header(start):
        return "sdriq"
    inner = _unpacked_start(path, start)
    if start.startswith(iq_stream.ZIP_MAGIC) or (inner or start)[257:262] == b"ustar":
        return _archive(path)
    if inner is not None:
        raise InputError(f"{path} is compressed: {_UNPACK}")
    if (text := _text(start)) is None:
        return None
    if text.lstrip().startswith("{") and re.search(r'"(global|core:\w+)"', text):
        return "sigmf"
    raise InputError(f"{path} is {_TEXT}")


def _is_binary_sweep(start: bytes) -> bool:
    """Each hackrf_sweep record begins with its length and the edges of a band of 5 MHz."""
    _, low_hz, high_hz = struct.unpack_from("<IQQ", start.ljust(20))
    return bool(high_hz - low_hz == 5_000_000 and high_hz < 10**10)


def _unpacked_start(path: Path, start: bytes) -> bytes | None:
    """The first bytes after decompression, or None if the file is not compressed.

    A compressor's signature is so short that samples may begin with it, so unpacking must succeed.
    """
    for mark, unpack in _COMPRESSORS.items():
        if start.startswith(mark):
            with suppress(OSError, zlib.error, lzma.LZMAError), unpack(path, "rb") as file:
                try:
                    return file.read(_START_BYTES)
                except EOFError:  # it is compressed, and was cut short
                    return b""
    return None


def _archive(path: Path) -> Container:
    members = iq_stream.list_members(path)
    if any(name.endswith(META_SUFFIX) for name in members):
        return "sigmf archive"
    if members and all(name.endswith(".npy") for name in members):
        return "npz"
    if "[Content_Types].xml" in members:
        raise InputError(f"{path} is a workbook or a document: if it holds sweeps, save it as CSV")
    raise InputError(f"{path} is an archive without SigMF metadata: {_UNPACK}")


def _text(start: bytes) -> str | None:
    """The bytes as text, or None if they are not text. Samples soon include unprintable bytes."""
    wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = start.decode("utf-16" if wide else "utf-8-sig", "replace")
    plain = re.sub(r"[^ -~\t\r\n]", "", text)
    is_text = (
        len(plain) >= 0.8 * len(text)
        and len(set(plain)) > 4
        and re.search(r"[ ,;\t\n]", plain)
        and not re.search(r"[\0-\x08\x0e-\x19\x1c-\x1f\x7f]", text)
    )
    return text if is_text else None
