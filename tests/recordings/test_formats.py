"""Arrays, SDRangel's files, WAV lengths, SigMF joins, and headers that contradict a name."""

import bz2
import gzip
import io
import lzma
import pickle
import re
import struct
import tarfile
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat, wavfile

import sdrrelay
from sdrrelay.errors import InputError
from sdrrelay.option_names import ARGUMENTS, FLAGS, SCENARIO_KEYS
from sdrrelay.recordings.annotate import write_annotations
from sdrrelay.recordings.annotated import read_annotations
from sdrrelay.recordings.decode import SavedCaptures
from sdrrelay.recordings.mat_files import mat_variables
from sdrrelay.recordings.opening import open_recording
from tests.support.iq_files import (
    FUZZ,
    PARTS,
    SAMPLES,
    encoded,
    read,
    senses_or_refuses,
    write_pair,
)

COUNTS, PAIRS = 128 * SAMPLES, 128 * PARTS
OTHER = COUNTS[::-1]
same = np.testing.assert_array_equal


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def mat(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def npz(variables, save=np.savez):
    save(file := io.BytesIO(), **variables)
    return file.getvalue()


def wav():
    wavfile.write(file := io.BytesIO(), 48000, encoded("<i2"))
    return file.getvalue()


def sdriq(bits=16):
    header = struct.pack("<IQQII", 2_400_000, 5_800_000_000, 1_700_000_000_000, bits, 0)
    samples = encoded("<i2") if bits == 16 else encoded("<i4") >> 8
    return header + struct.pack("<I", zlib.crc32(header)) + samples.tobytes()


@pytest.fixture
def put(tmp_path):
    def put(name, content):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return put


def test_what_a_pluto_gives_is_sensed_in_its_own_counts(put):
    noise = np.random.default_rng(1).normal(0, 10**0.6 / 2**0.5, (10_000, 2)) @ [1, 1j]
    noise[3000:5000] += 300 * np.exp(0.3j * np.arange(2000))
    result = sdrrelay.sense(put("rx.npy", npy(noise.round())))
    assert result["sample_count"] == 10_000
    assert result["noise_floor_db"] == pytest.approx(12, abs=0.3)
    np.testing.assert_allclose(result["bursts"], [[3000, 5000]], atol=100)


ARRAYS = {
    "complex128": COUNTS,
    "big-endian": COUNTS.astype(">c8"),
    "column": COUNTS[:, None],
    "row": COUNTS[None],
    "pairs": PAIRS.astype("i2"),
    "big-endian pairs": PAIRS.astype(">i4"),
    "python integers": PAIRS.astype("i8"),
    "half floats": PAIRS.astype("f2"),
    "offset bytes": (PAIRS + 128).astype("u1"),
    "offset 12 bits": (PAIRS + 2048).astype("u2"),
    "fortran pairs": np.asfortranarray(PAIRS),
    "two rows": PAIRS.T.copy(),
    "fortran rows": PAIRS.T,
    "fields": PAIRS.astype("i2").view([("re", "i2"), ("im", "i2")]).ravel(),
}


@pytest.mark.parametrize("layout", ARRAYS)
def test_every_layout_of_an_array_in_every_container(put, layout):
    array = ARRAYS[layout]
    files = [npy(array), npz({"x": array}), npz({"x": array}, np.savez_compressed)]
    if layout != "fields":
        files += [mat({"x": array}), mat({"x": array}, do_compression=True, oned_as="column")]
    if array.dtype in (complex, float):
        files.append(mat({"x": array}, format="4"))
    for content in files:
        same(read(path := put("a.mat", content)), COUNTS)
        same(next(open_recording(path).chunks(99, 440, 20)), COUNTS[440:460])


@pytest.mark.parametrize("order", "CF")
def test_a_channel_of_several_is_chosen_and_named(put, order):
    both = np.array([OTHER, COUNTS])
    parts = np.stack([both.real, both.imag], axis=-1)
    for array in (both, both.T, parts, parts.transpose(0, 2, 1)):
        path = put("a.npy", npy(array.copy(order)))
        same(read(path), OTHER)
        same(read(path, channel=1), COUNTS)
        assert "2 channels of 1,000 samples" in open_recording(path).notes[0]
        with pytest.raises(InputError, match="--channel must be 0 to 1"):
            open_recording(path, channel=2)


def test_a_stack_of_buffers_is_separate_captures_even_in_its_copy(put, tmp_path):
    recording = open_recording(put("a.npy", npy(np.tile(COUNTS, (10, 1)))))
    assert recording.joins == tuple(range(1000, 10_000, 1000))
    meta = write_annotations(recording, [(990, 1000), (1000, 1010)], tmp_path / "copy")
    same(read(meta), np.tile(COUNTS, 10))
    assert open_recording(meta).joins == recording.joins
    marked = read_annotations(meta)
    assert marked["bursts"] == [(990, 1000), (1000, 1010)]
    assert "10 separate captures" in marked["notes"][0]


@pytest.mark.parametrize(("array", "kept"), [(COUNTS, 949), (PAIRS.T.copy(), 899)])
def test_an_array_that_was_cut_short_says_so(put, array, kept):
    path = put("a.npy", npy(array)[:-801])
    same(read(path), COUNTS[:kept])
    assert f"holds {kept} of its 1,000" in open_recording(path).notes[0]


@pytest.mark.parametrize("dtype", ["i2", "f4", "f8", "i8"])
def test_a_real_vector_is_read_only_with_the_format_that_is_advised(put, dtype):
    path = put("a.npy", npy(PAIRS.ravel().astype(dtype)))
    with pytest.raises(InputError, match="If I and Q alternate") as refusal:
        open_recording(path)
    same(read(path, sample_format=re.search(r"--format (\w+)", str(refusal.value))[1]), COUNTS)


@pytest.mark.parametrize("save", [npy, lambda array: mat({"x": array}, do_compression=True)])
def test_a_large_array_stays_in_its_file(put, save):
    path = put("a", save(np.zeros((2, 8_000_000), "f4")))
    tracemalloc.start()
    count = sum(map(len, open_recording(path).chunks()))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak_bytes < 8e6) == (8_000_000, True)


