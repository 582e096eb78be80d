"""The keys with which a primary user says how its recording is read."""

import numpy as np
import pytest
from scipy.io import savemat

from sdrrelay.errors import InputError
from sdrrelay.testbed.site_notes import site_warnings
from sdrrelay.testbed.user_waveforms import build_waveforms
from tests.support.emulator import small_scenario

TONE = np.exp(2j * np.pi * 0.1 * np.arange(1000))


def playing(path, **keys):
    user = {"heard_by": [0], "waveform": "recording", "recording": str(path), **keys}
    return small_scenario(2, {"primary_users": [user], "radio.backend": "sim"})


def tone_hz(scenario):
    (waveform,) = build_waveforms(scenario)
    samples = waveform.loop[0] + 1j * waveform.loop[1]
    turn = np.angle(np.vdot(samples[:-1], samples[1:])) / (2 * np.pi)
    return turn * scenario.radio.sample_rate_hz


def test_a_raw_file_is_played_by_the_keys_that_the_message_names(tmp_path):
    (1000 * TONE).view(float).astype("<i2").tofile(path := tmp_path / "a.bin")
    with pytest.raises(InputError, match="set recording_format to") as refusal:
        build_waveforms(playing(path))
    assert " --" not in str(refusal.value)
    scenario = playing(path, recording_format="ci16", recording_sample_rate_hz=5e5)
    assert tone_hz(scenario) == pytest.approx(50e3, rel=0.01)


def test_a_variable_and_a_channel_are_chosen_and_the_run_says_which(tmp_path):
    savemat(path := tmp_path / "a.mat", {"tx": TONE, "rx": np.c_[TONE, TONE**-2], "Fs": 5e5})
    with pytest.raises(InputError, match="`recording_variable: rx`"):
        build_waveforms(playing(path))
    with pytest.raises(InputError, match="recording_channel must be 0 to 1"):
        build_waveforms(playing(path, recording_variable="rx", recording_channel=2))
    scenario = playing(path, recording_variable="rx", recording_channel=1)
    assert tone_hz(scenario) == pytest.approx(-100e3, rel=0.01)
    assert any("this is channel 1" in warning for warning in site_warnings(scenario))


def test_the_keys_need_a_recording():
    with pytest.raises(InputError, match="recording_format: has no effect without `recording`"):
        small_scenario(2, {"primary_users": [{"heard_by": [0], "recording_format": "cu8"}]})
