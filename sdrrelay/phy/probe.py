"""Measures a link from one probe."""

from dataclasses import dataclass

from sdrrelay.phy import timing
from sdrrelay.phy.capture import screened
from sdrrelay.phy.channel import PROBE_DUTY, clipped_fraction, fit_channel
from sdrrelay.phy.layout import PROBE_SAMPLES
from sdrrelay.phy.mcs import SAMPLES_PER_SYMBOL
from sdrrelay.phy.search import OffsetSearch, peaks
from sdrrelay.phy.sequences import probe_symbols
from sdrrelay.units import Samples, to_db

_CERTAIN_SHARE = 0.15  # noise alone gives a `Peak.share` this high once in 1e18 tries


@dataclass(frozen=True)
class ProbeReading:
    snr_db: float
    """Es/N0 that a burst with the probe's mean power would have. Interference counts as noise."""
    signal_dbfs: float
    """The probe's mean power, without the noise."""
    offset_cps: float
    start_sample: float
    """Where the waveform's first sample arrived."""
    clipped_fraction: float


def measure_probe(samples: Samples, sender: int, search: OffsetSearch) -> ProbeReading | None:
    """The reading of the sender's probe in a capture, or None if it is not found."""
    samples, known = screened(samples), probe_symbols(sender)
    best = None
    for peak in peaks(samples, known, search):
        if best is None or peak.share > best.share:
            best = peak
        if peak.share > _CERTAIN_SHARE:
            break
    if best is None:
        return None
    start = timing.lock(samples, best.lag, best.offset_cps, known)
    channel = fit_channel(start, known)
    return ProbeReading(
        snr_db=to_db(PROBE_DUTY * channel.snr),
        signal_dbfs=to_db(PROBE_DUTY * channel.signal_power / SAMPLES_PER_SYMBOL),
        offset_cps=start.offset_cps,
        start_sample=best.lag - timing.LEAD_SAMPLES + start.position,
        clipped_fraction=clipped_fraction(samples[best.lag : best.lag + PROBE_SAMPLES]),
    )
