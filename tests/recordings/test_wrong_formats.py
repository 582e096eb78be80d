"""What is said when a file's name or the format given does not fit its content."""

import numpy as np
import pytest
from scipy.io import savemat

from sdrrelay.recordings.opening import open_recording
from tests.support.sensing_signals import white

SAMPLES = (14 * white(np.random.default_rng(1), 8192)).astype(np.complex64)
PARTS = SAMPLES.view(np.float32)
STORED = {"cf32": PARTS, "ci16": PARTS.astype("<i2"), "cu8": (PARTS / 4 + 128).astype("u1")}


@pytest.mark.parametrize(
    ("true", "wrong"), [("ci16", "cu8"), ("cf32", "ci16"), ("cu8", "ci8"), ("cu8", "ci16")]
)
def test_raw_samples_of_another_type_get_a_note(tmp_path, true, wrong):
    for suffix in (true, wrong):
        STORED[true].tofile(tmp_path / f"a.{suffix}")
    assert open_recording(tmp_path / f"a.{true}").notes == ()
    (note,) = open_recording(tmp_path / f"a.{true}", sample_format=wrong).notes
    assert "random bytes" in note and f"its name says {true}" in note
    (note,) = open_recording(tmp_path / f"a.{wrong}").notes
    assert "random bytes" in note and "--format" in note


def test_an_old_mat_file_is_known_under_any_name(tmp_path):
    with (tmp_path / "a.cf32").open("wb") as file:
        savemat(file, {"rx": SAMPLES}, format="4")
    np.testing.assert_array_equal(next(open_recording(tmp_path / "a.cf32").chunks()), SAMPLES)
