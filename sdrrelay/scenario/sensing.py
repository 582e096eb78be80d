"""The `sensing` keys."""

from dataclasses import replace

from pydantic import Field, ValidationInfo, field_validator

from sdrrelay.errors import InputError
from sdrrelay.inputs.section import Section
from sdrrelay.own_code import is_class_name
from sdrrelay.phy.detector_design import (
    BLOCK_SAMPLES,
    DetectorDesign,
    SensingTargets,
    design_detector,
)
from sdrrelay.phy.window_design import design_for_window, weakest_snr_db

MAX_WINDOW_SHARE = 0.5  # of the period

_LISTENING_SAMPLES = 32 * BLOCK_SAMPLES  # these come within 1.5 dB of the usual SNR wall


class SensingSection(Section):
    """The detector and its targets. The window and the threshold follow from them."""

    period_s: float = Field(0.1, gt=0.0, le=60.0)
    """Time from one quiet period to the next."""
    window_s: float | None = Field(None, gt=0.0)
    """How long each node listens, up to half of the period. The threshold is then set for
    `detection_probability`, and the false alarms follow."""
    detector: str | None = None
    """Your own detector, as `module:Class`, in place of the energy detector. Not on `link`."""
    min_snr_db: float = Field(-3.0, ge=-30.0, le=60.0)
    """The weakest primary user that must be detected, over the noise in the sampled band."""
    detection_probability: float = Field(0.99, gt=0.0, lt=1.0)
    """Least probability of detecting that user in one quiet period."""
    false_alarm_probability: float = Field(0.01, gt=0.0, lt=1.0)
    """Greatest probability of calling a free band busy. Under `window_s`, the energy detector
    cannot keep to it."""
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

    @field_validator("window_s")
    @classmethod
    def _check_window(cls, window_s: float | None, info: ValidationInfo) -> float | None:
        period_s = info.data.get("period_s")
        if window_s and period_s and window_s > MAX_WINDOW_SHARE * period_s:
            raise ValueError(
                f"{window_s:g} s is more than half of sensing.period_s; lower it to "
                f"{MAX_WINDOW_SHARE * period_s:g}, or raise sensing.period_s to "
                f"{window_s / MAX_WINDOW_SHARE:g}"
            )
        return window_s

    @field_validator("detector")
    @classmethod
    def _check_detector(cls, name: str | None) -> str | None:
        if name is not None and not is_class_name(name):
            raise ValueError(
                f"{name!r} is not a class's name; write it as module:Class, or leave the key out "
                "for the energy detector"
            )
        return name

    @property
    def targets(self) -> SensingTargets:
        others = {"period_s", "window_s", "detector", "hold_off_s", "fusion_neighbours"}
        return SensingTargets(**self.model_dump(exclude=others))

    @property
    def follows_targets(self) -> bool:
        """Whether the targets alone make the detector, which then meets all of them."""
        return self.window_s is None and self.detector is None

    def design(self, sample_rate_hz: float, center_frequency_hz: float) -> DetectorDesign:
        """The nodes' detector, or `InputError` with the nearest settings that work."""
        tuning = sample_rate_hz, center_frequency_hz
        if self.window_s is not None:
            return design_for_window(self.targets, *tuning, self.window_s, self.detector)
        return replace(self.listening_design(*tuning), own=self.detector)

    def listening_design(self, sample_rate_hz: float, center_frequency_hz: float) -> DetectorDesign:
        """The energy detector for radios without a node: as they are opened, and on the bench.

        Where only a chosen window or a user's detector allows the targets, it comes near them.
        """
        tuning, most_s = (sample_rate_hz, center_frequency_hz), MAX_WINDOW_SHARE * self.period_s
        try:
            return design_detector(self.targets, *tuning, most_s, period_s=self.period_s)
        except InputError:
            if self.follows_targets:
                raise
        count = min(_LISTENING_SAMPLES, int(most_s * sample_rate_hz))
        window_s = max(count // BLOCK_SAMPLES, 1) * BLOCK_SAMPLES / sample_rate_hz
        strong = replace(self.targets, min_snr_db=60.0)
        snr_db = weakest_snr_db(design_for_window(strong, *tuning, window_s)) + 1e-6
        return design_detector(replace(self.targets, min_snr_db=snr_db), *tuning, window_s)
