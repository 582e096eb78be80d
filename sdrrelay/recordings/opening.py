"""Opens an IQ recording: SigMF, raw samples or WAV."""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath

from sigmf.sigmffile import get_sigmf_filenames

from sdrrelay.errors import InputError
from sdrrelay.recordings import iq_stream, sigmf_files
from sdrrelay.recordings.iq_stream import Recording
from sdrrelay.recordings.sigmf_captures import find_joins
from sdrrelay.recordings.sigmf_files import DATA_SUFFIX, META_SUFFIX, Metadata, count_field
from sdrrelay.recordings.wav_files import read_wav_layout

# URH names a format by the bits of I and Q together, so that its complex16s is a pair of bytes.
_NAMES = {
    "cf32_le": ("cf32", "fc32", "32fc", "cfile", "complex"),
    "cf64_le": ("cf64", "fc64"),
    "ci32_le": ("ci32", "cs32", "sc32"),
    "ci16_le": ("ci16", "cs16", "sc16", "16sc", "c16", "complex32s"),
    "cu16_le": ("cu16", "complex32u"),
    "ci8": ("ci8", "cs8", "sc8", "c8", "complex16s"),
    "cu8": ("cu8", "uc8", "complex16u"),
}
_RAW_DATATYPES = {name: datatype for datatype, names in _NAMES.items() for name in names}
_DATATYPE = re.compile(r"c(f32|f64|i32|i16|u32|u16)_(le|be)|c[iu]8(_le|_be)?")
_ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_FORMAT_ADVICE = (
    "give --format cf32 (GNU Radio), ci16 (Pluto, USRP), ci8 (HackRF), cu8 (rtl_sdr), wav, or a "
    "SigMF datatype such as ci16_be"
)


def open_recording(
    path: Path,
    *,
    sample_format: str | None = None,
    sample_rate_hz: float | None = None,
    channel: int = 0,
) -> Recording:
    """Describe a recording without reading its samples. The arguments override what it says."""
    if sample_rate_hz is not None and not 1e-3 <= sample_rate_hz < 1e18:
        raise InputError(f"--sample-rate must be a positive number of hertz, not {sample_rate_hz}")
    with iq_stream.reading(path):
        recording = _open(path, sample_format.strip().lower() if sample_format else None)
    if not 0 <= channel < recording.channel_count:
        raise InputError(f"--channel must be 0 to {recording.channel_count - 1} for {path}")
    if recording.sample_count == 0:
        raise InputError(f"{recording.path} holds no samples")
    rate_hz = sample_rate_hz or recording.sample_rate_hz
    joins = find_joins(recording.metadata, str(path), rate_hz) if recording.metadata else []
    inside = tuple(join for join in joins if join < recording.sample_count)
    return replace(recording, channel=channel, sample_rate_hz=rate_hz, joins=inside)


def _open(path: Path, sample_format: str | None) -> Recording:
    name = path.name.lower()
    if name and not path.exists() and path.with_name(path.name + META_SUFFIX).is_file():
        return _open(path.with_name(path.name + META_SUFFIX), sample_format)
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}: name a recording")
    if (sample_format or path.suffix.lower().lstrip(".")) == "wav":
        wav = read_wav_layout(path)
        recording = _raw(path, wav.datatype, wav.offset_bytes, wav.size_bytes)
        return replace(recording, sample_rate_hz=wav.sample_rate_hz)
    datatype = _RAW_DATATYPES.get(sample_format or "", sample_format)
    if datatype is not None and not _DATATYPE.fullmatch(datatype):
        raise InputError(f"--format {sample_format} is unknown: {_FORMAT_ADVICE}")
    if name.endswith(_ARCHIVE_SUFFIXES):
        return _open_archive(path, datatype)
    if name.endswith(META_SUFFIX):
        return _open_pair(path, datatype)
    if name.endswith(DATA_SUFFIX):
        meta_path = Path(get_sigmf_filenames(path)["meta_fn"])
        if meta_path.is_file():
            return _open_pair(meta_path, datatype)
        if datatype is None:
            raise InputError(f"{meta_path} is missing: restore it, or {_FORMAT_ADVICE}")
    gqrx = "cf32_le" if name.endswith("_fc.raw") else None
    datatype = datatype or _RAW_DATATYPES.get(path.suffix.lower().lstrip("."), gqrx)
    if datatype is None:
        raise InputError(f"the name of {path} does not tell its sample format: {_FORMAT_ADVICE}")
    return _raw(path, datatype, 0, path.stat().st_size)


