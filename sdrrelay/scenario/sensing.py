"""The `sensing` keys."""

from pydantic import Field

from sdrrelay.inputs.section import Section
from sdrrelay.phy.detector_design import DetectorDesign, SensingTargets, design_detector

MAX_WINDOW_SHARE = 0.5  # of the period


class SensingSection(Section):
    """Targets of the energy detector; its window and threshold follow from them."""

    period_s: float = Field(0.1, gt=0.0, le=60.0)
    """Time from one quiet period to the next."""
    min_snr_db: float = Field(-3.0, ge=-30.0, le=60.0)
    """The weakest primary user that must be detected, over the noise in the sampled band."""
    detection_probability: float = Field(0.99, gt=0.0, lt=1.0)
    """Least probability of detecting that user in one quiet period."""
    false_alarm_probability: float = Field(0.01, gt=0.0, lt=1.0)
    """Greatest probability of calling a free band busy."""
    noise_uncertainty_db: float = Field(0.5, ge=0.0, le=10.0)
    """The noise floor is known to within this, either way."""
    floor_tolerance_db: float = Field(6.0, ge=0.0, le=40.0)
    """How far above the nominal floor an uncalibrated radio's own may be learned."""
    carrier_tolerance_ppm: float = Field(50.0, ge=0.0, le=200.0)
    """Neighbours' leaked carriers lie this close to the centre, where carriers are ignored."""
    max_leak_db: float = Field(40.0, ge=-3.0, le=60.0)
    """More power than this over the noise, near the centre, is a primary user and not a leak."""
    hold_off_s: float = Field(0.0, ge=0.0)
    """A node counts as busy for this long after it last sensed a primary user."""
    fusion_neighbours: int = Field(0, ge=0, le=64)
    """A node also counts as busy if one this many places up or down the route senses a user."""

    @property
    def targets(self) -> SensingTargets:
        schedule = {"period_s", "hold_off_s", "fusion_neighbours"}
        return SensingTargets(**self.model_dump(exclude=schedule))

    def design(self, sample_rate_hz: float, center_frequency_hz: float) -> DetectorDesign:
        """The detector for these keys, or `InputError` with the nearest settings that work."""
        max_window_s = MAX_WINDOW_SHARE * self.period_s
        return design_detector(
            self.targets, sample_rate_hz, center_frequency_hz, max_window_s, period_s=self.period_s
        )
