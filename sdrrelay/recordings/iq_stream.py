"""A recording's samples, read piece by piece from wherever they are stored."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO

import numpy as np
from sigmf.sigmffile import dtype_info

from sdrrelay.errors import InputError
from sdrrelay.option_names import FLAGS, OptionNames
from sdrrelay.recordings.sigmf_files import Metadata
from sdrrelay.units import Samples

PACKED_24_BIT = "ci24_le"  # occurs in WAV files; SigMF has no such type
CHUNK_SAMPLES = 2**17
MOST_READ_BYTES = 2**24  # at once, however many channels lie between the samples
ZIP_MAGIC = b"PK\x03\x04"

_ARCHIVE_ERRORS = (
    tarfile.TarError,
    zipfile.BadZipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    NotImplementedError,
)


@dataclass(frozen=True)
class Recording:
    """Where the samples are and what is known of them.

    Integers are scaled to ±1, but the numbers of a NumPy or MATLAB array keep their own units.
    """

    path: Path  # of the file or archive that holds the samples
    datatype: str  # in SigMF's notation, or for an array in NumPy's
    extents: tuple[tuple[int, int], ...]  # (offset in bytes, sample count), in order
    sample_rate_hz: float | None = None
    center_frequency_hz: float | None = None
    member: str | None = None  # within the archive
    meta_path: Path | None = None  # of a SigMF pair
    channel: int = 0
    channel_count: int = 1
    metadata: Metadata | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    # The samples at which a new capture begins after a break. They are in increasing order, and
    # none is at either end of the recording.
    joins: tuple[int, ...] = ()
    names: OptionNames = field(default=FLAGS, repr=False)  # what messages call the options
    # Reads the samples if their layout is not one of SigMF's. It takes the arguments of `chunks`.
    reader: Callable[[int, int, int], Iterator[Samples]] | None = field(default=None, repr=False)

    @property
    def is_sigmf_typed(self) -> bool:
        """Whether `raw_chunks` gives bytes that a SigMF data file can hold."""
        return self.reader is None and self.datatype != PACKED_24_BIT

    @property
    def step(self) -> float:
        """The quantisation step of the datatype. It is zero for floats and for arrays."""
        if self.reader is not None or self.datatype.startswith("cf"):
            return 0.0
        return 2.0 ** (1 - 4 * sample_bytes(self.datatype))

    @property
    def sample_count(self) -> int:
        return sum(count for _, count in self.extents)

    def with_notes(self, *notes: str) -> "Recording":
        """A copy whose notes begin with these."""
        return replace(self, notes=(*notes, *self.notes))

    def chunks(
        self, size: int = CHUNK_SAMPLES, start: int = 0, count: int | None = None
    ) -> Iterator[Samples]:
        """Samples from `start` on, in pieces of `size`; only the last may be shorter."""
        if self.reader is not None:
            left = max(self.sample_count - start, 0)
            yield from self.reader(size, start, left if count is None else min(count, left))
            return
        for raw in self.raw_chunks(size, start, count):
            yield _to_samples(raw, self.datatype)

    def raw_chunks(
        self, size: int = CHUNK_SAMPLES, start: int = 0, count: int | None = None
    ) -> Iterator[bytes]:
        """Like `chunks`, but the chosen channel's bytes as they are stored."""
        width = sample_bytes(self.datatype)
        stride = width * self.channel_count
        wanted = self.sample_count if count is None else count
        held = b""
        with reading(self.path), open_member(self.path, self.member) as file:
            for offset, available in self.extents:
                skipped = min(start, available)
                start -= skipped
                left = min(available - skipped, wanted)
                wanted -= left
                file.seek(offset + skipped * stride)
                while left:
                    take = min(left, size - len(held) // width, max(MOST_READ_BYTES // stride, 1))
                    raw = read_exactly(file, take * stride, self.path)
                    if self.channel_count > 1:
                        rows = np.frombuffer(raw, np.uint8).reshape(take, -1, width)
                        raw = rows[:, self.channel].tobytes()
                    held += raw
                    left -= take
                    if len(held) == size * width:
                        yield held
                        held = b""
        if held:
            yield held


def raw_recording(path: Path, datatype: str, offset_bytes: int, size_bytes: int) -> Recording:
    count, spare_bytes = divmod(size_bytes, sample_bytes(datatype))
    return Recording(path, datatype, ((offset_bytes, count),), notes=spare_note(spare_bytes))


def spare_note(spare_bytes: int) -> tuple[str, ...]:
    note = f"The last {spare_bytes} byte(s) are not a whole sample: is the format right?"
    return (note,) if spare_bytes else ()


def read_exactly(file: IO[bytes], size_bytes: int, path: Path) -> bytes:
    raw = file.read(size_bytes)
    if len(raw) < size_bytes:
        raise InputError(f"{path} ends early: it is damaged or has changed")
    return raw


def sample_bytes(datatype: str) -> int:
    return 6 if datatype == PACKED_24_BIT else int(dtype_info(datatype)["sample_size"])


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report a file that cannot be read as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot read {error.filename or path}: {error.strerror or error}"
        ) from error
    except _ARCHIVE_ERRORS as error:
        raise InputError(f"{path} is a damaged or incomplete archive: copy it again") from error


def list_members(archive: Path) -> dict[str, int]:
    """The size of each file in an archive, by name."""
    if _is_zip(archive):
        with zipfile.ZipFile(archive) as zipped:
            if any(item.flag_bits & 1 for item in zipped.infolist()):
                raise InputError(f"{archive} is encrypted: unpack it first")
            return {item.filename: item.file_size for item in zipped.infolist()}
    with tarfile.open(archive) as tar:
        return {item.name: item.size for item in tar if item.isfile()}


@contextmanager
def open_member(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    """A file, or one inside an archive. The `sigmf` library would unpack that into memory."""
    if member is None:
        with path.open("rb") as file:
            yield file
    elif _is_zip(path):
        with zipfile.ZipFile(path) as zipped, zipped.open(member) as unzipped:
            yield unzipped
    else:
        with tarfile.open(path) as tar:
            item = next(item for item in tar if item.name == member and item.isfile())
            yield tar.fileobject(tar, item)


def _is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(ZIP_MAGIC)) == ZIP_MAGIC


def _to_samples(raw: bytes, datatype: str) -> Samples:
    if datatype == PACKED_24_BIT:
        wide = np.zeros((len(raw) // 3, 4), np.uint8)
        wide[:, 1:] = np.frombuffer(raw, np.uint8).reshape(-1, 3)
        raw, datatype = wide.tobytes(), "ci32_le"
    stored = np.frombuffer(raw, dtype_info(datatype)["component_dtype"])
    if stored.dtype.kind == "u":  # flipping the top bit centres offset binary on zero
        flipped = stored ^ stored.dtype.type(1 << (8 * stored.itemsize - 1))
        stored = flipped.view(f"i{stored.itemsize}")
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored.astype(np.float32, copy=False)
    if stored.dtype.kind == "i":
        values *= np.float32(2.0 ** (1 - 8 * stored.itemsize))
    return values.view(np.complex64)
