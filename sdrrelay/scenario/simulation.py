"""The keys that describe simulated radios: `radio.latency` and `radio.impairments`."""

from pydantic import Field

from sdrrelay.inputs.section import Section


class LatencySection(Section):
    """How long a simulated radio takes to act."""

    start_s: float = Field(200e-6, ge=0.0, le=1.0)
    """The shortest delay from the command to transmit until the burst is on the air."""
    jitter_s: float = Field(100e-6, ge=0.0, le=1.0)
    """A uniform random delay of up to this much is added to `start_s`."""
    arm_s: float = Field(0.0, ge=0.0, le=1.0)
    """The time that a receiver needs to start a capture."""
    stop_s: float = Field(0.0, ge=0.0, le=1.0)
    """The time that a radio needs after a burst to confirm that it has stopped transmitting."""
    transfer_s_per_sample: float = Field(0.0, ge=0.0, le=1e-4)
    """The time that each sample takes to cross USB. A burst's start is delayed by this for each of
    its samples."""


class ImpairmentsSection(Section):
    """The hardware impairments of a simulated radio. The defaults are meant to resemble a Pluto,
    but were not measured on one."""

    crystal_error_ppm: float = Field(25.0, ge=0.0, le=25.0)
    """Each radio's carrier and sample clock are off by a random amount up to this."""
    dc_offset_dbfs: float = Field(-50.0, ge=-200.0, le=-6.0)
    """A constant added to the received samples."""
    image_rejection_db: float = Field(50.0, ge=10.0, le=200.0)
    """IQ imbalance: the mirror image is this far down, in transmitter and receiver each."""
    carrier_leakage_dbc: float = Field(-50.0, ge=-200.0, le=0.0)
    """The transmitter's carrier (LO) leakage, relative to a burst's mean power."""
    phase_noise_deg: float = Field(0.3, ge=0.0, le=10.0)
    """The RMS phase noise of each oscillator."""
    tx_level_spread_db: float = Field(0.0, ge=0.0, le=20.0)
    """Each radio's transmit power differs from the nominal one by a random amount up to this."""
    rx_gain_spread_db: float = Field(0.0, ge=0.0, le=20.0)
    """Each radio's receive gain differs from the nominal one by a random amount up to this."""
    noise_figure_spread_db: float = Field(0.0, ge=0.0, le=20.0)
    """Each radio's noise figure differs from the nominal one by a random amount up to this, but is
    never below 0 dB."""