@pytest.mark.parametrize(
    ("variables", "rate_hz"),
    [
        ({"rx": COUNTS, "Fs": 2e6, "t": np.arange(1000.0), "taps": OTHER[:9], "by": "me"}, 2e6),
        ({"I": PAIRS[:, 0], "Q": PAIRS[:, 1], "sample_rate": np.int32(250_000)}, 250e3),
        ({"sig_im": PAIRS[:, 1], "sig_re": PAIRS[:, 0], "fs_MHz": 2.5}, 2.5e6),
        ({"capture": {"iq": COUNTS, "SampleRate": 1e6}, "fs": 48e3}, 1e6),
        ({"Y": COUNTS, "XDelta": 2.0**-20}, 2**20),
        ({"cell": np.array([COUNTS, "text"], object)}, None),
        ({"rx": COUNTS, "Fs": 20}, None),
        ({"rx": COUNTS, "Fs": 1e6, "samp_rate": 2e6}, None),
    ],
)
def test_the_samples_and_their_rate_are_found_among_the_variables(put, variables, rate_hz):
    path = put("a.mat", mat(variables))
    same(read(path), COUNTS)
    recording = open_recording(path)
    assert recording.sample_rate_hz == rate_hz
    assert ("--sample-rate" in recording.notes[0]) == ("Fs" in variables and not rate_hz)


def test_files_that_matlab_wrote_give_what_scipy_reads():
    files = sorted((Path(scipy.io.__file__).parent / "matlab/tests/data").glob("test*_[4-7].*.mat"))
    if not files:
        pytest.skip("scipy was installed without its test data")
    compared = 0
    for path in (path for path in files if "hdf5" not in path.name):
        expected = loadmat(path)
        for name, array in mat_variables(path).items():
            value = expected
            for step in name.split("."):
                value = value.ravel("F")[int(step) - 1] if step.isdigit() else value[step]
                while value.dtype == object and value.size == 1:
                    value = value.item()
            if array.size:
                np.testing.assert_allclose(array.glance(), value.ravel("F"), 1e-6, 1e-15)
                compared += 1
    assert compared > 50


