"""Calibrations on disk: a folder for each serial number, and a file for each setting."""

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
    """The calibration that fits some settings, if any, and what the user should know."""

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
    """Fail now if nothing can be stored, and not after the measurements."""
    folder = store_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        problem = None if os.access(folder, os.W_OK) else "no permission"
    except OSError as error:
        problem = error.strerror
    if problem:
        raise InputError(
            f"cannot store calibrations in {folder} ({problem}); set {FOLDER_VARIABLE} to a folder"
        )


def save(calibration: Calibration) -> Path:
    """Replace the radio's calibration at these settings, all at once."""
    name = f"{calibration.center_frequency_hz:.0f}Hz-{calibration.sample_rate_hz:.0f}Sps.json"
    path = _folder_of(calibration.serial) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, calibration.text())
    return path


def look_up(
    serial: str, center_frequency_hz: float, sample_rate_hz: float, now: datetime
) -> Lookup:
    """The newest that fits. A damaged file gives a complaint, and never stops a run."""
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
                f"{stored[0].sample_rate_hz / 1e6:g} MS/s, which says nothing of these settings"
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
