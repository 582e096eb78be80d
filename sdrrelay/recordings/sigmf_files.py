"""Reading and writing SigMF metadata."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sdrrelay.errors import InputError
from sdrrelay.files import write_whole

Metadata = dict[str, Any]

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
SPECIFICATION_VERSION = "1.2.0"


def parse_metadata(text: bytes, name: str) -> Metadata:
    """The three sections of a metadata file, each of the right shape; their keys are unchecked."""

    def refuse(constant: str) -> None:
        raise ValueError(f"{constant} is not a number")

    try:
        metadata = json.loads(text, parse_constant=refuse)
    except UnicodeDecodeError as error:
        raise InputError(f"{name} is not UTF-8 text: save it as UTF-8") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}") from error
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise InputError(f'{name} is not SigMF metadata: it needs a "global" object')
    for section in ("captures", "annotations"):
        items = metadata[section] = metadata.get(section) or []
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise InputError(f'{name}: "{section}" must be a list of objects')
    return metadata


def number_field(fields: Mapping[str, Any], key: str, name: str) -> float | None:
    """A number that may be absent, or in quotes as some recorders write it."""
    value = fields.get(key)
    if value is None:
        return None
    try:
        if not isinstance(value, bool) and abs(float(value)) < 1e18:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name}: {key} must be a number, not {value!r:.40}")


def count_field(fields: Mapping[str, Any], key: str, name: str) -> int:
    value = number_field(fields, key, name) or 0.0
    if value < 0 or not value.is_integer():
        raise InputError(f"{name}: {key} must be a whole number that is not negative: {value:g}")
    return int(value)


def write_metadata(path: Path, metadata: Metadata, *, indent: int | None = None) -> None:
    write_whole(path, json.dumps(metadata, indent=indent, allow_nan=False))
