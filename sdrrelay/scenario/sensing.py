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

_LISTENING_SAMPLES = 32 * BLOCK_SAMPLES  # gets within 1.5 dB of the usual SNR wall


class SensingSection(Section):
    """Spectrum sensing. Once in every sensing period, all nodes stop transmitting for a quiet
    period and listen for primary users. You set the targets, and the energy detector's window and
    threshold are computed from them."""

    period_s: float = Field(0.1, gt=0.0, le=60.0)
    """The sensing period: the time from the start of one quiet period to the start of the next."""
    window_s: float | None = Field(None, gt=0.0)
    """How long each node listens, at most half of `period_s`. By default it is computed from the
    targets. If you set it, the threshold is chosen to meet `detection_probability`, and the
    false-alarm rate is whatever results."""
    detector: str | None = None
    """A detector of your own, as `module:Class`, instead of the energy detector. It needs samples,
    so it cannot run on `link`."""
    min_snr_db: float = Field(-3.0, ge=-30.0, le=60.0)
    """The SNR of the weakest primary user that must be detected, relative to the noise in the whole
    sampled band."""
    detection_probability: float = Field(0.99, gt=0.0, lt=1.0)
    """The required probability of detecting a user at `min_snr_db` in one quiet period."""
    false_alarm_probability: float = Field(0.01, gt=0.0, lt=1.0)
    """The highest allowed probability that a node finds a free band busy in one quiet period. The
    energy detector ignores this target if `window_s` is set."""
    noise_uncertainty_db: float = Field(0.5, ge=0.0, le=10.0)
    """The targets must still be met if the noise floor is wrong by this much, in either direction.
    """
    floor_tolerance_db: float = Field(6.0, ge=0.0, le=40.0)
    """An uncalibrated radio learns its own noise floor. A level more than this above the nominal
    floor is taken for a primary user instead of noise."""
    carrier_tolerance_ppm: float = Field(50.0, ge=0.0, le=200.0)
    """The detector ignores carriers within this offset from the centre frequency, because the other
    nodes' LO leakage lies there."""
    max_leak_db: float = Field(40.0, ge=-3.0, le=60.0)
    """A signal near the centre frequency that is more than this above the noise counts as a primary
    user, and not as LO leakage."""
    hold_off_s: float = Field(0.0, ge=0.0)
    """A node stays busy (does not transmit) for this long after it last detected a primary user."""
    fusion_neighbours: int = Field(0, ge=0, le=64)
    """Cooperative sensing: a node also counts as busy if a node up to this many places before or
    after it on the route detects a primary user."""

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
        """Whether the detector is designed from the targets alone, and so meets all of them."""
        return self.window_s is None and self.detector is None

    def design(self, sample_rate_hz: float, center_frequency_hz: float) -> DetectorDesign:
        """Design the nodes' detector. An `InputError` names the nearest settings that work."""
        tuning = sample_rate_hz, center_frequency_hz
        if self.window_s is not None:
            return design_for_window(self.targets, *tuning, self.window_s, self.detector)
        return replace(self.listening_design(*tuning), own=self.detector)

    def listening_design(self, sample_rate_hz: float, center_frequency_hz: float) -> DetectorDesign:
        """Design the energy detector that radios use while they are opened, and in bench tools.

        Those radios have no node, so `window_s` and a user's detector do not apply. If the targets
        can only be met with one of those, this detector comes as close to them as it can.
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
