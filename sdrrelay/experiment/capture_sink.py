"""Takes the receivers' captures, and saves those of the relay phase."""

from contextlib import ExitStack
from pathlib import Path

from sdrrelay.radio.base import Capture
from sdrrelay.recordings.capture_recorder import CaptureRecorder
from sdrrelay.scenario.schema import Scenario
from sdrrelay.transceiver.notes import Note


class CaptureSink:
    def __init__(self) -> None:
        self.recorder: CaptureRecorder | None = None

    def begin(self, scenario: Scenario, folder: Path, stack: ExitStack) -> None:
        """Start saving. Earlier captures belong to the survey, and are discarded."""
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
        if self.recorder is not None:
            self.recorder.add(capture, note)
