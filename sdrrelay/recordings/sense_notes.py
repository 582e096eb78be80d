"""Writes the notes of `sense`: the decisions that it had to make, and what it could not know."""

from collections.abc import Iterator

from sdrrelay.option_names import ARGUMENTS
from sdrrelay.recordings.bursts.noise_profile import NoiseProfile
from sdrrelay.recordings.bursts.window_store import WindowStore
from sdrrelay.recordings.sense_result import CaptureResult, SenseResult

_JUDGEMENTS = {
    "steady_counted": "{steady} is on throughout, as the spectrum shows, and counts as busy. "
    "The duty cycle is {duty} with it, and {other} for the bursts above it ({option}). "
    "If you know the floor, give it with --floor-db.",
    "steady_left_out": "{steady} shows in the spectrum of the quietest parts, but may be the "
    "receiver's own or not on throughout. The duty cycle is {duty} without it, and {other} with "
    "it ({option}).",
    "spikes_left_out": "{spikes:,} short spikes were taken for impulsive noise. "
    "The duty cycle is {duty} without them, and {other} with them ({option}).",
    "brief_counted": "Many bursts are so brief that they may be impulsive noise. "
    "The duty cycle is {duty} with them, and about {other} without them ({option}).",
    "gaps_bridged": "Short gaps were taken for parts of packets, as in on-off keying. "
    "The duty cycle is {duty} with them, and {other} for the pulses alone ({option}).",
    "gaps_left_open": "Short gaps were taken for free time between transmissions. "
    "The duty cycle is {duty} without them, and {other} if they count as busy ({option}).",
    "faint_counted": "Much of the busy time is close to the floor. The duty cycle is {duty} with "
    "it, and {other} with a threshold that is 3 dB higher ({option}).",
    "floors_apart": "A higher floor in some captures was taken for noise. The duty cycle is "
    "{duty} with each capture's own floor, and {other} with the lowest for all ({option}).",
}


def judgement_notes(result: SenseResult) -> Iterator[str]:
    for alternative in result.alternatives:
        counted = alternative.judgement == "steady_counted"
        option = alternative.option
        if result.recording.names is ARGUMENTS:
            option += f", in Python {alternative.argument}={alternative.value}"
        yield _JUDGEMENTS[alternative.judgement].format(
            duty=f"{result.duty_cycle:.1%}",
            other=f"{alternative.duty_cycle:.1%}",
            option=option,
            spikes=result.spike_count,
            steady=_steady_subject(result, counted),
        )


def capture_notes(result: SenseResult) -> Iterator[str]:
    captures = result.captures
    if len(captures) == 1:
        return
    note = (
        f"The recording holds {len(captures):,} captures that do not continue one another. "
        "Each was judged separately, and no on or off time spans two captures."
    )
    floors_db = [floor for capture in captures if (floor := capture.noise_floor_db) is not None]
    if floors_db and max(floors_db) - min(floors_db) >= 1.0:
        note += f" Their floors run from {min(floors_db):.1f} to {max(floors_db):.1f} dB."
    if borrowed := sum(capture.floor_source == "recording" for capture in captures):
        note += f" {borrowed:,} are too short to show a floor, so they use the whole recording's."
    yield note
    if unjudged := sum(capture.end - capture.start < result.window_samples for capture in captures):
        yield f"{unjudged:,} capture(s) are shorter than one window, and count as free."


def noise_notes(result: SenseResult, store: WindowStore, noise: NoiseProfile) -> Iterator[str]:
    """`noise` is that of the longest capture."""
    doubt = "." if result.recording.reader else ": is the format right?"
    if result.detector is not None:
        if store.unusable:
            yield f"Windows with values that are not finite count as busy{doubt}"
        return
    if store.unusable:
        yield f"{store.unusable} window(s) with values that are not finite count as silence{doubt}"
    if not noise.floor:
        yield "The quiet parts are digital silence, so everything else counts as a burst."
    elif noise.steady:
        yield (
            "The lowest level is too steady for noise: a signal may be on throughout. "
            "Give the true floor with --floor-db."
        )
    elif not result.bursts and not result.alternatives:
        yield (
            "Nothing rises above the floor, which was taken for noise. A signal that fills the "
            "band and is on throughout looks the same: if there may be one, give --floor-db."
        )
    if 0.0 < noise.floor < store.step**2:
        yield "The noise is below one step of the converter: more gain would show weaker signals."


def detector_floor_notes(result: SenseResult) -> Iterator[str]:
    """Notes for a node's or a user's detector, which makes its own decision on a steady signal."""
    if any(capture.never_quiet for capture in result.captures):
        yield (
            f"{_steady_subject(result, True)} is on throughout, as the spectrum shows. The "
            "detector was given the floor beside it; --ignore-steady makes it part of the floor."
        )


def _steady_subject(result: SenseResult, counted: bool) -> str:
    captures: list[CaptureResult] = [c for c in result.captures if c.never_quiet == counted]
    signals = [c.spectrum.signal for c in captures if c.spectrum and c.spectrum.signal]
    if not signals:
        return ""
    if len(result.captures) > 1:
        return f"In {len(signals):,} of the captures, a signal"
    rate_hz = result.recording.sample_rate_hz
    scale, unit = (rate_hz / 1e3, "kHz") if rate_hz else (1.0, "times the sample rate")
    digits = 1 if rate_hz else 3
    edges = (signals[0].low_cps * scale, signals[0].high_cps * scale)
    low, high = (f"{edge:+.{digits}f}" for edge in edges)
    return f"A signal at {low} to {high} {unit} from the centre"
