"""Removes a sender's leaked carrier (LO leakage) that shows only on a burst's pilots.

If two radios have nearly equal crystals, the preamble is too short to tell the sender's carrier
from the receiver's own DC offset, and both are removed as DC. The carrier's phase then drifts along
the burst, so the correction stops fitting and leaves an error on the pilots.
"""

import math

import numpy as np

from sdrrelay.phy.channel import LEAST_CARRIER
from sdrrelay.phy.layout import GROUP_DATA_SYMBOLS, GROUP_SYMBOLS, KNOWN_SYMBOLS
from sdrrelay.phy.mcs import SAMPLES_PER_SYMBOL
from sdrrelay.phy.timing import PREAMBLE_GROUPS
from sdrrelay.phy.tracking import Tracked
from sdrrelay.units import Samples

_FALSE_FIT = 1e-10  # the probability that noise alone passes for a carrier


def without_carrier(tracked: Tracked, pilots: Samples, offset_cps: float) -> Samples | None:
    """The data symbols with the carrier removed, or None if the pilots show no carrier."""
    count = len(tracked.snrs)
    groups = np.arange(len(tracked.gains))[len(tracked.gains) - count :]
    smoothed = tracked.smoothed[groups].astype(np.complex128)
    errors = (tracked.gains[groups] - smoothed) * smoothed.conj() / (abs(smoothed) ** 2 + 1e-12)
    errors *= pilots[(groups - PREAMBLE_GROUPS) % len(pilots)]

    # Model the error that a carrier of unit amplitude would leave in the middle of each group: the
    # carrier itself, minus the part of it that was removed as DC.
    cycles = SAMPLES_PER_SYMBOL * offset_cps  # per symbol
    times = (groups + 0.5) * GROUP_SYMBOLS - KNOWN_SYMBOLS / 2
    taken = np.sinc(cycles * KNOWN_SYMBOLS) * np.exp(-2j * np.pi * cycles * times)
    shape = 1.0 - taken * np.exp(-1j * np.pi * cycles * GROUP_SYMBOLS)  # at the pilots

    energy = np.vdot(shape, shape).real + 1e-12
    carrier = np.vdot(shape, errors) / energy
    share = abs(carrier) ** 2 * energy / (np.vdot(errors, errors).real + 1e-12)
    if abs(carrier) ** 2 < LEAST_CARRIER or math.pow(max(1.0 - share, 0.0), count - 1) > _FALSE_FIT:
        return None
    leaked = (carrier * (1.0 - taken)).astype(np.complex64)
    data: Samples = tracked.data - leaked.repeat(GROUP_DATA_SYMBOLS)
    return data
