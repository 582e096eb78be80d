"""Runs the energy detector on one capture, and works out what other options would have given."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sdrrelay.recordings.bursts.finder import Stretch, judge_windows
from sdrrelay.recordings.bursts.noise_profile import NoiseProfile, profile_noise
from sdrrelay.recordings.bursts.pulses import (
    KEYING_SAMPLES,
    Pulses,
    Spans,
    find_pulses,
    join_pulses,
)
from sdrrelay.recordings.bursts.spikes import MAX_SPIKE_SAMPLES, mark_spikes
from sdrrelay.recordings.bursts.steady_signal import QuietSpectrum, examine_spectrum
from sdrrelay.recordings.bursts.window_store import WindowStore
from sdrrelay.recordings.capture_spans import CaptureSpan, spans_in_segments, spikes_in_segments
from sdrrelay.recordings.judging import busy_spans
from sdrrelay.recordings.power_trace import PowerTally
from sdrrelay.recordings.sense_result import Alternative
from sdrrelay.units import from_db, to_db

_SPIKY_SHARE = 0.02  # spikes in a smaller share of the windows do not disturb the floor
_TRIAL_WINDOWS = 2**15  # a trial of other options reads about this many windows, to save time
_BRIEF_SAMPLES = 96  # such a pulse may be noise; the shortest ADS-B message has 128
_FAINT_DB = 3.0  # what lies this close to the threshold depends on where the floor was put
_FLOOR_STEP_DB = 3.0  # a smaller step between captures' floors is just the receiver's drift
# An alternative is reported if it moves the duty cycle by 5 points or by a third of its value, but
# not if the change is under half a point.
_LARGE_CHANGE = 0.05
_LARGE_SHARE = 1.0 / 3.0
_LEAST_CHANGE = 0.005
_LARGE_CHANGE_IF_BRIDGED = 0.1  # higher, because separate bursts are often close together


@dataclass(frozen=True)
class SenseChoices:
    """The options of `sense` that affect which bursts are found."""

    false_alarm_probability: float
    noise_uncertainty_db: float
    floor_db: float | None
    merge_gap_samples: int | None
    max_spike_samples: int
    count_steady: bool | None


class EnergyJudge:
    """Finds a capture's noise, spikes, steady signal and bursts.

    `shared` is the noise of the whole recording, for a capture that is too short to show its own.
    """

    def __init__(
        self,
        capture: CaptureSpan,
        choices: SenseChoices,
        shared: NoiseProfile | None,
        new_tally: Callable[[], PowerTally],
    ) -> None:
        self.capture, self._choices, self._new_tally = capture, choices, new_tally
        self.borrows_floor = shared is not None
        self._raw_noise = self._noise = shared or profile_noise(capture.store)
        self.spike_count = mark_spikes(capture.store, self._noise, choices.max_spike_samples)
        self.spiky = self.spike_count > _SPIKY_SHARE * capture.store.count
        if shared is None and self.spiky:
            self._noise = profile_noise(capture.store.without_spikes())
        self.tally = new_tally()
        self._pulses = self._find_pulses(choices, capture.store, self.tally)
        self._joined: dict[int | None, Spans] = {}  # by the gap that is merged
        self.spectrum: QuietSpectrum | None = None
        if choices.floor_db is None and self._noise.floor and len(capture.segments):
            self._examine_spectrum()
        self.steady = self.spectrum.signal if self.spectrum else None
        self.never_quiet = self._counts_steady(choices)
        self.noise = self._noise_for(choices)
        if self.steady and self.never_quiet:
            self.tally.scale_thresholds(self.steady.floor / self.noise.floor)
            self.noise = replace(self.noise, floor=self.steady.floor, steady=False)

    def bursts(self, choices: SenseChoices) -> Spans:
        """The bursts, in samples from the start of the capture.

        `choices` may differ from this judge's own only in ways that leave the pulses unchanged.
        """
        if self._counts_steady(choices):
            return self._throughout
        gap = choices.merge_gap_samples
        if gap not in self._joined:
            self._joined[gap] = self._join(self._pulses, choices, self.capture.sample_count)
        return self._joined[gap]

    def brief_samples(self) -> int:
        """The samples in bursts so brief that a higher `max_spike_samples` would drop them."""
        lengths = np.diff(self.bursts(self._choices))
        return int(lengths[lengths <= _BRIEF_SAMPLES].sum())

    def on_samples(self, choices: SenseChoices) -> int:
        """The busy samples under other choices. For a long capture, the change is estimated."""
        own = self._choices
        same_pulses = own == replace(
            choices, count_steady=own.count_steady, merge_gap_samples=own.merge_gap_samples
        )
        if same_pulses or self._counts_steady(choices):
            return _total(self.bursts(choices))
        count, sample = self.capture.sample_count, self.capture.store.thinned(_TRIAL_WINDOWS)
        if sample.count == self.capture.store.count:
            return _total(self._join(self._find_pulses(choices, sample), choices, count))
        sampled = sample.count * sample.window_samples
        before, after = (
            _total(self._join(self._find_pulses(each, sample), each, sampled))
            for each in (own, choices)
        )
        start = _total(self.bursts(own))
        return min(max(start + round((after - before) * count / sampled), 0), count)

    def tally_with_spikes(self) -> PowerTally:
        """The power over time with the spikes left in, for the plot."""
        tally = self._new_tally()
        for _ in tally.watch(self._live_stretches()):
            pass
        return tally

    def _counts_steady(self, choices: SenseChoices) -> bool:
        if self.steady is None or choices.floor_db is not None:
            return False
        return self.steady.certain if choices.count_steady is None else choices.count_steady

    def _noise_for(self, choices: SenseChoices) -> NoiseProfile:
        noise = self._noise if choices.max_spike_samples else self._raw_noise
        if choices.floor_db is None:
            return noise
        # If the lowest level was too steady for noise, what looked like DC may be the signal.
        dc = 0j if noise.steady else noise.dc
        return replace(noise, floor=from_db(choices.floor_db), dc=dc, steady=False)

    def _find_pulses(
        self, choices: SenseChoices, store: WindowStore, tally: PowerTally | None = None
    ) -> Pulses:
        if choices.max_spike_samples and self.spike_count:
            store = store.without_spikes()
        noise = self._noise_for(choices)
        probability, uncertainty_db = choices.false_alarm_probability, choices.noise_uncertainty_db
        stretches = judge_windows(store, noise, probability, uncertainty_db)
        return find_pulses(store, noise, tally.watch(stretches) if tally else stretches)

    def _join(self, pulses: Pulses, choices: SenseChoices, sample_count: int) -> Spans:
        spiky = self.spiky and choices.max_spike_samples > 0
        store = self.capture.store
        return join_pulses(pulses, store, sample_count, choices.merge_gap_samples, spiky)

    @cached_property
    def _throughout(self) -> Spans:
        """The bursts if a signal is always on: everything except runs of exact zeros."""
        store = self.capture.store
        if not store.has_silence:
            return np.array([[0, self.capture.sample_count]])
        spans = busy_spans(self._live_stretches(), store.window_samples, store.window_samples)
        spans[spans == store.count * store.window_samples] = self.capture.sample_count
        return spans

    def _live_stretches(self) -> Iterator[Stretch]:
        """All windows with their spikes left in. Each is marked busy unless it is exactly zero."""
        for start, end in self.capture.store.stretches():
            powers = self.capture.store.powers(start, end, self._noise.dc)
            yield Stretch(start, powers, powers > 0.0, 0.0, None)

    def _examine_spectrum(self) -> None:
        capture, store = self.capture, self.capture.store
        # The few samples of a strong burst that lie beyond its edge would outweigh the noise.
        spans = np.column_stack([self._pulses["start"], self._pulses["end"]])
        quiet = ~spans_in_segments(capture, spans + np.array([-2, 2]) * store.block_samples)
        if self.spike_count:
            quiet &= ~spikes_in_segments(capture, self._noise.dc)
        self.spectrum = examine_spectrum(capture.segments, quiet, self._noise, store.step)


def _total(spans: Spans) -> int:
    return int(np.diff(spans).sum())


def alternatives(
    judges: Sequence[EnergyJudge], choices: SenseChoices, on_samples: int, sample_count: int
) -> Iterator[Alternative]:
    """The duty cycle under each other option that would change it by much.

    Options that the user has already set are not tried.
    """

    def is_large(change_samples: float) -> bool:
        share = _LARGE_SHARE * on_samples / sample_count
        return abs(change_samples) / sample_count >= max(min(_LARGE_CHANGE, share), _LEAST_CHANGE)

    trials: list[tuple[str, str, Any]] = []
    if choices.count_steady is None:
        if any(judge.never_quiet for judge in judges):
            trials.append(("steady_counted", "count_steady", False))
        if any(judge.steady and not judge.never_quiet for judge in judges):
            trials.append(("steady_left_out", "count_steady", True))
    # Each trial below takes a pass over the windows, so it is made only if it could matter.
    window_samples = judges[0].capture.store.window_samples
    spike_samples = sum(judge.spike_count for judge in judges) * 2 * window_samples
    if is_large(spike_samples) or any(judge.spiky for judge in judges):
        trials.append(("spikes_left_out", "max_spike_samples", 0))
    if choices.merge_gap_samples is None:
        trials.append(("gaps_bridged", "merge_gap_samples", 0))
        trials.append(("gaps_left_open", "merge_gap_samples", KEYING_SAMPLES))
    if choices.floor_db is None:
        if is_large(sum(judge.tally.faint_windows for judge in judges) * window_samples):
            raised_db = choices.noise_uncertainty_db + _FAINT_DB
            trials.append(("faint_counted", "noise_uncertainty_db", raised_db))
        floors_db = [to_db(judge.noise.floor) for judge in judges if judge.noise.floor]
        if floors_db and max(floors_db) - min(floors_db) > _FLOOR_STEP_DB:
            trials.append(("floors_apart", "floor_db", round(min(floors_db), 1)))
    for judgement, argument, value in trials:
        other = sum(judge.on_samples(replace(choices, **{argument: value})) for judge in judges)
        change = other - on_samples
        if judgement == "gaps_left_open" and change < _LARGE_CHANGE_IF_BRIDGED * sample_count:
            continue
        if is_large(change) or judgement == "steady_counted":
            yield Alternative(judgement, argument, value, other / sample_count)
    if choices.max_spike_samples == MAX_SPIKE_SAMPLES:
        brief = sum(judge.brief_samples() for judge in judges)
        if is_large(brief):
            duty_cycle = (on_samples - brief) / sample_count
            yield Alternative("brief_counted", "max_spike_samples", _BRIEF_SAMPLES, duty_cycle)
