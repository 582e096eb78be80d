"""What a frame costs on a given radio, and how likely its packets are to arrive.

This replaces the paper's equation (4), in which a frame runs at Shannon's rate on a perfectly known
channel and always arrives. Here the sender measures its links with a probe, and then sends a burst
at one MCS. The probe and the turnarounds take time, the measurement is noisy and ages during the
burst, and packets can be lost.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from sdrrelay.engine.coherence import correlation
from sdrrelay.phy import modem, tables
from sdrrelay.phy.mcs import LADDER
from sdrrelay.radio.base import TxGains
from sdrrelay.units import DB_PER_NEPER, Floats

Bins = NDArray[np.int16]
"""An array of indexes into `GRID_DB`."""

STEP_DB = 0.25
"""The resolution of every table over SNR, whatever the radio's own gain step. It equals the Pluto's
step, and is about the deviation of the best probe reading, so finer tables would resolve noise."""
GRID_DB = np.arange(-20.0, 120.0 + STEP_DB, STEP_DB)
"""The SNRs and base SNRs that are tabled. At -20 dB not even a probe is found. At the other end, a
0 dBm signal over the thermal noise of 1 MHz has an SNR of 114 dB before any path loss."""
_LOWEST_DB = float(GRID_DB[0])
_LAST_BIN = len(GRID_DB) - 1

_MARGIN_DEVIATIONS = 1.3
"""A margin of 1.3 standard deviations covers nine in ten normally distributed errors."""
_MOST_FADE_MARGIN_DB = 6.0
"""The margin for a fade grows without limit as the fade deepens, because its formula holds for
small changes only. This round cap keeps a strong link usable in a deep fade; a lower one loses more
of the bursts that are sent in such fades."""
_CLEAN_PROBE_SNR_DB = 15.0
"""An SNR at which a probe's reading is most exact. The modem's table gives a deviation of 0.28 dB
for all SNRs from 15 to 30 dB."""
_BURST_BALANCE = 0.5
"""The factor under the root in `FrameModel.burst_packets`. Shorter bursts spend more of the time on
overhead, and longer ones need more margin for a stale probe. On the demo, a quarter of this value
loses 6% of the throughput, and four times as much gains under 1%."""
_MOST_BURST_OVERHEADS = 30
"""However slowly links fade, a burst lasts at most this many times the frame's overhead. The
overhead is then 3% of a frame, so a longer burst would add delay and almost no throughput."""
_UNPROBED_BURST_OVERHEADS = 16
"""A burst that follows no probe lasts this many times the frame's overhead, which here includes the
preamble. The overhead is then 6%. Longer bursts would gain a few percent of throughput for much
more delay, and at a short latency they would outlast the SNR reading from the previous burst."""
_JUDGED_AT = 0.7
"""The share of a burst after which the probe's staleness is judged. It is a round figure between
the middle, which would flatter the last packets, and the end, which would waste margin on the
first."""
_SLEEPS_PER_COHERENCE = 10
"""A waiting node probes ten times per coherence time. A link's power still has a correlation of
0.97 from one probe to the next, so more probes would repeat a reading. Fewer would miss good fades.
On the demo, 3 or 30 changes throughput by under 1%."""


def grid_bin(snr_db: float) -> int:
    """The index of the nearest SNR in `GRID_DB`. An SNR beyond the grid gets the first or last."""
    place = int((snr_db - _LOWEST_DB) / STEP_DB + 0.5)
    if place < 0:
        return 0
    return place if place < _LAST_BIN else _LAST_BIN


def grid_bins(snrs_db: Floats) -> Bins:
    """`grid_bin` over an array."""
    places = np.floor((snrs_db - _LOWEST_DB) / STEP_DB + 0.5)
    return np.asarray(np.clip(places, 0, _LAST_BIN), dtype=np.int16)


@dataclass(frozen=True)
class RadioLimits:
    """The facts about radios and traffic that a plan depends on."""

    sample_rate_hz: float
    packet_bytes: int
    """A packet's size on the air, with its sequence number. The paper's B is this size in bits."""
    tx_gains: TxGains
    power_at_0db_gain_mw: float
    turnaround_s: float
    """The dead time around each transmission."""
    window_s: float
    """The time from the end of one quiet period to the start of the next, or the longest frame
    that a duty cycle allows if that is less."""
    queue_packets: int
    reserve_packets: int = 0
    transfer_share: float = 0.0
    """Further dead time for each second of a burst, while its samples travel to the radio."""
    probes_per_frame: float = 1.0
    """The mean number of probes in a frame: more than one if each downstream node sends its own,
    and zero under a policy that sends none."""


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
        """The time that one probe takes, with its dead time."""
        return self.probe_s * (1 + self.limits.transfer_share) + self.limits.turnaround_s

    @cached_property
    def probing_s(self) -> float:
        """The time that a frame spends on probes."""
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

    def airtimes_s(self, mcs: int, packet_bytes: int, most: int) -> list[float]:
        """[packet count]: the length of a burst of up to `most` packets of this size."""
        if packet_bytes == self.limits.packet_bytes:
            return self.airtime_s[mcs]
        return _airtimes_at_mcs_s(mcs, packet_bytes, most, self.limits.sample_rate_hz)

    def frame_s(self, mcs: int, packets: int) -> float:
        """The whole time that a frame takes."""
        return self.overhead_s + self.airtime_s[mcs][packets] * (1 + self.limits.transfer_share)

    def packets_within(self, mcs: int, duration_s: float) -> int:
        """The most packets that can be transferred to the radio and sent in this time."""
        return self.packets_in_airtime(mcs, duration_s / (1 + self.limits.transfer_share))

    def packets_in_airtime(self, mcs: int, airtime_s: float) -> int:
        return max(0, bisect_right(self.airtime_s[mcs], airtime_s) - 1)

    @cached_property
    def burst_packets(self) -> list[int]:
        """[mcs]: packets in a full burst; 0 if even one does not fit between quiet periods.

        A burst of length t loses a share t_o/t to the overhead t_o. It loses another share to the
        margin for a stale probe, and that one grows as t/T_c, where T_c is the coherence time.
        Their sum is least when t is proportional to √(t_o·T_c). Without probes only the overhead
        counts, and the delay that longer bursts bring.
        """
        room_s = self.limits.window_s - self.overhead_s
        fitting = [self.packets_within(mcs, room_s) for mcs in range(len(LADDER))]
        if not self.limits.probes_per_frame:  # the burst may fill the whole sensing period
            best_s = min(_UNPROBED_BURST_OVERHEADS * (self.overhead_s + self.probe_s), room_s)
            return [
                max(1, self.packets_in_airtime(mcs, best_s)) if most else 0
                for mcs, most in enumerate(fitting)
            ]
        best_s = min(
            math.sqrt(_BURST_BALANCE * self.overhead_s * self.coherence_time_s),
            _MOST_BURST_OVERHEADS * max(self.overhead_s, self.probe_s),
        )
        return [min(max(1, self.packets_within(m, best_s)), n) for m, n in enumerate(fitting)]

    @cached_property
    def burst_s(self) -> Floats:
        """[mcs]: the length of a full burst."""
        return np.array([row[n] for row, n in zip(self.airtime_s, self.burst_packets, strict=True)])

    @cached_property
    def batch_packets(self) -> int:
        """The packets that cross a segment together, where the paper sends a single one."""
        return max(self.burst_packets)

    @cached_property
    def sleep_s(self) -> float:
        """How long a node waits for a better fade before it probes again."""
        sleep_s = self.coherence_time_s / _SLEEPS_PER_COHERENCE
        return max(min(sleep_s, self.limits.window_s), self.overhead_s)

    def staleness_db(self, burst_s: float) -> float:
        """The standard deviation of a link's change between its probe and the body of the burst.

        It holds for a link at its mean power. Over a lag with correlation ρ, a Rayleigh link's
        amplitude changes by about √(1 − ρ) of its root mean square; shallower fading changes it
        less.
        """
        if not self.limits.probes_per_frame:
            return 0.0
        lag_s = self.probing_s + (_JUDGED_AT + self.limits.transfer_share) * burst_s
        change = math.sqrt(1 - float(correlation(lag_s, self.coherence_time_s)))
        return DB_PER_NEPER * self.fading_depth * change

    @cached_property
    def success(self) -> Floats:
        """[mcs, bin]: the chance that a packet arrives, given the *estimated* received SNR.

        This is the modem's error curve, smoothed by the error of a good probe reading and by the
        link's change since that reading.
        """
        rows = []
        for mcs, burst_s in enumerate(self.burst_s):
            exact = 1 - tables.packet_error_rate(mcs, GRID_DB, self.limits.packet_bytes)
            error_db = math.hypot(self._best_probe_db, self.staleness_db(burst_s))
            rows.append(gaussian_filter1d(exact, error_db / STEP_DB, mode="nearest"))
        return np.where(self.burst_s[:, None] > 0, np.clip(rows, 0.0, 1.0), 0.0)

    @cached_property
    def probe_margin_db(self) -> Floats:
        """[bin of the probe's SNR]: the margin for a probe too weak or too strong to read well."""
        error_db = np.hypot(tables.probe_deviation_db(GRID_DB), self._usual_staleness_db)
        return np.maximum(self._margin_db(error_db), 0.0)

    @cached_property
    def fade_margin_db(self) -> Floats:
        """[bin of the base SNR over its mean]: the margin for a link that is in a fade.

        The same change of amplitude is more decibels in a deep fade, so the link changes faster
        there. Above the mean it changes more slowly, and the margin is slightly negative.
        """
        error_db = np.hypot(self._best_probe_db, self._usual_staleness_db * 10 ** (-GRID_DB / 20))
        return np.minimum(self._margin_db(error_db), _MOST_FADE_MARGIN_DB)

    def _margin_db(self, error_db: Floats) -> Floats:
        """The margin for the part of an estimate's deviation that `success` does not allow for."""
        usual_db = math.hypot(self._best_probe_db, self._usual_staleness_db)
        return _MARGIN_DEVIATIONS * (error_db - usual_db)

    @cached_property
    def _best_probe_db(self) -> float:
        return float(tables.probe_deviation_db(_CLEAN_PROBE_SNR_DB))

    @cached_property
    def _usual_staleness_db(self) -> float:
        return self.staleness_db(float(self.burst_s[-1]))


@lru_cache(maxsize=16)
def _airtimes_s(packet_bytes: int, most: int, rate_hz: float) -> list[list[float]]:
    return [_airtimes_at_mcs_s(mcs, packet_bytes, most, rate_hz) for mcs in range(len(LADDER))]


def _airtimes_at_mcs_s(mcs: int, packet_bytes: int, most: int, rate_hz: float) -> list[float]:
    return [0.0, *(modem.burst_samples(mcs, packet_bytes, n) / rate_hz for n in range(1, most + 1))]
