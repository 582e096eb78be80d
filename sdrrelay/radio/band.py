"""Whether a signal stays within the band in which the user may transmit."""

import math

from sdrrelay.errors import InputError

CRYSTAL_TOLERANCE_PPM = 25.0


def occupied_band_hz(center_frequency_hz: float, sample_rate_hz: float) -> tuple[float, float]:
    """The sampled band, widened by the worst crystal error.

    >>> occupied_band_hz(1e9, 2e6)
    (998975000.0, 1001025000.0)
    """
    reach_hz = sample_rate_hz / 2 + center_frequency_hz * CRYSTAL_TOLERANCE_PPM / 1e6
    return center_frequency_hz - reach_hz, center_frequency_hz + reach_hz


def tightest_band_hz(center_frequency_hz: float, sample_rate_hz: float) -> tuple[float, float]:
    """The occupied band, rounded outwards to whole hertz.

    The emulator of release 0.1.0 wrote this as `permitted_band_hz`. It is computed here so that
    such a band can be told from one that the user stated.
    """
    low_hz, high_hz = occupied_band_hz(center_frequency_hz, sample_rate_hz)
    return float(math.floor(low_hz)), float(math.ceil(high_hz))


def check_band(
    center_frequency_hz: float, sample_rate_hz: float, permitted_band_hz: tuple[float, float] | None
) -> None:
    """Refuse to transmit unless the user has stated a band and the signal stays within it."""
    if permitted_band_hz is None:
        raise InputError(
            "Plutos transmit only within a band that you state: add "
            "`permitted_band_hz: [low, high]` under `radio`, such as [902e6, 928e6]"
        )
    low_hz, high_hz = occupied_band_hz(center_frequency_hz, sample_rate_hz)
    if not (permitted_band_hz[0] <= low_hz and high_hz <= permitted_band_hz[1]):
        raise InputError(
            f"the signal occupies {low_hz / 1e6:.3f} to {high_hz / 1e6:.3f} MHz, allowing for "
            "crystal error, which does not fit within radio.permitted_band_hz "
            f"({permitted_band_hz[0] / 1e6:g} to {permitted_band_hz[1] / 1e6:g} MHz): move "
            "radio.center_frequency_hz or lower radio.sample_rate_hz"
        )
