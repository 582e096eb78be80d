"""The `link` backend's transceiver. It makes no samples, and draws outcomes from error tables."""

import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from sdrrelay.clock import Clock
from sdrrelay.phy import modem
from sdrrelay.phy.detector import draw_sensed
from sdrrelay.phy.detector_design import DetectorDesign
from sdrrelay.radio.base import Emission, RadioTiming, TxGains
from sdrrelay.transceiver.base import (
    Announcement,
    BurstReport,
    Failure,
    OnArmed,
    OnHeard,
    OnQueued,
    OnSent,
    Packet,
    ProbeReport,
    SenseReport,
    burst_length,
    listening_s,
)
from sdrrelay.transceiver.link_receiver import LinkReceiver
from sdrrelay.units import from_db

# about one codeword; interference that lasts this long counts at its full power
_CODEWORD_SYMBOLS = 500


class LinkChannel(Protocol):
    """The channel as `link` sees it. Powers are linear, and relative to the receiver's noise."""

    def base_snr(self, sender: int, receiver: int, time_s: float) -> float:
        """The link's SNR at a transmit gain of 0 dB."""
        ...

    def primary_snr(self, node: int, start_s: float, end_s: float) -> float:
        """Mean power of the primary users, over the noise in the whole sampled band."""
        ...


class _Transmission:
    __slots__ = ("end_s", "gain", "mcs", "overlaps", "packets", "sender", "start_s")

    def __init__(self, sender: int, start_s: float, end_s: float, gain: float) -> None:
        self.sender, self.start_s, self.end_s, self.gain = sender, start_s, end_s, gain
        self.overlaps: list[tuple[int, float, float, float]] = []
        self.mcs = 0
        self.packets: Sequence[Packet] = ()


class LinkMedium:
    """What all `LinkTransceiver`s of a chain share: the channel and what is on the air."""

    def __init__(self, channel: LinkChannel, clock: Clock, sample_rate_hz: float) -> None:
        self.channel, self.clock, self.sample_rate_hz = channel, clock, sample_rate_hz
        self.latest: dict[int, _Transmission] = {}
        self._on_air: list[_Transmission] = []

    def add(self, new: _Transmission) -> None:
        now_s = self.clock.now_s()
        earlier, self._on_air = self._on_air, []
        for old in earlier:
            if old.end_s > now_s:
                old.overlaps.append((new.sender, new.start_s, new.end_s, new.gain))
                new.overlaps.append((old.sender, old.start_s, old.end_s, old.gain))
                self._on_air.append(old)
        self._on_air.append(new)
        self.latest[new.sender] = new

    def sinr(self, wanted: _Transmission, receiver: int, start_s: float, end_s: float) -> float:
        """The linear SINR over part of a transmission, with interference counted as noise."""
        channel, middle_s = self.channel, (start_s + end_s) / 2
        noise = 1.0 + channel.primary_snr(receiver, start_s, end_s)
        if wanted.overlaps:
            noise += self._interference(wanted, receiver, start_s, end_s)
        return wanted.gain * channel.base_snr(wanted.sender, receiver, middle_s) / noise

    def _interference(
        self, wanted: _Transmission, receiver: int, start_s: float, end_s: float
    ) -> float:
        channel, middle_s = self.channel, (start_s + end_s) / 2
        powers: dict[int, float] = {}
        for sender, since_s, until_s, gain in wanted.overlaps:
            shared_s = min(end_s, until_s) - max(start_s, since_s)
            if shared_s > 0:
                codeword_s = min(2 * _CODEWORD_SYMBOLS / self.sample_rate_hz, end_s - start_s)
                power = gain * channel.base_snr(sender, receiver, middle_s)
                power *= min(1.0, shared_s / codeword_s)
                powers[sender] = max(powers.get(sender, 0.0), power)
        return sum(powers.values())


