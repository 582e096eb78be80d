"""The settings that a Pluto can have."""

from sdrrelay.errors import InputError
from sdrrelay.radio.band import check_band
from sdrrelay.radio.base import RadioSettings
from sdrrelay.radio.levels import MIN_TX_GAIN_DB

MIN_SAMPLE_RATE_HZ = 521e3


def check_settings(settings: RadioSettings) -> None:
    """Refuse settings that no Pluto can use. This needs no radio."""
    if not settings.virtual_only:
        check_band(
            settings.center_frequency_hz, settings.sample_rate_hz, settings.permitted_band_hz
        )
    if not MIN_TX_GAIN_DB <= settings.max_tx_gain_db <= 0.0:
        raise InputError(
            f"max_tx_gain_db must be from {MIN_TX_GAIN_DB} to 0, not {settings.max_tx_gain_db}"
        )
    if not settings.sample_rate_hz >= MIN_SAMPLE_RATE_HZ:
        raise InputError(
            f"sample_rate_hz must be at least {MIN_SAMPLE_RATE_HZ:g}, not {settings.sample_rate_hz}"
        )
