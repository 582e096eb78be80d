"""Opens a SigMF pair or archive."""

import re
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from sdrrelay.errors import InputError
from sdrrelay.recordings import iq_stream, sigmf_files
from sdrrelay.recordings.iq_stream import Recording
from sdrrelay.recordings.scrambled import is_scrambled
from sdrrelay.recordings.sigmf_captures import find_joins, placed_captures
from sdrrelay.recordings.sigmf_files import DATA_SUFFIX, META_SUFFIX, Metadata, count_field

DATATYPE = re.compile(r"c(f32|f64|i32|i16|u32|u16)_(le|be)|c[iu]8(_le|_be)?")
ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


@dataclass(frozen=True)
class SigmfOverrides:
    datatype: str | None = None
    sample_rate_hz: float | None = None
    format_option: str | None = None  # the name of the user's option for the datatype, if any


def open_pair(meta_path: Path, overrides: SigmfOverrides) -> Recording:
    metadata = sigmf_files.parse_metadata(meta_path.read_bytes(), str(meta_path))
    data_path = meta_path.parent / _dataset_name(metadata, meta_path.name)
    if not data_path.is_file():
        raise InputError(f"{data_path} is missing: it holds the samples of {meta_path.name}")
    place = Recording(data_path, "", (), meta_path=meta_path, metadata=metadata)
    return _describe(place, data_path.stat().st_size, str(meta_path), overrides)


def open_archive(path: Path, overrides: SigmfOverrides) -> Recording:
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
    place = Recording(path, "", (), member=member, metadata=metadata)
    return _describe(place, sizes[member], str(path), overrides)


def open_own_sigmf(path: Path) -> Recording | None:
    """Open SigMF that sdrrelay wrote, which needs no options. None for any other kind of file."""
    meta_path = path.with_name(re.sub(r"\.sigmf-(meta|data)$", "", path.name) + META_SUFFIX)
    with iq_stream.reading(path):
        if path.name.lower().endswith(ARCHIVE_SUFFIXES):
            return open_archive(path, SigmfOverrides())
        if path.name.endswith((META_SUFFIX, DATA_SUFFIX)) or meta_path.is_file():
            return open_pair(meta_path, SigmfOverrides())
        path.stat()
    return None


def _dataset_name(metadata: Metadata, meta_name: str) -> str:
    named = metadata["global"].get("core:dataset")
    if not named:
        return PurePosixPath(meta_name).stem.removesuffix(META_SUFFIX) + DATA_SUFFIX
    if not isinstance(named, str) or not re.fullmatch(r"[^/\\\0]+", named):
        raise InputError(f"{meta_name}: core:dataset must name a file in the same folder")
    return named


def _describe(place: Recording, size_bytes: int, name: str, overrides: SigmfOverrides) -> Recording:
    """Use the metadata's datatype, unless the samples make sense only as the user's datatype."""
    assert place.metadata is not None
    stated = place.metadata["global"].get("core:datatype")
    own, given = str(stated).strip().lower(), overrides.datatype
    if not DATATYPE.fullmatch(own):
        if given is None:
            real = re.match(r"r[fiu]\d", own)
            option = overrides.format_option
            raise InputError(
                f"{name}: core:datatype is {stated!r:.40}, not a complex type such as cf32_le: "
                + ("real samples cannot be read" if real else "correct it")
                + (f", or give {option}" if option and not real else "")
            )
        note = f"The metadata gives the datatype {own!r:.40}, and the samples were read as {given}."
        return _lay_out(place, given, size_bytes, name, overrides).with_notes(note)
    recording = _lay_out(place, own, size_bytes, name, overrides)
    # Single bytes have no byte order, so ci8, ci8_le and ci8_be are the same.
    if given is None or re.sub("8_.e", "8", given) == re.sub("8_.e", "8", own):
        return recording
    other = _lay_out(place, given, size_bytes, name, overrides)
    if is_scrambled(recording) and not is_scrambled(other):
        return other.with_notes(f"The samples fit {given}, and not the metadata's {own}.")
    return recording.with_notes(
        f"The metadata gives the datatype {own}, so {overrides.format_option} was ignored. If the "
        "metadata is wrong, correct core:datatype.",
    )


def _lay_out(
    place: Recording, datatype: str, size_bytes: int, name: str, overrides: SigmfOverrides
) -> Recording:
    """Work out from the metadata where the samples lie in a data file of this size."""
    assert place.metadata is not None
    fields, captures = place.metadata["global"], placed_captures(place.metadata, name)
    rate_hz = sigmf_files.number_field(fields, "core:sample_rate", name)
    if rate_hz and rate_hz < 1e-3:
        raise InputError(f"{name}: core:sample_rate must be positive, not {rate_hz:g}")
    channel_count = max(count_field(fields, "core:num_channels", name), 1)
    stride = iq_stream.sample_bytes(datatype) * channel_count
    # A non-conforming dataset may have a header in front of each capture.
    extents = []
    offset_bytes = done = 0
    for start, capture in captures:
        if header_bytes := count_field(capture, "core:header_bytes", name):
            extents.append((offset_bytes, start - done))
            offset_bytes += (start - done) * stride + header_bytes
            done = start
    rest_bytes = size_bytes - offset_bytes - count_field(fields, "core:trailing_bytes", name)
    if rest_bytes < 0:
        raise InputError(f"{place.path} is shorter than the headers and trailer in its metadata")
    extents.append((offset_bytes, rest_bytes // stride))
    count, notes = done + rest_bytes // stride, iq_stream.spare_note(rest_bytes % stride)
    if captures and captures[-1][0] > count:
        notes += ("The metadata lists a capture past the last sample: the file was cut short.",)
    joins = find_joins(place.metadata, name, overrides.sample_rate_hz or rate_hz)
    first = captures[0][1] if captures else {}
    return replace(
        place,
        datatype=datatype,
        extents=tuple(extents),
        sample_rate_hz=rate_hz or None,
        center_frequency_hz=sigmf_files.number_field(first, "core:frequency", name),
        channel_count=channel_count,
        notes=notes,
        joins=tuple(join for join in joins if join < count),
    )
