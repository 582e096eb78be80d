"""Measures the SNR at the end of a burst, which is the burst's most recent CSI."""

import numpy as np

from sdrrelay.phy.tracking import Tracked
from sdrrelay.units import to_db

END_PILOTS = 128
"""Pilots averaged for the signal power: 4 ms at 2 MS/s, and good to 1 dB at an SNR of -5 dB."""
NOISE_PILOTS = 256
FEWEST_PILOTS = 64
"""With fewer pilots than this, the preamble is recent enough and gives the better estimate."""
LEAST_END_SNR = 0.1
"""Noise alone exceeds this linear SNR once in a thousand times, on `FEWEST_PILOTS` pilots."""
RECENT_SAMPLES = 2**16
"""If no header was read, a preamble this near the capture's end is used in place of pilots."""


def end_snr_db(tracked: Tracked, preamble_snr: float) -> float | None:
    """Es/N0 on the last pilots, or None if it is too low to tell from noise."""
    count, snr = len(tracked.snrs), preamble_snr
    if count >= FEWEST_PILOTS:
        gains = tracked.gains[-min(count, NOISE_PILOTS) :].astype(np.complex128)
        steps = np.diff(gains)  # fading hardly changes the gain from one pilot to the next
        noise = np.vdot(steps, steps).real / (2 * len(steps)) + 1e-9
        last = gains[-END_PILOTS:]
        snr = float(abs(last.mean()) ** 2 / noise - 1 / len(last))
    return to_db(snr) if snr > LEAST_END_SNR else None
