"""The `sensing` keys."""

from pydantic import Field

from sdrrelay.experiment.schema.section import Section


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
    hold_off_s: float = Field(0.0, ge=0.0)
    """A node counts as busy for this long after it last sensed a primary user."""
    fusion_neighbours: int = Field(0, ge=0, le=64)
    """A node also counts as busy if one this many places up or down the route senses a user."""
