"""Decodes the frames that a run saved, and compares the results with the run's."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from pydantic import ConfigDict, Field, NonNegativeInt, ValidationError, field_validator

from sdrrelay.errors import InputError
from sdrrelay.phy.layout import MAX_SENDERS
from sdrrelay.phy.modem import (
    PROBE_SAMPLES,
    OffsetSearch,
    Reception,
    SearchHint,
    SoftPacket,
    measure_probe,
    receive_burst,
)
from sdrrelay.recordings.capture_recorder import FORMAT_VERSION, PREFIX, STEM
from sdrrelay.recordings.iq_stream import Recording
from sdrrelay.recordings.sigmf_files import META_SUFFIX, Metadata, count_field
from sdrrelay.recordings.sigmf_opening import open_own_sigmf
from sdrrelay.transceiver.base import Failure, Kind
from sdrrelay.transceiver.notes import FrameNote
from sdrrelay.units import Samples

SNR_TOLERANCE_DB = 0.01  # another processor may round differently
_FLOOR_LIMIT_DB = 1000.0


class SavedFrame(FrameNote):
    """One saved frame's annotation, validated against the limits of the modem."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, alias_generator=lambda name: PREFIX + name
    )

    start: NonNegativeInt = Field(alias="core:sample_start")
    count: int = Field(alias="core:sample_count", gt=0)
    sender: int = Field(ge=0, lt=MAX_SENDERS)
    offset_limit_cps: float = Field(ge=0.0, le=0.5)
    offset_center_cps: float = Field(0.0, ge=-0.5, le=0.5)

    @field_validator("search_hint")
    @classmethod
    def _check_hint(cls, hint: SearchHint | None) -> SearchHint | None:
        if hint is not None and not (
            hint.spare_samples >= 0
            and hint.part_samples >= PROBE_SAMPLES
            and abs(hint.floor_dbfs) < _FLOOR_LIMIT_DB
        ):
            raise ValueError("its lengths or its noise floor are out of range")
        return hint

    @property
    def search(self) -> OffsetSearch:
        return OffsetSearch(self.offset_limit_cps, self.offset_center_cps)


@dataclass(frozen=True)
class DecodedFrame:
    saved: SavedFrame
    failure: Failure | None
    snr_db: float | None
    packets: tuple[bytes | None, ...] = ()
    earlier_missing: bool = False  # the run combined this frame with one that it did not save

    @property
    def same(self) -> bool:
        """Whether the frame's outcome, each packet's outcome and the SNR match the run's."""
        saved = self.saved
        if saved.snr_db is not None and (
            self.snr_db is None or abs(self.snr_db - saved.snr_db) > SNR_TOLERANCE_DB
        ):
            return False
        if saved.packets_ok is None:
            return saved.ok == (self.failure is None)
        return [slot for slot, ok in enumerate(saved.packets_ok) if ok] == [
            slot for slot, packet in enumerate(self.packets) if packet is not None
        ]

    def summary(self) -> dict[str, object]:
        saved = self.saved
        return {
            "frame": saved.frame,
            "kind": saved.kind,
            "tx": saved.sender,
            "rx": saved.node,
            "outcome": self.failure or "ok",
            "snr_db": self.snr_db,
            "packets_sha256": [
                None if packet is None else hashlib.sha256(packet).hexdigest()
                for packet in self.packets
            ],
            "run_ok": saved.ok,
            "run_snr_db": saved.snr_db,
            "run_packets_ok": saved.packets_ok,
            "earlier_missing": self.earlier_missing,
            "same": self.same,
        }