def test_of_several_variables_the_user_chooses(put):
    path = put("a.mat", mat({"tx": OTHER, "rx": COUNTS, "a": PAIRS[:, 0], "b": PAIRS[:, 1]}))
    for names, said in (
        (FLAGS, "--variable tx or --variable rx"),
        (ARGUMENTS, 'variable="rx"'),
        (SCENARIO_KEYS, "`recording_variable: rx`"),
    ):
        with pytest.raises(InputError, match=said):
            open_recording(path, names=names)
    same(read(path, variable="rx"), COUNTS)
    same(read(path, variable="a, b"), COUNTS)
    for variable, said in (("y", "one of tx, rx, a, b"), ("rx,a", "real arrays of the same shape")):
        with pytest.raises(InputError, match=said):
            open_recording(path, variable=variable)
    with pytest.raises(InputError, match="is neither"):
        open_recording(put("a.npy", npy(COUNTS)), variable="rx")


@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangel_files(put, tmp_path, bits):
    content = sdriq(bits)
    old = content[:24] + content[32:]
    for name, data in (("new", content), ("old", old)):
        recording = open_recording(put("a.sdriq", data))
        assert (recording.sample_rate_hz, recording.center_frequency_hz) == (2.4e6, 5.8e9)
        assert len(recording.notes) == (name == "old")
        copy = sigmf.fromfile(write_annotations(recording, [], tmp_path / name))
        same(copy.read_samples(), SAMPLES)
        assert copy.get_captures()[0]["core:frequency"] == 5.8e9
    damaged = put("a.sdriq", b"\xff" + content[1:])
    with pytest.raises(InputError, match=r"fails its checksum.*--sample-rate"):
        open_recording(damaged)
    same(read(damaged, sample_rate_hz=2.4e6), SAMPLES)


HEADED = {
    "wav": wav(),
    "npy": npy(SAMPLES),
    "npz": npz({"x": SAMPLES}),
    "mat": mat({"x": SAMPLES}),
    "sdriq": sdriq(),
}


@pytest.mark.parametrize("kind", HEADED)
def test_a_header_beats_the_name_and_the_format(put, tmp_path, kind):
    other = "mat" if kind == "wav" else "wav"
    for name, sample_format in (("a.cu8", None), (f"a.{other}", None), (f"a.{kind}", "cf32")):
        path = put(name, HEADED[kind])
        same(read(path, sample_format=sample_format), SAMPLES)
        assert "By its header" in open_recording(path, sample_format=sample_format).notes[0]
    same(read(put("a.bin", HEADED[kind])), SAMPLES)
    same(read(write_pair(tmp_path, HEADED[kind])), SAMPLES)
    with pytest.raises(InputError, match="not saved by a run"):
        SavedCaptures(path)
    with pytest.raises(InputError, match="lacks that format's header"):
        open_recording(put(f"raw.{kind}", encoded("<f4").tobytes()))
    same(read(tmp_path / f"raw.{kind}", sample_format="cf32"), SAMPLES)


def test_sigmf_is_known_under_any_name(put, tmp_path):
    meta = write_pair(tmp_path, encoded("<f4").tobytes())
    with tarfile.open(tmp_path / "packed.cu8", "w:gz") as archive:
        for file in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(file, file.name)
    same(read(tmp_path / "packed.cu8"), SAMPLES)
    same(read(put("a.json", meta.read_bytes())), SAMPLES)


@pytest.mark.parametrize("true", ["cf32_le", "ci16_le", "cu8"])
@pytest.mark.parametrize("false", ["cf32_le", "ci16_le", "ci16_be", "ci8"])
def test_where_metadata_and_format_differ_the_one_that_fits_is_read(tmp_path, true, false):
    noise = np.random.default_rng(2).normal(0, 0.02, 8192)
    stored = {"cf32_le": noise.astype("<f4"), "ci16_le": (noise * 2**15).astype("<i2")}
    data = stored.get(true, (128 + 128 * noise).astype("u1")).tobytes()
    for stated, flag in ((true, false), (false, true)):
        meta = write_pair(tmp_path, data, {"core:datatype": stated})
        recording = open_recording(meta, sample_format=flag)
        assert (recording.datatype, len(recording.notes)) == (true, true != false)


