"""The levels of a nominal Pluto: gain ranges, converter scale and noise floor.

0 dBFS is a mean |x|² of one, where I and Q each clip at ±1. The receive scale is nominal:
0 dBm at the antenna port and 0 dB of gain read 0 dBFS.
"""

import numpy as np
from numpy.typing import NDArray

from sdrrelay.jit import kernel
from sdrrelay.radio.base import NoiseFloor, RadioSettings, TxGains
from sdrrelay.units import Samples, from_db, noise_power_dbm

MIN_TX_GAIN_DB = -89.75
TX_GAIN_STEP_DB = 0.25
FULL_SCALE_STEPS = 2048  # of either 12-bit converter
TX_BACK_OFF_DB = 9.0  # I and Q clip at four times their RMS value
DAC_RMS = from_db(-TX_BACK_OFF_DB / 2.0)
# Full scale is +7 dBm. The back-off takes 9 dB of that, and the transmit filter that pyadi-iio
# loads at every rate up to 20 MS/s takes 6 dB more, since its taps sum to 2 and not to 4.
PLUTO_POWER_AT_0DB_GAIN_DBM = -8.0

QUANTISATION_NOISE = 1.0 / (6.0 * FULL_SCALE_STEPS**2)
# Noise that enters after the gain stages. It worsens the noise figure at low gain.
BACK_END_NOISE_DBFS = -67.0


def received_dbfs(power_dbm: float, rx_gain_db: float) -> float:
    """The received level for a power at the antenna port, ignoring clipping."""
    return power_dbm + rx_gain_db


def noise_floor(sample_rate_hz: float, noise_figure_db: float) -> NoiseFloor:
    """The floor of a Pluto with this noise figure.

    >>> [round(noise_floor(2e6, 3.0).dbfs(gain_db), 1) for gain_db in (60, 40, 20)]
    [-47.9, -64.5, -67.0]
    """
    thermal_dbfs = received_dbfs(noise_power_dbm(sample_rate_hz, noise_figure_db), 0.0)
    return NoiseFloor(amplified_dbfs=thermal_dbfs, back_end_dbfs=BACK_END_NOISE_DBFS)


def rx_gain_range_db(center_frequency_hz: float) -> tuple[float, float]:
    """Lowest and highest manual receive gain; the steps are 1 dB."""
    if center_frequency_hz <= 1.3e9:
        return (-1.0, 73.0)
    return (-3.0, 71.0) if center_frequency_hz <= 4e9 else (-10.0, 62.0)


def tx_gains(settings: RadioSettings) -> TxGains:
    """The settings of a Pluto's attenuator, up to the user's cap."""
    return TxGains(min_db=MIN_TX_GAIN_DB, cap_db=settings.max_tx_gain_db, step_db=TX_GAIN_STEP_DB)


def to_dac(samples: Samples) -> Samples:
    """Back off a waveform of unit mean power, round it to 12 bits and clip I and Q at ±1.

    >>> (to_dac(np.array([1.0, 9.0 - 9.0j], np.complex64)) * 2048).tolist()
    [(727+0j), (2047-2048j)]
    """
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    dac, finite = _quantise(parts, DAC_RMS * FULL_SCALE_STEPS)
    if not finite:
        raise ValueError("samples must be finite")
    return dac.view(np.complex64)


@kernel
def _quantise(parts: NDArray[np.float32], scale: float) -> tuple[NDArray[np.float32], bool]:
    """Also says if all values are finite. It tests exponent bits, since fastmath ignores NaN."""
    words, dac = parts.view(np.int32), np.empty_like(parts)
    low, high = np.float32(-FULL_SCALE_STEPS), np.float32(FULL_SCALE_STEPS - 1)
    gain, step = np.float32(scale), np.float32(1.0 / FULL_SCALE_STEPS)
    largest = np.int32(0)
    for k in range(len(parts)):
        largest = max(largest, np.int32(words[k] & 0x7F800000))
        dac[k] = np.rint(min(max(parts[k] * gain, low), high)) * step
    return dac, bool(largest < 0x7F800000)
