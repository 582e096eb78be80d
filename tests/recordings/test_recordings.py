"""Files are made by the `sigmf` library, scipy and the standard library, then read by ours."""

import contextlib
import tarfile
import wave
import zipfile

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

from sdrrelay.errors import InputError
from sdrrelay.recordings.annotate import write_annotations
from sdrrelay.recordings.opening import open_recording
from sdrrelay.recordings.sense import sense
from tests.support.iq_files import (
    FUZZ,
    PARTS,
    SAMPLES,
    encoded,
    read,
    senses_or_refuses,
    write_pair,
)


def write_wav_24(path):
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 3, 48000, 0, "NONE", ""))
        file.writeframes(encoded("<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("a.cfile", "<f4"),
        ("a.CF32", "<f4"),
        ("a.complex", "<f4"),
        ("gqrx_20240101_120000_433920000_2000000_fc.raw", "<f4"),
        ("a.sc16", "<i2"),
        ("a.complex32s", "<i2"),
        ("a.cs8", "i1"),
        ("a.complex16s", "i1"),
        ("a.complex16u", "u1"),
        ("g001_433.92M_250k.cu8", "u1"),
    ],
)
def test_raw_files_are_known_by_their_extension(tmp_path, name, dtype):
    encoded(dtype).tofile(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name), SAMPLES)


def test_an_unknown_extension_names_the_flag_that_then_works(tmp_path):
    encoded(">i2").tofile(tmp_path / "a.bin")
    for sample_format in (None, "mp3"):
        with pytest.raises(InputError, match="--format"):
            open_recording(tmp_path / "a.bin", sample_format=sample_format)
    np.testing.assert_array_equal(read(tmp_path / "a.bin", sample_format="ci16_be"), SAMPLES)


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("kind", ["f32", "f64", "i32", "i16", "u32", "u16", "i8", "u8"])
def test_every_complex_sigmf_datatype(tmp_path, kind, order):
    dtype = f"{'<' if order == 'le' else '>'}{kind[0]}{int(kind[1:]) // 8}"
    datatype = f"c{kind}" if kind.endswith("8") else f"c{kind}_{order}"
    meta = write_pair(tmp_path, encoded(dtype).tobytes(), {"core:datatype": datatype})
    for path in (meta, meta.with_suffix(".sigmf-data"), meta.with_suffix("")):
        np.testing.assert_array_equal(read(path), SAMPLES)


def test_an_archive_from_the_library(tmp_path):
    meta = write_pair(tmp_path, encoded("<f4").tobytes(), {"core:sample_rate": 1e6})
    sigmf.fromfile(meta).archive(tmp_path / "packed.sigmf")
    np.testing.assert_array_equal(read(tmp_path / "packed.sigmf"), SAMPLES)
    assert open_recording(tmp_path / "packed.sigmf").sample_rate_hz == 1e6


def pack(folder, suffix):
    meta = write_pair(folder, encoded("<f4").tobytes())
    path = folder / f"packed.sigmf{suffix}"
    members = {f"a/{file.name}": file for file in (meta.with_suffix(".sigmf-data"), meta)}
    if suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, file in members.items():
                archive.write(file, name)
    else:
        with tarfile.open(path, f"w:{suffix[1:]}") as archive:
            for name, file in members.items():
                archive.add(file, name)
    return path


@pytest.mark.parametrize("suffix", [".gz", ".xz", ".zip"])
def test_compressed_archives(tmp_path, suffix):
    np.testing.assert_array_equal(read(pack(tmp_path, suffix)), SAMPLES)


def test_headers_trailer_and_channels_of_a_dataset(tmp_path):
    rows = np.hstack([np.zeros_like(PARTS), PARTS]).astype("<f4")
    data = b"head" + rows[:450].tobytes() + b"again!" + rows[450:].tobytes() + b"end"
    (tmp_path / "other.dat").write_bytes(data)
    meta = write_pair(
        tmp_path,
        b"",
        {"core:dataset": "other.dat", "core:trailing_bytes": 3, "core:num_channels": 2},
        [
            {"core:sample_start": 0, "core:header_bytes": 4},
            {"core:sample_start": 450, "core:header_bytes": 6},
        ],
    )
    recording = open_recording(meta, channel=1)
    np.testing.assert_array_equal(read(meta, channel=1), SAMPLES)
    np.testing.assert_array_equal(next(recording.chunks(99, 440, 20)), SAMPLES[440:460])
    copied = sigmf.fromfile(write_annotations(recording, [], tmp_path / "copy"))
    np.testing.assert_array_equal(copied.read_samples(), SAMPLES)


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<i4", "<f4", "<f8", "24 bits"])
def test_wav_files(tmp_path, dtype):
    path = tmp_path / "a.wav"
    write_wav_24(path) if dtype == "24 bits" else wavfile.write(path, 48000, encoded(dtype))
    np.testing.assert_array_equal(read(path), SAMPLES)
    assert open_recording(path).sample_rate_hz == 48000
    copied = sigmf.fromfile(write_annotations(open_recording(path), [(5, 9)], tmp_path / "copy"))
    copied.validate()
    assert copied.sample_count == len(SAMPLES)
    np.testing.assert_array_equal(read(tmp_path / "copy"), SAMPLES)


