"""Saving a run's captures, and decoding them again."""

import json

import numpy as np
import pytest
import sigmf
from sigmf.validate import main as sigmf_validate
from typer.testing import CliRunner

from sdrrelay.cli.app import app
from sdrrelay.errors import InputError, RunError
from sdrrelay.phy import modem
from sdrrelay.radio.base import Capture
from sdrrelay.recordings.capture_recorder import CaptureRecorder
from sdrrelay.recordings.decode import SavedCaptures
from sdrrelay.transceiver.notes import FrameNote, SensingNote
from tests.support.sensing_signals import amplitude, tone, white

SEARCH = modem.OffsetSearch(0.01, 0.002)
PACKETS = [bytes([value]) * 200 for value in (1, 2)]


def recorder_for(folder, captures="all", max_bytes=10**8):
    return CaptureRecorder(
        folder, captures, max_bytes, sample_rate_hz=2e6, center_frequency_hz=915e6, backend="sim"
    )


def note_of(kind, ok, node=0, **details):
    if kind == "sensing":
        return SensingNote(node=node, kind=kind, ok=ok, energy_db=0.0, busy=not ok)
    search = {"offset_limit_cps": SEARCH.limit_cps, "offset_center_cps": SEARCH.center_cps}
    return FrameNote(node=node, kind=kind, ok=ok, sender=1, **search, **details)


def capture_of(samples):
    return Capture(samples, 0.0, len(samples) / 2e6, 60.0)


@pytest.mark.parametrize(
    ("selection", "expected"), [("all", [0, 1, 2, 3, 4]), ("sensing", [0, 1]), ("failed", [2, 4])]
)
def test_selected_captures_are_saved_exactly_and_validate(tmp_path, selection, expected):
    rng = np.random.default_rng(0)
    events = [
        ("sensing", True),
        ("sensing", False),
        ("probe", False),
        ("data", True),
        ("data", False),
    ]
    samples = [white(rng, 100 + index) for index in range(len(events))]
    recorder = recorder_for(tmp_path, selection)
    for index, (kind, ok) in enumerate(events):
        details = {"frame": np.int64(index), "snr_db": float("nan")}
        recorder.add(capture_of(samples[index]), note_of(kind, ok, index, **details))
    recorder.close()
    sigmf_validate((str(tmp_path / "captures.sigmf-meta"),))  # exits if it finds a fault
    saved = sigmf.fromfile(tmp_path / "captures")
    assert [note["sdrrelay:node"] for note in saved.get_annotations()] == expected
    for segment, index in enumerate(expected):
        np.testing.assert_array_equal(saved.read_samples_in_capture(segment), samples[index])


def test_nothing_selected_makes_no_files(tmp_path):
    recorder = recorder_for(tmp_path, "none")
    recorder.add(capture_of(np.ones(10, np.complex64)), note_of("data", False))
    recorder.close()
    assert list(tmp_path.iterdir()) == []


def test_both_files_together_stay_under_the_cap(tmp_path):
    recorder = recorder_for(tmp_path, max_bytes=20_000)
    for _ in range(100):
        recorder.add(capture_of(np.ones(50, np.complex64)), note_of("sensing", True))
    recorder.close()
    assert 18_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 20_000
    saved = sigmf.fromfile(tmp_path / "captures")
    assert saved.get_global_field("sdrrelay:dropped_captures") + len(saved.get_captures()) == 100


@pytest.fixture
def run_folder(tmp_path):
    """A probe, a clean frame, noise, and tries of one frame until their sum decodes."""
    rng = np.random.default_rng(1)
    recorder = recorder_for(tmp_path)

    def heard(waveform, snr_db):
        signal = np.pad(waveform, 200) * amplitude(snr_db - 3.0)
        received = signal * tone(len(signal), 0.004) + white(rng, len(signal))
        return (0.01 * received).astype(np.complex64)

    def save(samples, kind, ok, **details):
        recorder.add(capture_of(samples), note_of(kind, ok, 2, **details))

    def send(frame, snr_db, soft=()):
        samples = heard(modem.modulate_burst(modem.Header(1, frame, 8), PACKETS), snr_db)
        reception = modem.receive_burst(samples, 1, SEARCH, soft)
        packets_ok = [packet is not None for packet in reception.packets]
        save(
            samples,
            "data",
            packets_ok == [True, True],
            frame=frame,
            snr_db=reception.stats and reception.stats.snr_db,
            packets_ok=packets_ok,
            earlier=[None if item is None else [frame - 1, k] for k, item in enumerate(soft)],
        )
        return reception

    probe = heard(modem.modulate_probe(1), 10.0)
    save(probe, "probe", True, frame=0, snr_db=modem.measure_probe(probe, 1, SEARCH).snr_db)
    send(1, 30.0)
    send(2, -60.0)
    snr_db = next(db for db in range(25, -5, -1) if send(100 - db, db).packets == (None, None))
    soft = ()
    for frame in range(200, 210):
        reception = send(frame, snr_db - 3.0, soft)
        soft = reception.soft
        if any(reception.packets):
            break
    assert frame > 200 and any(reception.packets)
    recorder.close()
    return tmp_path


def decode(*arguments):
    return CliRunner().invoke(app, ["decode", *map(str, arguments)])


def edit_annotations(folder, change):
    path = folder / "captures.sigmf-meta"
    metadata = json.loads(path.read_text())
    change(metadata["annotations"])
    path.write_text(json.dumps(metadata))


def test_every_frame_decodes_to_the_same_result(run_folder):
    result = json.loads(decode(run_folder, "--json").stdout)
    assert result["same"] and result["backend"] == "sim"
    assert [frame["outcome"] for frame in result["frames"][:3]] == ["ok", "ok", "not found"]
    (clean,) = SavedCaptures(run_folder).decode(frame=1)
    assert list(clean.packets) == PACKETS


def test_a_retry_decodes_alone_only_with_its_earlier_tries(run_folder):
    last = SavedCaptures(run_folder).frames[-1].frame
    assert "1 of 1 frames give the same result" in decode(run_folder, "--frame", last).stdout
    edit_annotations(run_folder, lambda notes: notes.pop(-2))
    result = decode(run_folder, "--frame", last)
    assert "DIFFERENT (an earlier try was not saved)" in result.stdout
    assert isinstance(result.exception, RunError)


def test_changed_samples_are_reported(run_folder):
    path = run_folder / "captures.sigmf-data"
    path.write_bytes(bytes(path.stat().st_size))
    assert json.loads(decode(run_folder, "--json").stdout)["same"] is False


def test_what_cannot_be_decoded_is_explained(run_folder):
    def fault(*arguments):
        error = decode(*arguments).exception
        assert isinstance(error, InputError)
        return str(error)

    assert "--frame" in fault(run_folder, "--frame", 9999)
    (run_folder / "other.cf32").write_bytes(bytes(800))
    assert "not saved by a run" in fault(run_folder / "other.cf32")
    (run_folder / "empty").mkdir()
    assert "recording.captures" in fault(run_folder / "empty")
    edit_annotations(run_folder, lambda notes: notes[1].update({"core:sample_start": 1}))
    assert "within one capture" in fault(run_folder)
    edit_annotations(run_folder, lambda notes: notes[1].update({"core:sample_count": 10**9}))
    assert "cut short" in fault(run_folder)
    edit_annotations(run_folder, lambda notes: notes[0].pop("sdrrelay:sender"))
    assert "sdrrelay:sender" in fault(run_folder)
