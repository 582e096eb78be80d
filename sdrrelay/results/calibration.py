"""What is known of one radio from measurement."""

from datetime import datetime, timedelta
from typing import Literal

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from sdrrelay.radio.base import NoiseFloor
from sdrrelay.radio.levels import noise_floor

FRESH_FOR = timedelta(days=30)

_FREQUENCY_TOLERANCE = 0.01  # levels change by a few dB an octave, so by little over this share


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Floor(_Record):
    rx_gain_db: float = Field(ge=-20.0, le=80.0)
    floor_dbfs: float = Field(ge=-150.0, le=10.0)


class GainError(_Record):
    """How much stronger a setting is than a straight line through the others has it."""

    gain_db: float
    error_db: float


class Delays(_Record):
    """As in `RadioTiming`."""

    arm_s: float
    start_s: float
    stop_s: float
    transfer_s_per_sample: float


class TransmitLevel(_Record):
    """`relative` levels are right among the radios that were compared, and nominal on average."""

    power_at_0db_gain_dbm: float = Field(ge=-60.0, le=40.0)
    source: Literal["meter", "compared with metered", "relative"]
    utc: AwareDatetime

    @property
    def absolute(self) -> bool:
        return self.source != "relative"


class Calibration(_Record):
    """One radio at one frequency and sample rate. What could not be measured is None or empty."""

    format_version: Literal[1] = 1
    serial: str
    firmware: str
    medium: str
    utc: AwareDatetime
    center_frequency_hz: float = Field(gt=0.0)
    sample_rate_hz: float = Field(gt=0.0)
    noise_figure_db: float = Field(ge=-100.0, le=100.0)  # on the nominal receive scale
    floors: tuple[Floor, ...] = Field(min_length=1)
    crystal_error_ppm: float | None  # from the mean of the radios that were measured with it
    tx_gain_errors: tuple[GainError, ...]
    rx_gain_errors: tuple[GainError, ...]
    delays: Delays
    level: TransmitLevel | None = None

    def fits(self, center_frequency_hz: float, sample_rate_hz: float) -> bool:
        detuning = abs(center_frequency_hz / self.center_frequency_hz - 1.0)
        return detuning <= _FREQUENCY_TOLERANCE and sample_rate_hz == self.sample_rate_hz

    @property
    def noise_floor(self) -> NoiseFloor:
        return noise_floor(self.sample_rate_hz, self.noise_figure_db)

    def floor_dbfs(self, rx_gain_db: float) -> float:
        """Between measured gains, the floor's excess over the nominal one is interpolated."""
        nominal_dbfs = self.noise_floor.dbfs
        gains_db, excesses_db = zip(
            *sorted((f.rx_gain_db, f.floor_dbfs - nominal_dbfs(f.rx_gain_db)) for f in self.floors),
            strict=True,
        )
        return nominal_dbfs(rx_gain_db) + float(np.interp(rx_gain_db, gains_db, excesses_db))


def is_stale(utc: datetime, now: datetime) -> bool:
    """A date well in the future is no more to be trusted than an old one."""
    return not -timedelta(days=1) <= now - utc <= FRESH_FOR
