"""Runs the simulated air in real time, and logs every transmission and capture."""

import json
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, TextIO

from sdrrelay.radio.air import Air

LOG_FORMAT_VERSION = 1
_RATE_TOLERANCE = 1e-5


class EventKind(StrEnum):
    BURST = "burst"
    TONE = "tone"
    CALIBRATION = "calibration"
    CARRIER = "carrier"
    CAPTURE = "capture"


@dataclass(frozen=True)
class AirEvent:
    """Something radiated or captured. A `carrier` is a transmit LO that is powered up."""

    kind: EventKind
    node: int
    start_s: float  # `time.monotonic()`, which all processes of a machine share
    end_s: float
    gain_db: float
    frequency_hz: float
    cut: bool = False  # a burst that was muted, closed or given another gain before its end


class Tuning(NamedTuple):
    frequency_hz: float
    sample_rate_hz: float


class VirtualMedium:
    """The air and the clock that all virtual Plutos of a bench share."""

    def __init__(self, air: Air, record: Callable[[AirEvent], None] | None = None) -> None:
        self.air = air
        self.origin_s = time.monotonic()
        self._record = record
        self._sources: list[Callable[[], None]] = []
        self._listening: dict[int, tuple[float, float]] = {}
        self._tunings: dict[tuple[int, bool], Tuning] = {}

    def now_s(self) -> float:
        return time.monotonic() - self.origin_s

    def carries(self, sample_rate_hz: float) -> bool:
        """Whether the air uses this sample rate. A radio at any other rate is off the air."""
        return abs(sample_rate_hz / self.air.settings.sample_rate_hz - 1.0) < _RATE_TOLERANCE

    def tune(self, node: int, tx: Tuning, rx: Tuning) -> None:
        self._tunings[node, True], self._tunings[node, False] = tx, rx

    def tuning(self, node: int, sending: bool) -> Tuning:
        return self._tunings[node, sending]

    def other_tunings(self, node: int, sending: bool) -> list[Tuning]:
        """The tunings of all other radios' transmitters (if `sending`) or receivers."""
        tunings = self._tunings.copy().items()
        return [tuning for key, tuning in tunings if key[0] != node and key[1] == sending]

    def listen(self, node: int, span_s: tuple[float, float] | None) -> None:
        """Record the time span for which a receiver has yet to compute samples, or None."""
        self.air.hold(node, None if span_s is None else span_s[0])
        self._listening[node] = span_s or (math.inf, -math.inf)

    def listening_span_s(self) -> tuple[float, float]:
        spans_s = [(math.inf, -math.inf), *self._listening.copy().values()]
        return min(span[0] for span in spans_s), max(span[1] for span in spans_s)

    def add_source(self, top_up: Callable[[], None]) -> None:
        self._sources.append(top_up)

    def top_up(self) -> None:
        """Extend all endless transmissions (tones and cyclic buffers) up to the present time."""
        for source in self._sources:
            source()

    def report(
        self,
        kind: EventKind,
        node: int,
        span_s: tuple[float, float],
        gain_db: float,
        frequency_hz: float,
        cut: bool = False,
    ) -> None:
        if self._record is not None and span_s[1] > span_s[0]:
            start_s, end_s = (self.origin_s + time_s for time_s in span_s)
            self._record(AirEvent(kind, node, start_s, end_s, gain_db, frequency_hz, cut))


class AirLog:
    """Writes a header and then each event as a line of JSON, once the event has ended."""

    def __init__(self, file: TextIO, names: list[str]) -> None:
        self._file, self._lock = file, threading.Lock()
        self._write({"format_version": LOG_FORMAT_VERSION, "backend": "virtual", "nodes": names})

    def __call__(self, event: AirEvent) -> None:
        self._write(vars(event))  # `asdict` would slow a stream that is already overflowing

    def _write(self, record: dict[str, object]) -> None:
        with self._lock:
            self._file.write(json.dumps(record) + "\n")
            self._file.flush()
