"""Reads back the bursts that `sense --annotate` wrote."""

from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.recordings.annotate import GENERATOR
from sdrrelay.recordings.opening import open_recording
from sdrrelay.recordings.sigmf_files import count_field


def read_annotations(path: Path) -> dict[str, object]:
    """A SigMF pair's length and bursts, under the keys of `sense --json`.

    Other tools' annotations are left out, since they need not mark when the band was in use.
    """
    recording, name = open_recording(path), str(path)
    metadata = recording.metadata or {"global": {}, "annotations": []}
    offset = count_field(metadata["global"], "core:offset", name)
    bursts = []
    for item in metadata["annotations"]:
        if item.get("core:generator") == GENERATOR:
            start = count_field(item, "core:sample_start", name) - offset
            bursts.append((start, start + count_field(item, "core:sample_count", name)))
    if not bursts:
        raise InputError(
            f"{path} has no bursts marked by `sdrrelay sense`; run that on it with --annotate, "
            "or with --json if the band was free throughout"
        )
    return {
        "recording": name,
        "sample_rate_hz": recording.sample_rate_hz,
        "sample_count": recording.sample_count,
        "bursts": sorted(bursts),
    }
