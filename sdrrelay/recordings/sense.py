"""Runs a detector on a recording, in constant memory."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrrelay.errors import InputError
from sdrrelay.phy.burst_finder import BurstSpan, Stretch, busy_runs, join_runs, judge_windows
from sdrrelay.phy.detector_design import DetectorDesign
from sdrrelay.phy.noise_profile import GROUP_WINDOWS, NoiseProfile, profile_noise
from sdrrelay.phy.own_detector import DETECTOR_KEY, load_detector
from sdrrelay.phy.window_store import WindowStore
from sdrrelay.recordings.iq_stream import CHUNK_SAMPLES, Recording
from sdrrelay.recordings.judging import judge_as_node, judge_by_own
from sdrrelay.recordings.opening import open_recording
from sdrrelay.units import Floats, from_db, to_db

FORMAT_VERSION = 1
_TRACE_POINTS = 1500
_LEAST_WINDOWS = 4
_SHORT_WINDOW_SAMPLES = 64
_OWN_WINDOW_SAMPLES = 2048  # as a node has it by default


@dataclass(frozen=True)
class PowerTrace:
    """Window powers over time, thinned to a fixed number of points for drawing."""

    start_samples: Floats
    peak_db: Floats  # the strongest window; minus infinity in digital silence
    mean_db: Floats
    threshold_db: Floats
    busy: NDArray[np.bool_]  # any of the windows


@dataclass(frozen=True)
class SenseResult:
    """Levels are in dB over a sample of magnitude one, with the DC offset removed."""

    recording: Recording
    window_samples: int
    noise_floor_db: float | None  # None if the quiet parts are digital silence
    threshold_db: float | None
    long_threshold_db: float | None  # for the mean of sixteen windows
    bursts: tuple[BurstSpan, ...]  # [start, end) in samples
    notes: tuple[str, ...]
    trace: PowerTrace = field(repr=False)
    detector: str | None = None  # `module:Class` of a user's own, which has no threshold

    @property
    def duty_cycle(self) -> float:
        return sum(end - start for start, end in self.bursts) / self.recording.sample_count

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
        periods = {"on": edges[:, 1] - edges[:, 0], "off": edges[1:, 0] - edges[:-1, 1]}
        for state, lengths in periods.items():
            for name, reduce in (("mean", np.mean), ("min", np.min), ("max", np.max)):
                length = reduce(lengths).item() if len(lengths) else None
                summary[f"{name}_{state}_samples"] = length
                summary[f"{name}_{state}_s"] = length / rate_hz if length and rate_hz else None
        if self.detector is not None:
            summary["detector"] = self.detector
        return summary | {"notes": list(self.notes), "bursts": edges.tolist()}


def sense(
    recording: str | PathLike[str] | Recording,
    *,
    sample_format: str | None = None,
    sample_rate_hz: float | None = None,
    channel: int = 0,
    window_samples: int | None = None,
    false_alarm_probability: float = 1e-6,
    noise_uncertainty_db: float = 0.5,
    floor_db: float | None = None,
    merge_gap_samples: int | None = None,
    design: DetectorDesign | None = None,
    detector: str | None = None,
) -> SenseResult:
    """Find the noise floor and the bursts of a recording. Raises `InputError` on a bad one.

    `floor_db` replaces the measured floor. With a `design`, a node's detector judges one window
    after another, and the design's window and targets replace those given here. Without one, a
    user's `detector`, named as `module:Class`, can do so.
    """
    if design is not None:
        detector = design.own
    if detector is not None:
        load_detector(detector, "--detector" if design is None else DETECTOR_KEY)
    if window_samples is None:
        window_samples = _SHORT_WINDOW_SAMPLES if detector is None else _OWN_WINDOW_SAMPLES
    _check(window_samples, false_alarm_probability, noise_uncertainty_db, floor_db)
    if merge_gap_samples is not None and merge_gap_samples < 0:
        raise InputError(f"--merge-gap must not be negative, but is {merge_gap_samples}")
    if not isinstance(recording, Recording):
        recording = open_recording(
            Path(recording),
            sample_format=sample_format,
            sample_rate_hz=sample_rate_hz,
            channel=channel,
        )
    judged_samples = design.window_samples if design else window_samples
    if detector is not None:  # the floor is best found in short windows
        window_samples = _SHORT_WINDOW_SAMPLES
    if recording.sample_count < _LEAST_WINDOWS * max(judged_samples, window_samples):
        raise InputError(
            f"{recording.path} has only {recording.sample_count} samples: sensing needs "
            f"{_LEAST_WINDOWS} windows of {judged_samples}"
        )
    with tempfile.TemporaryFile() as scratch:
        store = WindowStore(window_samples, scratch)
        for chunk in recording.chunks(max(CHUNK_SAMPLES // window_samples, 1) * window_samples):
            store.append(chunk)
        if store.unusable > store.count // 2:
            raise InputError(f"{recording.path} is not {recording.datatype}: give --format")
        noise = profile_noise(store)
        if floor_db is not None:
            # A floor that must be given was not found, so what looked like DC may be the signal.
            dc = 0j if noise.steady else noise.dc
            noise = replace(noise, floor=from_db(floor_db), dc=dc, steady=False)
        tally = _Tally(recording.sample_count // judged_samples)
        if design is not None:
            stretches = judge_as_node(recording, design, noise.floor)
        elif detector is not None:
            stretches = judge_by_own(
                recording, detector, judged_samples, noise.floor, false_alarm_probability
            )
        else:
            stretches = judge_windows(store, noise, false_alarm_probability, noise_uncertainty_db)
        runs = busy_runs(tally.watch(stretches), judged_samples)
        if (design is None and detector is None) or merge_gap_samples is not None:
            runs = join_runs(runs, judged_samples, recording.sample_count, merge_gap_samples)
        bursts = tuple(runs)
    floor = tally.quiet_power if noise.floor and floor_db is None else None
    notes = _notes(store, noise, bursts) if detector is None else _own_notes(store)
    return SenseResult(
        recording=recording,
        window_samples=judged_samples,
        noise_floor_db=_level_db(floor or noise.floor),
        threshold_db=_level_db(tally.threshold),
        long_threshold_db=_level_db(tally.long_threshold),
        bursts=bursts,
        notes=recording.notes + tuple(notes),
        trace=tally.trace(judged_samples),
        detector=detector,
    )


def _check(window: int, probability: float, uncertainty_db: float, floor_db: float | None) -> None:
    if not 8 <= window <= 2**20:
        raise InputError(f"--window must be 8 to {2**20} samples, not {window}")
    if not 1e-15 <= probability <= 0.5:
        raise InputError(f"--false-alarm-probability must be 1e-15 to 0.5, not {probability:g}")
    if not 0.0 <= uncertainty_db <= 60.0:
        raise InputError(f"--noise-uncertainty-db must be 0 to 60, not {uncertainty_db:g}")
    if floor_db is not None and not abs(floor_db) <= 300.0:
        raise InputError(f"--floor-db must be within ±300, not {floor_db:g}")


def _level_db(power: float | None) -> float | None:
    return round(to_db(power), 2) if power else None


def _notes(store: WindowStore, noise: NoiseProfile, bursts: tuple[BurstSpan, ...]) -> Iterator[str]:
    if store.unusable:
        yield (
            f"{store.unusable} window(s) hold values that are not finite and count as silence: "
            "is the format right?"
        )
    if not noise.floor:
        yield "The quiet parts are digital silence, so everything else counts as a burst."
    elif noise.steady:
        yield (
            "The lowest level is too steady for noise: a signal may be on throughout. "
            "Give the true floor with --floor-db."
        )
    elif not bursts:
        yield "Nothing rises above the floor. If a signal is on throughout, give --floor-db."
    if 0.0 < noise.floor < store.step**2:
        yield "The noise is below one step of the converter: more gain would show weaker signals."


def _own_notes(store: WindowStore) -> Iterator[str]:
    if store.unusable:
        yield "Windows with values that are not finite count as busy: is the format right?"


class _Tally:
    """Gathers the trace and the quiet power as the decisions go by."""

    def __init__(self, window_count: int) -> None:
        self.threshold = 0.0
        self.long_threshold: float | None = None
        self._per_point = math.ceil(window_count / _TRACE_POINTS)
        points = math.ceil(window_count / self._per_point)
        self._peaks, self._sums, self._counts, self._thresholds = np.zeros((4, points))
        self._busy = np.zeros(points, np.bool_)
        self._quiet_sum = 0.0
        self._quiet_windows = 0

    @property
    def quiet_power(self) -> float:
        return self._quiet_sum / max(self._quiet_windows, 1)

    def watch(self, stretches: Iterable[Stretch]) -> Iterator[Stretch]:
        for stretch in stretches:
            powers = stretch.powers
            if stretch.first_window == 0:
                self.threshold, self.long_threshold = stretch.threshold, stretch.long_threshold
            lead = stretch.first_window % self._per_point
            starts = np.maximum(np.arange(-lead, len(powers), self._per_point), 0)
            points = stretch.first_window // self._per_point + np.arange(len(starts))
            peaks = np.maximum.reduceat(powers, starts)
            self._peaks[points] = np.maximum(self._peaks[points], peaks)
            self._sums[points] += np.add.reduceat(powers, starts)
            self._counts[points] += np.diff(starts, append=len(powers))
            self._thresholds[points] = stretch.threshold
            self._busy[points] |= np.logical_or.reduceat(stretch.busy, starts)
            # By long windows: single silent ones are faint noise, and single quiet ones a miss.
            groups = np.arange(0, len(powers), GROUP_WINDOWS)
            sums = np.add.reduceat(np.where(stretch.busy, 0.0, powers), groups)
            quiet_counts = np.add.reduceat((~stretch.busy).astype(np.intp), groups)
            quiet = (sums > 0.0) & (quiet_counts == np.diff(groups, append=len(powers)))
            self._quiet_sum += float(sums[quiet].sum())
            self._quiet_windows += int(quiet_counts[quiet].sum())
            yield stretch

    def trace(self, window_samples: int) -> PowerTrace:
        starts = np.arange(len(self._peaks), dtype=np.float64) * self._per_point * window_samples
        with np.errstate(divide="ignore"):
            levels = 10.0 * np.log10([self._peaks, self._sums / self._counts, self._thresholds])
        peak_db, mean_db, threshold_db = levels
        return PowerTrace(starts, peak_db, mean_db, threshold_db, self._busy)
