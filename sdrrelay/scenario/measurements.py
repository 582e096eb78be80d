"""Reads the measured on and off times of primary users that have `activity: replay`."""

import json
from functools import lru_cache
from itertools import chain
from pathlib import Path

from sdrrelay.errors import InputError
from sdrrelay.inputs.activity.occupancy import judge_sweeps
from sdrrelay.inputs.activity.record import ActivityRecord, SweptRecord, validated
from sdrrelay.inputs.activity.sweeps import Band, band_text
from sdrrelay.inputs.lines import stream_lines
from sdrrelay.option_names import SCENARIO_KEYS
from sdrrelay.scenario.replay import ReplaySection
from sdrrelay.scenario.schema import Scenario
from sdrrelay.scenario.world import SHORTEST_STATE_S

MOST_BURSTS = 200_000  # a record must fit in one message to an agent
_MOST_JSON_LETTERS = 100 * MOST_BURSTS
_SENSE_FILE = "bursts.json"  # written by `sdrrelay sense --out`
_ADVICE = (
    "name a CSV file of rtl_power or hackrf_sweep; for IQ samples, name the file that `sdrrelay "
    "sense` wrote with --json, --out or --annotate"
)


def replayed_records(scenario: Scenario) -> dict[int, ActivityRecord]:
    """The records by index in `primary_users`. Raises `InputError` if one cannot be replayed."""
    carrier_hz, half_hz = scenario.radio.center_frequency_hz, scenario.radio.sample_rate_hz / 2
    records = {}
    for entry, user in enumerate(scenario.primary_users):
        if user.replay is not None:
            try:
                records[entry] = _record(user.replay, (carrier_hz - half_hz, carrier_hz + half_hz))
            except InputError as error:
                raise InputError(f"primary_users.{entry}.replay: {error}") from None
    return records


def _record(section: ReplaySection, chain_band_hz: Band) -> ActivityRecord:
    path = section.file
    try:
        path = path / _SENSE_FILE if (path / _SENSE_FILE).is_file() else path
        status = path.stat()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    version = (status.st_ino, status.st_size, status.st_mtime_ns)
    record = _read(path, version, section.band_hz, chain_band_hz, section.threshold_db)
    for key in ("band_hz", "threshold_db"):
        if getattr(section, key) not in (None, getattr(record, key)):
            raise InputError(f"{key} is for sweeps, and {path} already lists its bursts; remove it")
    count, duration_s = len(record.bursts), record.duration_s
    if count > MOST_BURSTS:
        raise InputError(
            f"{path} has {count} bursts, and at most {MOST_BURSTS} can be replayed; use a part of "
            "it, or join bursts with `sdrrelay sense --merge-gap`"
        )
    if duration_s < 2 * SHORTEST_STATE_S * max(count, 1):
        raise InputError(
            f"{path} has {count} bursts in {duration_s:.3g} s, which is too fast to replay; check "
            "its sample rate, or join bursts with `sdrrelay sense --merge-gap`"
        )
    if section.start_s >= duration_s:
        raise InputError(
            f"start_s is {section.start_s:g}, but {path} lasts only {duration_s:g} s; lower it"
        )
    return record


# Cached because a job asks many times, and reading a file of sweeps may take minutes. `_version` is
# only part of the cache key, so that a file that has changed is read again.
@lru_cache(maxsize=32)
def _read(
    path: Path,
    _version: object,
    band_hz: Band | None,
    chain_band_hz: Band,
    threshold_db: float | None,
) -> ActivityRecord:
    if path.name.endswith((".sigmf-meta", ".sigmf-data")):
        from sdrrelay.recordings.annotated import read_annotations  # slow to import

        return ActivityRecord.checked(path, read_annotations(path))
    lines = stream_lines(path, name_advice=_ADVICE, text_advice=_ADVICE)
    first = next((line for line in lines if line.strip()), "")
    if not first.lstrip().startswith("{"):
        return judge_sweeps(path, band_hz or chain_band_hz, threshold_db)
    parts, letters = [], 0
    for line in chain([first], lines):
        parts.append(line)
        if (letters := letters + len(line)) > _MOST_JSON_LETTERS:
            raise InputError(f"{path} is too large for a list of bursts; {_ADVICE}")
    try:
        fields = json.loads("".join(parts))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON ({error}); run `sdrrelay sense` again"
        ) from None
    if "duty_cycle" in fields and isinstance(notes := fields.get("notes"), list):
        # These notes recommend options of `sdrrelay sense`, so say where they come from.
        fields["notes"] = [f"`sdrrelay sense` noted: {note}" for note in notes]
    if "bands" in fields:
        return _of_sensed_sweeps(path, validated(SweptRecord, path, fields), band_hz, chain_band_hz)
    return ActivityRecord.checked(path, fields)


def _of_sensed_sweeps(
    path: Path, swept: SweptRecord, band_hz: Band | None, chain_band_hz: Band
) -> ActivityRecord:
    """The activity in one band of the sweeps that `sdrrelay sense` has analysed.

    The band is `band_hz` if given. Otherwise it is the band that `sense` analysed, if that was a
    single one, or else the band that the chain samples.
    """
    is_chosen = [band.band_hz for band in swept.bands] == [swept.band_hz]
    low_hz, high_hz = band_hz or (swept.band_hz if is_chosen else chain_band_hz)
    if high_hz <= swept.band_hz[0] or low_hz >= swept.band_hz[1]:
        raise InputError(
            f"{path} runs from {band_text(swept.band_hz)}, and covers none of the band from "
            f"{band_text((low_hz, high_hz))}; give a band that it covers as {SCENARIO_KEYS.band}"
        )
    return swept.activity((low_hz, high_hz))
