"""Decides whether two runs are the same, by their settings and the contents of their files."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path

from sdrrelay.own_code import version_of
from sdrrelay.radio.addresses import parse_agent
from sdrrelay.radio.band import tightest_band_hz
from sdrrelay.scenario.schema import Scenario

_SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data")
_WITHOUT_EFFECT = {"name", "notes", "expect"}

ADDED_KEYS = (
    "wire",
    "nodes.*.agent",
    "primary_users.*.agent",
    "primary_users.*.receiver",
    "primary_users.*.replay",
    *(
        f"primary_users.*.recording_{key}"
        for key in ("format", "sample_rate_hz", "channel", "variable")
    ),
    "channel.links.columns",
    "channel.walls",
    "channel.shadowing_db",
    "radio.max_duty_cycle",
    "radio.pluto.read_mode",
    "radio.pluto.virtual_only",
    "sensing.window_s",
    "sensing.detector",
    "warmup_s",
    "policy.options",
    *(f"traffic.{key}" for key in ("model", "rate_bps", "size_bytes", "trace", "queue_packets")),
    "traffic.reverse",
)
"""Keys and sections that were added after release 0.1.0. Such a key enters a point's fingerprint
only when it is not at its default, so campaigns that 0.1.0 stored keep their folder names and can
be resumed. The default of a new key must therefore behave as 0.1.0 did."""

KEYS_FOLDER_KEY = "wire.keys"
"""This folder holds secret keys, not input, so its files are never hashed or sent to a worker."""


class Fingerprinter:
    """Lists the settings of scenarios, hashing each file only once."""

    def __init__(self) -> None:
        self._digests: dict[Path, str] = {}

    def settings(self, scenario: Scenario) -> dict[str, object]:
        """Every setting that affects results, by dotted key. A file is replaced by its hash."""
        scenario = _with_guard_as_band(scenario)
        flat = dict(flatten(scenario.model_dump(by_alias=True, exclude=_WITHOUT_EFFECT)))
        changed = dict(flatten(scenario.model_dump(by_alias=True, exclude_defaults=True)))
        if scenario.traffic.reverse is not None:  # even with every key at its default
            changed["traffic.reverse.model"] = scenario.traffic.reverse.model
        for key in flat.keys() - changed.keys():
            if any(is_within(key, added) for added in ADDED_KEYS):
                del flat[key]
        flat.pop(KEYS_FOLDER_KEY, None)
        for place, entry in scenario.radio_entries.items():
            if entry.serial:
                flat[f"{place}.uri"] = None  # the same radio, wherever it is plugged in
            flat.pop(f"{place}.agent", None)
            if entry.agent and not (entry.uri or entry.serial) and scenario.radio.traits.physical:
                # Without a URI or a serial number, only its agent identifies the radio.
                flat[f"{place}.agent"] = parse_agent(entry.agent).endpoint
        for key, name in scenario.values_of(("policy.name", "sensing.detector")).items():
            if source := version_of(str(name)):
                flat[f"{key}.source"] = source
        return {key: self._digest(v) if isinstance(v, Path) else v for key, v in flat.items()}

    def _digest(self, path: Path) -> str:
        if path not in self._digests:
            digest = hashlib.sha256()
            for file in files_at(path):
                with file.open("rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
            self._digests[path] = f"contents {digest.hexdigest()[:16]}"
        return self._digests[path]


def _with_guard_as_band(scenario: Scenario) -> Scenario:
    """Express `radio.pluto.virtual_only` as release 0.1.0 did, so that its campaigns resume.

    That release had no such key, and set a narrow `permitted_band_hz` instead.
    """
    radio = scenario.radio
    if not radio.pluto.virtual_only:
        return scenario
    invented_hz = tightest_band_hz(radio.center_frequency_hz, radio.sample_rate_hz)
    pluto = radio.pluto.model_copy(update={"virtual_only": False})
    changes = {"pluto": pluto, "permitted_band_hz": radio.permitted_band_hz or invented_hz}
    return scenario.model_copy(update={"radio": radio.model_copy(update=changes)})


def fingerprint(settings: Mapping[str, object]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:12]


def flatten(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    """The single values in nested mappings and lists.

    >>> dict(flatten({"a": [1, {"b": 2}]}))
    {'a.0': 1, 'a.1.b': 2}
    """
    if isinstance(value, dict | list | tuple):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flatten(item, f"{key}.{name}" if key else str(name))
    else:
        yield key, value


def is_within(key: str, pattern: str) -> bool:
    """Whether setting `pattern` sets `key`.

    >>> is_within("nodes.2.position_m.0", "nodes.*.position_m"), is_within("seed", "sensing")
    (True, False)
    """
    parts, wanted = key.split("."), pattern.split(".")
    return len(parts) >= len(wanted) and all(
        part == other or other == "*" or (other.startswith("-") and part.isdecimal())
        for part, other in zip(parts, wanted, strict=False)
    )


def files_at(path: Path) -> list[Path]:
    """The files that a path stands for: itself, a folder's contents, or a SigMF pair."""
    if path.is_dir():
        candidates = sorted(path.rglob("*"))
    elif path.suffix in _SIGMF_SUFFIXES:
        candidates = [path.with_suffix(suffix) for suffix in _SIGMF_SUFFIXES]
    else:
        candidates = [path]
    return [file for file in candidates if file.is_file()]
