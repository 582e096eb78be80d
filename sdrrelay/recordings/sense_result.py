"""What `sense` found in a recording."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sdrrelay.recordings.bursts.steady_signal import QuietSpectrum
from sdrrelay.recordings.iq_stream import Recording
from sdrrelay.recordings.power_trace import PowerTrace
from sdrrelay.units import to_db

FORMAT_VERSION = 1

BurstSpan = tuple[int, int]  # [start, end) in samples

_FLAGS = {
    "floor_db": "--floor-db",
    "max_spike_samples": "--max-spike",
    "merge_gap_samples": "--merge-gap",
    "noise_uncertainty_db": "--noise-uncertainty-db",
}


@dataclass(frozen=True)
class Alternative:
    """The duty cycle if one decision had gone the other way, and the argument that reverses it."""

    judgement: str  # what was decided
    argument: str
    value: float | bool
    duty_cycle: float

    @property
    def option(self) -> str:
        if self.argument == "count_steady":
            return "--count-steady" if self.value else "--ignore-steady"
        return f"{_FLAGS[self.argument]} {self.value:g}"

    def summary(self) -> dict[str, Any]:
        return {
            "judgement": self.judgement,
            "option": self.option,
            "arguments": {self.argument: self.value},
            "duty_cycle": self.duty_cycle,
        }


@dataclass(frozen=True)
class CaptureResult:
    start: int
    end: int
    noise_floor_db: float | None  # None if the quiet parts are digital silence
    floor_source: str  # "lowest level", "spectrum", "recording" or "given"
    duty_cycle: float
    spectrum: QuietSpectrum | None
    never_quiet: bool  # a steady signal was found in the spectrum, and counts as busy

    def summary(self) -> dict[str, Any]:
        steady = None
        if self.spectrum and (signal := self.spectrum.signal):
            steady = {
                "low_cps": signal.low_cps,
                "high_cps": signal.high_cps,
                "snr_db": round(to_db(signal.snr), 1),
                "counted": self.never_quiet,
            }
        return {
            "start": self.start,
            "end": self.end,
            "noise_floor_db": self.noise_floor_db,
            "floor_source": self.floor_source,
            "duty_cycle": self.duty_cycle,
            "steady_signal": steady,
        }


@dataclass(frozen=True)
class SenseResult:
    """The result of `sense`. Levels are in dB relative to magnitude 1, with the DC removed.

    The floor and the thresholds are those of the longest capture.
    """

    recording: Recording
    window_samples: int
    noise_floor_db: float | None  # None if the quiet parts are digital silence
    threshold_db: float | None
    long_threshold_db: float | None  # for the mean of sixteen windows
    bursts: tuple[BurstSpan, ...]
    notes: tuple[str, ...]
    trace: PowerTrace = field(repr=False)
    captures: tuple[CaptureResult, ...] = field(repr=False)
    spike_count: int = 0  # left out of the bursts and of the trace
    trace_with_spikes: PowerTrace | None = field(default=None, repr=False)  # if spikes matter
    alternatives: tuple[Alternative, ...] = ()
    detector: str | None = None  # `module:Class` of a user's own, which has no threshold

    @cached_property
    def duty_cycle(self) -> float:
        return sum(end - start for start, end in self.bursts) / self.recording.sample_count

    @property
    def longest_capture(self) -> CaptureResult:
        return max(self.captures, key=lambda capture: capture.end - capture.start)

    def summary(self) -> dict[str, Any]:
        """What `sdrrelay sense --json` prints."""
        recording = self.recording
        rate_hz = recording.sample_rate_hz
        edges = np.array(self.bursts, np.int64).reshape(-1, 2)
        summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "recording": str(recording.path),
            "datatype": recording.datatype,
            "sample_count": recording.sample_count,
            "sample_rate_hz": rate_hz,
            "duration_s": recording.sample_count / rate_hz if rate_hz else None,
            "window_samples": self.window_samples,
            "noise_floor_db": self.noise_floor_db,
            "threshold_db": self.threshold_db,
            "long_threshold_db": self.long_threshold_db,
            "duty_cycle": self.duty_cycle,
        }
        # How long the band was free across a join is not known.
        unbroken = np.diff(np.searchsorted(recording.joins, edges[:, 0], side="right")) == 0
        periods = {"on": edges[:, 1] - edges[:, 0], "off": (edges[1:, 0] - edges[:-1, 1])[unbroken]}
        for state, lengths in periods.items():
            for name, reduce in (("mean", np.mean), ("min", np.min), ("max", np.max)):
                length = reduce(lengths).item() if len(lengths) else None
                summary[f"{name}_{state}_samples"] = length
                summary[f"{name}_{state}_s"] = length / rate_hz if length and rate_hz else None
        if self.detector is not None:
            summary["detector"] = self.detector
        return summary | {
            "spike_count": self.spike_count,
            "alternatives": [alternative.summary() for alternative in self.alternatives],
            "notes": list(self.notes),
            "joins": list(recording.joins),
            "captures": [capture.summary() for capture in self.captures],
            "bursts": edges.tolist(),
        }
