"""The stored calibrations that a job on radios uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from sdrrelay.radio.base import RadioInfo
from sdrrelay.radio.levels import PLUTO_POWER_AT_0DB_GAIN_DBM
from sdrrelay.results.calibration import CalibrationsUsed, TransmitLevel
from sdrrelay.results.stored import StoredFile
from sdrrelay.scenario.radio import LEVEL_KEY
from sdrrelay.scenario.schema import Scenario
from sdrrelay.testbed.calibration_store import Lookup, look_up

_ABSENT = (
    "no calibration, so power levels are nominal, and a transmitter that stays on may be mistaken "
    "for noise"
)
_REMEDY = "Run `sdrrelay calibrate`."
_NO_REMEDY = (
    "Without a serial number no calibration can be stored, so start each job on a quiet band."
)
OVERRATED = (
    f"{LEVEL_KEY} is 0, as on `sim`, but a Pluto's bursts have about "
    f"{PLUTO_POWER_AT_0DB_GAIN_DBM:g} dBm, so powers and losses are reported "
    f"{-PLUTO_POWER_AT_0DB_GAIN_DBM:g} dB too high"
)
OVERRATED_REMEDY = "remove that key, or measure the level with `sdrrelay calibrate --meter`"


def calibration_of(scenario: Scenario, serial: str) -> Lookup:
    radio = scenario.radio
    return look_up(serial, radio.center_frequency_hz, radio.sample_rate_hz, datetime.now(UTC))


def power_at_0db_gain_dbm(scenario: Scenario, lookup: Lookup) -> float:
    level, nominal_dbm = _level(lookup), scenario.radio.bare_power_at_0db_gain_dbm
    return nominal_dbm if level is None else level.power_dbm(nominal_dbm)


@dataclass(frozen=True)
class Calibrations:
    """The calibrations of a chain's nodes, in route order."""

    infos: Sequence[RadioInfo]
    lookups: Sequence[Lookup]
    physical: bool
    nominal_dbm: float  # the power of an uncalibrated radio at a transmit gain of 0 dB

    @classmethod
    def of(cls, scenario: Scenario, infos: Sequence[RadioInfo]) -> "Calibrations":
        """Look them up. Simulated radios get none, so that the seed alone decides a simulation."""
        physical = scenario.radio.traits.physical
        lookups = [calibration_of(scenario, i.serial) if physical else Lookup() for i in infos]
        return cls(infos, lookups, physical, scenario.radio.bare_power_at_0db_gain_dbm)

    @property
    def metered(self) -> bool:
        """Whether every node's transmit level goes back to a power meter's reading."""
        return all(map(_is_metered, self.lookups))

    @property
    def warnings(self) -> list[str]:
        """One warning for each complaint, which names all the radios that it concerns."""
        names_by_complaint: dict[str, list[str]] = {}
        for info, lookup in zip(self.infos, self.lookups, strict=True):
            is_absent = self.physical and not info.emulated and lookup.calibration is None
            remedy = _REMEDY if info.serial else _NO_REMEDY
            for text in lookup.complaints or ([_ABSENT] if is_absent else []):
                names_by_complaint.setdefault(f"{text}. {remedy}", []).append(info.name)
        if overrated := self.overrated:
            names_by_complaint[f"{OVERRATED}; {OVERRATED_REMEDY}."] = overrated
        return [f"{', '.join(names)}: {text}" for text, names in names_by_complaint.items()]

    @property
    def overrated(self) -> list[str]:
        """The names of the physical radios whose power is overstated.

        That happens when a scenario that was written for `sim` keeps the simulator's level, 0 dBm.
        """
        if not self.physical or self.nominal_dbm != 0.0:
            return []
        pairs = zip(self.infos, self.lookups, strict=True)
        return [info.name for info, lookup in pairs if not (info.emulated or _is_metered(lookup))]

    @property
    def files(self) -> list[StoredFile]:
        pairs = zip(self.infos, self.lookups, strict=True)
        used = {info.name: lookup.calibration for info, lookup in pairs}
        return [CalibrationsUsed(nodes=used)] if any(used.values()) else []


def _is_metered(lookup: Lookup) -> bool:
    return (level := _level(lookup)) is not None and level.absolute


def _level(lookup: Lookup) -> TransmitLevel | None:
    return None if lookup.calibration is None else lookup.calibration.level
