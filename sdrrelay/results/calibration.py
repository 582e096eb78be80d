"""A radio's calibration: its measured noise floors, gain errors, delays and transmit level."""

from datetime import datetime, timedelta
from enum import StrEnum

import numpy as np
from pydantic import AwareDatetime, Field, SerializerFunctionWrapHandler, model_serializer

from sdrrelay.radio.base import NoiseFloor, RadioTiming
from sdrrelay.radio.levels import PLUTO_POWER_AT_0DB_GAIN_DBM, noise_floor
from sdrrelay.results.stored import Stored, StoredFile

FRESH_FOR = timedelta(days=30)

_FREQUENCY_TOLERANCE = 0.01  # levels change by a few dB an octave, which is negligible over 1%


class Floor(Stored):
    rx_gain_db: float = Field(ge=-20.0, le=80.0)
    floor_dbfs: float = Field(ge=-150.0, le=10.0)


class GainError(Stored):
    """How far the level at one gain setting lies above a line of 1 dB per dB."""

    gain_db: float
    error_db: float


class LevelSource(StrEnum):
    METER = "meter"
    COMPARED = "compared with metered"
    RELATIVE = "relative"


class TransmitLevel(Stored):
    """A radio's power at a transmit gain of 0 dB, and how it was found.

    Without a power meter, only the differences between radios can be measured. Such levels are
    `relative`, and their average is set to the nominal level.
    """

    power_at_0db_gain_dbm: float = Field(ge=-60.0, le=40.0)
    source: LevelSource
    utc: AwareDatetime
    nominal_dbm: float | None = None  # the nominal level when a relative one was measured

    @property
    def absolute(self) -> bool:
        return self.source is not LevelSource.RELATIVE

    def power_dbm(self, nominal_dbm: float) -> float:
        """The power at a transmit gain of 0 dB. A relative level moves with `nominal_dbm`.

        Release 0.1.0 did not store the nominal level. Its default was 0 dBm, so that is assumed if
        the scenario has today's default. Any other level is assumed not to have changed.
        """
        if self.absolute:
            return self.power_at_0db_gain_dbm
        assumed_dbm = 0.0 if nominal_dbm == PLUTO_POWER_AT_0DB_GAIN_DBM else nominal_dbm
        then_dbm = assumed_dbm if self.nominal_dbm is None else self.nominal_dbm
        return self.power_at_0db_gain_dbm + nominal_dbm - then_dbm

    @model_serializer(mode="wrap")
    def _omit_unknown_nominal(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        return {key: value for key, value in dump(self).items() if value is not None}


class Calibration(StoredFile):
    """One radio at one frequency and sample rate. What could not be measured is None or empty."""

    serial: str
    firmware: str
    medium: str
    utc: AwareDatetime
    center_frequency_hz: float = Field(gt=0.0)
    sample_rate_hz: float = Field(gt=0.0)
    noise_figure_db: float = Field(ge=-100.0, le=100.0)  # on the nominal receive scale
    floors: tuple[Floor, ...] = Field(min_length=1)
    crystal_error_ppm: float | None  # relative to the mean of the radios calibrated together
    tx_gain_errors: tuple[GainError, ...]
    rx_gain_errors: tuple[GainError, ...]
    delays: RadioTiming
    level: TransmitLevel | None = None

    def fits(self, center_frequency_hz: float, sample_rate_hz: float) -> bool:
        detuning = abs(center_frequency_hz / self.center_frequency_hz - 1.0)
        return detuning <= _FREQUENCY_TOLERANCE and sample_rate_hz == self.sample_rate_hz

    @property
    def noise_floor(self) -> NoiseFloor:
        return noise_floor(self.sample_rate_hz, self.noise_figure_db)

    def floor_dbfs(self, rx_gain_db: float) -> float:
        """The floor at any gain. What is interpolated is its excess over the nominal floor."""
        nominal_dbfs = self.noise_floor.dbfs
        gains_db, excesses_db = zip(
            *sorted((f.rx_gain_db, f.floor_dbfs - nominal_dbfs(f.rx_gain_db)) for f in self.floors),
            strict=True,
        )
        return nominal_dbfs(rx_gain_db) + float(np.interp(rx_gain_db, gains_db, excesses_db))


class CalibrationsUsed(StoredFile):
    """The copy that a job keeps of its nodes' calibrations, by node name."""

    NAME = "calibration.json"

    nodes: dict[str, Calibration | None]


def is_stale(utc: datetime, now: datetime) -> bool:
    """Whether a measurement is too old, or is dated in the future and so has an unknown age."""
    return not -timedelta(days=1) <= now - utc <= FRESH_FOR
