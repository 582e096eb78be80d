"""Remembers each sender's carrier frequency offset, since a narrow search is faster and surer."""

from sdrrelay.phy.modem import BurstStats, OffsetSearch, ProbeReading

Found = ProbeReading | BurstStats

_WORST_PPM = 52.0  # two crystals 25 ppm off in opposite directions, and a little more
_DRIFT_PPM = 1.0  # the range of a narrow search around the last offset
_TRUSTED_SNR_DB = 0.0  # an offset is remembered only if it was measured above this SNR
_WIDE_EVERY = 8  # after misses, every eighth search is wide, in case the crystal has drifted


class OffsetMemory:
    def __init__(self, center_frequency_hz: float, sample_rate_hz: float) -> None:
        self._cps_per_ppm = 1e-6 * center_frequency_hz / sample_rate_hz
        self._wide = OffsetSearch(_WORST_PPM * self._cps_per_ppm)
        self._narrow: dict[int, OffsetSearch] = {}
        self._misses: dict[int, int] = {}

    def search(self, sender: int) -> OffsetSearch:
        if self._misses.get(sender, 0) % _WIDE_EVERY == _WIDE_EVERY - 1:
            return self._wide
        return self._narrow.get(sender, self._wide)

    def note(self, sender: int, found: Found | None) -> None:
        self._misses[sender] = self._misses.get(sender, 0) + 1 if found is None else 0
        if found is not None and found.snr_db > _TRUSTED_SNR_DB:
            self._narrow[sender] = OffsetSearch(_DRIFT_PPM * self._cps_per_ppm, found.offset_cps)