class SavedCaptures:
    """A run's `captures.sigmf-meta`, or the folder that holds it."""

    def __init__(self, path: str | PathLike[str]) -> None:
        path = Path(path)
        if path.is_dir():
            path /= STEM + META_SUFFIX
            if not path.exists():
                raise InputError(
                    f"{path.parent} has no {path.name}: run with --set recording.captures=all"
                )
        recording = open_own_sigmf(path)
        metadata = (recording and recording.metadata) or {"global": {}}
        format_version = metadata["global"].get(PREFIX + "format_version")
        if recording is None or format_version is None:
            raise InputError(f"{path} was not saved by a run; `sdrrelay sense` reads any recording")
        if format_version not in (1, FORMAT_VERSION):
            raise InputError(f"{path} has format version {format_version!r:.20}: upgrade sdrrelay")
        self._recording = recording
        self._combines_across_mcs = format_version != 1
        self.backend = str(metadata["global"].get(PREFIX + "backend"))
        self.frames = [
            _saved_frame(annotation, index, self._recording)
            for index, annotation in enumerate(metadata["annotations"])
            if annotation.get(PREFIX + "kind") in (Kind.PROBE, Kind.DATA)
        ]
        self._data_index = {
            (saved.node, saved.frame): index
            for index, saved in enumerate(self.frames)
            if saved.kind is Kind.DATA
        }
        self._soft: dict[int, tuple[tuple[SoftPacket | None, ...], bool]] = {}

    def decode(self, frame: int | None = None, node: int | None = None) -> Iterator[DecodedFrame]:
        """Decode every saved frame, or those with this number or this receiver."""
        for index, saved in enumerate(self.frames):
            if frame in (None, saved.frame) and node in (None, saved.node):
                yield self._probe(saved) if saved.kind is Kind.PROBE else self._data(index)

    def _samples(self, saved: SavedFrame) -> Samples:
        (samples,) = self._recording.chunks(saved.count, saved.start, saved.count)
        return samples.copy()  # writable, as a radio's are, or the kernels would compile again

    def _probe(self, saved: SavedFrame) -> DecodedFrame:
        reading = measure_probe(self._samples(saved), saved.sender, saved.search)
        if reading is None:
            return DecodedFrame(saved, Failure.NOT_FOUND, None)
        return DecodedFrame(saved, None, reading.snr_db)

    def _data(self, index: int) -> DecodedFrame:
        # Decode the earlier tries first, oldest to newest, since the run soft-combined each with
        # those before it.
        needed: set[int] = set()
        waiting = [index]
        while waiting:
            tries = set(self._tries(waiting.pop()).values()) - needed - self._soft.keys()
            needed |= tries
            waiting += tries
        for earlier_index in sorted(needed):
            self._receive(earlier_index)
        reception, missing = self._receive(index)
        saved, packets = self.frames[index], reception.packets
        if reception.stats is None:
            return DecodedFrame(saved, Failure.NOT_FOUND, None)
        if reception.header is None:
            return DecodedFrame(saved, Failure.HEADER, reception.stats.snr_db)
        failure = Failure.PAYLOAD if None in packets else None
        return DecodedFrame(saved, failure, reception.stats.snr_db, packets, missing)

    def _tries(self, index: int) -> dict[int, int]:
        """By slot, the index of the saved frame that held this packet's last try."""
        saved = self.frames[index]
        found = {
            slot: self._data_index.get((saved.node, place[0]), index)
            for slot, place in enumerate(saved.earlier)
            if place is not None
        }
        return {slot: other for slot, other in found.items() if other < index}

    def _receive(self, index: int) -> tuple[Reception, bool]:
        """Receive a frame, with the soft values of its earlier tries.

        Also returns whether any of those tries was not saved.
        """
        saved, tries = self.frames[index], self._tries(index)
        earlier: list[SoftPacket | None] = [None] * len(saved.earlier)
        missing = False
        for slot, place in enumerate(saved.earlier):
            if place is not None:
                soft, incomplete = self._soft[tries[slot]] if slot in tries else ((), True)
                if slot in tries and not self._were_combined(saved, self.frames[tries[slot]]):
                    continue
                earlier[slot] = soft[place[1]] if place[1] < len(soft) else None
                missing |= incomplete
        reception = receive_burst(
            self._samples(saved), saved.sender, saved.search, earlier, hint=saved.search_hint
        )
        self._soft[index] = (reception.soft, missing)
        return reception, missing

    def _were_combined(self, later: SavedFrame, earlier: SavedFrame) -> bool:
        return self._combines_across_mcs or later.mcs == earlier.mcs


def _saved_frame(annotation: Metadata, index: int, recording: Recording) -> SavedFrame:
    where = f"annotation {index} of {recording.meta_path or recording.path}"
    try:
        saved = SavedFrame.model_validate(annotation)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{where} is damaged: {fault['loc'][0]}: {fault['msg']}") from error
    fields = (recording.metadata or {})["global"]
    start = saved.start - count_field(fields, "core:offset", str(recording.path))
    saved = saved.model_copy(update={"start": start})
    after = bisect_right(recording.joins, start)
    if start + saved.count > recording.sample_count:
        raise InputError(f"{where} lies past the end of {recording.path}, which was cut short")
    if start < 0 or any(join < start + saved.count for join in recording.joins[after : after + 1]):
        raise InputError(f"{where} does not lie within one capture: restore the run's metadata")
    return saved
