"""The keys that describe simulated radios: `radio.latency` and `radio.impairments`."""

from pydantic import Field

from sdrrelay.experiment.schema.section import Section


class LatencySection(Section):
    """How long a simulated radio takes to act."""

    start_s: float = Field(200e-6, ge=0.0, le=1.0)
    """Shortest delay from the order to send until the burst is on the air."""
    jitter_s: float = Field(100e-6, ge=0.0, le=1.0)
    """A uniform random delay of up to this much is added to `start_s`."""
    arm_s: float = Field(0.0, ge=0.0, le=1.0)
    """Time to begin a capture."""
    stop_s: float = Field(0.0, ge=0.0, le=1.0)
    """Time to confirm silence after a burst."""


class ImpairmentsSection(Section):
    """Flaws of a simulated radio; the defaults resemble a Pluto."""

    crystal_error_ppm: float = Field(25.0, ge=0.0, le=25.0)
    """Each radio's carrier and sample clock are off by a random amount up to this."""
