"""Saves a run's captures as one SigMF recording, with an annotation for each."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic_core import to_jsonable_python

from sdrrelay.files import NamedFile
from sdrrelay.radio.base import Capture
from sdrrelay.recordings import sigmf_files
from sdrrelay.recordings.sigmf_files import Metadata
from sdrrelay.transceiver.base import Kind
from sdrrelay.transceiver.notes import FrameNote, Note

FORMAT_VERSION = 2  # version 1 has no bursts in parts, and combined only tries at one MCS
STEM = "captures"
PREFIX = "sdrrelay:"

Selection = Literal["none", "all", "sensing", "failed"]

_GLOBAL_BYTES = 1024  # the part of `max_bytes` that is reserved for the global metadata


class CaptureRecorder:
    """Writes `captures.sigmf-data` as captures arrive, and `captures.sigmf-meta` on `close`.

    Samples are kept bit for bit. The first capture that would pass `max_bytes` ends the saving, so
    that the recording has no holes. If nothing is saved, no file is made.
    """

    def __init__(
        self,
        folder: Path,
        captures: Selection,
        max_bytes: int,
        *,
        sample_rate_hz: float,
        center_frequency_hz: float,
        backend: str,
    ) -> None:
        self.saved = 0
        self.dropped = 0  # captures that were selected, but would have exceeded `max_bytes`
        self._data_path = folder / (STEM + sigmf_files.DATA_SUFFIX)
        self._selection = captures
        self._room_bytes = max_bytes - _GLOBAL_BYTES
        self._sample_rate_hz = sample_rate_hz
        self._center_frequency_hz = center_frequency_hz
        self._backend = backend
        self._sample_count = 0
        self._digest = hashlib.sha512()
        self._segments: list[Metadata] = []
        self._annotations: list[Metadata] = []

    def add(self, capture: Capture, note: Note) -> None:
        """Save a capture if it is selected and fits. Each field of the note is `sdrrelay:FIELD`."""
        if not is_selected(self._selection, note):
            return
        if self.dropped:
            self.dropped += 1
            return
        samples = np.ascontiguousarray(capture.samples, "<c8")
        fields = note.model_dump(exclude_unset=True) | {
            "start_s": capture.start_s,
            "end_s": capture.end_s,
            "rx_gain_db": capture.rx_gain_db,
        }
        segment = {
            "core:sample_start": self._sample_count,
            "core:frequency": self._center_frequency_hz,
        }
        annotation = {
            "core:sample_start": self._sample_count,
            "core:sample_count": len(samples),
            "core:label": _label(note),
            **{PREFIX + key: value for key, value in fields.items()},
        }
        annotation = to_jsonable_python(annotation, inf_nan_mode="null")
        size = samples.nbytes + len(json.dumps([segment, annotation]))
        if size > self._room_bytes:
            self.dropped = 1
            return
        with NamedFile(self._data_path, "a" if self.saved else "w") as data:
            data.write(samples.data)
        self._digest.update(samples.data)
        self._segments.append(segment)
        self._annotations.append(annotation)
        self._sample_count += len(samples)
        self._room_bytes -= size
        self.saved += 1

    def close(self) -> None:
        """Write the metadata. Safe to call twice."""
        if not self.saved:
            return
        with self._data_path.open("r+b") as data:
            data.truncate(8 * self._sample_count)  # a write may have been cut short
        fields = {
            "core:datatype": "cf32_le",
            "core:version": sigmf_files.SPECIFICATION_VERSION,
            "core:sample_rate": self._sample_rate_hz,
            "core:sha512": self._digest.hexdigest(),
            "core:recorder": f"sdrrelay {version('sdrrelay')}",
            "core:description": f"Separate captures of a run on the {self._backend} backend",
            "core:extensions": [{"name": "sdrrelay", "version": "1.0.0", "optional": True}],
            PREFIX + "format_version": FORMAT_VERSION,
            PREFIX + "backend": self._backend,
            PREFIX + "selection": self._selection,
            PREFIX + "dropped_captures": self.dropped,
        }
        sigmf_files.write_metadata(
            self._data_path.with_suffix(sigmf_files.META_SUFFIX),
            {"global": fields, "captures": self._segments, "annotations": self._annotations},
        )


def is_selected(selection: Selection, note: Note) -> bool:
    if selection == "failed":
        return note.kind is not Kind.SENSING and not note.ok
    return selection in ("all", note.kind)


def _label(note: Note) -> str:
    if isinstance(note, FrameNote):
        return f"node {note.node} {note.kind} {note.frame} {'ok' if note.ok else 'failed'}"
    return f"node {note.node} {'free' if note.ok else 'busy'}"
