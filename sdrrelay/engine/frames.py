"""What a frame costs on a given radio, and how likely its packets are to arrive."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sdrrelay.engine.coherence import correlation
from sdrrelay.phy import modem, tables
from sdrrelay.phy.mcs import LADDER
from sdrrelay.radio.base import TxGains
from sdrrelay.units import Floats

# SNRs are tabled this finely, whatever the step of the radio's transmit gain.
STEP_DB = 0.25
GRID_DB = np.arange(-20.0, 120.0 + STEP_DB, STEP_DB)
_LOWEST_DB = float(GRID_DB[0])
_LAST_BIN = len(GRID_DB) - 1

_DB_PER_NEPER = 20 / math.log(10)
_MARGIN_DEVIATIONS = 1.3  # margins cover nine errors in ten


def grid_bin(snr_db: float) -> int:
    """The place in `GRID_DB` nearest to a level."""
    place = int((snr_db - _LOWEST_DB) / STEP_DB + 0.5)
    return 0 if place < 0 else _LAST_BIN if place > _LAST_BIN else place


def grid_bins(snrs_db: Floats) -> np.ndarray[tuple[int, ...], np.dtype[np.int16]]:
    """`grid_bin` over an array."""
    places = np.floor((snrs_db - _LOWEST_DB) / STEP_DB + 0.5)
    return np.asarray(np.clip(places, 0, _LAST_BIN), dtype=np.int16)


@dataclass(frozen=True)
class RadioLimits:
    """The facts about radios and traffic that a plan depends on."""

    sample_rate_hz: float
    packet_bytes: int  # on the air, sequence number included
    tx_gains: TxGains
    power_at_0db_gain_mw: float
    turnaround_s: float  # dead time around each transmission
    window_s: float  # from the end of one quiet period to the start of the next
    queue_packets: int
    reserve_packets: int = 0
    transfer_share: float = 0.0  # further dead time, per second of a burst
    probes_per_frame: float = 1.0  # more when each downstream node sends its own pilot


@dataclass(frozen=True)
class FrameModel:
    """A frame is a probe and then a burst of packets, on links that fade meanwhile."""

    limits: RadioLimits
    coherence_time_s: float
    fading_depth: float

    @cached_property
    def probe_s(self) -> float:
        return modem.PROBE_SAMPLES / self.limits.sample_rate_hz

    @cached_property
    def pilot_s(self) -> float:
        """One probe with its dead time."""
        return self.probe_s * (1 + self.limits.transfer_share) + self.limits.turnaround_s

    @cached_property
    def probing_s(self) -> float:
        """Time that a frame spends on learning its links."""
        return self.limits.probes_per_frame * self.pilot_s

    @cached_property
    def overhead_s(self) -> float:
        """A frame's time outside its burst."""
        return self.probing_s + self.limits.turnaround_s

    @cached_property
    def airtime_s(self) -> list[list[float]]:
        """[mcs][packet count]: the length of a burst."""
        most = min(modem.MAX_PACKETS_PER_BURST, self.limits.queue_packets)
        return _airtimes_s(self.limits.packet_bytes, most, self.limits.sample_rate_hz)

    def frame_s(self, mcs: int, packets: int) -> float:
        """The whole time that a frame takes."""
        return self.overhead_s + self.airtime_s[mcs][packets] * (1 + self.limits.transfer_share)

    def packets_within(self, mcs: int, duration_s: float) -> int:
        """The most packets that can be transferred to the radio and sent in this time."""
        airtime_s = duration_s / (1 + self.limits.transfer_share)
        return max(0, bisect_right(self.airtime_s[mcs], airtime_s) - 1)

    @cached_property
    def burst_packets(self) -> list[int]:
        """[mcs]: packets in a full burst; 0 if even one does not fit between quiet periods.

        Overhead costs a share t_o/t of a burst of length t, and the margin for a stale probe a
        share that grows as t/T_c, so the best length goes as the root of t_o·T_c.
        """
        room_s = self.limits.window_s - self.overhead_s
        best_s = min(
            math.sqrt(0.5 * self.overhead_s * self.coherence_time_s),
            30 * max(self.overhead_s, self.probe_s),
            room_s,
        )
        return [
            min(max(1, self.packets_within(mcs, best_s)), self.packets_within(mcs, room_s))
            for mcs in range(len(LADDER))
        ]

    @cached_property
    def burst_s(self) -> Floats:
        """[mcs]: the length of a full burst."""
        return np.array([row[n] for row, n in zip(self.airtime_s, self.burst_packets, strict=True)])

    @cached_property
    def batch_packets(self) -> int:
        """Packets that cross a segment together under the one-at-a-time policies."""
        return max(self.burst_packets)

    @cached_property
    def sleep_s(self) -> float:
        """How long a node waits for a better fade before it probes again."""
        return max(min(self.coherence_time_s / 10, self.limits.window_s), self.overhead_s)

    def staleness_db(self, burst_s: float) -> float:
        """Deviation of an average link's gain between its probe and the body of the burst."""
        lag_s = self.probing_s + (0.7 + self.limits.transfer_share) * burst_s
        change = math.sqrt(1 - float(correlation(lag_s, self.coherence_time_s)))
        return _DB_PER_NEPER * self.fading_depth * change

    @cached_property
    def success(self) -> Floats:
        """[mcs, bin]: chance that a packet arrives, given the *estimated* SNR."""
        rows = []
        for mcs, burst_s in enumerate(self.burst_s):
            exact = 1 - tables.packet_error_rate(mcs, GRID_DB, self.limits.packet_bytes)
            error_db = math.hypot(self._best_probe_db, self.staleness_db(burst_s))
            rows.append(gaussian_filter1d(exact, error_db / STEP_DB, mode="nearest"))
        return np.where(self.burst_s[:, None] > 0, np.clip(rows, 0.0, 1.0), 0.0)

    @cached_property
    def probe_margin_db(self) -> Floats:
        """[bin of the probe's SNR]: back-off for a weak probe's larger error."""
        usual_db = math.hypot(self._best_probe_db, self._usual_staleness_db)
        error_db = np.hypot(tables.probe_deviation_db(GRID_DB), self._usual_staleness_db)
        return np.asarray(_MARGIN_DEVIATIONS * np.maximum(error_db - usual_db, 0.0))

    @cached_property
    def fade_margin_db(self) -> Floats:
        """[bin of the gain over its mean]: back-off for a deep fade, which moves faster in dB."""
        usual_db = math.hypot(self._best_probe_db, self._usual_staleness_db)
        error_db = np.hypot(self._best_probe_db, self._usual_staleness_db * 10 ** (-GRID_DB / 20))
        return np.asarray(np.minimum(_MARGIN_DEVIATIONS * (error_db - usual_db), 6.0))

    @cached_property
    def _best_probe_db(self) -> float:
        return float(tables.probe_deviation_db(15.0))

    @cached_property
    def _usual_staleness_db(self) -> float:
        return self.staleness_db(float(self.burst_s[-1]))


@lru_cache(maxsize=16)
def _airtimes_s(packet_bytes: int, most: int, rate_hz: float) -> list[list[float]]:
    return [
        [0.0, *(modem.burst_samples(mcs, packet_bytes, n) / rate_hz for n in range(1, most + 1))]
        for mcs in range(len(LADDER))
    ]
