"""The SNR at which a burst ended, which is the freshest reading of the link that it gives."""

import numpy as np

from sdrrelay.phy.tracking import Tracked
from sdrrelay.units import to_db

END_PILOTS = 128
"""The signal is averaged over this many: 4 ms at 2 MS/s, and good to 1 dB at an SNR of -5 dB."""
NOISE_PILOTS = 256
FEWEST_PILOTS = 64
"""After fewer than these, the preamble is fresh enough and gives the better reading."""
LEAST_END_SNR = 0.1
"""Noise alone reads higher once in a thousand times on the fewest pilots."""
RECENT_SAMPLES = 2**16
"""Without a header there are no pilots to read, and a preamble this near the end has to do."""


def end_snr_db(tracked: Tracked, preamble_snr: float) -> float | None:
    """Es/N0 on the last pilots, or None if it is too low to tell from none."""
    count, snr = len(tracked.snrs), preamble_snr
    if count >= FEWEST_PILOTS:
        gains = tracked.gains[-min(count, NOISE_PILOTS) :].astype(np.complex128)
        steps = np.diff(gains)  # fading hardly changes the gain from one pilot to the next
        noise = np.vdot(steps, steps).real / (2 * len(steps)) + 1e-9
        last = gains[-END_PILOTS:]
        snr = float(abs(last.mean()) ** 2 / noise - 1 / len(last))
    return to_db(snr) if snr > LEAST_END_SNR else None
