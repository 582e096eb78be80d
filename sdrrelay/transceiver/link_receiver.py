"""The `link` backend's receiver, which draws the modem's result from a transmission's SINR."""

import math
import random
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from sdrrelay.phy import ending, layout, tables
from sdrrelay.phy.information import BitSnrs, packet_model
from sdrrelay.phy.mcs import LADDER, SAMPLES_PER_SYMBOL
from sdrrelay.transceiver.base import SEQUENCE_BYTES, BurstReport, Failure, Packet, ProbeReport
from sdrrelay.transceiver.soft_store import SoftStore
from sdrrelay.units import from_db, to_db

Sinr = Callable[[float, float], float]
"""The linear SINR over the interval between two times."""

_LOW_DB, _HIGH_DB, _STEP_DB = -20.0, 100.0, 0.05
_SNR_DB = np.arange(_LOW_DB, _HIGH_DB + _STEP_DB, _STEP_DB)
_LOW, _HIGH = from_db(_LOW_DB), from_db(_HIGH_DB)
# a packet's SINR is sampled this often, which is short against a coherence time of 0.05 s
SLICE_S = 0.004
_MOST_SLICES = 16
# a noise power that is estimated from differences has this much more variance
_DIFFERENCE_VARIANCE = 1.5


def _place(snr: float) -> int:
    """The index of a linear SNR in `_SNR_DB`."""
    if snr <= _LOW:
        return 0
    return int((10 * math.log10(snr if snr < _HIGH else _HIGH) - _LOW_DB) / _STEP_DB + 0.5)


class _ProbeCurves(NamedTuple):
    """A probe's statistics at each SNR of `_SNR_DB`. They also hold for a burst's preambles."""

    detection: list[float]
    reading_db: list[float]
    deviation_db: list[float]


@cache
def _probe_curves() -> _ProbeCurves:
    return _ProbeCurves(
        tables.probe_detection_probability(_SNR_DB).tolist(),
        (_SNR_DB + tables.probe_bias_db(_SNR_DB)).tolist(),
        tables.probe_deviation_db(_SNR_DB).tolist(),
    )


class _Scheme:
    """The error rates and the times of bursts at one MCS and packet size."""

    def __init__(self, mcs: int, packet_bytes: int, sample_rate_hz: float) -> None:
        self.mcs, self.shape = mcs, layout.packet_shape(mcs, packet_bytes)
        self.errors: list[float] = tables.packet_error_rate(mcs, _SNR_DB, packet_bytes).tolist()
        self.headers: list[float] = tables.header_probability(mcs, _SNR_DB).tolist()
        self.faint_snr = LADDER[mcs].faint_snr
        symbol_s = SAMPLES_PER_SYMBOL / sample_rate_hz
        self.per_part = layout.packets_per_part(mcs, packet_bytes)
        self.part_s = symbol_s * layout.part_symbols(mcs, packet_bytes, self.per_part)
        self.opening_s = symbol_s * layout.part_symbols(mcs, packet_bytes, 0)
        self.group_s = symbol_s * layout.GROUP_SYMBOLS
        self.packet_s = self.group_s * self.shape.symbols / layout.GROUP_DATA_SYMBOLS
        self.slices = min(math.ceil(self.packet_s / SLICE_S), _MOST_SLICES)
        self.model = packet_model(mcs, packet_bytes, self.slices)


_scheme = lru_cache(maxsize=512)(_Scheme)


