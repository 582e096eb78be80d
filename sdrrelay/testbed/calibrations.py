"""The stored calibrations that a job on radios uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from sdrrelay.radio.base import RadioInfo
from sdrrelay.results.calibration import CalibrationsUsed, TransmitLevel
from sdrrelay.results.stored import StoredFile
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibration_store import Lookup, look_up


def calibration_of(scenario: Scenario, serial: str) -> Lookup:
    radio = scenario.radio
    return look_up(serial, radio.center_frequency_hz, radio.sample_rate_hz, datetime.now(UTC))


def power_at_0db_gain_dbm(scenario: Scenario, lookup: Lookup) -> float:
    level = _level(lookup)
    return scenario.radio.power_at_0db_gain_dbm if level is None else level.power_at_0db_gain_dbm


@dataclass(frozen=True)
class Calibrations:
    """Those of a chain's nodes, in route order."""

    infos: Sequence[RadioInfo]
    lookups: Sequence[Lookup]
    physical: bool

    @classmethod
    def of(cls, scenario: Scenario, infos: Sequence[RadioInfo]) -> "Calibrations":
        """Simulated radios have none, so that a seed alone fixes a simulation."""
        physical = scenario.radio.traits.physical
        lookups = [calibration_of(scenario, i.serial) if physical else Lookup() for i in infos]
        return cls(infos, lookups, physical)

    @property
    def metered(self) -> bool:
        """Every node's dBm rest on a power meter."""
        return all(level is not None and level.absolute for level in map(_level, self.lookups))

    @property
    def warnings(self) -> list[str]:
        names_by_complaint: dict[str, list[str]] = {}
        for info, lookup in zip(self.infos, self.lookups, strict=True):
            absent = self.physical and not info.emulated and lookup.calibration is None
            for text in lookup.complaints or ["no calibration, so levels are nominal"] * absent:
                names_by_complaint.setdefault(text, []).append(info.name)
        return [
            f"{', '.join(names)}: {text}. Run `sdrrelay calibrate`."
            for text, names in names_by_complaint.items()
        ]

    @property
    def files(self) -> list[StoredFile]:
        pairs = zip(self.infos, self.lookups, strict=True)
        used = {info.name: lookup.calibration for info, lookup in pairs}
        return [CalibrationsUsed(nodes=used)] if any(used.values()) else []


def _level(lookup: Lookup) -> TransmitLevel | None:
    return None if lookup.calibration is None else lookup.calibration.level
