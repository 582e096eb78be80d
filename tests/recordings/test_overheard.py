"""Long bursts that several nodes overheard and combined decode again as they did."""

import json

import pytest

from sdrrelay.errors import InputError
from sdrrelay.recordings.capture_recorder import CaptureRecorder
from sdrrelay.recordings.decode import SavedCaptures
from tests.support.bursts import STATIC, Star, rayleigh


def record(folder, fading, tries, listeners):
    """Senders 0 and 1 take turns with the same packets. A try is an MCS and a mean SNR."""
    recorder = CaptureRecorder(
        folder, "all", 10**8, sample_rate_hz=2e6, center_frequency_hz=915e6, backend="sim"
    )
    star = Star("sim", fading, on_capture=recorder.add)

    async def job():
        packets = star.packets(16)
        for number, (mcs, snr_db) in enumerate(tries):
            await star.send(number % 2, mcs, snr_db, packets, listeners)

    star.run(job)
    recorder.close()


def edit(folder, change):
    path = folder / "captures.sigmf-meta"
    metadata = json.loads(path.read_text())
    change(metadata)
    path.write_text(json.dumps(metadata))


def test_every_listeners_combined_tries_are_reproduced(tmp_path):
    record(tmp_path, rayleigh(0.05), [(12, 8.0), (10, 6.0), (9, 6.0), (9, 6.0), (12, 9.0)], (3, 2))
    frames = list(SavedCaptures(tmp_path).decode())
    assert len(frames) == 10 and all(frame.same for frame in frames)
    assert all(frame.same for frame in SavedCaptures(tmp_path).decode(frame=4, node=3))

    edit(tmp_path, lambda saved: [note.pop("sdrrelay:earlier") for note in saved["annotations"]])
    assert not all(frame.same for frame in SavedCaptures(tmp_path).decode())


def test_format_version_1_combines_only_tries_at_one_mcs(tmp_path):
    record(tmp_path, STATIC, [(12, 12.0), (9, 7.0)], (3,))
    assert all(list(SavedCaptures(tmp_path).decode())[1].packets)
    edit(tmp_path, lambda saved: saved["global"].update({"sdrrelay:format_version": 1}))
    assert not any(list(SavedCaptures(tmp_path).decode())[1].packets)


@pytest.mark.parametrize("hint", [[0, 0, -50], [-9, 50_000, -50], [0, 50_000, 1e9], "soon"])
def test_a_damaged_hint_is_refused(tmp_path, hint):
    record(tmp_path, STATIC, [(12, 20.0)], (3,))
    edit(tmp_path, lambda saved: saved["annotations"][0].update({"sdrrelay:search_hint": hint}))
    with pytest.raises(InputError, match="search_hint"):
        SavedCaptures(tmp_path)