def zipped(name):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, b"")
    return file.getvalue()


RAW = encoded("u1").tobytes()
REFUSED = {
    "gzip": (gzip.compress(RAW), "compressed: unpack"),
    "cut gzip": (gzip.compress(RAW)[:50], "compressed: unpack"),
    "xz": (lzma.compress(RAW), "compressed: unpack"),
    "bzip2": (bz2.compress(RAW), "compressed: unpack"),
    "zstd": (b"\x28\xb5\x2f\xfd" + RAW, "compressed: unpack"),
    "zip": (zipped("a.cu8"), "archive without SigMF metadata"),
    "workbook": (zipped("[Content_Types].xml"), "save it as CSV"),
    "hdf5": (b"\x89HDF\r\n\x1a\n" + RAW, "an HDF5 file"),
    "mat 7.3": (b"MATLAB 7.3 MAT-file".ljust(512) + RAW, r"save\('new.mat', '-v7'\)"),
    "cut mat": (mat({"x": COUNTS})[:-99], "damaged or incomplete MAT file"),
    "two real vectors": (mat({"a": PAIRS[:, 0], "b": PAIRS[:, 1]}), "--variable first,second"),
    "text": (b"0.1, -0.2\n0.3, 0.4\n" * 300, "is text"),
    "wide text": (("0.1, -0.2\r\n" * 300).encode("utf-16"), "is text"),
    "web page": (b"<!DOCTYPE html>\n<title>Not found</title>", "is text"),
    "pointer": (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    "binary sweeps": (struct.pack("<IQQ", 36, 2400 * 10**6, 2405 * 10**6) + RAW, "without -B"),
    "pickle": (pickle.dumps(COUNTS), "a Python pickle"),
    "objects": (npy(np.array([COUNTS, None], object)), "pickled objects"),
    "appended": (npy(COUNTS) * 2, "numpy.concatenate"),
    "matrix": (npy(COUNTS.reshape(20, 50)), "20 × 50"),
    "time and value": (npy(np.c_[np.arange(1000), PAIRS[:, 0]]), "like a time"),
    "no Q": (npy(PAIRS.T.copy())[:5000], "cut short"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_holds_no_samples_is_refused_whatever_it_is_called(put, kind):
    content, said = REFUSED[kind]
    for name, sample_format in (("a.cu8", None), ("a.bin", None), ("a.bin", "ci16")):
        with pytest.raises(InputError, match=said) as refusal:
            open_recording(put(name, content), sample_format=sample_format)
        assert "--format" not in str(refusal.value)


@pytest.mark.parametrize("start", [b"\x1f\x8b\x08", b"BZh", b"\xff\xfe", b"{ ", b"~~~~" * 2000])
def test_samples_that_begin_like_something_else_are_samples(put, start):
    assert open_recording(put("a.cu8", start + RAW)).sample_count == len(start + RAW) // 2


@FUZZ
@given(
    st.sampled_from(["npy", "npz", "mat", "sdriq"]),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=3),
    st.none() | st.integers(0, 4000),
)
def test_damaged_headers(put, kind, changes, length):
    data = bytearray(HEADED[kind])
    for index, value in changes:
        data[index] = value
    senses_or_refuses(put(f"a.{kind}", data[:length]))


def with_length(size):
    return wav()[:40] + struct.pack("<I", size) + wav()[44:]


TRAILERS = {
    "none": b"",
    "list": b"LIST\x05\0\0\0INFOx\0",
    "two": b"auxi\x44\0\0\0" + bytes(68) + b"id3 \x03\0\0\0ID3",
}


@pytest.mark.parametrize("trailer", TRAILERS)
@pytest.mark.parametrize("stated", [0, 1000, 3960, 4000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wrong_wav_length_is_mended_and_chunks_are_not_samples(put, stated, trailer):
    path = put("a.wav", with_length(stated) + TRAILERS[trailer])
    same(read(path), SAMPLES)
    assert len(open_recording(path).notes) == (stated != 4000)


@pytest.mark.parametrize(
    "trailer",
    [bytes(52), b"TAG" + b"x" * 125, b"abcd\2\0\0\0xy", b"LIST\xff\0\0\0cut", b"ID3\3\0" + RAW],
)
def test_other_trailers_after_a_right_length(put, trailer):
    same(read(put("a.wav", wav() + trailer)), SAMPLES)


@pytest.mark.parametrize("trailer", TRAILERS)
def test_a_length_that_wrapped(put, trailer):
    with (path := put("a.wav", wav()[:44])).open("r+b") as file:
        file.seek(44 + 2**32)
        file.write(wav()[44:] + TRAILERS[trailer])
    recording = open_recording(path)
    assert recording.sample_count == 2**30 + 1000
    same(next(recording.chunks(start=2**30)), SAMPLES)
    assert "4 GiB" in recording.notes[0]
    path.unlink()


def test_rf64_and_wave64(put):
    plain = with_length(0xFFFFFFFF)
    ds64 = b"ds64" + struct.pack("<IQQQI", 28, 0, 4000, 1000, 0)
    rf64 = b"RF64\xff\xff\xff\xffWAVE" + ds64 + plain[12:] + TRAILERS["list"]
    guid = bytes.fromhex("f3acd3118cd100c04f8edb8a")
    wave64 = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000") + bytes(8) + b"wave" + guid
    for tag, body in ((b"fmt ", plain[20:36]), (b"data", plain[44:]), (b"junk", bytes(8))):
        wave64 += tag + guid + struct.pack("<Q", 24 + len(body)) + body
    for content in (rf64, wave64):
        same(read(path := put("a.wav", content)), SAMPLES)
        assert open_recording(path).notes == ()


def at(time):
    return {"core:datetime": f"2024-01-01T{time}"}


@pytest.mark.parametrize(
    ("first", "second", "is_join"),
    [
        ({}, {}, False),
        ({"core:frequency": 868e6}, {"core:frequency": 868e6}, False),
        ({"core:frequency": 868e6}, {}, False),
        ({"core:frequency": 868e6}, {"core:frequency": 915e6}, True),
        ({"core:global_index": 70}, {"core:global_index": 470}, False),
        ({"core:global_index": 70}, {"core:global_index": 471}, True),
        ({}, {"core:global_index": 900}, True),
        (at("10:00:00.000Z"), at("10:00:00.400Z"), False),
        (at("10:00:00.000000000Z"), at("11:00:00.4+01:00"), False),
        (at("10:00:00Z"), at("10:00:00Z"), False),
        (at("10:00:00Z"), at("10:00:01Z"), True),
        (at("10:00:00.000Z"), at("10:00:00.410Z"), True),
        (at("10:00:00Z"), at("09:00:00Z"), True),
        (at("10:00:00.000Z"), at("10:00:00.410Z") | {"core:global_index": 400}, False),
    ],
)
@pytest.mark.parametrize(("offset", "shift"), [(0, 0), (5000, 5000), (5000, 0)])
def test_a_capture_is_a_join_if_anything_shows_a_break(
    tmp_path, first, second, is_join, offset, shift
):
    captures = [
        {"core:sample_start": shift + start, "core:header_bytes": 4, **keys}
        for start, keys in ((0, first), (400, second))
    ]
    data = b"head" + encoded("<f4")[:400].tobytes() + b"more" + encoded("<f4")[400:].tobytes()
    meta = write_pair(tmp_path, data, {"core:sample_rate": 1e3, "core:offset": offset}, captures)
    same(read(meta), SAMPLES)
    assert open_recording(meta).joins == (400,) * is_join


def test_a_capture_past_the_end_is_noted(tmp_path):
    captures = [{"core:sample_start": k, "core:frequency": k + 1} for k in (0, 500, 2000)]
    recording = open_recording(write_pair(tmp_path, encoded("<f4").tobytes(), {}, captures))
    assert recording.joins == (500,)
    assert "cut short" in recording.notes[0]


def test_a_replay_names_no_option_that_it_lacks(tmp_path):
    meta = write_pair(tmp_path, RAW, {"core:datatype": "complex"})
    with pytest.raises(InputError, match=r"correct it$"):
        read_annotations(meta)
