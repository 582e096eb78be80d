"""Stores calibrations: a folder for each radio, with a file for each frequency and sample rate."""

import os
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

from sdrrelay.errors import InputError
from sdrrelay.files import write_whole
from sdrrelay.radio.base import RadioInfo
from sdrrelay.results.calibration import FRESH_FOR, Calibration, is_stale

FOLDER_VARIABLE = "SDRRELAY_CALIBRATIONS"


@dataclass(frozen=True)
class Lookup:
    """A radio's calibration for one tuning, if it has one, and any warnings about it."""

    calibration: Calibration | None = None
    fresh: bool = False
    complaints: list[str] = field(default_factory=list)

    def floor_dbfs(self, info: RadioInfo, rx_gain_db: float) -> float:
        """The calibrated floor, or else the one that the radio reports."""
        floor = self.calibration.floor_dbfs if self.calibration else info.noise_floor.dbfs
        return floor(rx_gain_db)


def store_folder() -> Path:
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return Path(chosen).expanduser()
    data = os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share"
    return Path(data, "sdrrelay", "calibrations")


def check_store() -> None:
    """Raise `InputError` if the store is not writable, before time is spent on measuring."""
    folder = store_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        problem = None if os.access(folder, os.W_OK) else "no permission"
    except OSError as error:
        problem = error.strerror
    if problem:
        raise InputError(
            f"cannot store calibrations in {folder} ({problem}); set {FOLDER_VARIABLE} to a "
            "writable folder"
        )


def save(calibration: Calibration) -> Path:
    """Store a calibration, atomically replacing any for the same radio and tuning."""
    name = f"{calibration.center_frequency_hz:.0f}Hz-{calibration.sample_rate_hz:.0f}Sps.json"
    path = _folder_of(calibration.serial) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, calibration.text())
    return path


def look_up(
    serial: str, center_frequency_hz: float, sample_rate_hz: float, now: datetime
) -> Lookup:
    """Find the newest calibration for this tuning. A damaged file only adds a complaint."""
    stored, complaints = [], []
    for path in sorted(_folder_of(serial).glob("*.json")) if serial else ():
        try:
            stored.append(_read(path, serial))
        except InputError as error:
            complaints.append(str(error))
    stored.sort(key=lambda calibration: calibration.utc, reverse=True)
    fitting = next((c for c in stored if c.fits(center_frequency_hz, sample_rate_hz)), None)
    if fitting is None:
        if stored:
            complaints.append(
                f"it was calibrated at {stored[0].center_frequency_hz / 1e6:g} MHz and "
                f"{stored[0].sample_rate_hz / 1e6:g} MS/s, which does not apply to this tuning"
            )
        return Lookup(complaints=complaints)
    stale = f"not within the last {FRESH_FOR.days} days"
    if is_stale(fitting.utc, now):
        complaints.append(f"its calibration is stale: from {fitting.utc:%Y-%m-%d}, {stale}")
    elif fitting.level is not None and is_stale(fitting.level.utc, now):
        complaints.append(
            f"its transmit level is stale: from {fitting.level.utc:%Y-%m-%d}, {stale}"
        )
    return Lookup(fitting, not is_stale(fitting.utc, now), complaints)


def _folder_of(serial: str) -> Path:
    """The serial number comes from the device, so it is not trusted to be a file name."""
    return store_folder() / quote(serial.lower(), safe="").replace(".", "%2E")[:200]


def _read(path: Path, serial: str) -> Calibration:
    calibration = Calibration.read(path)
    if calibration.serial.lower() != serial.lower():
        raise InputError(f"{path} belongs to the radio {calibration.serial}")
    return calibration
