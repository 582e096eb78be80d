"""Writes the bundle as a zip file. It never overwrites a file that is not a bundle."""

import json
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

from sdrrelay.errors import InputError, RunError
from sdrrelay.radio.base import Capture
from sdrrelay.recordings.sigmf_files import DATA_SUFFIX, META_SUFFIX, SPECIFICATION_VERSION
from sdrrelay.results.bundle import Bundle
from sdrrelay.scenario.schema import Scenario


def check_destination(path: Path) -> None:
    """Raise `InputError` if `path` cannot be written, or holds something other than a bundle."""
    try:
        if path.is_dir():
            raise InputError(f"--bundle: {path} is a folder; name a file, such as bench.zip")
        if os.path.lexists(path) and not _is_bundle(path):
            raise InputError(
                f"--bundle: {path} exists and is not an earlier bundle; name another file"
            )
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(
            f"--bundle: cannot write {path} ({error.strerror}); name a file in a folder that "
            "exists and that you may write to"
        ) from None


def write_archive(path: Path, members: Mapping[str, bytes]) -> None:
    """Write the zip file atomically."""
    draft = path.with_name(f".bundle.{os.getpid()}")
    try:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        check_destination(path)  # again, since a file may have appeared during the checks
        draft.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path} ({error.strerror}); free some space") from None
    finally:
        draft.unlink(missing_ok=True)


def capture_members(
    place: int, name: str, capture: Capture, scenario: Scenario, statement: str
) -> dict[str, bytes]:
    """The two files of a capture's SigMF recording, with the metadata first."""
    stem = f"captures/{place}-{re.sub(r'[^A-Za-z0-9_-]', '_', name)[:64]}"
    metadata = {
        "global": {
            "core:datatype": "cf32_le",
            "core:version": SPECIFICATION_VERSION,
            "core:sample_rate": scenario.radio.sample_rate_hz,
            "core:recorder": "sdrrelay doctor",
            "core:description": (
                f"{name} on backend {scenario.radio.backend}, at a receive gain of "
                f"{capture.rx_gain_db:g} dB, with no node sending. {statement}"
            ),
        },
        "captures": [
            {"core:sample_start": 0, "core:frequency": scenario.radio.center_frequency_hz}
        ],
        "annotations": [],
    }
    return {
        stem + META_SUFFIX: json.dumps(metadata, indent=1).encode(),
        stem + DATA_SUFFIX: capture.samples.astype("<c8").tobytes(),
    }


def _is_bundle(path: Path) -> bool:
    if not path.is_file():  # opening a pipe would block
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            record = json.loads(archive.read(Bundle.NAME))
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, RuntimeError, EOFError):
        return False
    return isinstance(record, dict) and record.get("kind") == Bundle.model_fields["kind"].default
