"""Takes the receivers' captures, and saves those of the relay phase."""

from contextlib import ExitStack
from pathlib import Path

from sdrrelay.network.records import DecisionRecord
from sdrrelay.radio.base import Capture
from sdrrelay.recordings.capture_recorder import CaptureRecorder
from sdrrelay.scenario.schema import Scenario
from sdrrelay.transceiver.base import Kind
from sdrrelay.transceiver.notes import FrameNote, Note


class CaptureSink:
    """A receiver does not know how a burst was sent, so the sink adds the sender's decision."""

    def __init__(self) -> None:
        self.recorder: CaptureRecorder | None = None
        self.decisions: dict[int, DecisionRecord] = {}  # each node's latest

    def begin(self, scenario: Scenario, folder: Path, stack: ExitStack) -> None:
        """Captures before this, which are the survey's, are not kept."""
        self.recorder = CaptureRecorder(
            folder,
            scenario.recording.captures,
            scenario.recording.max_bytes,
            sample_rate_hz=scenario.radio.sample_rate_hz,
            center_frequency_hz=scenario.radio.center_frequency_hz,
            backend=scenario.radio.backend,
        )
        stack.callback(self.recorder.close)

    def add(self, capture: Capture, note: Note) -> None:
        if self.recorder is None:
            return
        if isinstance(note, FrameNote) and note.kind is Kind.DATA:
            sent = self.decisions[note.sender]
            note.mcs, note.tx_gain_db = sent.mcs, sent.tx_gain_db
        self.recorder.add(capture, note)
