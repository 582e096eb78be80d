"""What a bench may ask of its radios: the permitted band, and the share of a USB bus."""

from collections import Counter
from collections.abc import Iterable

from sdrrelay.errors import InputError
from sdrrelay.radio.base import MIN_TX_GAIN_DB, RadioSettings

CRYSTAL_TOLERANCE_PPM = 25.0
MIN_SAMPLE_RATE_HZ = 521e3
USB_BUS_RATE_HZ = 6.8e6  # samples a second that ADI reports for one radio over `usb:`


def occupied_band_hz(center_frequency_hz: float, sample_rate_hz: float) -> tuple[float, float]:
    """The sampled band, widened by the worst crystal error.

    >>> occupied_band_hz(1e9, 2e6)
    (998975000.0, 1001025000.0)
    """
    reach_hz = sample_rate_hz / 2 + center_frequency_hz * CRYSTAL_TOLERANCE_PPM / 1e6
    return center_frequency_hz - reach_hz, center_frequency_hz + reach_hz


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
            f"the signal takes {low_hz / 1e6:.3f} to {high_hz / 1e6:.3f} MHz, crystal error "
            f"included, which leaves permitted_band_hz ({permitted_band_hz[0] / 1e6:g} to "
            f"{permitted_band_hz[1] / 1e6:g} MHz): move center_frequency_hz or lower sample_rate_hz"
        )


def check_settings(settings: RadioSettings) -> None:
    """The checks that need no radio."""
    check_band(settings.center_frequency_hz, settings.sample_rate_hz, settings.permitted_band_hz)
    if not MIN_TX_GAIN_DB <= settings.max_tx_gain_db <= 0.0:
        raise InputError(
            f"max_tx_gain_db must be from {MIN_TX_GAIN_DB} to 0, not {settings.max_tx_gain_db}"
        )
    if not settings.sample_rate_hz >= MIN_SAMPLE_RATE_HZ:
        raise InputError(
            f"sample_rate_hz must be at least {MIN_SAMPLE_RATE_HZ:g}, not {settings.sample_rate_hz}"
        )


def usb_load_warnings(uris: Iterable[str], sample_rate_hz: float) -> list[str]:
    """A message for each USB bus whose radios together outrun it."""
    buses = Counter(uri.split(".")[0].removeprefix("usb:") for uri in uris if uri[:4] == "usb:")
    return [
        f"USB bus {bus} carries {count} radio(s) at {sample_rate_hz / 1e6:g} MS/s each but moves "
        f"about {USB_BUS_RATE_HZ / 1e6:g} MS/s in all, so captures will queue and frames will "
        "slow down: spread the radios over more USB controllers or lower sample_rate_hz"
        for bus, count in sorted(buses.items())
        if count * sample_rate_hz > USB_BUS_RATE_HZ
    ]
