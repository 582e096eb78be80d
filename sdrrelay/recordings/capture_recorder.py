"""Saves a run's captures as one SigMF recording, with an annotation for each."""

import hashlib
import json
import math
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sdrrelay.radio.base import Capture
from sdrrelay.recordings.sigmf_files import (
    DATA_SUFFIX,
    META_SUFFIX,
    SPECIFICATION_VERSION,
    Metadata,
    write_metadata,
)

FORMAT_VERSION = 1
STEM = "captures"
PREFIX = "sdrrelay:"

Selection = Literal["none", "all", "sensing", "failed"]
Kind = Literal["sensing", "probe", "data"]

_GLOBAL_BYTES = 1024  # of the cap, set aside for the metadata's global section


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
        self.dropped = 0  # wanted, but past the cap
        self._data_path = folder / (STEM + DATA_SUFFIX)
        self._selection = captures
        self._room_bytes = max_bytes - _GLOBAL_BYTES
        self._sample_rate_hz = sample_rate_hz
        self._center_frequency_hz = center_frequency_hz
        self._backend = backend
        self._sample_count = 0
        self._digest = hashlib.sha512()
        self._segments: list[Metadata] = []
        self._annotations: list[Metadata] = []

    def add(
        self, capture: Capture, node: int, kind: Kind, ok: bool, details: Mapping[str, Any]
    ) -> None:
        """Save a capture if it is selected and fits.

        `ok` means that the band was free, the probe was found, or every packet arrived. Each of
        `details` is stored as `sdrrelay:KEY`. To decode a probe or data frame again, they need:

        - `frame`, `sender`, `offset_limit_cps` and `offset_center_cps`, as the receiver had them;
        - `snr_db`, as measured, or None;
        - for data, `packets_ok`: a boolean per packet, and empty if the header was lost;
        - where soft values were combined, `earlier`: per packet None, or the `[frame, slot]` of
          its last failed try at this node.
        """
        if not self._wants(kind, ok):
            return
        if self.dropped:
            self.dropped += 1
            return
        samples = np.ascontiguousarray(capture.samples, "<c8")
        fields = {
            **details,
            "node": node,
            "kind": kind,
            "ok": ok,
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
            "core:label": _label(node, kind, ok, details.get("frame")),
            **{PREFIX + key: _plain(value) for key, value in fields.items()},
        }
        size = samples.nbytes + len(json.dumps([segment, annotation]))
        if size > self._room_bytes:
            self.dropped = 1
            return
        with self._data_path.open("ab" if self.saved else "wb") as data:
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
            "core:version": SPECIFICATION_VERSION,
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
        write_metadata(
            self._data_path.with_suffix(META_SUFFIX),
            {"global": fields, "captures": self._segments, "annotations": self._annotations},
        )

    def _wants(self, kind: Kind, ok: bool) -> bool:
        if self._selection == "failed":
            return kind != "sensing" and not ok
        return self._selection in ("all", kind)


def _label(node: int, kind: Kind, ok: bool, frame: object) -> str:
    if kind == "sensing":
        return f"node {node} {'free' if ok else 'busy'}"
    return f"node {node} {kind} {frame} {'ok' if ok else 'failed'}"


def _plain(value: Any) -> Any:
    """The value as JSON can hold it: no numpy types, and null for what is not finite."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
