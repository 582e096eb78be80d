"""The modem as the other layers see it.

Every waveform has unit mean power and two samples per symbol. Frequencies are in cycles per
sample (`_cps`). SNR is Es/N0: signal power over the noise in half the sample rate.

>>> burst = modulate_burst(Header(sender=1, frame=7, mcs=8), [b"hello", b"world"])
>>> receive_burst(0.1 * burst, 1, OffsetSearch(limit_cps=0.02)).packets
(b'hello', b'world')
"""

import numpy as np

from sdrrelay.phy.acquisition import SearchHint
from sdrrelay.phy.coding import SoftPacket
from sdrrelay.phy.header import FRAME_MODULUS, Header
from sdrrelay.phy.layout import MAX_PACKETS_PER_BURST, PROBE_SAMPLES, burst_samples, part_samples
from sdrrelay.phy.mcs import LADDER
from sdrrelay.phy.probe import ProbeReading, measure_probe
from sdrrelay.phy.receiver import BurstStats, Reception, receive_burst
from sdrrelay.phy.search import OffsetSearch
from sdrrelay.phy.transmitter import modulate_burst, modulate_probe

__all__ = [
    "FRAME_MODULUS",
    "MAX_PACKETS_PER_BURST",
    "PROBE_SAMPLES",
    "BurstStats",
    "Header",
    "OffsetSearch",
    "ProbeReading",
    "Reception",
    "SearchHint",
    "SoftPacket",
    "burst_samples",
    "measure_probe",
    "modulate_burst",
    "modulate_probe",
    "part_samples",
    "receive_burst",
    "warm_up",
]


def warm_up() -> None:
    """Compile or load every kernel and build the tables, so that no frame waits for them."""
    search = OffsetSearch(limit_cps=0.0)
    measure_probe(modulate_probe(0), 0, search)
    for scheme in LADDER:
        burst = modulate_burst(Header(0, 0, scheme.index), [bytes(8)])
        receive_burst(burst + np.float32(0.2) * np.roll(burst, 2), 0, search)
    # truncated, to exercise soft combining
    cut = modulate_burst(Header(0, 0, 0), [bytes(64)])[:-4096]
    receive_burst(cut, 0, search, receive_burst(cut, 0, search).soft)