def test_a_wav_file_whose_length_was_never_written(tmp_path):
    wavfile.write(tmp_path / "a.wav", 48000, encoded("<i2"))
    data = bytearray((tmp_path / "a.wav").read_bytes())
    data[40:44] = bytes(4)
    (tmp_path / "a.wav").write_bytes(data)
    np.testing.assert_array_equal(read(tmp_path / "a.wav"), SAMPLES)


def test_unusable_files_name_their_fault(tmp_path):
    wavfile.write(tmp_path / "mono.wav", 48000, encoded("<i2")[:, 0])
    (tmp_path / "empty.cf32").touch()
    (tmp_path / "tiny.cf32").write_bytes(bytes(80))
    (tmp_path / "lone.sigmf-data").write_bytes(bytes(8000))
    (tmp_path / "text.sigmf").write_text("hello")
    write_pair(tmp_path, bytes(8000), {"core:datatype": "rf32_le"})
    for name, fault in {
        "mono.wav": "exactly two",
        "empty.cf32": "no samples",
        "tiny.cf32": "only 10 samples",
        "lone.sigmf-data": "lone.sigmf-meta is missing",
        "text.sigmf": "damaged or incomplete archive",
        "a.sigmf-meta": "not a complex type",
        "absent.cf32": "does not exist",
        "": "not a regular file",
    }.items():
        with pytest.raises(InputError, match=fault):
            sense(tmp_path / name)


def test_annotating_in_place_keeps_the_users_annotations_and_replaces_ours(tmp_path):
    mine = {"core:sample_start": 150, "core:sample_count": 1, "core:label": "mine"}
    meta = write_pair(tmp_path, encoded("<f4").tobytes(), {"core:offset": 100}, [], [mine])
    for bursts in ([(1, 2)], [(10, 20), (500, 800)]):
        write_annotations(open_recording(meta), bursts, meta)
    written = sigmf.fromfile(meta)
    written.validate()
    spans = [(a["core:sample_start"], a["core:sample_count"]) for a in written.get_annotations()]
    assert spans == [(110, 10), (150, 1), (600, 300)]


def test_annotating_never_overwrites_another_recording(tmp_path):
    meta = write_pair(tmp_path, b"precious")
    encoded("<f4").tofile(tmp_path / "a.cf32")
    with pytest.raises(InputError, match="exists"):
        write_annotations(open_recording(tmp_path / "a.cf32"), [], meta)
    assert meta.with_suffix(".sigmf-data").read_bytes() == b"precious"


@FUZZ
@given(
    st.lists(st.tuples(st.binary(min_size=1, max_size=24), st.integers(1, 3000)), max_size=4),
    st.sampled_from(["cf32", "cf64", "ci16", "cu8"]),
)
def test_any_bytes_as_samples(tmp_path, pieces, extension):
    path = tmp_path / f"a.{extension}"
    path.write_bytes(b"".join(piece * repeats for piece, repeats in pieces))
    senses_or_refuses(path)


@FUZZ
@given(
    st.sampled_from(["wav", "", ".gz", ".xz", ".zip"]),
    st.lists(st.tuples(st.integers(-200, 200), st.integers(0, 255)), max_size=4),
    st.none() | st.integers(0, 4000),
)
def test_damaged_containers(tmp_path, kind, changes, length):
    if kind == "wav":
        write_wav_24(path := tmp_path / "a.wav")
    else:
        path = pack(tmp_path, kind)
    data = bytearray(path.read_bytes())
    for index, value in changes:
        data[index % 48 if kind == "wav" else index] = value
    path.write_bytes(data[:length])
    senses_or_refuses(path)


TEXT = st.text("cfi_le123.-/\0é")
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.integers(0, 9) | st.floats() | TEXT,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=3,
)


def fields(*names):
    return st.dictionaries(st.sampled_from([f"core:{name}" for name in names]), VALUES, max_size=2)


@settings(FUZZ, max_examples=30)
@given(
    fields("datatype", "sample_rate", "num_channels", "dataset", "trailing_bytes", "offset"),
    st.lists(fields("sample_start", "header_bytes", "frequency") | VALUES, max_size=2),
    st.lists(fields("sample_start", "sample_count", "generator"), max_size=1),
)
def test_any_metadata(tmp_path, global_fields, captures, annotations):
    meta = write_pair(tmp_path, encoded("<f4").tobytes(), global_fields, captures, annotations)
    if result := senses_or_refuses(meta):
        with contextlib.suppress(InputError):
            write_annotations(result.recording, result.bursts, meta)
