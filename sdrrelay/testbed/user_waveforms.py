"""What the primary users of a scenario transmit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sdrrelay.errors import InputError
from sdrrelay.option_names import SCENARIO_KEYS
from sdrrelay.radio import waveforms
from sdrrelay.radio.mixing import Planar
from sdrrelay.radio.waveforms import Waveform
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.world import PrimaryUserSection
from sdrrelay.testbed.primary_users import place_users
from sdrrelay.world.seeds import Stream, generator

if TYPE_CHECKING:
    from sdrrelay.recordings.iq_stream import Recording

MAX_RECORDING_SAMPLES = 1 << 23  # of a longer recording, the beginning is played
_BAND_SHARES = {"noise": 1.0, "ofdm": 0.8, "gmsk": 0.25}  # default bandwidth / sample rate


def build_waveforms(scenario: Scenario) -> list[Waveform]:
    """What each of the world's users transmits."""
    loops: dict[int, tuple[Planar | None, float]] = {}
    built = []
    for index, placed in enumerate(place_users(scenario)):
        if placed.entry not in loops:
            loops[placed.entry] = _loop_and_offset_hz(scenario, placed.entry)
        loop, offset_hz = loops[placed.entry]
        key = int(generator(scenario.seed, Stream.WAVEFORM, placed.entry, index).integers(1 << 62))
        built.append(Waveform(loop, key, offset_hz))
    return built


def unplayed_waveforms(scenario: Scenario) -> Sequence[Waveform | None]:
    """Like `build_waveforms`, but with None for each user that a spare radio plays."""
    pairs = zip(place_users(scenario), build_waveforms(scenario), strict=True)
    return [None if placed.section.played else waveform for placed, waveform in pairs]


def _loop_and_offset_hz(scenario: Scenario, entry: int) -> tuple[Planar | None, float]:
    """The samples that an entry's users repeat, and their frequency offset. None is white noise."""
    section, rate_hz = scenario.primary_users[entry], scenario.radio.sample_rate_hz
    offset_hz = section.offset_hz
    if offset_hz is None:
        offset_hz = rate_hz / 8.0 if section.waveform == "tone" else 0.0
    bandwidth_hz = section.bandwidth_hz or _BAND_SHARES.get(section.waveform, 0.0) * rate_hz
    if abs(offset_hz) + bandwidth_hz / 2.0 > rate_hz / 2.0:
        raise InputError(
            f"primary_users.{entry}: a bandwidth of {bandwidth_hz:g} Hz at an offset of "
            f"{offset_hz:g} Hz leaves the sampled band, ±{rate_hz / 2.0:g} Hz; "
            "lower bandwidth_hz or offset_hz"
        )
    if section.recording is not None:
        return _recording_loop(section, rate_hz, entry), offset_hz
    if section.waveform == "tone":
        return waveforms.tone_loop(), offset_hz
    if section.waveform == "noise" and bandwidth_hz == rate_hz:
        return None, offset_hz
    makers = {"noise": waveforms.noise_loop, "ofdm": waveforms.ofdm_loop}
    make = makers.get(section.waveform, waveforms.gmsk_loop)
    return make(bandwidth_hz / rate_hz, generator(scenario.seed, Stream.WAVEFORM, entry)), offset_hz


def recording_notes(section: PrimaryUserSection) -> list[str]:
    """Warnings about how a user's recording is read. `build_waveforms` raises its faults."""
    try:
        recording = _open(section)
    except InputError:
        return []
    notes = list(recording.notes)
    if (count := len(recording.joins) + 1) > 1:
        notes.append(f"Its {count} separate captures are played end to end.")
    return notes


def _open(section: PrimaryUserSection) -> "Recording":
    from sdrrelay.recordings.opening import open_recording  # slow to import, and seldom needed

    assert section.recording is not None
    return open_recording(
        section.recording,
        sample_format=section.recording_format,
        sample_rate_hz=section.recording_sample_rate_hz,
        channel=section.recording_channel or 0,
        variable=section.recording_variable,
        names=SCENARIO_KEYS,
    )


def _recording_loop(section: PrimaryUserSection, rate_hz: float, entry: int) -> Planar:
    path = section.recording
    try:
        recording = _open(section)
        ratio = rate_hz / (recording.sample_rate_hz or rate_hz)
        if not 1e-3 <= ratio <= 1e3:
            raise InputError(
                f"the sample rate of {path}, {recording.sample_rate_hz:g} Hz, is too far from the "
                f"radio's; resample it, or correct the rate with {SCENARIO_KEYS.sample_rate}"
            )
        count = min(recording.sample_count, int(MAX_RECORDING_SAMPLES / max(ratio, 1.0)))
        samples = np.concatenate(list(recording.chunks(count=count)))
        if not (np.isfinite(samples).all() and samples.any() and count * min(ratio, 1.0) >= 16):
            raise InputError(
                f"{path} is silent, too short or holds NaN; if it is raw, check "
                f"{SCENARIO_KEYS.sample_format}"
            )
    except InputError as error:
        raise InputError(f"primary_users.{entry}.recording: {error}") from None
    return waveforms.recording_loop(samples, ratio)