class LinkReceiver:
    """Draws one node's readings and packets."""

    def __init__(self, sample_rate_hz: float, rng: random.Random) -> None:
        self._rate_hz, self._random = sample_rate_hz, rng
        self._probe = _probe_curves()
        self._earlier: SoftStore[tuple[int, BitSnrs]] = SoftStore()  # with the packet's length

    def hear_probe(self, snr: float) -> ProbeReport | None:
        place = _place(snr)
        if self._random.random() >= self._probe.detection[place]:
            return None
        return ProbeReport(self._reading_db(place))

    def hear_burst(
        self, mcs: int, packets: Sequence[Packet], start_s: float, end_s: float, sinr: Sinr
    ) -> BurstReport:
        """Draw a burst's reception.

        A long burst has several *parts*, each with a preamble and a header. As in the modem, any
        one header is enough to decode all parts.
        """
        size = SEQUENCE_BYTES + len(packets[0].payload)
        scheme, count = _scheme(mcs, size, self._rate_hz), len(packets)
        parts = -(-count // scheme.per_part)
        readings_db, has_header, found_s = [], False, start_s
        for part in range(parts):
            part_s = start_s + part * scheme.part_s
            place, draw = _place(sinr(part_s, part_s + scheme.opening_s)), self._random.random()
            if draw < self._probe.detection[place]:
                readings_db.append(self._reading_db(place))
                has_header, found_s = has_header or draw < scheme.headers[place], part_s
        if not readings_db:
            return BurstReport(packets=[None] * count, failure=Failure.NOT_FOUND)
        if not has_header:
            is_recent = (end_s - found_s) * self._rate_hz < ending.RECENT_SAMPLES
            return BurstReport(
                packets=[None] * count,
                failure=Failure.HEADER,
                snr_db=max(readings_db),
                end_snr_db=readings_db[-1] if is_recent else None,
            )

        heard, slice_s = [], scheme.packet_s / scheme.slices
        faint_snr = scheme.faint_snr * scheme.slices if parts > 1 else 0.0
        # Fetch all earlier tries first, since storing one packet's try may evict another's.
        stored = [self._earlier.get(packet.sequence, mcs) for packet in packets]
        earlier = [entry[1] if entry and entry[0] == size else None for entry in stored]
        for slot, packet in enumerate(packets):
            part, place = divmod(slot, scheme.per_part)
            at_s = start_s + part * scheme.part_s + scheme.opening_s + place * scheme.packet_s
            snrs = [
                sinr(at_s + k * slice_s, at_s + (k + 1) * slice_s) for k in range(scheme.slices)
            ]
            is_good = sum(snrs) > faint_snr and self._decodes(
                scheme, packet.sequence, snrs, earlier[slot]
            )
            heard.append(packet if is_good else None)

        pilots = (end_s - part_s - scheme.opening_s) / scheme.group_s
        if pilots >= ending.FEWEST_PILOTS:
            span_s = scheme.group_s * min(pilots, ending.END_PILOTS)
            end_snr = self._pilots_reading(sinr(end_s - span_s, end_s), pilots)
        else:
            end_snr = from_db(readings_db[-1]) if found_s == part_s else 0.0
        return BurstReport(
            packets=heard,
            failure=Failure.PAYLOAD if None in heard else None,
            snr_db=to_db(sum(map(from_db, readings_db)) / parts),
            end_snr_db=to_db(end_snr) if end_snr > ending.LEAST_END_SNR else None,
        )

    def _decodes(
        self, scheme: _Scheme, sequence: int, snrs: list[float], bit_snrs: BitSnrs | None
    ) -> bool:
        draw = self._random.random()
        # otherwise the packet decodes even at the SINR of its worst slice
        if draw < scheme.errors[_place(min(snrs))]:
            if bit_snrs is None:
                bit_snrs = scheme.model.unheard()
            snr_db = scheme.model.add_try(np.array(snrs), bit_snrs)
            if draw < scheme.errors[_place(from_db(snr_db))]:
                shape = scheme.shape
                self._earlier.keep(sequence, scheme.mcs, shape, (shape.packet_bytes, bit_snrs))
                return False
        self._earlier.forget(sequence)
        return True

    def _reading_db(self, place: int) -> float:
        return self._random.gauss(self._probe.reading_db[place], self._probe.deviation_db[place])

    def _pilots_reading(self, snr: float, pilots: float) -> float:
        """Draw an SNR reading, with the errors of signal and noise powers from this many pilots."""
        if snr > 1.0:  # the radios' own impairments limit a high reading
            snr = from_db(self._probe.reading_db[_place(snr)])
        count = min(pilots, ending.END_PILOTS)
        variance = (2 * snr + 1 / count) / count
        variance += snr**2 * _DIFFERENCE_VARIANCE / min(pilots, ending.NOISE_PILOTS)
        return self._random.gauss(snr, math.sqrt(variance))
