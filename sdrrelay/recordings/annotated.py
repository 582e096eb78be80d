"""Reads back the bursts that `sense --annotate` wrote."""

from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.recordings.annotate import GENERATOR
from sdrrelay.recordings.sigmf_files import count_field
from sdrrelay.recordings.sigmf_opening import open_own_sigmf


def read_annotations(path: Path) -> dict[str, object]:
    """A SigMF pair's length and bursts, under the keys of `sense --json`.

    Other tools' annotations are left out, since they need not mark when the band was in use.
    """
    recording, name = open_own_sigmf(path), str(path)
    assert recording is not None  # the caller has checked that the name is SigMF's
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
    notes = list(recording.notes)
    if recording.joins:
        notes.append(
            f"Its {len(recording.joins) + 1} separate captures are replayed end to end, so an on "
            "or off time across a join was never measured."
        )
    return {
        "recording": name,
        "sample_rate_hz": recording.sample_rate_hz,
        "sample_count": recording.sample_count,
        "notes": notes,
        "bursts": sorted(bursts),
    }