def _raw(path: Path, datatype: str, offset_bytes: int, size_bytes: int) -> Recording:
    count, spare_bytes = divmod(size_bytes, iq_stream.sample_bytes(datatype))
    return Recording(path, datatype, ((offset_bytes, count),), notes=_spare_note(spare_bytes))


def _spare_note(spare_bytes: int) -> tuple[str, ...]:
    note = f"The last {spare_bytes} byte(s) are not a whole sample: is the format right?"
    return (note,) if spare_bytes else ()


def _dataset_name(metadata: Metadata, meta_name: str) -> str:
    named = metadata["global"].get("core:dataset")
    if not named:
        return meta_name[: -len(META_SUFFIX)] + DATA_SUFFIX
    if not isinstance(named, str) or not re.fullmatch(r"[^/\\\0]+", named):
        raise InputError(f"{meta_name}: core:dataset must name a file in the same folder")
    return named


def _open_pair(meta_path: Path, datatype: str | None) -> Recording:
    metadata = sigmf_files.parse_metadata(meta_path.read_bytes(), str(meta_path))
    data_path = meta_path.parent / _dataset_name(metadata, meta_path.name)
    if not data_path.is_file():
        raise InputError(f"{data_path} is missing: it holds the samples of {meta_path.name}")
    recording = _describe(data_path, data_path.stat().st_size, metadata, str(meta_path), datatype)
    return replace(recording, meta_path=meta_path)


def _open_archive(path: Path, datatype: str | None) -> Recording:
    sizes = iq_stream.list_members(path)
    # macOS adds a hidden "._" twin of each file that it packs.
    metas = [
        name
        for name in sizes
        if name.endswith(META_SUFFIX) and not PurePosixPath(name).name.startswith("._")
    ]
    if len(metas) != 1:
        raise InputError(f"{path} holds {len(metas)} recordings: unpack it and name one")
    with iq_stream.open_member(path, metas[0]) as file:
        metadata = sigmf_files.parse_metadata(file.read(), f"{metas[0]} in {path}")
    folder, slash, meta_name = metas[0].rpartition("/")
    member = folder + slash + _dataset_name(metadata, meta_name)
    if member not in sizes:
        raise InputError(f"{path} lacks {member}, which holds the samples")
    return replace(_describe(path, sizes[member], metadata, str(path), datatype), member=member)


def _describe(
    path: Path, size_bytes: int, metadata: Metadata, name: str, datatype: str | None
) -> Recording:
    fields, captures = metadata["global"], metadata["captures"]
    datatype = datatype or str(fields.get("core:datatype")).strip().lower()
    if not _DATATYPE.fullmatch(datatype):
        raise InputError(
            f"{name}: core:datatype is {fields.get('core:datatype')!r:.40}, not a complex type "
            "such as cf32_le: correct it, or give --format"
        )
    rate_hz = sigmf_files.number_field(fields, "core:sample_rate", name)
    if rate_hz and rate_hz < 1e-3:
        raise InputError(f"{name}: core:sample_rate must be positive, not {rate_hz:g}")
    channel_count = max(count_field(fields, "core:num_channels", name), 1)
    stride = iq_stream.sample_bytes(datatype) * channel_count
    # A non-conforming dataset may have a header in front of each capture.
    first_sample = count_field(fields, "core:offset", name)
    extents = []
    offset_bytes = done = 0
    for capture in captures:
        if header_bytes := count_field(capture, "core:header_bytes", name):
            count = max(count_field(capture, "core:sample_start", name) - first_sample - done, 0)
            extents.append((offset_bytes, count))
            offset_bytes += count * stride + header_bytes
            done += count
    rest_bytes = size_bytes - offset_bytes - count_field(fields, "core:trailing_bytes", name)
    if rest_bytes < 0:
        raise InputError(f"{path} is shorter than the headers and trailer in its metadata")
    extents.append((offset_bytes, rest_bytes // stride))
    return Recording(
        path,
        datatype,
        tuple(extents),
        sample_rate_hz=rate_hz or None,
        center_frequency_hz=sigmf_files.number_field(captures[0], "core:frequency", name)
        if captures
        else None,
        channel_count=channel_count,
        metadata=metadata,
        notes=_spare_note(rest_bytes % stride),
    )
