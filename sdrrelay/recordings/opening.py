"""Opens an IQ recording of any supported format.

The format is taken from the file's header. Without one, it is the format that the user gave, and
failing that the one that the file's name implies.
"""

from dataclasses import dataclass, replace
from pathlib import Path

from sigmf.sigmffile import get_sigmf_filenames

from sdrrelay.errors import InputError
from sdrrelay.option_names import FLAGS, OptionNames
from sdrrelay.recordings import iq_stream, mat_files, numpy_files, sdriq_files
from sdrrelay.recordings.arrays import ArrayChoice
from sdrrelay.recordings.headers import Container, recognise
from sdrrelay.recordings.iq_stream import Recording
from sdrrelay.recordings.scrambled import is_scrambled
from sdrrelay.recordings.sigmf_files import DATA_SUFFIX, META_SUFFIX
from sdrrelay.recordings.sigmf_opening import (
    ARCHIVE_SUFFIXES,
    DATATYPE,
    SigmfOverrides,
    open_archive,
    open_pair,
)
from sdrrelay.recordings.variables import open_variables
from sdrrelay.recordings.wav_files import open_wav

# URH names a format by the bits of I and Q together, so that its complex16s is a pair of bytes.
_NAMES = {
    "cf32_le": ("cf32", "fc32", "32fc", "cfile", "complex"),
    "cf64_le": ("cf64", "fc64"),
    "ci32_le": ("ci32", "cs32", "sc32"),
    "ci16_le": ("ci16", "cs16", "sc16", "16sc", "c16", "complex32s"),
    "cu32_le": ("cu32",),
    "cu16_le": ("cu16", "complex32u"),
    "ci8": ("ci8", "cs8", "sc8", "c8", "complex16s"),
    "cu8": ("cu8", "uc8", "complex16u"),
}
_RAW_DATATYPES = {name: datatype for datatype, names in _NAMES.items() for name in names}
_CONTAINERS = {
    "wav": "a WAV file",
    "npy": "a NumPy file",
    "npz": "a NumPy archive",
    "mat": "a MAT file",
    "sdriq": "an SDRangel file",
    "sigmf": "SigMF",
}
_RAW_FORMATS = (
    "cf32 (GNU Radio), ci16 (Pluto, USRP), ci8 (HackRF), cu8 (rtl_sdr), or a SigMF datatype such "
    "as ci16_be"
)


@dataclass(frozen=True)
class _Request:
    sample_format: str | None
    sample_rate_hz: float | None
    choice: ArrayChoice

    @property
    def overrides(self) -> SigmfOverrides:
        option = self.choice.names.sample_format
        return SigmfOverrides(self.choice.datatype, self.sample_rate_hz, option)

    def claimed_format(self, path: Path) -> str:
        """What the option, or else the file's name, says that it is."""
        return self.sample_format or path.suffix.lower().lstrip(".")

    @property
    def format_advice(self) -> str:
        return f"set {self.choice.names.sample_format} to {_RAW_FORMATS}"


def open_recording(
    path: Path,
    *,
    sample_format: str | None = None,
    sample_rate_hz: float | None = None,
    channel: int = 0,
    variable: str | None = None,
    names: OptionNames = FLAGS,
) -> Recording:
    """Describe a recording without loading its samples.

    A rate that is given replaces the file's. Messages call the options by these `names`.
    """
    if sample_rate_hz is not None and not 1e-3 <= sample_rate_hz < 1e18:
        raise InputError(
            f"{names.sample_rate} must be a positive number of hertz, not {sample_rate_hz}"
        )
    sample_format = (sample_format or "").strip().lower() or None
    datatype = _RAW_DATATYPES.get(sample_format or "", sample_format)
    if sample_format in _CONTAINERS:
        datatype = None
    elif datatype is not None and not DATATYPE.fullmatch(datatype):
        raise InputError(
            f"{names.sample_format} {sample_format!r:.40} is unknown: leave it out for a file "
            f"with a header, and for raw samples give {_RAW_FORMATS}"
        )
    choice = ArrayChoice(names, channel, variable, datatype)
    with iq_stream.reading(path):
        recording = _open(path, _Request(sample_format, sample_rate_hz, choice))
    if not 0 <= channel < recording.channel_count:
        raise InputError(f"{names.channel} must be 0 to {recording.channel_count - 1} for {path}")
    if recording.sample_count == 0:
        raise InputError(f"{recording.path} holds no samples")
    rate_hz = sample_rate_hz or recording.sample_rate_hz
    return replace(recording, channel=channel, sample_rate_hz=rate_hz, names=names)


