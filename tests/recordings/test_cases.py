"""Synthetic files in forms that public recordings have, each read without any option."""

from pathlib import Path

import pytest

import sdrrelay

CASES = Path(__file__).with_name("cases")


def edges(result):
    return [edge for burst in result["bursts"] for edge in burst]


def test_the_gaps_between_frames_and_acks_are_free():
    result = sdrrelay.sense(CASES / "frames_and_acks.ci16")
    assert len(result["bursts"]) == 20
    assert result["duty_cycle"] == pytest.approx(0.67, abs=0.01)


def test_spikes_are_left_out_and_both_figures_are_given():
    path = CASES / "packet_in_spiky_noise.cu8"
    result = sdrrelay.sense(path)
    assert edges(result) == pytest.approx([60_000, 69_000], abs=32)
    assert result["duty_cycle"] == pytest.approx(0.10, abs=0.005)
    assert any("--max-spike 0" in note for note in result["notes"])
    assert sdrrelay.sense(path, max_spike_samples=0)["duty_cycle"] == pytest.approx(0.14, abs=0.01)


def test_a_carrier_that_never_leaves_is_busy_throughout():
    result = sdrrelay.sense(CASES / "never_quiet.ci16")
    assert result["duty_cycle"] == 1.0
    assert any("on throughout" in note for note in result["notes"])


def test_a_wav_file_is_read_past_its_wrapped_length():
    result = sdrrelay.sense(CASES / "length_too_short.wav")
    assert (result["sample_count"], len(result["bursts"])) == (40_000, 3)


def test_no_off_time_spans_the_join_of_two_captures():
    result = sdrrelay.sense(CASES / "two_captures.sigmf-meta")
    assert (len(result["bursts"]), result["joins"]) == (2, [20_000])
    assert result["max_off_s"] is None


def test_an_array_from_a_pluto_keeps_its_counts():
    result = sdrrelay.sense(CASES / "pluto_rx.npy")
    assert result["sample_count"] == 10_000
    assert result["noise_floor_db"] == pytest.approx(12.0, abs=0.2)
    assert edges(result) == pytest.approx([3000, 5000], abs=32)


def test_a_sweep_gives_its_busy_band():
    result = sdrrelay.sense(CASES / "sweep.csv")
    (band,) = result["bands"]
    assert (band["band_hz"], band["busy_s"]) == ([915.0e6, 915.5e6], [[20.0, 35.0]])
    assert result["duration_s"] == 60.0
