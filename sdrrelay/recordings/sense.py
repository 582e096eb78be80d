"""Runs a detector on a recording, in constant memory."""

import tempfile
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.phy.detector_design import DetectorDesign
from sdrrelay.phy.own_detector import DETECTOR_KEY, load_detector
from sdrrelay.recordings import sense_notes
from sdrrelay.recordings.bursts.noise_profile import profile_noise
from sdrrelay.recordings.bursts.pulses import Spans
from sdrrelay.recordings.bursts.spikes import MAX_SPIKE_SAMPLES
from sdrrelay.recordings.bursts.window_store import WindowStore
from sdrrelay.recordings.capture_spans import CaptureSpan, capture_edges, read_captures
from sdrrelay.recordings.energy_judge import EnergyJudge, SenseChoices, alternatives
from sdrrelay.recordings.iq_stream import Recording
from sdrrelay.recordings.judging import busy_spans, capture_windows, judge_as_node, judge_by_own
from sdrrelay.recordings.opening import open_recording
from sdrrelay.recordings.power_trace import PowerTally, trace_of
from sdrrelay.recordings.sense_result import CaptureResult, SenseResult
from sdrrelay.units import to_db

_LEAST_WINDOWS = 4
_SHORT_WINDOW_SAMPLES = 64
_OWN_WINDOW_SAMPLES = 2048  # a node's default window
_OWN_FLOOR_WINDOWS = 64  # a shorter capture may be all burst, so it gets no floor of its own
_LONGEST_SPIKE_SAMPLES = 1024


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
    max_spike_samples: int = MAX_SPIKE_SAMPLES,
    count_steady: bool | None = None,
    design: DetectorDesign | None = None,
    detector: str | None = None,
) -> SenseResult:
    """Find the noise floor and the bursts of a recording. Raises `InputError` on a bad one.

    `floor_db` replaces the measured floor. `count_steady` says whether a signal that is on
    throughout counts as busy. By default it does, unless it could be an artefact of the receiver.

    With a `design`, a node's detector judges the windows, and the design's window and targets
    replace those given here. Otherwise `detector` may name a user's detector as `module:Class`.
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
    if not 0 <= max_spike_samples <= _LONGEST_SPIKE_SAMPLES:
        raise InputError(
            f"--max-spike must be 0 to {_LONGEST_SPIKE_SAMPLES} samples, not {max_spike_samples}"
        )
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
    _check_length(recording, max(judged_samples, window_samples))
    choices = SenseChoices(
        false_alarm_probability=false_alarm_probability,
        noise_uncertainty_db=noise_uncertainty_db,
        floor_db=floor_db,
        merge_gap_samples=merge_gap_samples,
        max_spike_samples=max_spike_samples,
        count_steady=count_steady,
    )
    with tempfile.TemporaryFile() as scratch:
        store, captures = read_captures(recording, window_samples, scratch)
        if store.unusable > store.count // 2:
            if recording.reader is not None:
                raise InputError(f"most of {recording.path} is NaN or infinite: remove those parts")
            option = recording.names.sample_format
            raise InputError(
                f"{recording.path} is not {recording.datatype}: give {option}. Read as that type, "
                "most of its values are NaN or infinite"
            )
        judges = _energy_judges(store, captures, choices, recording.sample_count)
        if design is None and detector is None:
            result = _energy_result(recording, judges, choices)
            judgements = sense_notes.judgement_notes(result)
        else:
            bursts = []
            streams = capture_windows(recording, judged_samples)
            for judge, windows in zip(judges, streams, strict=True):
                floor, capture = judge.noise.floor, judge.capture
                if design is not None:
                    stretches = judge_as_node(recording, windows, design, floor)
                elif detector is not None:
                    stretches = judge_by_own(
                        recording, windows, detector, floor, false_alarm_probability
                    )
                judge.tally = _tally(capture, judged_samples, recording.sample_count)
                stretches = judge.tally.watch(stretches)
                bursts.append(busy_spans(stretches, judged_samples, merge_gap_samples or 0))
            result = _result(recording, judges, bursts, choices)
            result = replace(result, window_samples=judged_samples, detector=detector)
            judgements = sense_notes.detector_floor_notes(result)
    notes = (
        *recording.notes,
        *sense_notes.noise_notes(result, store, _longest(judges).noise),
        *sense_notes.capture_notes(result),
        *judgements,
    )
    return replace(result, notes=notes)


def _check_length(recording: Recording, window_samples: int) -> None:
    if recording.sample_count < _LEAST_WINDOWS * window_samples:
        raise InputError(
            f"{recording.path} has only {recording.sample_count} samples: sensing needs "
            f"{_LEAST_WINDOWS} windows of {window_samples}"
        )
    longest = max(end - start for start, end in capture_edges(recording))
    if longest < window_samples:
        raise InputError(
            f"the longest capture of {recording.path} has only {longest} samples: sensing needs a "
            f"window of {window_samples}, so choose a shorter one"
        )


def _energy_result(
    recording: Recording, judges: list[EnergyJudge], choices: SenseChoices
) -> SenseResult:
    """The bursts that the energy detector finds, and the duty cycles of other choices."""
    bursts = [judge.bursts(choices) for judge in judges]
    result = _result(recording, judges, bursts, choices)
    on_samples = sum(int(np.diff(spans).sum()) for spans in bursts)
    others = tuple(alternatives(judges, choices, on_samples, recording.sample_count))
    spike_count = sum(judge.spike_count for judge in judges)
    result = replace(result, alternatives=others, spike_count=spike_count)
    if any(other.judgement == "spikes_left_out" for other in others):
        spiky = trace_of([judge.tally_with_spikes() for judge in judges])
        result = replace(result, trace_with_spikes=spiky)
    return result


def _energy_judges(
    store: WindowStore, captures: list[CaptureSpan], choices: SenseChoices, sample_count: int
) -> list[EnergyJudge]:
    short = [len(captures) > 1 and item.store.count < _OWN_FLOOR_WINDOWS for item in captures]
    shared = profile_noise(store) if any(short) else None
    return [
        EnergyJudge(
            capture,
            choices,
            shared if borrows else None,
            partial(_tally, capture, store.window_samples, sample_count),
        )
        for capture, borrows in zip(captures, short, strict=True)
    ]


def _tally(capture: CaptureSpan, window_samples: int, sample_count: int) -> PowerTally:
    return PowerTally(capture.start, capture.sample_count, window_samples, sample_count)


def _longest(judges: list[EnergyJudge]) -> EnergyJudge:
    return max(judges, key=lambda judge: judge.capture.sample_count)


def _result(
    recording: Recording, judges: list[EnergyJudge], bursts: list[Spans], choices: SenseChoices
) -> SenseResult:
    captures = tuple(
        _capture_result(judge, spans, choices) for judge, spans in zip(judges, bursts, strict=True)
    )
    edges = np.concatenate([spans + c.start for spans, c in zip(bursts, captures, strict=True)])
    longest = _longest(judges)
    return SenseResult(
        recording=recording,
        window_samples=longest.capture.store.window_samples,
        noise_floor_db=captures[judges.index(longest)].noise_floor_db,
        threshold_db=_level_db(longest.tally.threshold),
        long_threshold_db=_level_db(longest.tally.long_threshold),
        bursts=tuple(zip(*edges.T.tolist(), strict=True)),
        notes=(),
        trace=trace_of([judge.tally for judge in judges]),
        captures=captures,
    )


def _capture_result(judge: EnergyJudge, bursts: Spans, choices: SenseChoices) -> CaptureResult:
    capture, floor = judge.capture, judge.noise.floor
    if choices.floor_db is not None:
        source = "given"
    elif judge.never_quiet:
        source = "spectrum"
    elif judge.borrows_floor:
        source = "recording"
    else:
        source = "lowest level"
        if floor and judge.tally.quiet_power:
            floor = judge.tally.quiet_power
    return CaptureResult(
        start=capture.start,
        end=capture.start + capture.sample_count,
        noise_floor_db=_level_db(floor),
        floor_source=source,
        duty_cycle=int(np.diff(bursts).sum()) / capture.sample_count,
        spectrum=judge.spectrum,
        never_quiet=judge.never_quiet,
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
