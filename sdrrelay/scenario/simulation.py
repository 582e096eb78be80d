"""The keys that describe simulated radios: `radio.latency` and `radio.impairments`."""

from pydantic import Field

from sdrrelay.inputs.section import Section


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
    transfer_s_per_sample: float = Field(0.0, ge=0.0, le=1e-4)
    """A burst starts later by this for each of its samples, as they cross USB."""


class ImpairmentsSection(Section):
    """Flaws of a simulated radio; the defaults resemble a Pluto."""

    crystal_error_ppm: float = Field(25.0, ge=0.0, le=25.0)
    """Each radio's carrier and sample clock are off by a random amount up to this."""
    dc_offset_dbfs: float = Field(-50.0, ge=-200.0, le=-6.0)
    """A constant added to the received samples."""
    image_rejection_db: float = Field(50.0, ge=10.0, le=200.0)
    """IQ imbalance: the mirror image is this far down, in transmitter and receiver each."""
    carrier_leakage_dbc: float = Field(-50.0, ge=-200.0, le=0.0)
    """The transmitter's carrier, relative to a burst's mean power."""
    phase_noise_deg: float = Field(0.3, ge=0.0, le=10.0)
    """RMS phase noise of each oscillator."""
    tx_level_spread_db: float = Field(0.0, ge=0.0, le=20.0)
    """Each radio transmits more or less than its nominal power, by a random amount up to this."""
    rx_gain_spread_db: float = Field(0.0, ge=0.0, le=20.0)
    """The same for its receive gain."""
    noise_figure_spread_db: float = Field(0.0, ge=0.0, le=20.0)
    """The same for its noise figure, which stays at 0 dB or more."""
