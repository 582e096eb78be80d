"""Measures SNR and packet loss on one link, over a range of transmit gains and MCSs."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import welch

from sdrrelay.phy import layout, modem, sequences
from sdrrelay.phy.arrival import Arrival
from sdrrelay.phy.capture import screened
from sdrrelay.phy.search import peaks
from sdrrelay.phy.tables import packet_error_rate, required_snr_db
from sdrrelay.results.linktest import ErrorPoint, GainPoint
from sdrrelay.testbed.sounder import Sounder, Sounding
from sdrrelay.transceiver.base import CLIPPED_FRACTION
from sdrrelay.units import Floats, Samples

_BURST_SAMPLES = 50_000  # unless one packet is longer
_PROBES_PER_GAIN = 3
_SPECTRUM_BINS = 256
_QUIET_SAMPLES = 32_768
_VIEW_SYMBOLS = 4000
_VIEW_TRIES = 3
_AROUND_WATERFALL_DB = (-1.5, 0.0, 1.5)

Steps = Mapping[float, Sequence[int]]
"""The MCSs to try at each transmit gain."""


@dataclass(frozen=True, eq=False)
class View:
    """The constellation and the spectrum of one received burst."""

    tx_gain_db: float
    mcs: int
    symbols: Samples  # after all corrections; empty if the burst was not found
    frequencies_hz: Floats
    burst_dbfs_per_hz: Floats
    quiet_dbfs_per_hz: Floats


class LinkTest:
    def __init__(
        self, sounder: Sounder, link: tuple[int, int], packet_bytes: int, rng: np.random.Generator
    ) -> None:
        self._sounder, self._packet_bytes, self._rng = sounder, packet_bytes, rng
        self._sender, self._receiver = link
        self._offsets, self._frame = sounder.offsets[self._receiver], 0

    def choose_steps(self, sounding: Sounding | None, schemes: Sequence[int]) -> Steps:
        """For each MCS, choose gains around its 50% loss point, and also the highest gain."""
        gains = self._sounder.tx_gains
        steps: dict[float, list[int]] = {}
        if sounding is not None:
            for mcs in schemes:
                middle_db = required_snr_db(mcs, 0.5, self._packet_bytes) - sounding.snr_db
                for offset_db in _AROUND_WATERFALL_DB:
                    gain_db = gains.setting_db(gains.nearest_step_db(middle_db + offset_db))
                    if gain_db < gains.max_db and mcs not in steps.get(gain_db, ()):
                        steps.setdefault(gain_db, []).append(mcs)
        return steps | {gains.max_db: list(schemes)}

    async def probe(self, gain_db: float) -> GainPoint:
        found = [
            reading
            for _ in range(_PROBES_PER_GAIN)
            for reading in await self._sounder.probe(self._sender, [self._receiver], gain_db)
            if reading
        ]
        if not found:
            return GainPoint(tx_gain_db=gain_db, probes_found=0)
        return GainPoint(
            tx_gain_db=gain_db,
            probes_found=len(found),
            snr_db=statistics.median(reading.snr_db for reading in found),
            signal_dbfs=statistics.median(reading.signal_dbfs for reading in found),
            clipped_fraction=max(reading.clipped_fraction for reading in found),
        )

    async def send(self, gain_db: float, mcs: int, packet_count: int) -> ErrorPoint:
        per_burst = max(1, _BURST_SAMPLES // modem.burst_samples(mcs, self._packet_bytes, 1))
        per_burst = min(per_burst, modem.MAX_PACKETS_PER_BURST, math.ceil(packet_count / 2))
        lost, found = 0, []
        counts = [min(per_burst, packet_count - n) for n in range(0, packet_count, per_burst)]
        for count in counts:
            packets, samples = await self._burst(gain_db, mcs, count)
            search = self._offsets.search(self._sender)
            reception = modem.receive_burst(samples, self._sender, search)
            self._offsets.note(self._sender, reception.stats)
            lost += count - sum(a == b for a, b in zip(packets, reception.packets, strict=False))
            if reception.stats:
                found.append((count, reception.stats))
        snrs_db = [stats.snr_db for _, stats in found]
        rates = [packet_error_rate(mcs, snr_db, self._packet_bytes) for snr_db in snrs_db]
        sizes = [count for count, _ in found]
        return ErrorPoint(
            tx_gain_db=gain_db,
            mcs=mcs,
            packets=packet_count,
            lost=lost,
            bursts_not_found=len(counts) - len(found),
            snr_db=statistics.fmean(snrs_db) if found else None,
            evm_db=statistics.fmean(stats.evm_db for _, stats in found) if found else None,
            predicted_lost=statistics.fmean(rates, sizes) * packet_count if found else None,
        )

    async def view(self, points: Sequence[GainPoint], schemes: Sequence[int]) -> View:
        """Capture a burst at the best gain that does not clip, with the fastest reliable MCS."""
        clean = [p for p in points if (p.clipped_fraction or 0.0) <= CLIPPED_FRACTION]
        best = max(clean or points, key=lambda p: -math.inf if p.snr_db is None else p.snr_db)
        needs_db = {mcs: required_snr_db(mcs, 0.1, self._packet_bytes) + 6.0 for mcs in schemes}
        clear = [mcs for mcs in schemes if best.snr_db is not None and needs_db[mcs] < best.snr_db]
        mcs = max(clear, default=min(schemes))
        for _ in range(_VIEW_TRIES):
            _, samples = await self._burst(best.tx_gain_db, mcs, 1)
            symbols, burst = self._look_into(samples, mcs)
            if len(symbols):
                break
        quiet = await self._sounder.capture(self._receiver, _QUIET_SAMPLES)
        frequencies_hz, burst_dbfs = self._spectrum(burst)
        return View(
            best.tx_gain_db, mcs, symbols, frequencies_hz, burst_dbfs, self._spectrum(quiet)[1]
        )

    async def sweep(
        self, steps: Steps, packet_count: int, on_step: Callable[[str], None]
    ) -> tuple[list[GainPoint], list[ErrorPoint]]:
        probes, errors = [], []
        for gain_db, schemes in sorted(steps.items()):
            on_step(f"gain {gain_db:g} dB")
            probes.append(await self.probe(gain_db))
            errors += [await self.send(gain_db, mcs, packet_count) for mcs in schemes]
        return probes, errors

    async def _burst(self, gain_db: float, mcs: int, count: int) -> tuple[list[bytes], Samples]:
        self._frame = (self._frame + 1) % modem.FRAME_MODULUS
        packets = [self._rng.bytes(self._packet_bytes) for _ in range(count)]
        burst = modem.modulate_burst(modem.Header(self._sender, self._frame, mcs), packets)
        (capture,) = await self._sounder.exchange(self._sender, [self._receiver], burst, gain_db)
        return packets, capture.samples

    def _look_into(self, samples: Samples, mcs: int) -> tuple[Samples, Samples]:
        """The payload symbols and the samples of a one-packet burst.

        If the burst is not found, returns no symbols and the whole capture.
        """
        samples, search = screened(samples), self._offsets.search(self._sender)
        for peak in peaks(samples, sequences.preamble_symbols(self._sender), search):
            arrival = Arrival(samples, peak, self._sender)
            length = modem.burst_samples(mcs, self._packet_bytes, 1)
            if peak.lag + length <= len(samples) and arrival.read_header(samples) is not None:
                symbols = _payload_symbols(arrival, samples, mcs, self._packet_bytes)
                return symbols[:_VIEW_SYMBOLS], samples[peak.lag : peak.lag + length]
        return samples[:0], samples

    def _spectrum(self, samples: Samples) -> tuple[Floats, Floats]:
        rate_hz = self._sounder.sample_rate_hz
        frequencies_hz, density = welch(
            samples, rate_hz, nperseg=_SPECTRUM_BINS, detrend=False, return_onesided=False
        )
        density_db = 10.0 * np.log10(np.maximum(density.astype(np.float64), 1e-30))
        return np.fft.fftshift(frequencies_hz), np.fft.fftshift(density_db)


def _payload_symbols(arrival: Arrival, samples: Samples, mcs: int, packet_bytes: int) -> Samples:
    """The symbols that the decoder is given."""
    data = arrival.demodulate(samples, layout.part_groups(mcs, packet_bytes, 1)).tracked.data
    first = layout.header_groups(mcs) * layout.GROUP_DATA_SYMBOLS
    return data[first : first + layout.packet_shape(mcs, packet_bytes).symbols]
