"""The kinds of value that several sections of a scenario share."""

from typing import Annotated, Literal

from pydantic import Field

from sdrrelay.inputs.section import Section

Metres = Annotated[float, Field(ge=-1e7, le=1e7)]
Seconds = Annotated[float, Field(ge=-1e8, le=1e8)]
PowerDbm = Annotated[float, Field(ge=-200.0, le=100.0)]


class FadingSection(Section):
    """Small-scale fading, with the Jakes Doppler spectrum."""

    model: Literal["none", "rayleigh", "rician"] = "rayleigh"
    """The distribution of each link's amplitude."""
    coherence_time_s: float = Field(0.2, ge=1e-4, le=1e9)
    """The coherence time. The maximum Doppler frequency is 0.423 divided by this."""
    k_factor_db: float = Field(6.0, ge=-30.0, le=60.0)
    """For `rician`: the K-factor, which is the line-of-sight power divided by the scattered power.
    """
