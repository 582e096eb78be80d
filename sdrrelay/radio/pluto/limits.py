"""What a bench may ask of its radios: settings in range, and its share of a USB bus."""

from collections import Counter
from collections.abc import Iterable

from sdrrelay.errors import InputError
from sdrrelay.radio.band import check_band
from sdrrelay.radio.base import RadioSettings
from sdrrelay.radio.levels import MIN_TX_GAIN_DB

MIN_SAMPLE_RATE_HZ = 521e3
USB_BUS_RATE_HZ = 6.8e6  # samples a second that ADI reports for one radio over `usb:`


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
