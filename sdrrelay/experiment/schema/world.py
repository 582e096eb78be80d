"""The `channel` and `primary_users` keys."""

from typing import Literal

from pydantic import Field

from sdrrelay.experiment.schema.section import Section


class FadingSection(Section):
    """Small-scale fading, with the Jakes spectrum."""

    model: Literal["none", "rayleigh", "rician"] = "rayleigh"
    """The distribution of each link's amplitude."""
    coherence_time_s: float = Field(0.2, gt=0.0)
    """The Doppler frequency is 0.423 over this."""


class ChannelSection(Section):
    """Propagation between the nodes."""

    path_loss_exponent: float = Field(3.0, ge=0.0, le=8.0)
    """Loss grows with distance to this power."""
    loss_at_1m_db: float = Field(31.7, ge=0.0, le=200.0)
    """Path loss at one metre."""
    fading: FadingSection = FadingSection()
    """Fading of every link."""


class PrimaryUserSection(Section):
    """A licensed transmitter that the chain must not disturb."""

    position_m: tuple[float, float]
    """`[x, y]`."""
    power_dbm: float
    """Transmit power."""
    busy_probability: float = Field(0.15, ge=0.0, le=1.0)
    """Share of the time that it is on."""
    mean_on_s: float = Field(1.0, gt=0.0)
    """Mean length of an on period."""
