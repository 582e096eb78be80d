"""Whether a link is rising or falling, from a node's last few probes of it.

Under `buffered` a node probes many times within one fade. A Kalman filter over those readings
follows each link's amplitude and its rate of change. A burst on a rising link can then be longer
and fainter, and one on a falling link gets the gain that its last packet will need.

Amplitudes are relative to the link's root mean square, and time is in radians of the greatest
Doppler shift, so the same constants serve every link and coherence time.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sdrrelay.engine.coherence import doppler_rad_per_s
from sdrrelay.jit import kernel
from sdrrelay.units import DB_PER_NEPER, Floats

NOT_HEARD = -1000.0
"""Marks a link that did not hear the probe. No reading can be this low."""
BASE_SNR, SLOPE, DOUBT = range(3)
"""The rows of `Trends.links`, which has a column for each receiver.

They hold the base SNR in dB, its slope in dB/s, and the uncertainty of that slope. The uncertainty
is relative to what it would be after a single probe of a link at its mean power.
"""

_FILTER_ROWS = 6
"""For each link the filter keeps a time, the amplitude, its rate, and their three covariances."""
_READING_ERROR = 0.35 / DB_PER_NEPER
"""A reading's relative deviation. The modem's table gives 0.28 to 0.43 dB from 2 dB of SNR up."""
_RAYLEIGH_RATE_VARIANCE = 0.25
"""The variance of a Rayleigh amplitude's rate of change under the Jakes model."""
_WANDER = 0.3
"""The filter's process noise: the variance that the rate gains per radian. With less, the filter
overshoots the peak of a fade, and with more, it follows the noise of the readings."""
_FORGOTTEN_AFTER = 0.8
"""The gap between probes after which the filter starts afresh, which is 0.3 coherence times. A
straight line no longer describes a fade over such a time."""
_TRUST = 0.8
"""The share of the filter's correction and slope that is used. It is below 1 because a fade is not
a straight line, and because a burst that is 1 dB too weak costs more than one that is 1 dB too
strong."""


class Trends:
    """One node's estimates of its links. On static links they are just the last readings."""

    def __init__(
        self, means_db: Sequence[float], coherence_time_s: float, fading_depth: float
    ) -> None:
        self.links = np.zeros((DOUBT + 1, len(means_db)))
        self._means_db = np.array(means_db, dtype=float)
        self._filter = np.zeros((_FILTER_ROWS, len(means_db)))
        self._doppler, self._depth = doppler_rad_per_s(coherence_time_s), float(fading_depth)

    def add_probe(self, base_snrs_db: Mapping[int, float], now_s: float) -> None:
        """Take in the readings of one probe. The other links count as not heard."""
        readings_db = self.links[BASE_SNR]
        readings_db.fill(NOT_HEARD)
        for receiver, base_snr_db in base_snrs_db.items():
            readings_db[receiver] = base_snr_db
        if self._doppler and self._depth:
            state, now_s = self._filter, float(now_s)
            _update(self.links, state, self._means_db, now_s, self._doppler, self._depth)


@kernel
def _update(
    links: Floats, state: Floats, means_db: Floats, now_s: float, doppler: float, depth: float
) -> None:
    wander, first_variance = _WANDER * depth**2, _RAYLEIGH_RATE_VARIANCE * depth**2
    for link in range(len(means_db)):
        if links[BASE_SNR, link] == NOT_HEARD:
            continue
        reading = np.exp((links[BASE_SNR, link] - means_db[link]) / DB_PER_NEPER)
        noise = (_READING_ERROR * reading) ** 2
        probed_s, amplitude, rate, variance, covariance, rate_variance = state[:, link]
        gap = doppler * (now_s - probed_s)
        if amplitude <= 0 or not 0 <= gap <= _FORGOTTEN_AFTER:
            amplitude, rate = reading, 0.0
            variance, covariance, rate_variance = noise, 0.0, first_variance
        else:
            variance += gap * (2 * covariance + gap * (rate_variance + gap * wander / 3))
            covariance += gap * (rate_variance + gap * wander / 2)
            surprise, total = reading - (amplitude + gap * rate), variance + noise
            # In the trough of a fade a straight line can run below zero.
            amplitude = max(reading - surprise * noise / total, reading / 2)
            rate += surprise * covariance / total
            rate_variance += gap * wander - covariance**2 / total
            variance, covariance = variance * noise / total, covariance * noise / total
        state[:, link] = now_s, amplitude, rate, variance, covariance, rate_variance
        links[BASE_SNR, link] += _TRUST * DB_PER_NEPER * np.log(amplitude / reading)
        links[SLOPE, link] = _TRUST * DB_PER_NEPER * doppler * rate / amplitude
        links[DOUBT, link] = np.sqrt(max(rate_variance, 0.0) / first_variance) / amplitude
