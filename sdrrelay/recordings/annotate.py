"""Writes a recording's bursts as SigMF annotations."""

import copy
from collections.abc import Sequence
from pathlib import Path

from sigmf.sigmffile import get_sigmf_filenames
from sigmf.validate import jsonschema, validate

from sdrrelay.errors import InputError
from sdrrelay.files import NamedFile
from sdrrelay.recordings import sigmf_files
from sdrrelay.recordings.iq_stream import Recording
from sdrrelay.recordings.sigmf_captures import JOIN_KEY
from sdrrelay.recordings.sigmf_files import Metadata

GENERATOR = "sdrrelay sense"

# These describe how the source is stored, which a copy of its samples does not keep.
_STORAGE_KEYS = ("core:dataset", "core:trailing_bytes", "core:num_channels", "core:sha512")


def annotation_path(recording: Recording, name: Path) -> Path:
    """The path of the metadata file for `name`. Refuses to overwrite any other recording."""
    if not name.name or name.is_dir():
        raise InputError(f"--annotate needs a name for the new files, such as {name / 'bursts'}")
    names = get_sigmf_filenames(name)
    meta_path = Path(names["meta_fn"])
    if not _is_own(recording, meta_path):
        for path in (meta_path, Path(names["data_fn"])):
            if path.exists() and not (path.samefile(recording.path) and _is_bare(recording)):
                raise InputError(f"{path} exists: remove it, or give --annotate another name")
    return meta_path


def write_annotations(recording: Recording, bursts: Sequence[tuple[int, int]], name: Path) -> Path:
    """Write a SigMF pair with a copy of the samples, and return its metadata file.

    If `name` is the recording's own pair, only its metadata changes. Annotations are kept, except
    those of an earlier call.
    """
    meta_path = annotation_path(recording, name)
    data_path = Path(get_sigmf_filenames(name)["data_fn"])
    in_place = _is_own(recording, meta_path)
    metadata = copy.deepcopy(recording.metadata) or {
        "global": {},
        "captures": [],
        "annotations": [],
    }
    _complete(metadata, recording, in_place)
    source = str(recording.path)
    kept = [item for item in metadata["annotations"] if item.get("core:generator") != GENERATOR]
    kept.sort(key=lambda item: sigmf_files.count_field(item, "core:sample_start", source))
    try:
        # Only the old annotations are checked. Ours are valid, and thousands would take long.
        validate(metadata | {"annotations": kept})
    except jsonschema.ValidationError as error:
        where = "/".join(map(str, error.absolute_path))
        raise InputError(
            f"the metadata of {source} is not valid SigMF, so nothing was written: correct "
            f"{where or 'it'} ({error.message:.200})"
        ) from error
    offset = sigmf_files.count_field(metadata["global"], "core:offset", source)
    found = [
        {
            "core:sample_start": offset + start,
            "core:sample_count": end - start,
            "core:label": "burst",
            "core:generator": GENERATOR,
        }
        for start, end in bursts
    ]
    metadata["annotations"] = sorted(kept + found, key=lambda item: item["core:sample_start"])
    meta_path.parent.mkdir(parents=True, exist_ok=True)
    if not in_place and not data_path.exists():
        _copy_samples(recording, data_path)
    sigmf_files.write_metadata(meta_path, metadata, indent=2)
    return meta_path


def _is_bare(recording: Recording) -> bool:
    """Whether its file holds samples and nothing else, so that it can serve as a data file."""
    return recording.metadata is None and recording.is_sigmf_typed and not recording.extents[0][0]


def _is_own(recording: Recording, meta_path: Path) -> bool:
    """Whether `meta_path` is the recording's own metadata file."""
    own = recording.meta_path
    return own is not None and meta_path.exists() and meta_path.samefile(own)


def _complete(metadata: Metadata, recording: Recording, in_place: bool) -> None:
    """Fill in the fields that SigMF requires, and drop those that a copy would make untrue."""
    fields = metadata["global"]
    fields.setdefault("core:version", sigmf_files.SPECIFICATION_VERSION)
    if recording.sample_rate_hz:
        fields["core:sample_rate"] = recording.sample_rate_hz
    fields["core:datatype"] = recording.datatype if recording.is_sigmf_typed else "cf32_le"
    if recording.metadata is None:
        tuned_hz = recording.center_frequency_hz
        metadata["captures"] = [
            {"core:sample_start": start}
            | ({"core:frequency": tuned_hz} if tuned_hz else {})
            | ({JOIN_KEY: True} if start else {})
            for start in (0, *recording.joins)
        ]
        if recording.joins:
            fields["core:extensions"] = [{"name": "sdrrelay", "version": "1.0.0", "optional": True}]
    metadata["captures"] = metadata["captures"] or [{"core:sample_start": 0}]
    if not in_place:
        for key in _STORAGE_KEYS:
            fields.pop(key, None)
        for capture in metadata["captures"]:
            capture.pop("core:header_bytes", None)


def _copy_samples(recording: Recording, path: Path) -> None:
    try:
        with NamedFile(path, "w") as data:
            if not recording.is_sigmf_typed:
                data.writelines(chunk.astype("<c8").tobytes() for chunk in recording.chunks())
            else:
                data.writelines(recording.raw_chunks())
    except BaseException:
        path.unlink(missing_ok=True)
        raise