def _open(path: Path, request: _Request) -> Recording:
    name = path.name.lower()
    if name and not path.exists() and path.with_name(path.name + META_SUFFIX).is_file():
        return _open(path.with_name(path.name + META_SUFFIX), request)
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}: name a recording")
    if name.endswith(DATA_SUFFIX) and (meta_path := _meta_path(path)).is_file():
        return _open(meta_path, request)
    container = "sigmf" if name.endswith(META_SUFFIX) else recognise(path)
    container = container or _unmarked_container(path, request)
    if request.choice.variable is not None and container not in ("mat", "npz"):
        option = request.choice.names.variable
        raise InputError(f"{option} is for .mat and .npz files, and {path} is neither: remove it")
    if container is None:
        return _open_raw(path, request)
    return _with_format_note(_open_container(path, container, request), path, container, request)


def _with_format_note(
    recording: Recording, path: Path, container: Container, request: _Request
) -> Recording:
    """Add a note if the header overruled the format that the user or the file's name gave."""
    kind = container.removesuffix(" archive")
    said = request.claimed_format(path)
    if said == kind:
        return recording
    if request.choice.datatype and recording.metadata is not None:
        return recording  # the SigMF reader has already handled a conflicting datatype
    if request.sample_format is None and said not in (*_CONTAINERS, *_RAW_DATATYPES):
        return recording
    if request.choice.datatype and recording.reader and kind != "sdriq":
        note = f"By its header this is {_CONTAINERS[kind]}, which gives the type of its numbers."
        return recording.with_notes(note)
    other = _CONTAINERS.get(said, f"raw {said}")
    note = f"By its header this is {_CONTAINERS[kind]}, so it was not read as {other}."
    return recording.with_notes(note)


def _meta_path(data_path: Path) -> Path:
    return Path(get_sigmf_filenames(data_path)["meta_fn"])


def _unmarked_container(path: Path, request: _Request) -> Container | None:
    """Recognise by name the old tar and SDRangel files that have no reliable signature."""
    said = request.claimed_format(path)
    if path.name.lower().endswith(ARCHIVE_SUFFIXES):
        return "sigmf archive"
    if "sdriq" in (said, path.suffix.lower()[1:]) and sdriq_files.has_plausible_header(path):
        return "sdriq"
    if said in _CONTAINERS:
        raise InputError(
            f"{path} is not {_CONTAINERS[said]}, because it lacks that format's header. If it "
            f"holds raw samples, {request.format_advice}"
        )
    return None


def _open_container(path: Path, container: Container, request: _Request) -> Recording:
    choice, rate_is_given = request.choice, request.sample_rate_hz is not None
    match container:
        case "wav":
            return open_wav(path)
        case "sdriq":
            return sdriq_files.open_sdriq(path, choice.names, rate_is_given=rate_is_given)
        case "npy":
            return numpy_files.open_npy(path, choice)
        case "npz" | "mat":
            read = mat_files.mat_variables if container == "mat" else numpy_files.npz_variables
            return open_variables(path, read(path), choice, rate_is_given=rate_is_given)
        case "sigmf archive":
            return open_archive(path, request.overrides)
        case "sigmf":
            return _past_own_header(open_pair(path, request.overrides), request)


def _past_own_header(pair: Recording, request: _Request) -> Recording:
    """The SigMF pair. If its data file is itself a WAV file or the like, open it as that."""
    inner = recognise(pair.path) if pair.extents[0][1] else None
    if inner is None:
        return pair
    if inner in ("sigmf", "sigmf archive"):
        raise InputError(f"{pair.path} is SigMF itself, not bare samples: rename it and open it")
    recording = _open_container(pair.path, inner, request)
    note = f"The data file is {_CONTAINERS[inner]}, so its own header says where the samples are."
    return replace(
        recording.with_notes(note),
        sample_rate_hz=recording.sample_rate_hz or pair.sample_rate_hz,
        joins=tuple(join for join in pair.joins if join < recording.sample_count),
    )


def _open_raw(path: Path, request: _Request) -> Recording:
    name = path.name.lower()
    gqrx = "cf32_le" if name.endswith("_fc.raw") else None
    named = _RAW_DATATYPES.get(path.suffix.lower().lstrip("."), gqrx)
    if datatype := request.choice.datatype or named:
        recording = iq_stream.raw_recording(path, datatype, 0, path.stat().st_size)
        if not is_scrambled(recording):
            return recording
        advice = (
            f"its name says {named}" if named not in (None, datatype) else request.format_advice
        )
        note = (
            f"Read as {datatype}, the first samples look like random bytes. Unless a very strong "
            f"signal fills them, the format is wrong: {advice}."
        )
        return recording.with_notes(note)
    if name.endswith(DATA_SUFFIX):
        raise InputError(f"{_meta_path(path)} is missing: restore it, or {request.format_advice}")
    raise InputError(
        f"{path} has no header, and its name does not tell its sample format: "
        f"{request.format_advice}"
    )
