"""The `primary_users[].replay` keys."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from sdrrelay.inputs.section import Section

_Hertz = Annotated[float, Field(ge=0.0, le=1e12)]


class ReplaySection(Section):
    """A measurement of when a real band was in use. It is played in a loop, which also covers the
    survey before time 0."""

    file: Path
    """The output of `sdrrelay sense`, or a CSV file of power sweeps from rtl_power or hackrf_sweep,
    which may be gzipped."""
    start_s: float = Field(0.0, ge=0.0, le=1e8)
    """The time in the measurement at which the relay phase starts. The survey gets the part before
    it."""
    band_hz: tuple[_Hertz, _Hertz] | None = None
    """For power sweeps: the band whose activity is replayed, as `[low, high]`. The default is the
    band that the chain samples."""
    threshold_db: float | None = Field(None, ge=-300.0, le=300.0)
    """For power sweeps: the primary user is on while the mean power of the band's frequency bins is
    above this level, on the file's own dB scale. The default is just above the noise."""

    @field_validator("band_hz")
    @classmethod
    def _check_band(cls, band_hz: tuple[float, float] | None) -> tuple[float, float] | None:
        if band_hz is not None and band_hz[0] >= band_hz[1]:
            raise ValueError("must rise; write [low, high], as in [914.5e6, 915.5e6]")
        return band_hz
