"""The `primary_users[].replay` keys."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from sdrrelay.inputs.section import Section

_Hertz = Annotated[float, Field(ge=0.0, le=1e12)]


class ReplaySection(Section):
    """A measurement of when a band was in use. It repeats, backwards in time too."""

    file: Path
    """What `sdrrelay sense` wrote, or a CSV file of rtl_power or hackrf_sweep, plain or gzipped."""
    start_s: float = Field(0.0, ge=0.0, le=1e8)
    """The time in the measurement at which the relay phase starts. The survey lies before."""
    band_hz: tuple[_Hertz, _Hertz] | None = None
    """For sweeps: `[low, high]`, the band to judge. By default the chain's sampled band."""
    threshold_db: float | None = Field(None, ge=-300.0, le=300.0)
    """For sweeps: the user is on while the mean power of the band's bins is above this, in the
    file's own dB. By default it is set just above the noise."""

    @field_validator("band_hz")
    @classmethod
    def _check_band(cls, band_hz: tuple[float, float] | None) -> tuple[float, float] | None:
        if band_hz is not None and band_hz[0] >= band_hz[1]:
            raise ValueError("must rise; write [low, high], as in [914.5e6, 915.5e6]")
        return band_hz