class LinkTransceiver:
    """One node on a `LinkMedium`. Its operations take as long as a simulated radio's."""

    lost = False

    def __init__(
        self,
        medium: LinkMedium,
        node: int,
        timing: RadioTiming,
        jitter_s: float,
        tx_gains: TxGains,
        design: DetectorDesign,
        rng: np.random.Generator,
    ) -> None:
        self.timing, self.tx_gains = timing, tx_gains
        self._medium, self._node, self._jitter_s, self._design = medium, node, jitter_s, design
        self._clock = medium.clock
        self._rng = rng
        self._random = random.Random(int(rng.integers(2**63)))  # far quicker for single draws
        self._loaded: tuple[int, Sequence[Packet]] = (0, ())
        self._receiver = LinkReceiver(medium.sample_rate_hz, self._random)

    def fit_rx_gain(
        self, strongest_snr_db: float, weakest_snr_db: float, done: Callable[[float | None], None]
    ) -> None:
        self._clock.call_at(self._clock.now_s(), done, None)

    def sense(self, done: Callable[[SenseReport], None]) -> None:
        start_s = self._clock.now_s() + self.timing.arm_s
        end_s = start_s + self._design.window_s
        snr = self._medium.channel.primary_snr(self._node, start_s, end_s)
        sensed = draw_sensed(self._design, snr, self._rng)
        report = SenseReport(
            start_s=start_s, end_s=end_s, energy_db=sensed.energy_db, busy=sensed.busy
        )
        self._clock.call_at(end_s, done, report)

    def prepare(self, silent_by_s: float, queued: OnQueued | None = None) -> None:
        """Do nothing, since a transmission on `link` is never late."""

    def send_probe(self, gain_db: float, done: OnSent) -> None:
        self._send(modem.PROBE_SAMPLES, gain_db, done)

    def load_burst(self, frame: int, mcs: int, packets: Sequence[Packet]) -> None:
        self._loaded = (mcs, packets)

    def send_burst(self, gain_db: float, done: OnSent) -> None:
        mcs, packets = self._loaded
        self._send(burst_length(mcs, packets), gain_db, done)
        burst = self._medium.latest[self._node]
        burst.mcs, burst.packets = mcs, packets

    def listen(self, announced: Announcement, armed: OnArmed | None, done: OnHeard) -> None:
        armed_s, rate_hz = self._clock.now_s() + self.timing.arm_s, self._medium.sample_rate_hz
        if armed is not None:
            self._clock.call_at(armed_s, armed)
        capture_s = listening_s(self.timing, announced.lead_s, announced.sample_count, rate_hz)
        self._clock.call_at(armed_s + capture_s, self._hear, announced, armed_s, done)

    def _hear(self, announced: Announcement, armed_s: float, done: OnHeard) -> None:
        """Only a transmission that lies wholly within the capture is heard."""
        sent = self._medium.latest.get(announced.sender)
        if sent and not (armed_s - 1e-9 <= sent.start_s and sent.end_s <= self._clock.now_s()):
            sent = None
        if announced.burst is None:
            done(self._hear_probe(sent) if sent else None)
        elif sent and tuple([n for n, _ in sent.packets]) == announced.burst.sequences:
            done(self._hear_burst(sent))
        else:
            nothing = [None] * len(announced.burst.sequences)
            done(BurstReport(packets=nothing, failure=Failure.NOT_FOUND))

    def _hear_probe(self, probe: _Transmission) -> ProbeReport | None:
        snr = self._medium.sinr(probe, self._node, probe.start_s, probe.end_s)
        return self._receiver.hear_probe(snr)

    def _hear_burst(self, burst: _Transmission) -> BurstReport:
        sinr = partial(self._medium.sinr, burst, self._node)
        return self._receiver.hear_burst(burst.mcs, burst.packets, burst.start_s, burst.end_s, sinr)

    def _send(self, sample_count: int, gain_db: float, done: OnSent) -> None:
        delay_s = self.timing.start_delay_s(sample_count) - self._jitter_s * self._random.random()
        start_s = self._clock.now_s() + delay_s
        end_s = start_s + sample_count / self._medium.sample_rate_hz
        self._medium.add(_Transmission(self._node, start_s, end_s, from_db(gain_db)))
        self._clock.call_at(end_s + self.timing.stop_s, done, Emission(start_s, end_s, gain_db))
