"""Samples that every format holds exactly, and ways to write and read them."""

import contextlib
import json

import numpy as np
from hypothesis import HealthCheck, settings

from sdrrelay.errors import InputError
from sdrrelay.recordings.opening import open_recording
from sdrrelay.recordings.sense import sense

# Multiples of 1/128, which every format holds exactly.
PARTS = np.random.default_rng(0).integers(-128, 128, (1000, 2)) / 128
SAMPLES = PARTS[:, 0] + 1j * PARTS[:, 1]
FUZZ = settings(
    max_examples=60,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def encoded(dtype):
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return PARTS.astype(dtype)
    return ((PARTS + (dtype.kind == "u")) * 2.0 ** (8 * dtype.itemsize - 1)).astype(dtype)


def read(path, **options):
    return np.concatenate(list(open_recording(path, **options).chunks(300)))


def write_pair(folder, data, fields=(), captures=(), annotations=()):
    metadata = {
        "global": {"core:datatype": "cf32_le", "core:version": "1.2.0", **dict(fields)},
        "captures": list(captures) or [{"core:sample_start": 0}],
        "annotations": list(annotations),
    }
    (folder / "a.sigmf-data").write_bytes(data)
    (folder / "a.sigmf-meta").write_text(json.dumps(metadata))
    return folder / "a.sigmf-meta"


def senses_or_refuses(path):
    """Either a result that JSON can hold and whose bursts are in order, or `InputError`."""
    with contextlib.suppress(InputError):
        result = sense(path)
        json.dumps(result.summary(), allow_nan=False)
        edges = [0, *np.ravel(result.bursts), result.recording.sample_count]
        assert edges == sorted(edges)
        return result
