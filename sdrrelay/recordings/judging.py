"""Passes a recording's windows, one at a time, to a node's detector or to a user's own."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.phy.detector_design import USUAL_TARGETS, DetectorDesign
from sdrrelay.phy.own_detector import OwnDetector
from sdrrelay.recordings.bursts.finder import Stretch
from sdrrelay.recordings.bursts.pulses import Spans
from sdrrelay.recordings.bursts.window_store import runs_of
from sdrrelay.recordings.capture_spans import pieces
from sdrrelay.recordings.iq_stream import Recording
from sdrrelay.units import Samples, from_db, to_db

_NO_THRESHOLD = 0.0  # a user's detector has no power threshold


def judge_as_node(
    recording: Recording, windows: Iterable[Samples], design: DetectorDesign, floor: float
) -> Iterator[Stretch]:
    """Run the detector that a node uses, starting from this noise floor."""
    from sdrrelay.phy.detector import NodeDetector  # imported late, because it loads numba

    if not floor:
        raise InputError(
            f"{recording.path} has no noise from which a node's detector could take its floor: "
            "give --floor-db"
        )
    detector = NodeDetector(design, to_db(floor))
    for index, window in enumerate(windows):
        sensed = detector.update(window)
        floor = from_db(sensed.floor_dbfs)
        power = np.array([floor * from_db(sensed.energy_db)])
        threshold = _NO_THRESHOLD if design.own else floor * design.threshold
        yield Stretch(index, power, np.array([sensed.busy]), threshold, None)


def judge_by_own(
    recording: Recording, windows: Iterable[Samples], name: str, floor: float, false_alarms: float
) -> Iterator[Stretch]:
    """Run a user's detector.

    It is not called on a window with non-finite values, which counts as busy, or on a constant
    window, which counts as free.
    """
    rate = {"sample_rate_hz": recording.sample_rate_hz} if recording.sample_rate_hz else {}
    detector = OwnDetector(
        name,
        noise_power=floor,
        min_snr_db=USUAL_TARGETS.min_snr_db,
        detection_probability=USUAL_TARGETS.detection_probability,
        false_alarm_probability=false_alarms,
        **rate,
    )
    for index, window in enumerate(windows):
        with np.errstate(all="ignore"):
            power = float(np.var(window))
        if math.isfinite(power):
            busy = bool((window != window[0]).any()) and detector.is_busy(window, floor)
        else:
            power, busy = 0.0, True
        yield Stretch(index, np.array([power]), np.array([busy]), _NO_THRESHOLD, None)


def capture_windows(recording: Recording, size: int) -> Iterator[Iterator[Samples]]:
    """The whole windows of each capture, which must be used in order."""
    for _, parts in itertools.groupby(pieces(recording, size), key=lambda part: part[0]):
        yield (window for _, _, window in parts if len(window) == size)


def busy_spans(stretches: Iterable[Stretch], window_samples: int, merge_gap: int) -> Spans:
    """The runs of busy windows, joined over gaps of up to `merge_gap` samples."""
    spans: list[list[int]] = []
    for stretch in stretches:
        runs = (np.column_stack(runs_of(stretch.busy)) + stretch.first_window) * window_samples
        for start, end in runs.tolist():
            if spans and start - spans[-1][1] <= merge_gap:
                spans[-1][1] = end
            else:
                spans.append([start, end])
    return np.array(spans, np.int64).reshape(-1, 2)
